"""The Green's function between points, pair by pair: free part + tail + head."""

from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from distbie.green import contours
from distbie.green.costs import Extent
from distbie.green.hankel import LazyTables, far_terms
from distbie.green.head import DirectHead
from distbie.green.layers import Layers
from distbie.green.pieces import FREE, PIECE, fill_free, fill_tail, pieces_within
from distbie.green.tail import TailTables, terms_for
from distbie.native.blocks import BlockMatrix
from distbie.parallel.polling import in_parts

LOOSEST_TABLES = 1e-3  # for any sum that counts toward an answer; the counts of terms are not calibrated beyond it
_PIECES_AT_ONCE = 2**14  # about half a second's


class Green:
    """The kernel of one medium, and of the obstacles' own materials, to a tolerance."""

    def __init__(
        self, layers: Layers, tolerance: float, inner_k: ArrayLike = (), contour: contours.Contour = contours.USUAL
    ) -> None:
        self.layers, self.tolerance, self.contour = layers, tolerance, contour
        self.k = np.concatenate([layers.k, np.asarray(inner_k, complex)])
        self.free = LazyTables(self.k)
        self.tail = TailTables(layers, contour, tolerance)
        self.head = DirectHead(layers, contour, tolerance)
        self.range = contours.tail_range(layers, contour, tolerance)

    def roughened(self, tolerance: float) -> "Green":
        """To a looser tolerance, from the leading terms of the same tables."""
        rough = copy(self)
        if tolerance > self.tolerance:
            rough.tolerance, rough.head = tolerance, DirectHead(self.layers, self.contour, tolerance)
            rough.range = contours.tail_range(self.layers, self.contour, tolerance)
        return rough

    def fill(self, matrix: BlockMatrix, pieces: np.ndarray, targets: np.ndarray, sources: np.ndarray) -> None:
        """Add `pieces` to a matrix whose rows and columns index `targets` and `sources`."""
        regions = sources["region"][matrix.columns]  # not of all sources: each small block may index a whole mesh
        free, terms = self.free.within(regions), terms_for(self.tolerance)
        for some in in_parts(pieces, _PIECES_AT_ONCE):
            is_free = some["target_face"] == FREE
            fill_free(free, far_terms(self.tolerance), matrix.arrays, some[is_free], targets, sources)
            if len(tails := some[~is_free]):
                work = self.range, matrix.arrays, tails, targets, sources, np.zeros(len(tails), bool)
                self.tail.complete(lambda tail, work=work: fill_tail(tail._replace(**terms), *work))  # type: ignore[misc]

    def fill_whole(self, matrix: BlockMatrix, targets: np.ndarray, sources: np.ndarray, reach: np.ndarray) -> None:
        """Add to each block the free part, and the tails whose shortest vertical path is within its `reach`."""
        found = pieces_within(self.layers.faces, np.minimum(reach, self.range), matrix.arrays, targets, sources)
        self.fill(matrix, np.ascontiguousarray(found).view(PIECE).ravel(), targets, sources)

    def matrix(self, targets: np.ndarray, sources: np.ndarray, extent: Extent | None = None) -> np.ndarray:
        """(T, S) whole kernel, in time T·S. Coincident points get the regular part of the reaction field.

        Parts of a larger matrix agree to rounding if they are given its `extent`: see `DirectHead.add`.
        """
        if not (len(targets) and len(sources)):
            return np.zeros((len(targets), len(sources)), complex)
        block = _one_block(targets, sources)
        self.fill_whole(block, targets, sources, np.array([np.inf]))
        whole = block.block(0)
        self.head.add(whole, targets, sources, extent)
        return whole

    def uncorrected(self, targets: np.ndarray, sources: np.ndarray, extent: Extent | None = None) -> np.ndarray:
        """As `matrix`, for entries that no correction will be added to.

        A correction cancels huge entries, so those must come from its own tables. These may come from an image.
        """
        if not (self.layers.is_mirror and len(targets) and len(sources)):
            return self.matrix(targets, sources, extent)
        block, whole = _one_block(targets, sources), np.array([(0, 0, len(sources), FREE, FREE)], PIECE)
        for radiating in (sources, _images(self.layers, sources)):
            self.fill(block, whole, targets, radiating)
        return block.block(0)


def _one_block(targets: np.ndarray, sources: np.ndarray) -> BlockMatrix:
    tall, wide = np.array([[len(targets)], [len(sources)]])
    return BlockMatrix(np.arange(len(targets)), tall, np.arange(len(sources)), wide)


def _images(layers: Layers, sources: np.ndarray) -> np.ndarray:
    """In the only wall. Sources inside a body have none, so theirs are silent."""
    images, strength = sources.copy(), sum(layers.wall_reflections) * (sources["region"] == 0)
    images["anchor"] = sources["anchor"].conj() + 2j * layers.levels[0]
    for name in ("offset", "normal"):
        images[name] = sources[name].conj()
    for name in ("charge", "dipole"):
        images[name] *= strength
    return images
