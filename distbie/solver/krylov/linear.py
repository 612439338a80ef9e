"""A preconditioner that rounds to single precision, made linear for one run of GMRES.

GMRES applies it to each vector of its basis, and in the end to a combination of them. If that rounds anew, the solution
misses by the rounding times the condition number, and another run must follow. Here it is combined from the images.
"""

import numpy as np

from distbie.native.maps import Map
from distbie.parallel.comm import Comm

_MOST_KEPT = 8  # so good a preconditioner needs two or three steps, and the later ones count for little
_ROUNDING = 1e-15  # what is left of a true combination


class MadeLinear:
    """Collective."""

    def __init__(self, comm: Comm, preconditioner: Map) -> None:
        self._comm, self._preconditioner = comm, preconditioner
        self._known: list[tuple[np.ndarray, np.ndarray]] = []  # orthonormal vectors, and their images

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        rest, image = vector, np.zeros(vector.shape, complex)
        for known, its_image in self._known:
            share = self._comm.sum(np.vdot(known, rest))
            rest, image = rest - share * known, image + share * its_image
        size, whole = np.sqrt(self._comm.sum(np.array([np.vdot(each, each).real for each in (rest, vector)])))
        if size <= _ROUNDING * whole:
            return image
        found = self._preconditioner(rest)
        if len(self._known) < _MOST_KEPT and 2 * size > whole:  # a smaller rest has lost its right angles
            self._known.append((rest / size, found / size))
        return image + found
