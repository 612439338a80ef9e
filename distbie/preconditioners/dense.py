"""The inverse of a system so small that it is held as one matrix.

A solid's motions are its response to the loads, so they are eliminated first, and loads take the place of its traces.
"""

from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from distbie.equations.solids import Block
from distbie.mesh.elements import MOTION, Mesh
from distbie.mesh.orders import after_resampling, resampled
from distbie.native.factors import Factors, SingularMatrix
from distbie.native.jit import kernel
from distbie.native.products import times
from distbie.operators.direct import DirectPotential
from distbie.problem.scene import Scene

_ACCURACY = 1e-4  # two iterations then reach the usual tolerances


class _Solid(NamedTuple):
    block: Block
    motions: np.ndarray
    traces: np.ndarray
    radiated: np.ndarray  # (equations of fluids, wet) by its motions, while the loads stay as they are


class DenseInverse:
    """Every rank factors the whole matrix, which takes less than its share of the entries did. All is collective."""

    def __init__(self, scene: Scene, mesh: Mesh, potential: DirectPotential, solids: Iterable[Block]) -> None:
        self._comm = comm = mesh.comm
        order = mesh.order
        self._own = slice(*order * mesh.starts[comm.rank : comm.rank + 2])
        names = "own", "role", "region"
        own, roles, regions = (np.repeat(comm.concatenate(mesh.elements[name]), order) for name in names)
        self._kept = kept = np.flatnonzero(roles != MOTION)
        fluids = np.maximum(regions[kept], scene.layers.count - 1)  # all layers are one
        parts = comm.allgather(potential.matrix)  # their rows are those kept; on one rank it is not copied
        rows = np.concatenate(parts) if len(parts) > 1 else parts[0]
        matrix, self._solids = _columns(rows, kept, order), []
        matrix.flat[:: len(matrix) + 1] += own[kept]
        for block in chain.from_iterable(comm.allgather(list(solids))):
            motions, traces = block.unknowns()
            loads, radiated = np.searchsorted(kept, traces), _columns(rows, motions[: len(traces)], order)
            radiated -= _columns(matrix, loads, order) * block.damping
            _subtract_columns(matrix, loads, _of_loads(radiated, block, fluids, fluids[loads]))
            self._solids.append(_Solid(block, motions, traces, radiated))
        self._factors: Factors | None = None  # an empty or singular matrix has none
        with suppress(SingularMatrix):
            self._factors = Factors(matrix, len(scene.waves), _ACCURACY, _ACCURACY) if len(matrix) else None

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """On (vectors, unknowns)."""
        if self._factors is None:
            return residual.copy()
        whole = np.hstack(self._comm.allgather(residual))
        sides = whole[:, self._kept]
        for _, motions, traces, radiated in self._solids:
            sides -= times(whole[:, motions[: len(traces)]], radiated.T)
        whole[:, self._kept] = self._factors.roughly(sides)
        for block, motions, traces, _ in self._solids:
            whole[:, motions] -= times(resampled(whole[:, traces], block.order, block.load_order), block.matrix.T)
            whole[:, traces] -= whole[:, motions[: len(traces)]] * block.damping
        return np.ascontiguousarray(whole[:, self._own])


def _of_loads(radiated: np.ndarray, block: Block, hearing: np.ndarray, wetting: np.ndarray) -> np.ndarray:
    """(equations of fluids, wet) through its motions. Each is heard only in the fluid that wets it."""
    found = np.zeros((len(radiated), block.matrix.shape[1]), block.precision)
    for fluid in np.unique(wetting):
        rows, wet = np.flatnonzero(hearing == fluid), np.flatnonzero(wetting == fluid)
        part = _columns(radiated[rows], wet, block.order)
        found[rows] = times(part.astype(block.precision), block.matrix[wet].astype(block.precision))
    return after_resampling(found, block.load_order, block.order)


def _columns(matrix: np.ndarray, unknowns: np.ndarray, order: int) -> np.ndarray:
    """They fill whole elements, which are copied far faster than single columns."""
    by_element = matrix.reshape(len(matrix), matrix.shape[1] // order, order)
    return by_element.take(unknowns[::order] // order, axis=1).reshape(len(matrix), len(unknowns))


@kernel
def _subtract_columns(matrix: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(matrix)):
        for j in range(len(columns)):
            matrix[i, np.uint64(columns[j])] -= values[i, j]
