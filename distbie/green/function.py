"""The Green's function between points, pair by pair: free part + tail + head."""

from collections.abc import Sequence

import numpy as np

from distbie.green import contours
from distbie.green.hankel import free_kernel, hankel_table
from distbie.green.layers import Layers
from distbie.green.points import positions
from distbie.green.stack import Stack
from distbie.green.tail import TailArrays, TailTables, add_tail_row, height, set_factors, source_buffers
from distbie.native.blocks import BlockMatrix
from distbie.native.jit import kernel

FREE = -1  # in place of a face: the free-space part

# One component on `count` columns of a block, from `first`. It touches only the points of its own regions.
PIECE = np.dtype([(name, np.int64) for name in ("block", "first", "count", "target_face", "source_face")])


class Green:
    """The kernel of one medium, and of the obstacles' own materials, to a tolerance."""

    def __init__(
        self, layers: Layers, tolerance: float, inner_k: Sequence[complex] = (), route: contours.Route = contours.USUAL
    ) -> None:
        self.layers, self.tolerance, self.route = layers, tolerance, route
        self.k = np.concatenate([layers.k, np.asarray(inner_k, complex)])
        phases, table = np.unique(np.round(np.angle(self.k), 15), return_inverse=True)
        self.free = (self.k, table, np.stack([hankel_table(phase) for phase in phases]))
        self.tail = TailTables(layers, route, tolerance)
        self._head_rules: dict[tuple[float, float], tuple[np.ndarray, np.ndarray, Stack]] = {}
        self.range = contours.tail_range(layers, route, tolerance)

    def fill(self, matrix: BlockMatrix, pieces: np.ndarray, targets: np.ndarray, sources: np.ndarray) -> None:
        """Add `pieces` to a matrix whose rows and columns index `targets` and `sources`."""
        free = pieces["target_face"] == FREE
        _fill_free(self.free, matrix.arrays, pieces[free], targets, sources)
        pieces, done = pieces[~free], np.zeros((~free).sum(), bool)
        if len(pieces):
            self.tail.complete(lambda tail: _fill_tail(tail, self.range, matrix.arrays, pieces, targets, sources, done))

    def fill_whole(self, matrix: BlockMatrix, targets: np.ndarray, sources: np.ndarray, reach: np.ndarray) -> None:
        """Add to each block the free part, and the tails whose shortest vertical path is within its `reach`."""
        found = _pieces_within(self.layers.faces, np.minimum(reach, self.range), matrix.arrays, targets, sources)
        self.fill(matrix, np.ascontiguousarray(found).view(PIECE).ravel(), targets, sources)

    def matrix(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """(T, S) whole kernel, in time T·S. Coincident points get the regular part of the reaction field."""
        whole = self.head(targets, sources)
        if whole.size:
            tall, wide = np.array([whole.shape]).T
            block = BlockMatrix(np.arange(len(targets)), tall, np.arange(len(sources)), wide)
            self.fill_whole(block, targets, sources, np.array([np.inf]))
            whole += block.block(0)
        return whole

    def head(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """(T, S) head of the reaction field."""
        layers, result = self.layers, np.zeros((len(targets), len(sources)), complex)
        if not (layers.reflects and result.size):
            return result
        z = np.concatenate([positions(targets), positions(sources)])
        extents = np.ptp(z.real), 2 * np.ptp(np.concatenate([z.imag, layers.levels]))
        nodes, weights, whole = self._head_rule(
            *(2 ** (np.ceil(2 * np.log2(max(extent, 1e-300))) / 2) for extent in extents)
        )
        step = max(16, 2**21 // (len(z) + 4 * layers.count**2))
        for start in range(0, len(nodes), step):
            horizontal, weight = nodes[start : start + step], weights[start : start + step] * 0.25j / np.pi
            stack = whole if len(nodes) <= step else Stack(layers, horizontal)
            outgoing = self._face_waves(sources, z.real.mean(), -horizontal, stack.gamma)
            incoming = self._face_waves(targets, z.real.mean(), horizontal, stack.gamma)
            leaving, reaching = np.meshgrid(list(incoming), list(outgoing))
            responses = (
                stack.entries(leaving.ravel(), reaching.ravel()).reshape(*leaving.shape, -1) if leaving.size else ()
            )
            for (b, (columns, waves)), response in zip(outgoing.items(), responses):
                source, gamma = sources[columns], stack.gamma[b // 2]
                moments = np.c_[
                    source["charge"], source["dipole"] * source["normal"].real, source["dipole"] * source["normal"].imag
                ]
                slopes = np.stack([np.ones(len(gamma)), -1j * horizontal, (1j if b & 1 else -1j) * gamma])
                waves = waves * (moments.astype(waves.dtype) @ slopes.astype(waves.dtype))
                arriving = np.zeros((len(targets), len(horizontal)), waves.dtype)
                for (rows, wave), factor in zip(incoming.values(), (response * (weight / gamma)).astype(waves.dtype)):
                    arriving[rows] += wave * factor
                result[:, columns] += arriving @ waves.T
        return result

    def _head_rule(self, width: float, height: float) -> tuple[np.ndarray, np.ndarray, Stack]:
        if (width, height) not in self._head_rules:
            nodes, weights = contours.head(self.layers, self.route, width, height, self.tolerance)
            self._head_rules[width, height] = (
                np.r_[nodes, -nodes],
                np.r_[weights, weights],
                Stack(self.layers, np.r_[nodes, -nodes]),
            )
        return self._head_rules[width, height]

    def _face_waves(
        self, points: np.ndarray, middle: float, horizontal: np.ndarray, gamma: np.ndarray
    ) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each face, the points of its layer and their (points, nodes) exp(iλx + iγh)."""
        waves = {}
        for face in np.flatnonzero(np.isfinite(self.layers.faces)):
            chosen = np.flatnonzero(points["region"] == face // 2)
            if len(chosen):
                z = (points["anchor"][chosen] - complex(middle, self.layers.faces[face])) + points["offset"][chosen]
                waves[face] = chosen, self._wave(np.c_[z.real, abs(z.imag)], np.stack([horizontal, gamma[face // 2]]))
        return waves

    def _wave(self, places: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
        """exp(i·places·wavenumbers). For a preconditioner single precision will do, and is ten times as fast."""
        phase, decay = places @ wavenumbers.real, places @ wavenumbers.imag
        if self.tolerance < 1e-2:
            return np.exp(1j * phase - decay)
        phase, size = phase.astype(np.float32), np.exp(-np.minimum(decay, 30).astype(np.float32))
        wave = np.empty(phase.shape, np.complex64)
        wave.real, wave.imag = size * np.cos(phase), size * np.sin(phase)
        return wave


@kernel
def _least_heights(faces: np.ndarray, points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    least = np.full(len(faces), np.inf)
    for index in chosen:
        point = points[index]
        for face in range(2 * point.region, min(2 * point.region + 2, len(faces))):
            least[face] = min(least[face], height(faces, face, point.anchor, point.offset))
    return least


@kernel
def _pieces_within(
    faces: np.ndarray, reach: np.ndarray, matrix: tuple, targets: np.ndarray, sources: np.ndarray
) -> np.ndarray:
    rows, row_start, columns, column_start, _, _ = matrix
    pieces = []
    for block in range(len(reach)):
        width = column_start[block + 1] - column_start[block]
        pieces.append((block, 0, width, FREE, FREE))
        target_heights = _least_heights(faces, targets, rows[row_start[block] : row_start[block + 1]])
        source_heights = _least_heights(faces, sources, columns[column_start[block] : column_start[block + 1]])
        for a in np.flatnonzero(target_heights < reach[block]):
            for b in np.flatnonzero(source_heights < reach[block]):
                if target_heights[a] + source_heights[b] + abs(faces[a] - faces[b]) < reach[block]:
                    pieces.append((block, 0, width, a, b))
    return np.array(pieces)


@kernel
def _fill_free(free: tuple, matrix: tuple, pieces: np.ndarray, targets: np.ndarray, sources: np.ndarray) -> None:
    wavenumbers, table_of, tables = free
    rows, row_start, columns, column_start, values, value_start = matrix
    for piece in pieces:
        b = piece.block
        for i in range(row_start[b + 1] - row_start[b]):
            target = targets[rows[row_start[b] + i]]
            k, table = wavenumbers[target.region], table_of[target.region]
            at = value_start[b] + i * (column_start[b + 1] - column_start[b])
            for j in range(piece.first, piece.first + piece.count):
                source = sources[np.uint32(columns[np.uint64(column_start[b] + j)])]
                if source.region == target.region:
                    gap = (target.anchor - source.anchor) + (target.offset - source.offset)
                    values[np.uint64(at + j)] += free_kernel(
                        tables, table, k, gap, source.charge, source.dipole, source.normal
                    )


@kernel
def _fill_tail(
    tail: TailArrays,
    reach: float,
    matrix: tuple,
    pieces: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    done: np.ndarray,
) -> bool:
    rows, row_start, columns, column_start, values, value_start = matrix
    widest, tallest = np.diff(column_start).max(), np.diff(row_start).max()
    buffers, chosen, filled = source_buffers(tail, widest), np.empty(widest, np.int64), np.empty(tallest, np.int64)
    gaps, heights, factors, charges, dipoles, normals, _ = buffers
    for p in np.flatnonzero(~done):
        piece = pieces[p]
        block, a, b = piece.block, piece.target_face, piece.source_face
        room, count, tall, found = reach - abs(tail.faces[a] - tail.faces[b]), 0, 0, True
        for j in range(piece.first, piece.first + piece.count):
            source = sources[columns[column_start[block] + j]]
            heights[count] = height(tail.faces, b, source.anchor, source.offset)
            if source.region == b >> 1 and heights[count] < room:
                set_factors(tail.rates, b, heights[count], factors, 2 * tail.rates.shape[1] * count)
                charges[count], dipoles[count], normals[count], chosen[count] = (
                    source.charge,
                    source.dipole,
                    source.normal,
                    j,
                )
                count += 1
        entries = np.zeros((row_start[block + 1] - row_start[block], count), np.complex128)
        for i in range(len(entries)):
            target = targets[rows[row_start[block] + i]]
            h = height(tail.faces, a, target.anchor, target.offset)
            if target.region == a >> 1 and h < room:
                for j in range(count):
                    source = sources[columns[column_start[block] + chosen[j]]]
                    gaps[j] = (target.anchor.real - source.anchor.real) + (target.offset.real - source.offset.real)
                found &= add_tail_row(tail, a, b, h, room - h, buffers, count, entries[tall])
                if a == b and h < abs(target.core):
                    for j in range(count):
                        if gaps[j] == 0 and heights[j] == h:
                            entries[tall, j], target.core = 0, -abs(target.core)
                filled[tall] = i
                tall += 1
        done[p] = found
        for i in range(tall if found else 0):
            at = value_start[block] + filled[i] * (column_start[block + 1] - column_start[block])
            for j in range(count):
                values[at + chosen[j]] += entries[i, j]
    return bool(done.all())
