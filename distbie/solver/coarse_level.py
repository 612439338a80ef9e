"""A coarse level for the constant scheme, whose first-kind equation small blocks cannot invert at long range.

Runs of consecutive elements are merged into at most a few hundred coarse ones, whose system is inverted densely. The
smooth part of a residual goes to that inverse, and only what is left goes to the overlapping blocks.
"""

import numpy as np
from scipy import sparse

from distbie.boundary.constant import lies_on_a_face, self_terms
from distbie.boundary.elements import Mesh, centres
from distbie.green.function import Green
from distbie.green.points import sources_at, targets_at
from distbie.native.indices import offsets, owners
from distbie.problem.scene import Scene
from distbie.solver.krylov import Map

_COARSE_ELEMENTS = 600
_LEAST_MERGED = 6
_LONGEST = 1.0  # k times a coarse element's length


def coarse_counts(scene: Scene, mesh: Mesh) -> tuple[np.ndarray, np.ndarray] | None:
    """Per arc, its fine and its coarse elements; or None where a coarse level would not help. Collective."""
    comm, elements = mesh.comm, mesh.elements
    if mesh.order > 1 or comm.any(lies_on_a_face(scene, elements).any()):
        return None
    fine = comm.sum(np.bincount(elements["arc"], minlength=comm.max(elements["arc"].max(initial=0)) + 1))
    merged = max(fine.sum() / _COARSE_ELEMENTS, _LEAST_MERGED)
    coarse, length = np.ceil(fine / merged).astype(np.int64), merged * comm.max(elements["length"].max(initial=0))
    return (
        (fine, coarse) if coarse.sum() < 1.3 * _COARSE_ELEMENTS and length * scene.largest_k.max() < _LONGEST else None
    )


class CoarseLevel:
    """Collective throughout."""

    def __init__(self, scene: Scene, mesh: Mesh, fine: np.ndarray, coarse: np.ndarray) -> None:
        self._comm, elements, size = mesh.comm, mesh.elements, coarse.sum()
        arc, first, each = elements["arc"], offsets(coarse), np.arange(len(elements))
        place = (elements["tag"] - offsets(fine)[arc] + 0.5) * (coarse[arc] / fine[arc])  # tags count along the arcs
        cell = first[arc] + place.astype(np.int64)
        members = self._comm.sum(np.bincount(cell, minlength=size))
        self._average = sparse.csr_array((1 / members[cell], (cell, each)), shape=(size, len(each)))
        # Linear between the cells' middles, and on to the ends of an arc: steps would be amplified by the blocks.
        low = np.clip(np.floor(place - 0.5), 0, np.maximum(coarse[arc] - 2, 0)).astype(np.int64)
        high = np.minimum(low + 1, coarse[arc] - 1)
        weight = (place - 0.5 - low) * (high > low)
        self._needed, columns = np.unique(np.r_[first[arc] + low, first[arc] + high], return_inverse=True)
        self._interpolate = sparse.csr_array(
            (np.r_[1 - weight, weight], (np.r_[each, each], columns)), shape=(len(each), len(self._needed))
        )

        cells = np.zeros(size, elements.dtype)
        cells["anchor"], cells["length"] = (
            self._comm.sum(self._average @ centres(elements)),
            members * self._comm.sum(self._average @ elements["length"]),
        )
        layer_of_arc = np.zeros(len(fine), np.int64)
        layer_of_arc[arc] = elements["layer"]
        cells["layer"] = self._comm.max(layer_of_arc)[owners(coarse)]
        points = targets_at(cells["anchor"], cells["layer"])
        rows = Green(scene.layers, 1e-3).matrix(points[self._comm.share(size)], sources_at(points, cells["length"]))
        matrix = self._comm.concatenate(rows) + np.diag(self_terms(scene, cells))
        self._inverse_rows = np.linalg.solve(matrix.T, np.eye(size)[:, self._needed]).T

    def around(self, blocks: Map) -> Map:
        """The two-level preconditioner, on (vectors, unknowns)."""

        def apply(residual: np.ndarray) -> np.ndarray:
            smooth = self._comm.sum(self._average @ residual.T)
            rough = residual - (self._interpolate @ smooth[self._needed]).T
            return blocks(np.ascontiguousarray(rough)) + (self._interpolate @ (self._inverse_rows @ smooth)).T

        return apply
