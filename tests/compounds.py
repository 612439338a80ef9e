"""Seeded random shapes that nest, touch, overlap, bulge, change their condition, or lie in an uneven bed.

Each kind gives the obstacles and the reliefs for a medium of `draws.draw_medium`, whose first interface is y = 0.
"""

import numpy as np

import distbie as db
from tests.draws import blob, draw_boundary
from tests.helpers import pairs


def fluid(rng, shape):
    k = rng.uniform(1, 8) * (1 + 1j * rng.choice([0, 0, 0.02]))
    return db.Scatterer(shape, "penetrable", k=k, eta=10 ** rng.uniform(-1, 1))


def anything(rng, shape):
    return draw_boundary(rng, shape, penetrable=True)


def box(left, bottom, right, top, **keys):
    return db.Polygon([(left, bottom), (right, bottom), (right, top), (left, top)], **keys)


def shuffled(rng, items):
    return [items[n] for n in rng.permutation(len(items))]


def nested(rng):
    """Up to three coats, from thick to a thousandth, which may touch each other."""
    centre, radius, found = 1j * rng.uniform(-0.6, 0.6), 0.7, []
    for _ in range(rng.integers(1, 4)):
        found.append(fluid(rng, db.Circle(pairs(centre)[0], radius)))
        wall = radius * 10 ** rng.uniform(-3, -0.4)
        centre, radius = centre + wall * rng.choice([0, 0.5, 0.99, 1]) * np.exp(7j * rng.random()), radius - wall
    core = (
        db.Circle(pairs(centre)[0], radius) if rng.random() < 0.6 else db.Polygon(pairs(blob(rng, centre, radius, 5)))
    )
    return shuffled(rng, [*found, anything(rng, core)]), []


def stacked(rng):
    """Blocks that share a whole edge, a part of one or a corner; as computed, or as typed with seven digits."""
    turn, lift = np.exp(1j * rng.choice([0, 0, rng.uniform(0, 7)])), 1j * rng.choice([0, 0.3, -0.3, 0.11])
    left, right = rng.choice([-0.5, -0.7, -0.2, 0.5]), rng.choice([0.9, 0.7]) if rng.random() < 0.5 else 0.5
    blocks = [box(-0.5, -0.3, 0.5, 0.3), box(left, 0.3, right if right > left else 0.9, rng.choice([0.32, 0.6]))]
    blocks += [box(0.5, -0.3, 0.8, 0.3)] * int(rng.integers(2))
    digits = rng.choice([7, 16])
    moved = [np.round(pairs(block.outline.vertices * turn + lift), digits) for block in blocks]
    return shuffled(rng, [anything(rng, db.Polygon(vertices)) for vertices in moved]), []


def touching(rng):
    """A circle on a circle, on an edge, or on a corner."""
    y, turn = 1j * rng.uniform(-0.3, 0.3), np.exp(1j * rng.choice([0, np.pi / 2, rng.uniform(0, 7)]))
    others = [
        db.Circle(pairs(y + 0.3 * turn)[0], 0.3),
        db.Polygon(pairs(y + turn * np.array([-0.3j, 0.5 - 0.3j, 0.5 + 0.4j, 0.4j]))),
        db.Polygon(pairs(y + turn * np.array([0, 0.7 - 0.3j, 0.6 + 0.4j]))),
    ]
    return [anything(rng, db.Circle(pairs(y - 0.5 * turn)[0], 0.5)), fluid(rng, others[rng.integers(3)])], []


def overlapping(rng):
    def shape(size):
        centre = 0.45 * rng.random() * np.exp(7j * rng.random())
        kinds = (
            db.Ellipse(pairs(centre)[0], size * rng.uniform([0.8, 0.3], 1), rng.uniform(0, 180)),
            db.Star(pairs(centre)[0], 0.8 * size, 0.2 * size, rng.integers(2, 5)),
            db.Polygon(pairs(blob(rng, centre, size, 4))),
        )
        return kinds[rng.integers(3)]

    return [*(fluid(rng, shape(0.7)) for _ in range(rng.integers(1, 3))), anything(rng, shape(0.4))], []


def lined(rng, vertices, bulge=None):
    """With a condition per edge, in either orientation."""
    boundary = list(rng.choice(["soft", "hard", "hard", "impedance"], len(vertices)))
    admittance = list(10 ** rng.uniform(-1, 0.3, len(vertices)) * np.exp(1j * rng.uniform(-1, 1, len(vertices))))
    if rng.random() < 0.5:
        vertices, bulge = vertices[::-1], None if bulge is None else -np.roll(bulge[::-1], -1)
    return db.Scatterer(db.Polygon(pairs(vertices), bulge), boundary, admittance)


def patched(rng):
    z = blob(rng, 1j * rng.uniform(-0.4, 0.4), 0.7, 5)
    z = np.insert(z, 1, (z[0] + z[1]) / 2)  # a change of condition along a straight edge
    return [lined(rng, z), *[fluid(rng, db.Circle((0, 0), 1.2))] * int(rng.random() < 0.3)], []


def bowed(rng):
    """A slotted ring, a half disc or a blob with arcs, perhaps with a pad of fluid along one arc."""
    centre, turn = 1j * rng.choice([0, 0.6, rng.uniform(-0.5, 0.5)]), np.exp(1j * rng.choice([0, rng.uniform(0, 7)]))
    gap, inner = rng.uniform(0.05, 0.5), rng.uniform(0.4, 0.59)
    slotted = np.array([0.6, 0.6, inner, inner]) * np.exp(1j * gap * np.array([1, -1, -1, 1]))
    long_way = np.tan((np.pi - gap) / 2)
    vertices, bulge = [
        (slotted, np.array([long_way, 0, -long_way, 0])),
        (np.array([0.6, -0.6]), np.array([1.0, rng.choice([0, 1, -0.5])])),
        (blob(rng, 0, 0.6, 5), rng.uniform(-0.1, 0.4, 5)),
    ][rng.integers(3)]
    vertices = centre + turn * vertices
    body = lined(rng, vertices, bulge) if rng.random() < 0.4 else anything(rng, db.Polygon(pairs(vertices), bulge))
    if len(vertices) == 2 and rng.random() < 0.6:
        return [body, fluid(rng, db.Polygon(pairs(vertices), [1.3, -1.0]))], []
    return [body], []


def uneven(rng):
    """Ridges, trenches and steps, which may cut other layers, with a pipe anywhere."""
    count = rng.integers(3, 9)
    x = np.linspace(-1.2, 1.2, count) + np.r_[0, rng.uniform(-0.1, 0.1, count - 2), 0]
    y = np.r_[0, 10 ** rng.uniform(-2, -0.2) * rng.uniform(*[(-1, 1), (0, 1), (-1, 0)][rng.integers(3)], count - 2), 0]
    smooth = bool(rng.random() < 0.3)
    if not smooth and rng.random() < 0.3:
        x[1], y[-2] = x[0], y[-2] * (count == 3)
    pipes = [anything(rng, db.Circle(rng.uniform(-0.6, 0.6, 2), rng.uniform(0.1, 0.4)))] * int(rng.random() < 0.6)
    return pipes, [db.Relief(1, np.c_[x, y], smooth)]


def in_a_trench(rng):
    """A pipe or a block that rests on its bottom, or is sunk into it."""
    depth, sunk = rng.uniform(0.2, 0.7), rng.choice([0, 0, 0.05])
    trench = db.Relief(1, [(-1.0, 0), (-0.5, -depth), (0.5, -depth), (rng.choice([0.5, 1.0]), 0)])
    shape = db.Circle((0.1, 0.3 - depth - sunk), 0.3) if rng.random() < 0.6 else box(-0.2, -depth - sunk, 0.5, 0.1)
    ridge = db.Relief(1, [trench.points[-1], (1.2, 0.2), (1.4, 0)])
    return [anything(rng, shape)], [trench, ridge][: rng.integers(1, 3)]


KINDS = [nested, stacked, touching, overlapping, patched, bowed, uneven, uneven, in_a_trench]
