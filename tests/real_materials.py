"""Seeded random cases in physical units: solids in the sea, and barriers on real ground.

Each kind gives the keywords of `solve` but for the wave. All lies within |x|, |y| < 1.5, and the ground is at y = 0.
"""

import numpy as np

import distbie as db
from tests.compounds import box
from tests.draws import blob
from tests.helpers import pairs
from tests.twins.exact_cylinder import AIR, ALUMINIUM, OIL, PLASTIC, STEEL, WATER

CONCRETE = {"speed": 3800.0, "shear_speed": 2300.0, "density": 2400.0, "attenuation": 0.2, "shear_attenuation": 0.4}
SOLIDS = [STEEL, STEEL, ALUMINIUM, PLASTIC, CONCRETE]


def one_of(rng, items):
    return items[rng.integers(len(items))]


def solid(rng, shape):
    return db.Scatterer(shape, "elastic", **one_of(rng, SOLIDS))


def bore(rng, shape):
    return db.Scatterer(shape, "penetrable", **one_of(rng, [OIL, WATER])) if rng.random() < 0.6 else db.Scatterer(shape)


def in_the_sea(rng, scatterers, **keys):
    bed = {"speed": [1500, rng.uniform(1450, 1900)], "density": [1000, rng.choice([1900, 1600 + 60j])]}
    ceiling = db.Wall(2.0, "soft") if rng.random() < 0.3 else None
    medium = db.Medium([0], **bed, attenuation=[0, 1.2], ceiling=ceiling)
    return {"medium": medium, "scatterers": scatterers, "frequency": 10 ** rng.uniform(1.5, 3.4), **keys}


def placed(rng, z):
    """Level or tilted, and in the water, across the bed, or with its lowest point on it."""
    z = np.asarray(z) * np.exp(1j * rng.choice([0, 0, rng.uniform(0, 7)]))
    return z + 1j * rng.choice([-z.imag.min(), rng.uniform(-0.5, 0.5), 0.75])


def block(rng):
    """Convex, notched, or a thin plate."""
    angle = np.array([-0.4 - 0.3j, 0.4 - 0.3j, 0.4 - 0.15j, -0.2 - 0.15j, -0.2 + 0.4j, -0.4 + 0.4j])
    plate = np.array([-1, 1, 1, -1]) * 0.5 + 1j * np.array([-1, -1, 1, 1]) * 10 ** rng.uniform(-2.2, -1)
    return in_the_sea(
        rng, [solid(rng, db.Polygon(pairs(placed(rng, one_of(rng, [angle, plate, blob(rng, 0, 0.6, 5)])))))]
    )


def pipe(rng):
    """Perhaps off centre, coated, or in a trench."""
    y, wall = rng.choice([0.5, rng.uniform(-0.7, 0.7)]), 0.5 * 10 ** rng.uniform(-1.7, -0.4)
    found = [solid(rng, db.Circle((0, y), 0.5)), bore(rng, db.Circle((wall * rng.choice([0, 0.6]), y), 0.5 - wall))]
    if rng.random() < 0.3:
        found.append(db.Scatterer(db.Circle((0, y), 0.58), "penetrable", speed=1100, density=1200, attenuation=2))
    trench = db.Relief(1, [(-1.2, 0), (-0.6, -0.4), (0.6, -0.4), (1.2, 0)])
    return in_the_sea(rng, found, relief=[trench] * int(rng.random() < 0.2))


def tube(rng):
    """A box section, or a channel whose filling reaches one face."""
    wall = 10 ** rng.uniform(-1.4, -0.8)
    rim = np.array([-0.5 - 0.3j, 0.5 - 0.3j, 0.5 + 0.3j, -0.5 + 0.3j])
    inside = rim - wall * (np.sign(rim.real) + 1j * np.sign(rim.imag) * np.array([1, 1, *[rng.integers(2)] * 2]))
    outer, inner = np.split(pairs(placed(rng, np.r_[rim, inside])), 2)
    return in_the_sea(rng, [solid(rng, db.Polygon(outer)), bore(rng, db.Polygon(inner))])


def stones(rng):
    """Smooth ones, close together."""
    gap, y = 10 ** rng.uniform(-2.5, -0.7), rng.uniform(-0.4, 0.4)
    shapes = db.Circle((-0.4, y), 0.4), db.Ellipse((0.3 + gap, y), (0.3, 0.5)), db.Star((0, y + 0.85), 0.25, 0.05, 3)
    return in_the_sea(rng, [solid(rng, shape) for shape in shapes[: rng.integers(2, 4)]])


def lining(rng):
    modulus, phase = 10 ** rng.uniform(-2, 0.6), rng.uniform(-1.5, 1.5)
    resistivity = 10 ** rng.uniform(3.7, 6)
    return one_of(
        rng,
        [
            {"admittance": modulus * np.exp(1j * phase)},
            {"admittance": -1j * modulus},
            {"flow_resistivity": resistivity},
            {"flow_resistivity": resistivity / 5, "thickness": rng.uniform(0.03, 0.3)},
        ],
    )


def standing(rng):
    """On y = 0, or just above it."""
    shapes = [
        box(-0.05, 0, 0.05, 1),
        db.Polygon([(-0.8, 0), (0.7, 0), (0.1, 0.6)]),
        db.Polygon([(0.6, 0), (-0.6, 0)], [1, 0]),
        db.Circle((0, 0.4 + rng.choice([1e-3, 0.1])), 0.4),
    ]
    conditions = [
        {"boundary": "hard"},
        {"boundary": "soft"},
        {"boundary": "impedance", "flow_resistivity": 2e4, "thickness": 0.08},
        {"boundary": "penetrable", **AIR, "flow_resistivity": 10 ** rng.uniform(3.3, 4.7)},
    ]
    return db.Scatterer(one_of(rng, shapes), **one_of(rng, conditions))


def outdoors(rng, medium):
    model = one_of(rng, ["miki", "delany_bazley"])
    return {"medium": medium, "scatterers": [standing(rng)], "frequency": rng.uniform(60, 700), "porous_model": model}


def on_an_impedance(rng):
    ceiling = db.Wall(2.0, "impedance", **lining(rng)) if rng.random() < 0.2 else None
    return outdoors(rng, db.Medium(**AIR, ceiling=ceiling, floor=db.Wall(0, "impedance", **lining(rng))))


def on_porous_ground(rng):
    floor = one_of(rng, [None, db.Wall(-0.2, "hard"), db.Wall(-0.1, "impedance", flow_resistivity=3e5)])
    keys = {"speed": [343, 343], "density": [1.2, 1.2], "flow_resistivity": [0, 10 ** rng.uniform(3.7, 5.3)]}
    return outdoors(rng, db.Medium([0], **keys, floor=floor))


KINDS = [block, block, pipe, pipe, tube, stones, on_an_impedance, on_an_impedance, on_an_impedance, on_porous_ground]
