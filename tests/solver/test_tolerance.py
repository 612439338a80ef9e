"""The tolerance is a contract: stored answers, and random awkward cases."""

import pytest

import distbie as db
from tests import draws
from tests.helpers import CASES, answer, error, slow
from tests.twins import layered, series

pytestmark = [
    pytest.mark.filterwarnings("error::distbie.DistbieWarning"),
    pytest.mark.filterwarnings("ignore:the point source"),
]
NAMES = sorted(path.stem for path in CASES.glob("*.toml"))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("tolerance", [1e-3, pytest.param(1e-8, marks=slow)])
def test_stored_answers(name, tolerance):
    case, exact = db.read_case(CASES / f"{name}.toml", tolerance=tolerance), answer(name)
    solution, allowed = db.solve(case), tolerance + 3 * exact["uncertainty"]
    assert solution.error_estimate <= tolerance
    assert solution.iterations <= 10
    if "far_field" in exact:
        assert error(solution.far_field(case.output.far_field), exact["far_field"]) < allowed
    else:
        scale = abs(exact.get("scattered", exact.get("total"))).max()
        for field in {"scattered", "total"} & set(exact):
            assert abs(getattr(solution, field)(case.output.receivers) - exact[field]).max() < allowed * scale


def test_the_stored_answer_of_the_touching_circle_is_its_series():
    """Finite elements cannot mesh the cusp, and are off by 2e-4."""
    points = db.read_case(CASES / "proud.toml").output.receivers @ [1, 1j]
    exact = series.hard_circle_over_interface(layered.Medium([0], [6, "5.3+0.07j"], [1, 0.52]), 0.5, 0.5, 55, points)
    assert error(answer("proud")["scattered"], exact) < 1e-11


@slow
@pytest.mark.parametrize("seed", [*range(10), 13, 21, 22, 28])
@pytest.mark.parametrize("check", [draws.silence_error, draws.reciprocity_error])
def test_random_awkward_cases(check, seed):
    tolerance = (1e-4, 1e-6, 1e-8)[seed // 10]
    assert check(seed, tolerance)[0] < tolerance


def test_the_estimate_covers_an_edge_on_a_thin_layer():
    found, solution = draws.silence_error(151, 1e-4)
    assert found < solution.error_estimate
