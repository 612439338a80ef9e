"""Bodies that nest, touch and overlap, and uneven beds: against series and other drawings of the same thing."""

import numpy as np
import pytest
from scipy.special import jn_zeros

import distbie as db
from tests import compounds, draws
from tests.compounds import box
from tests.helpers import error, pairs, slow
from tests.twins import layered, series

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning")
SEA = db.Medium([0.0, -1.5], [4, "3.4+0.03j", 2.6], [1, 0.55, 0.4], ceiling={"y": 2.0, "boundary": "soft"})
SOURCE = db.PointSource((-1.7, 0.9))
AROUND = [(-1.2, 1.3), (0.2, 1.6), (1.9, 0.3), (1.1, -1.1), (-1.6, -0.2), (0.3, -1.9)]


def fluid(shape, k, eta=1.0):
    return db.Scatterer(shape, "penetrable", k=k, eta=eta)


def like_layer(shape, layer):
    return fluid(shape, SEA.k[layer], SEA.eta[layer])


def total(scatterers, relief=(), points=AROUND, medium=SEA, wave=SOURCE, tolerance=1e-8):
    return db.solve(medium, scatterers, wave, relief=relief, tolerance=tolerance, receivers=points).total(points)


@pytest.mark.parametrize(
    ("k", "inner_k", "core"),
    [
        (5.0, [7.0, 3.0 + 0.1j, 9.0], None),
        (jn_zeros(1, 2)[1], [jn_zeros(0, 2)[1] / 0.7, jn_zeros(2, 1)[0] / 0.69, 2.0], None),  # every hole resonates
        (3.0, [6.0, jn_zeros(0, 1)[0] / 0.69], "hard"),
        (3.0, [6.0, jn_zeros(0, 1)[0] / 0.69], "soft"),
        (0.02, [0.04, 0.01, 0.06], None),
    ],
    ids=["plain", "eigenvalues", "hard core", "soft core", "low frequency"],
)
def test_concentric_circles_match_their_series(k, inner_k, core):
    radii, etas = [1.0, 0.7, 0.69], [0.4, 2.5, 0.8][: len(inner_k)]
    circles = [db.Circle((0, 0), radius) for radius in radii]
    bodies = [fluid(*each) for each in zip(circles, inner_k, etas)] + [db.Scatterer(circles[2], core or "soft")] * bool(
        core
    )
    distances = np.array([30, 1.5, 1 + 1e-9, 1, 1 - 1e-9, 0.8, 0.7, 0.695, 0.69, *([] if core else [0.69 - 1e-7, 0.2])])
    points = distances * np.exp(2.4j * np.arange(len(distances)))
    exact = series.concentric(k, radii, inner_k, etas, 115, points, core)
    found = total(bodies[::-1], points=pairs(points), medium=db.Medium(k=k), wave=db.PlaneWave(115), tolerance=1e-10)
    scattered = exact - np.exp(1j * k * (points * np.exp(-1j * np.radians(25))).real)
    assert abs(found - exact).max() < 1e-10 * abs(scattered).max()


@pytest.mark.parametrize("boundary", ["soft", "hard"])
def test_a_coat_of_the_surrounding_fluid_changes_nothing(boundary):
    pipe = db.Scatterer(db.Circle((0, 0.8), 0.3), boundary)
    points = [*AROUND, (0.4, 0.8), (0, 0.5)]
    assert (
        error(total([pipe, like_layer(db.Circle((0.1, 0.8), 0.6), 0)], points=points), total([pipe], points=points))
        < 1e-8
    )


@pytest.mark.parametrize("smooth", [False, True])
def test_a_flat_relief_changes_nothing(smooth):
    pipe, flat = db.Scatterer(db.Circle((0, 0.1), 0.3), "hard"), db.Relief(1, [(-1, 0), (0.2, 0), (1, 0)], smooth)
    assert (total([pipe], [flat]) == total([pipe])).all()
    assert (total([], [flat]) == total([])).all()


RELIEFS = {
    "a ridge up to the surface": (
        [db.Relief(1, [(-1, 0), (0, 2), (0.1, 2), (0.1, 0)])],
        [like_layer(db.Polygon([(-1, 0), (0, 2), (0.1, 2), (0.1, 0)]), 1)],
    ),
    "a ridge next to a trough": (
        [db.Relief(1, [(1, 0), (0.5, -0.4), (0, 0)]), db.Relief(1, [(-1, 0), (-0.4, 0.5), (0, 0)])],
        [
            like_layer(db.Polygon([(0, 0), (0.5, -0.4), (1, 0)]), 0),
            like_layer(db.Polygon([(-1, 0), (-0.4, 0.5), (0, 0)]), 1),
        ],
    ),
    "a trench through a layer": (
        [db.Relief(1, [(-0.5, 0), (-0.5, -2), (0.4, -2), (0.9, 0)])],
        [like_layer(db.Polygon([(-0.5, 0), (-0.5, -2), (0.4, -2), (0.9, 0)]), 0)],
    ),
    "a layer draped over a rock": (
        [db.Relief(1, [(-1.2, 0), (0, 0.9), (1.2, 0)]), db.Relief(2, [(-1, -1.5), (0, 0.5), (1, -1.5)])],
        [
            like_layer(db.Polygon([(-1.2, 0), (0, 0.9), (1.2, 0)]), 1),
            like_layer(db.Polygon([(-1, -1.5), (0, 0.5), (1, -1.5)]), 2),
        ],
    ),
    "two bumps with a level stretch between": (
        [
            db.Relief(
                1, [(-3, 0), (-1, 0), (-0.6, 0.3), (-0.2, 0), (0.2, 0), (0.6, 0.3), (1, 0), (5, 0), (5.5, 0.2), (6, 0)]
            )
        ],
        [
            like_layer(db.Polygon([(x - w, 0), (x, h), (x + w, 0)]), 1)
            for x, w, h in ((-0.6, 0.4, 0.3), (0.6, 0.4, 0.3), (5.5, 0.5, 0.2))
        ],
    ),
}


@pytest.mark.parametrize("name", RELIEFS)
def test_a_relief_is_the_fluid_between_its_line_and_its_level(name):
    reliefs, bodies = RELIEFS[name]
    points = [*AROUND, (-0.4, 0.1), (0.5, -0.1), (0, 0), (-1, 0), (0.05, -0.7)]
    found, expected = (total(*drawing, points=points, tolerance=1e-6) for drawing in (([], reliefs), (bodies,)))
    assert error(found, expected) < 1e-6


def test_a_smooth_relief_is_the_limit_of_polylines():
    def bed(count, smooth):
        x = np.linspace(-1.5, 1.5, count)
        return [db.Relief(1, np.c_[x, 0.3 * np.sin(np.pi * x / 1.5) * np.cos(np.pi * x / 3) ** 6], smooth)]

    coarse, fine = (total([], bed(count, False), tolerance=1e-6) for count in (61, 121))
    assert error(total([], bed(61, True), tolerance=1e-6), (4 * fine - coarse) / 3) < 0.03 * error(coarse, fine)


@pytest.mark.parametrize(
    "keys", [{"boundary": "soft"}, {"boundary": "hard"}, {"boundary": "penetrable", "k": 7, "eta": 3}]
)
@pytest.mark.parametrize("slip", [0, 2e-8, -2e-8])
def test_two_blocks_that_share_an_edge_are_one(keys, slip):
    halves = [db.Scatterer(shape, **keys) for shape in (box(-0.5, -0.4, 0.1, 0.3), box(0.1 + slip, -0.4, 0.6, 0.3))]
    points = [*AROUND, (0.1, 0.3), (0.1, -0.41)]
    whole = total([db.Scatterer(box(-0.5, -0.4, 0.6, 0.3), **keys)], points=points, tolerance=1e-6)
    assert error(total(halves, points=points, tolerance=1e-6), whole) < 1e-6


@pytest.mark.parametrize("slip", [-1e-5, 5e-7])
def test_an_edge_typed_with_other_digits_is_shared_and_said_to_be(slip):
    block = db.Scatterer(box(-0.5, -0.3, 0.5, 0.3), "hard")
    with pytest.warns(
        db.DistbieWarning, match=rf"scatterer\[1\] and scatterer\[2\] are taken to meet.*{abs(slip):.1e}"
    ):
        found = total([block, fluid(box(-0.4, 0.3 + slip, 0.2, 0.5), 7)])
    assert error(found, total([block, fluid(box(-0.4, 0.3, 0.2, 0.5), 7)])) < 1e-8


def test_a_thin_wall_of_a_fluid_stays():
    """Drawn with a vertex in its middle, the cavity's edge is too short to be taken for the outer one."""
    outer = db.Scatterer(box(-0.5, 0, 0.5, 0.5), "penetrable", k=1, eta=1e-3)
    whole, split = (
        box(-0.4, 3e-5, 0.4, 0.4),
        db.Polygon([(-0.4, 3e-5), (0, 3e-5), (0.4, 3e-5), (0.4, 0.4), (-0.4, 0.4)]),
    )
    found, drawn, flush = (total([outer, fluid(each, 5)]) for each in (whole, split, box(-0.4, 0, 0.4, 0.4)))
    assert error(found, drawn) < 1e-5 and error(found, flush) > 1e-2


@pytest.mark.parametrize(("k", "walls"), [(np.pi, False), (2.2, True)], ids=["resonant", "the only way through"])
def test_a_slit_within_the_last_digit_is_refused_where_it_would_be_heard(k, walls):
    def solved(k, walls, boundary="hard"):
        medium = db.Medium(k=k, **({"floor": db.Wall(0, "hard"), "ceiling": db.Wall(0.5, "hard")} if walls else {}))
        blocks = [db.Scatterer(box(0, low, 1, high), boundary) for low, high in ((0, 0.25), (0.2500003, 0.5))]
        return db.solve(medium, blocks, db.PointSource((-1, 0.2)), tolerance=1e-2)

    with pytest.raises(db.InputError, match=r"slit of 3.0e-07.*ambiguous.*to close it.*to keep it"):
        solved(k, walls)
    assert solved(k, walls, "soft").converged and solved(2.2, False).converged


@pytest.mark.parametrize("boundary", ["soft", "hard", ["hard", "hard", "hard"]])
def test_arcs_make_a_circle(boundary):
    angles = np.array([0.3, 1.0, 5.0, 0.3 + 2 * np.pi])
    circle = db.Polygon(pairs(np.exp(1j * angles[:-1])), np.tan(np.diff(angles) / 4))
    points = np.array([1, 1, 1 + 1e-8, 3]) * np.exp(1j * np.array([0.3, 2, 5, 4]))
    solution = db.solve(db.Medium(k=6), db.Scatterer(circle, boundary), db.PlaneWave(90), tolerance=1e-10)
    exact = series.circle(6, 1, 90, points, "soft" if boundary == "soft" else "hard")[0]
    assert error(solution.scattered(pairs(points)), exact) < 1e-10


def test_each_condition_stays_on_its_edge_in_any_order():
    z, bulge = np.array([-0.5 - 0.3j, 0.6 - 0.2j, 0.4 + 0.5j, -0.3 + 0.4j]), np.array([0.2, 0, -0.1, 0])
    boundary, admittance = np.array(["soft", "impedance", "hard", "impedance"]), np.array([0, 0.5, 0, 2 - 1j])
    back = [2, 1, 0, 3]

    def solved(z, *per_edge):
        return total([db.Scatterer(db.Polygon(pairs(z), per_edge[0]), *per_edge[1:])], points=[*AROUND, *middle])

    middle = pairs([(z[0] + z[1]) / 2 - 0.1j * (z[1] - z[0])])
    expected = solved(z, bulge, boundary, admittance)
    assert abs(expected[-1]) < 1e-8 * abs(expected).max()  # the soft edge
    assert error(solved(z[::-1], -bulge[back], boundary[back], admittance[back]), expected) < 1e-12
    turned = [np.roll(column, 1) for column in (z, bulge, boundary, admittance)]
    assert error(solved(np.append(turned[0], turned[0][0]), *turned[1:]), expected) < 1e-12


def test_an_impedance_takes_k_from_the_fluid_that_it_touches():
    """In a coat so lossy that nothing comes back from its rim, a pipe scatters as it does in that fluid alone."""
    pipe, wave = db.Scatterer(db.Circle((0, 0), 0.3), "impedance", 0.7 - 0.2j), db.PointSource((0.5, 0.1))
    points = [(0.3, 0), (0, 0.5), (-0.4, -0.1)]
    coated = total([pipe, fluid(db.Circle((0, 0), 4), 5 + 3j)], points=points, medium=db.Medium(k=2), wave=wave)
    assert error(coated, total([pipe], points=points, medium=db.Medium(k=5 + 3j), wave=wave)) < 1e-8


@slow
@pytest.mark.parametrize("seed", range(9))
def test_a_body_of_the_surrounding_fluid_under_all_the_others_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    scatterers, _ = compounds.KINDS[seed % 6](rng)
    ghost = fluid(db.Polygon(pairs(draws.blob(rng, 0.8, 1.0, 5))), 4)
    problem = {"medium": db.Medium(k=4), "wave": db.PlaneWave(rng.uniform(0, 360)), "tolerance": 1e-5}
    assert error(total([ghost, *scatterers], **problem), total(scatterers, **problem)) < 2e-5


@pytest.mark.parametrize("walls", [{}, {"ceiling": {"y": 1.0, "boundary": "soft"}}])
def test_a_wave_from_below_is_one_from_above_upside_down(walls):
    k, eta, points = [4, 5.5, "3+0.01j"], [1, 0.5, 0.7], np.array(AROUND) * [1, 0.5]
    angles, shape = np.array([120.0, -170, 180, 250]), np.array([(-0.4, -0.9), (0.5, -0.2), (0, 0.4)])
    mirrored = {"floor": {"y": -1.0, "boundary": "soft"}} if walls else {}
    below = db.Medium([0, -0.6], k, eta, **walls), db.Scatterer(db.Polygon(shape)), db.PlaneWave(angles)
    above = db.Medium([0.6, 0], k[::-1], eta[::-1], **mirrored), db.Scatterer(db.Polygon(shape * [1, -1]))
    expected = db.solve(*above, db.PlaneWave([60, -10, 0, -70])).total(points * [1, -1])
    assert error(db.solve(*below).total(points), expected) < 1e-6


def test_a_wave_from_below_has_the_phase_of_the_origin():
    theta, points = np.radians(140), np.array(AROUND)
    found = db.solve(db.Medium([1.0], [3, 3]), [], db.PlaneWave(140)).total(points)
    assert error(found, np.exp(3j * points @ [np.sin(theta), -np.cos(theta)])) < 1e-13


@pytest.mark.parametrize("angle", [90, -90, 180, 300])
def test_a_single_layer_takes_every_angle(angle):
    points = np.array([1.5, 2j, -3 - 1j])
    solution = db.solve(db.Medium(k=3), db.Scatterer(db.Circle((0, 0), 1), "hard"), db.PlaneWave(angle), tolerance=1e-9)
    assert error(solution.scattered(pairs(points)), series.circle(3, 1, angle, points, "hard")[0]) < 1e-9


def test_a_multistatic_matrix_is_one_case():
    """Its sources lie in the open water, over the bed, in a trench and in a ridge."""
    points = np.array([(-1.7, 1.5), (0.9, 0.3), (0.5, -0.2), (-0.5, 0.2)])
    bed = db.Relief(1, [(-1, 0), (-0.5, 0.5), (0.5, -0.5), (1, 0)])
    problem = SEA, db.Scatterer(db.Circle((0, 1), 0.3), "hard"), [db.PointSource(point) for point in points]
    solution = db.solve(*problem, relief=bed, receivers=points, tolerance=1e-8)
    found, scattered = solution.total(points), solution.scattered(points)
    assert (np.isnan([found.real, found.imag]) == np.eye(4, dtype=bool)).all()
    symmetric = np.nan_to_num(found) / np.array([1, 1, 1, 0.55])[:, None]  # each has unit strength in its own fluid
    assert error(symmetric, symmetric.T) < 1e-7
    beside = np.mean([solution.scattered(points + step).diagonal() for step in ([1e-5, 0], [-1e-5, 0])], axis=0)
    assert error(scattered.diagonal(), beside) < 1e-7


def test_the_background_is_that_of_the_flat_layers():
    medium, points = db.Medium([0.0], [4, 3], [1, 0.5]), np.array([(0, 0.2), (0.1, -0.1), (2, 1)])
    solution = db.solve(medium, [], SOURCE, relief=db.Relief(1, [(-1, 0), (0, 0.5), (1, 0)]))
    flat = [layered.Medium([0.0], [4, 3], [1, 0.5]).green(point, SOURCE.position)[0] for point in points]
    assert error(solution.total(points) - solution.scattered(points), np.array(flat)) < 1e-8


def test_a_source_in_a_coated_pipe_leaves_silence():
    bodies = [fluid(db.Circle((0, 0), 0.6), 7), db.Scatterer(db.Circle((0, 0), 0.4), "hard")]
    with pytest.warns(db.DistbieWarning, match=r"inside scatterer\[2\]"):
        assert not total(bodies, points=[*AROUND, (0.5, 0)], wave=db.PointSource((0.1, 0.1))).any()


@pytest.mark.parametrize(
    ("scatterers", "relief", "places", "etas"),
    [
        ([], [(-1, 0), (0, 0.5), (0.6, -0.3), (1, 0)], [(-0.5, 0.25), (0, 0.5), (-1, 0), (0.8, -0.15)], [1, 1, 1, 1]),
        ([], [(-1, 0), (0, 0.5), (1, 0)], [(1, 0), (0, 0), (0.2, -0.1)], [1, 0.55, 0.55]),
        (
            [db.Scatterer(box(-0.5, -0.3, 0.5, 0.3), "hard"), fluid(box(-0.5, 0.3, 0.2, 0.5), 7, 3)],
            [(-1, 0), (1, 0)],
            [(0, 0.3), (0.2, 0.3), (0, 0.4)],
            [1, 1, 1],
        ),
    ],
    ids=["on a bed", "at and in a ridge", "on a shared edge"],
)
def test_sources_on_boundaries_and_nodes_are_reciprocal(scatterers, relief, places, etas):
    problem = {"scatterers": scatterers, "relief": db.Relief(1, relief), "tolerance": 1e-5}
    there = total(**problem, points=[SOURCE.position], wave=[db.PointSource(place) for place in places])[:, 0]
    assert error(there / etas, total(**problem, points=places)) < 2e-5


def test_touching_circles_are_one_on_a_wall():
    pipe, points = db.Scatterer(db.Circle((0, 0.4), 0.4), "hard"), [(0.2, 0), (1, 1), (0, 0.8)]
    mirrored = [pipe, db.Scatterer(db.Circle((0, -0.4), 0.4), "hard")]
    pair = total(mirrored, points=points, medium=db.Medium(k=4), wave=db.PlaneWave([30, 150]), tolerance=1e-6)
    wall = db.Medium(k=4, floor={"y": 0, "boundary": "hard"})
    assert error(pair.sum(axis=0), total([pipe], points=points, medium=wall, wave=db.PlaneWave(30))) < 1e-6


def test_the_far_field_of_a_source_in_a_trench_is_reciprocal_to_a_plane_wave():
    medium, bed = db.Medium([0.0], [4, 3], [1, 0.5]), db.Relief(1, [(-1, 0), (-0.5, 0.4), (0.3, -0.6), (1, 0)])
    place = (0.3, -0.3)
    far = db.solve(medium, [], db.PointSource(place), relief=bed).far_field([60])[0]
    spreading = np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * 4)
    flat, uneven = (db.solve(medium, [], db.PlaneWave(-30), relief=each).total([place])[0] for each in ([], bed))
    assert far == pytest.approx(spreading * (uneven - 0.5 * flat), rel=2e-6)  # the background's source is in the bed
