"""The kinds of array that Python's users pass."""

import numpy as np
import pytest

import distbie as db


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("kind", [np.matrix, np.ma.array])
def test_array_subclasses_stand_for_their_numbers(kind):
    points, corners = np.array([(2.0, 1.0), (0.0, -3.0)]), np.array([(0, 0), (1, 0), (0, 1.0)])

    def results(kind):
        medium = db.Medium([0.5], kind([1.0, 2.0]))
        obstacle, wave = db.Scatterer(db.Polygon(kind(corners))), db.PlaneWave(kind([0.0, 10.0]))
        solution = db.solve(medium, obstacle, wave, tolerance=1e-3, receivers=kind(points))
        fmm = db.LayeredFMM(medium, kind(corners), kind(points), dipoles=kind(corners))
        yield from (solution.total(kind(points)), solution.far_field(kind([80.0, 90.0])))
        yield from (medium.green(kind(points), kind(corners)), fmm(kind([[1.0, 2.0, 3.0]])))

    for found, plain in zip(results(kind), results(np.array), strict=True):
        assert type(found) is np.ndarray
        assert (found == plain).all()


def test_masked_entries_are_refused():
    with pytest.raises(db.InputError, match="targets: has masked entries"):
        db.Medium(k=1).green(np.ma.masked_invalid([(0, 1), (np.nan, 2)]), [(0, 0)])
