"""Each boundary condition against its series, on and off the boundary and at interior eigenvalues."""

import numpy as np
import pytest
from scipy.special import jn_zeros, jnp_zeros

import distbie as db
from tests.helpers import error, pairs
from tests.twins import series

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning", "ignore:the point source")


def circle_error(ka, tolerance, boundary, **extras):
    turn = np.exp(2j * np.pi * np.r_[np.arange(8) / 8, np.random.default_rng(7).random(8)])
    rings = [turn * radius for radius in (1, 1 + 1e-13, 1 + 1e-7, 1.01, 3, *([0.4, 1 - 1e-7] if "k" in extras else []))]
    solution = db.solve(
        db.Medium(k=ka), db.Scatterer(db.Circle((0, 0), 1), boundary, **extras), db.PlaneWave(20), tolerance=tolerance
    )
    twin = {"admittance": extras.get("admittance", 0), "inner_k": extras.get("k"), "inner_eta": extras.get("eta")}
    exact, far_field = series.circle(ka, 1, 20, np.concatenate(rings), boundary, **twin)
    directions = np.array([0, 77, 180, 290.0])
    return max(
        error(solution.scattered(pairs(np.concatenate(rings))), exact),
        error(solution.far_field(directions), far_field(directions)),
    )


@pytest.mark.parametrize("ka", [1e-4, 0.1, jn_zeros(0, 1)[0], jnp_zeros(2, 1)[0], jn_zeros(7, 3)[-1], 200])
def test_soft_circle(ka):
    assert circle_error(ka, 1e-10, "soft") < 1e-10


@pytest.mark.parametrize(
    "ka", [0.01, jn_zeros(0, 1)[0], jnp_zeros(1, 1)[0], jn_zeros(1, 2)[-1], jnp_zeros(4, 2)[-1], jn_zeros(30, 1)[0]]
)
@pytest.mark.parametrize("boundary", ["hard", "impedance", "penetrable", "resonant inside"])
def test_other_circles(ka, boundary):
    extras = {"impedance": {"admittance": 0.6 + 0.2j}, "penetrable": {"k": 1.4 * ka, "eta": 0.4}}.get(boundary, {})
    if boundary == "resonant inside":
        ka, boundary, extras = 0.8 * ka, "penetrable", {"k": ka, "eta": 2.0}
    assert circle_error(ka, 1e-9, boundary, **extras) < 1e-9


def test_gas_bubble_in_water():
    assert circle_error(0.0136, 1e-8, "penetrable", k=0.0136 * 4.4, eta=830.0) < 1e-8
