"""Near quadrature where the images of an edge crowd behind it."""

import numpy as np
import pytest

import distbie as db
from tests.helpers import error, slow

pytestmark = pytest.mark.filterwarnings("error::distbie.DistbieWarning", "ignore:the point source")


@slow
@pytest.mark.parametrize("thickness", [1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize("boundary", ["soft", "hard"])
def test_an_edge_on_a_thin_layer_sees_its_images(thickness, boundary):
    medium, block = db.Medium([0, -thickness], [3, 4, 2], [5, 1, 8]), db.Polygon([(-0.5, 0), (0.6, 0), (0.1, 0.6)])
    points = np.c_[np.linspace(-0.45, 0.55, 21), np.zeros(21)]
    solution = db.solve(medium, db.Scatterer(block, boundary), db.PointSource((0.1, 0.25)), tolerance=1e-7)
    assert error(solution.scattered(points), -medium.green(points, [(0.1, 0.25)])[:, 0]) < 1e-7
