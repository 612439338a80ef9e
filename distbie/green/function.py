"""The Green's function between points, pair by pair: free part + tail + head."""

from collections.abc import Sequence

import numpy as np

from distbie.green import contours
from distbie.green.hankel import free_kernel, hankel_table
from distbie.green.points import positions
from distbie.green.stack import Stack
from distbie.green.tail import TailArrays, TailTables, add_tail_row, height, set_factors, source_buffers
from distbie.native.blocks import BlockMatrix
from distbie.native.jit import kernel
from distbie.problem.layers import Layers

FREE = -1  # in place of a face: the free-space part

# One component on a rectangle of a block: all its rows, and `count` of its columns from `first`.
PIECE = np.dtype([(name, np.int64) for name in ("block", "first", "count", "target_face", "source_face")])


class Green:
    """The kernel of one medium, and of the obstacles' own materials, to a tolerance."""

    def __init__(self, layers: Layers, tolerance: float, inner_k: Sequence[complex] = ()) -> None:
        self.layers, self.tolerance = layers, tolerance
        self.k = np.concatenate([layers.k, np.asarray(inner_k, complex)])
        phases, table = np.unique(np.round(np.angle(self.k), 15), return_inverse=True)
        self.free = (self.k, table, np.stack([hankel_table(phase) for phase in phases]))
        self.tail = TailTables(layers, tolerance)
        self.range = contours.tail_range(layers, tolerance)

    def fill(self, matrix: BlockMatrix, pieces: np.ndarray, targets: np.ndarray, sources: np.ndarray) -> None:
        """Add `pieces` to a matrix whose rows and columns index `targets` and `sources`."""
        free = pieces["target_face"] == FREE
        _fill_free(self.free, matrix.arrays, pieces[free], targets, sources)
        pieces, done = pieces[~free], np.zeros((~free).sum(), bool)
        if len(pieces):
            self.tail.complete(lambda tail: _fill_tail(tail, self.range, matrix.arrays, pieces, targets, sources, done))

    def local_part(self, targets: np.ndarray, sources: np.ndarray, reach: float = np.inf) -> np.ndarray:
        """(T, S) free part, plus the tails whose vertical path between the two sets is within `reach`."""
        return _local_part(self, targets, sources, min(reach, self.range))

    def matrix(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """(T, S) whole kernel, in time T·S. Coincident points get the regular part of the reaction field."""
        return self.local_part(targets, sources) + self.head(targets, sources)

    def head(self, targets: np.ndarray, sources: np.ndarray, tolerance: float | None = None) -> np.ndarray:
        """(T, S) head of the reaction field."""
        layers, result = self.layers, np.zeros((len(targets), len(sources)), complex)
        if not (layers.reflects and result.size):
            return result
        z = np.concatenate([positions(targets), positions(sources)])
        extent = np.ptp(np.concatenate([z.imag, layers.faces[np.isfinite(layers.faces)]]))
        nodes, weights = contours.head(layers, np.ptp(z.real), 2 * extent, tolerance or self.tolerance)
        nodes, weights, middle = np.r_[nodes, -nodes], np.r_[weights, weights], z.real.mean()
        step = max(16, 2**21 // (len(z) + 4 * layers.count**2))
        for start in range(0, len(nodes), step):
            horizontal, weight = nodes[start : start + step], weights[start : start + step] * 0.25j / np.pi
            stack = Stack(layers, horizontal)
            outgoing = self._face_waves(sources, middle, -horizontal, stack.gamma)
            incoming = self._face_waves(targets, middle, horizontal, stack.gamma)
            for b, (columns, waves) in outgoing.items():
                source, gamma = sources[columns, None], stack.gamma[b // 2]
                slope = 1j * (gamma * (1 if b & 1 else -1) * source["normal"].imag - horizontal * source["normal"].real)
                waves = waves * (source["charge"] + source["dipole"] * slope) * (weight / gamma)
                response = stack.entries(np.arange(2 * layers.count), np.full(2 * layers.count, b))
                for a, (rows, arriving) in incoming.items():
                    result[np.ix_(rows, columns)] += (arriving * response[a]) @ waves.T
        return result

    def _face_waves(
        self, points: np.ndarray, middle: float, horizontal: np.ndarray, gamma: np.ndarray
    ) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each face, the points of its layer and their (points, nodes) exp(iλx + iγh)."""
        waves = {}
        for face in np.flatnonzero(np.isfinite(self.layers.faces)):
            chosen = np.flatnonzero(points["region"] == face // 2)
            if len(chosen):
                z = (points["anchor"][chosen] - complex(middle, self.layers.faces[face])) + points["offset"][chosen]
                waves[face] = chosen, np.exp(1j * (horizontal * z.real[:, None] + gamma[face // 2] * abs(z.imag)[:, None]))
        return waves


def _local_part(green: Green, targets: np.ndarray, sources: np.ndarray, reach: float) -> np.ndarray:
    result = np.zeros((len(targets), len(sources)), complex)
    faces = green.layers.faces

    def nearest_faces(points: np.ndarray, region: int) -> list[tuple[int, float]]:
        own = (2 * region, 2 * region + 1) if region < green.layers.count else ()
        return [(face, abs(positions(points).imag - faces[face]).min()) for face in own if np.isfinite(faces[face])]

    by_region = [
        [(r, np.flatnonzero(points["region"] == r)) for r in np.unique(points["region"])] for points in (targets, sources)
    ]
    for region, rows in by_region[0]:
        for other, columns in by_region[1]:
            parts = [(FREE, FREE)] if region == other else []
            for a, h in nearest_faces(targets[rows], region):
                near = nearest_faces(sources[columns], other)
                parts += [(a, b) for b, source_h in near if h + source_h + abs(faces[a] - faces[b]) <= reach]
            if parts:
                block = BlockMatrix(rows, np.array([len(rows)]), columns, np.array([len(columns)]))
                green.fill(block, np.array([(0, 0, len(columns), a, b) for a, b in parts], PIECE), targets, sources)
                result[np.ix_(rows, columns)] = block.block(0)
    return result


@kernel
def _fill_free(free: tuple, matrix: tuple, pieces: np.ndarray, targets: np.ndarray, sources: np.ndarray) -> None:
    wavenumbers, table_of, tables = free
    rows, row_start, columns, column_start, values, value_start = matrix
    for piece in pieces:
        b = piece.block
        width, region = column_start[b + 1] - column_start[b], targets[rows[row_start[b]]].region
        k, table = wavenumbers[region], tables[table_of[region]]
        for i in range(row_start[b + 1] - row_start[b]):
            target = targets[rows[row_start[b] + i]]
            for j in range(piece.first, piece.first + piece.count):
                source = sources[columns[column_start[b] + j]]
                gap = (target.anchor - source.anchor) + (target.offset - source.offset)
                entry = free_kernel(table, k, gap, source.charge, source.dipole, source.normal)
                values[value_start[b] + i * width + j] += entry


@kernel
def _fill_tail(
    tail: TailArrays, reach: float, matrix: tuple, pieces: np.ndarray, targets: np.ndarray, sources: np.ndarray, done: np.ndarray
) -> bool:
    rows, row_start, columns, column_start, values, value_start = matrix
    for p in range(len(pieces)):
        if done[p]:
            continue
        piece = pieces[p]
        b, count = piece.block, piece.count
        width, tall = column_start[b + 1] - column_start[b], row_start[b + 1] - row_start[b]
        chosen = columns[column_start[b] + piece.first :]
        buffers = source_buffers(tail, count)
        gaps, heights, factors, charges, dipoles, normals, _ = buffers
        for j in range(count):
            source = sources[chosen[j]]
            # Beyond twice the reach the tail is far below rounding, and the slow factors could overflow.
            heights[j] = min(height(tail.faces, piece.source_face, source.anchor, source.offset), 2 * reach)
            set_factors(tail.rates, piece.source_face, heights[j], factors, 2 * tail.rates.shape[1] * j)
            charges[j], dipoles[j], normals[j] = source.charge, source.dipole, source.normal
        entries, found = np.zeros((tall, count), np.complex128), True
        for i in range(tall):
            target = targets[rows[row_start[b] + i]]
            for j in range(count):
                source = sources[chosen[j]]
                gaps[j] = (target.anchor.real - source.anchor.real) + (target.offset.real - source.offset.real)
            h = min(height(tail.faces, piece.target_face, target.anchor, target.offset), 2 * reach)
            found &= add_tail_row(tail, piece.target_face, piece.source_face, h, buffers, count, entries[i])
        if found:
            done[p] = True
            for i in range(tall):
                for j in range(count):
                    values[value_start[b] + i * width + piece.first + j] += entries[i, j]
    return done.all()
