"""The exact inverse of a system so small that it is held as one matrix."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from scipy.linalg import lapack

from distbie.equations.solids import Block
from distbie.mesh.elements import Mesh
from distbie.operators.direct import DirectPotential


class DenseInverse:
    """Every rank factors the whole matrix, which takes less than its share of the entries did. All is collective."""

    def __init__(self, mesh: Mesh, potential: DirectPotential, solids: Iterable[Block]) -> None:
        self._comm = comm = mesh.comm
        self._own = slice(*mesh.order * mesh.starts[comm.rank : comm.rank + 2])
        matrix = comm.concatenate(potential.matrix)
        matrix.flat[:: len(matrix) + 1] += np.repeat(comm.concatenate(mesh.elements["own"]), mesh.order)
        for solid in chain.from_iterable(comm.allgather(list(solids))):
            solid.add_to(matrix)
        self._factors: tuple[np.ndarray, np.ndarray] | None = None  # an empty or singular matrix has none
        if len(matrix):
            triangles, pivots, is_singular = lapack.zgetrf(matrix.T, overwrite_a=True)
            self._factors = None if is_singular else (triangles, pivots)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """On (vectors, unknowns)."""
        if self._factors is None:
            return residual.copy()
        whole = np.hstack(self._comm.allgather(residual))
        return np.ascontiguousarray(lapack.zgetrs(*self._factors, whole.T, trans=1)[0][self._own].T)
