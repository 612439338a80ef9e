"""Kernels that fill a block matrix with the free part and the tail of the Green's function, a piece at a time."""

import numpy as np

from distbie.green.hankel import FreeTables, far_kernels, free_kernel, is_far
from distbie.green.tail_row import SourceRow, TailArrays, add_tail_row, height, set_factors, source_row
from distbie.native.blocks import BlockArrays, block_size
from distbie.native.jit import allocating, inline, kernel
from distbie.native.lanes import LANES

FREE = -1  # in place of a face: the free-space part

# One component on `count` columns of a block, from `first`. It touches only the points of its own regions.
PIECE = np.dtype([(name, np.int64) for name in ("block", "first", "count", "target_face", "source_face")])


@kernel
def pieces_within(
    faces: np.ndarray, reach: np.ndarray, matrix: BlockArrays, targets: np.ndarray, sources: np.ndarray
) -> np.ndarray:
    """(pieces, fields of PIECE) each block's free part, and its tails whose shortest path is within its `reach`."""
    pieces = []
    for block in range(len(reach)):
        rows = matrix.rows[matrix.row_start[block] : matrix.row_start[block + 1]]
        columns = matrix.columns[matrix.column_start[block] : matrix.column_start[block + 1]]
        pieces.append((block, 0, len(columns), FREE, FREE))
        target_heights = _least_heights(faces, targets, rows)
        source_heights = _least_heights(faces, sources, columns)
        for a in np.flatnonzero(target_heights < reach[block]):
            for b in np.flatnonzero(source_heights < reach[block]):
                if target_heights[a] + source_heights[b] + abs(faces[a] - faces[b]) < reach[block]:
                    pieces.append((block, 0, len(columns), a, b))
    return np.array(pieces)


@allocating
def _least_heights(faces: np.ndarray, points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """(faces,) infinite where the face's layer holds none of the chosen points."""
    least = np.full(len(faces), np.inf)
    for index in chosen:
        point = points[index]
        for face in range(2 * point.region, min(2 * point.region + 2, len(faces))):
            least[face] = min(least[face], height(faces, face, point.anchor, point.offset))
    return least


@kernel
def fill_free(
    free: FreeTables, matrix: BlockArrays, pieces: np.ndarray, targets: np.ndarray, sources: np.ndarray
) -> None:
    """Pairs beyond the table are put aside, and then done eight at a time."""
    tables, columns, values = free.tables, matrix.columns, matrix.values
    room = _widest(matrix.column_start) + LANES
    far, distances, slants, found = np.empty(room, np.int64), np.ones(room), np.empty(room), np.ones((4, room))
    for piece in pieces:
        tall, wide = block_size(matrix, piece.block)
        first_column = matrix.column_start[piece.block]
        for i in range(tall):
            target = targets[matrix.rows[matrix.row_start[piece.block] + i]]
            k, table = free.k[target.region], free.table_of[target.region]
            at, count = matrix.value_start[piece.block] + i * wide, 0
            for j in range(piece.first, piece.first + piece.count):
                source = sources[np.uint32(columns[np.uint64(first_column + j)])]
                if source.region != target.region:
                    continue
                gap = (target.anchor - source.anchor) + (target.offset - source.offset)
                if is_far(k, gap):
                    far[count], distances[count] = j, np.sqrt(gap.real * gap.real + gap.imag * gap.imag)
                    slants[count] = -(gap.real * source.normal.real + gap.imag * source.normal.imag)
                    count += 1
                else:
                    value = free_kernel(tables, table, k, gap, source.charge, source.dipole, source.normal)
                    values[np.uint64(at + j)] += value
            if count:
                far_kernels(k, distances, count, found)
            for n in range(count):
                source, cosine = sources[columns[first_column + far[n]]], slants[n] / distances[n]
                value, slope = complex(found[0, n], found[1, n]), complex(found[2, n] * cosine, found[3, n] * cosine)
                values[at + far[n]] += source.charge * value + source.dipole * slope


@inline
def _widest(starts: np.ndarray) -> int:
    widest = 0
    for n in range(len(starts) - 1):
        widest = max(widest, starts[n + 1] - starts[n])
    return widest


@kernel
def fill_tail(
    tail: TailArrays,
    reach: float,
    matrix: BlockArrays,
    pieces: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    done: np.ndarray,
) -> bool:
    """Add the pieces that are not `done`. One whose tables are missing adds nothing; returns whether none was."""
    widest, tallest = _widest(matrix.column_start), _widest(matrix.row_start)
    row = source_row(tail, widest)
    chosen_columns, chosen_rows = np.empty(widest, np.int64), np.empty(tallest, np.int64)
    for p in np.flatnonzero(~done):
        piece = pieces[p]
        a, b = piece.target_face, piece.source_face
        tall, wide = block_size(matrix, piece.block)
        columns = matrix.columns[matrix.column_start[piece.block] :]
        room = reach - abs(tail.faces[a] - tail.faces[b])
        count = _gather_sources(tail, piece, room, sources, columns, row, chosen_columns)
        entries = np.zeros((tall, count), np.complex128)
        filled, found = 0, True
        for i in range(tall):
            target = targets[matrix.rows[matrix.row_start[piece.block] + i]]
            h = height(tail.faces, a, target.anchor, target.offset)
            if target.region != a >> 1 or not h < room:
                continue
            for j in range(count):
                source = sources[columns[chosen_columns[j]]]
                row.gap[j] = (target.anchor.real - source.anchor.real) + (target.offset.real - source.offset.real)
            found &= add_tail_row(tail, a, b, h, room - h, row, count, entries[filled])
            if a == b and h < target.core:
                for j in range(count):
                    if is_own_image(row, j, h):
                        entries[filled, j] = 0
                        target.image_left_out = True
            chosen_rows[filled] = i
            filled += 1
        done[p] = found
        if found:
            for i in range(filled):
                at = matrix.value_start[piece.block] + chosen_rows[i] * wide
                for j in range(count):
                    matrix.values[at + chosen_columns[j]] += entries[i, j]
    return bool(done.all())


@inline
def is_own_image(row: SourceRow, j: int, h: float) -> bool:
    """Whether source j lies at the very place of a target that is h from the same face."""
    return row.gap[j] == 0 and row.height[j] == h


@inline
def _gather_sources(
    tail: TailArrays,
    piece: np.record,
    room: float,
    sources: np.ndarray,
    columns: np.ndarray,
    row: SourceRow,
    chosen: np.ndarray,
) -> int:
    """Put the piece's sources within `room` of its face into `row`, and their columns into `chosen`. Counts them."""
    face, count = piece.source_face, 0
    for j in range(piece.first, piece.first + piece.count):
        source = sources[columns[j]]
        h = height(tail.faces, face, source.anchor, source.offset)
        if source.region == face >> 1 and h < room:
            set_factors(tail, face, h, row.factors, tail.rates.shape[1] * count)
            row.height[count] = h
            row.charge[count] = source.charge
            row.dipole[count] = source.dipole
            row.normal[count] = source.normal
            chosen[count] = j
            count += 1
    return count
