"""A coarse level for the constant scheme, whose first-kind equation small blocks cannot invert at long range.

Runs of consecutive elements are merged into *cells*. A few hundred of them are inverted densely, and more in
overlapping windows. The smooth part of a residual goes to that inverse, and only what is left goes to the blocks.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from distbie.equations.constant import self_terms
from distbie.green.function import LOOSEST_TABLES, Green
from distbie.green.points import sources_at, targets_at
from distbie.mesh.constant import lies_on_a_face
from distbie.mesh.elements import Mesh, centres
from distbie.native.indices import ceil_divide, holders, join, offsets, owners, runs
from distbie.native.maps import Map
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import COMPLEX_BYTES, Exchange
from distbie.preconditioners.windows import overlapping_windows
from distbie.problem.scene import Scene

_CELLS, _MOST_WHOLE = 600, 780  # aimed at, and inverted as one matrix, whose cost is cubic
_LEAST_MERGED = 6  # elements in a cell; with fewer, the blocks do as well alone
_MOST_MERGED = 500  # with more, the blocks do not bridge the two levels
_LONGEST = 1.0  # k times a cell's length, for six cells to a wavelength
_WINDOW, _OVERLAP = 600, 600  # cells that a window solves for, and that it adds around them; as dear as the whole one
_STRAND = 32  # consecutive cells that join a window together, so that a rank's list of them stays short
_NEAR = 7  # half chords within which the midpoint rule will not do

_CELL = np.dtype([("centre", complex), ("half_chord", complex), ("length", float), ("layer", np.int64)])


class Counts(NamedTuple):
    """Per arc."""

    elements: np.ndarray
    cells: np.ndarray


class _Strands(NamedTuple):
    start: np.ndarray  # (strands + 1,) the first cell of each
    middles: np.ndarray  # the centre of its middle element


def coarse_counts(scene: Scene, mesh: Mesh) -> Counts | None:
    """None where a coarse level would not help. Collective."""
    comm, elements = mesh.comm, mesh.elements
    if mesh.order > 1 or comm.any(lies_on_a_face(scene, elements).any()):
        return None
    fine = comm.sum(np.bincount(elements["arc"], minlength=comm.max(elements["arc"].max(initial=0)) + 1))
    phase = comm.max(elements["length"].max(initial=0)) * scene.largest_k.max()
    if _LEAST_MERGED * phase >= _LONGEST:
        return None
    merged = np.clip(fine.sum() / _CELLS, _LEAST_MERGED, min(_MOST_MERGED, _LONGEST / phase))
    return Counts(fine, np.ceil(fine / merged).astype(np.int64))


def window_bytes(scene: Scene, elements: int) -> float:
    """A forecast of what the windows' inverses take, which needs no mesh."""
    phase = scene.largest_k.max() * sum(outline.perimeter for outline in scene.layout.outlines)
    cells = max(phase / _LONGEST, elements / _MOST_MERGED) + scene.obstacles
    has_windows = cells > _MOST_WHOLE and _LEAST_MERGED * phase < _LONGEST * elements
    return COMPLEX_BYTES * (_WINDOW + _OVERLAP) * cells if has_windows else 0.0


def _transfers(elements: np.ndarray, counts: Counts) -> tuple[np.ndarray, sparse.csr_array, sparse.csr_array]:
    """The cells that this rank needs, the interpolation from those to its elements, and the sum the other way."""
    arc, each = elements["arc"], np.arange(len(elements))
    first, cells = offsets(counts.cells)[arc], counts.cells[arc]
    along = elements["tag"] - offsets(counts.elements)[arc]  # tags count along the arcs
    place = (along + 0.5) * (cells / counts.elements[arc])
    # Linear between the cells' middles, and on to the ends of an arc: steps would be amplified by the blocks.
    low = np.clip(np.floor(place - 0.5), 0, np.maximum(cells - 2, 0)).astype(np.int64)
    high = np.minimum(low + 1, cells - 1)
    weight = (place - 0.5 - low) * (high > low)
    needed, columns = np.unique(np.r_[first + low, first + high], return_inverse=True)
    shape = len(each), len(needed)
    interpolate = sparse.csr_array((np.r_[1 - weight, weight], (np.r_[each, each], columns)), shape=shape)
    own_cell = np.searchsorted(needed, first + place.astype(np.int64))
    return needed, interpolate, sparse.csr_array((np.ones(len(each)), (own_cell, each)), shape=shape[::-1])


class CoarseLevel:
    """Collective throughout."""

    def __init__(self, scene: Scene, mesh: Mesh, counts: Counts) -> None:
        elements = mesh.elements
        needed, self._interpolate, self._add_up = _transfers(elements, counts)
        parts = (
            np.ones(len(elements)),
            centres(elements),
            elements["shape"][:, 1],
            elements["length"],
            elements["layer"],
        )
        moments = np.array([self._add_up @ part for part in parts], complex)
        self._solve: _Whole | _Windowed
        if counts.cells.sum() <= _MOST_WHOLE:
            self._solve = _Whole(mesh.comm, scene, counts.cells.sum(), needed, moments)
        else:
            self._solve = _Windowed(mesh.comm, scene, _strands(mesh, counts), needed, moments)

    def around(self, blocks: Map) -> Map:
        """The two-level preconditioner, on (vectors, unknowns)."""

        def apply(residual: np.ndarray) -> np.ndarray:
            smooth, density = self._solve(np.ascontiguousarray((self._add_up @ residual.T).T))
            rough = residual - (self._interpolate @ smooth.T).T
            return blocks(np.ascontiguousarray(rough)) + (self._interpolate @ density.T).T

        return apply


class _Whole:
    """Every rank holds the rows of the inverse that it needs, so that a solve takes one short sum over the ranks.

    `needed` lists this rank's cells, and `moments` (5, needed) holds its sums over their elements: see `_cells`.
    """

    def __init__(self, comm: Comm, scene: Scene, size: int, needed: np.ndarray, moments: np.ndarray) -> None:
        self._comm, self._needed, self._size = comm, needed, size
        self._members, cells = _cells(self._total(moments))
        matrix = comm.concatenate(_rows(scene, Green(scene.layers, LOOSEST_TABLES), cells, comm.share(self._size)))
        self._inverse = _inverse_rows(matrix, needed)

    def _total(self, sums: np.ndarray) -> np.ndarray:
        spread = np.zeros((len(sums), self._size), complex)
        spread[:, self._needed] = sums
        return self._comm.sum(spread)

    def __call__(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From this rank's sums of a residual over its cells, their mean residuals and densities; (vectors, needed)."""
        smooth = self._total(sums) / self._members
        return smooth[:, self._needed], smooth @ self._inverse.T


class _Windowed:
    """As `_Whole`, but each window is solved by one rank, which hears only from the ranks that hold its elements."""

    def __init__(self, comm: Comm, scene: Scene, strands: _Strands, needed: np.ndarray, moments: np.ndarray) -> None:
        start, middles = strands
        sizes = np.diff(start)
        strand = holders(start, needed)
        windows = overlapping_windows(comm, middles, sizes, _WINDOW, _OVERLAP)

        # A solver lays the cells of its windows end to end.
        edges = offsets(sizes[windows.item])
        cell, entry = join(windows.item, strand, strand)
        solver, kept = windows.solver[entry], windows.kept[entry]
        strand_slot = edges[entry] - edges[np.searchsorted(windows.solver, solver)]
        slot = strand_slot + needed[cell] - start[strand[cell]]
        self._to_windows = Exchange.fetching(comm, solver, slot, cell).reversed()
        self._from_windows = Exchange.fetching(comm, solver[kept], slot[kept], cell[kept])

        own = np.flatnonzero(windows.solver == comm.rank)
        entry = np.repeat(own, sizes[windows.item[own]])
        self._members, cells = _cells(self._to_windows(moments, len(entry)))
        green = Green(scene.layers, LOOSEST_TABLES)
        self._windows = []
        for window in np.unique(windows.window[own]):
            places = slice(*np.searchsorted(windows.window[entry], [window, window + 1]))
            wanted = np.flatnonzero(windows.kept[entry[places]])
            matrix = _rows(scene, green, cells[places], slice(0, places.stop - places.start))
            self._windows.append((places, places.start + wanted, _inverse_rows(matrix, wanted)))

    def __call__(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        smooth = self._to_windows(sums, len(self._members)) / self._members
        density = np.zeros_like(smooth)
        for places, wanted, inverse in self._windows:
            density[:, wanted] = smooth[:, places] @ inverse.T
        both = self._from_windows(np.concatenate([smooth, density]), sums.shape[1])
        return both[: len(sums)], both[len(sums) :]


def _strands(mesh: Mesh, counts: Counts) -> _Strands:
    """Collective. A mean over its elements would round differently on other numbers of ranks, and so break ties."""
    strands = ceil_divide(counts.cells, _STRAND)
    arc, nth = owners(strands), runs(np.zeros_like(strands), strands)
    start = offsets(counts.cells)[arc] + nth * counts.cells[arc] // strands[arc]
    tags = offsets(counts.elements)[arc] + (2 * nth + 1) * counts.elements[arc] // (2 * strands[arc])
    here = np.isin(mesh.elements["tag"], tags)
    middles = np.zeros(len(arc), complex)
    middles[np.searchsorted(tags, mesh.elements["tag"][here])] = centres(mesh.elements)[here]
    return _Strands(np.append(start, counts.cells.sum()), mesh.comm.sum(middles))


def _inverse_rows(matrix: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrix.T, np.eye(len(matrix))[:, wanted]).T


def _cells(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's number of elements and its record, from the sums over them of 1 and of the record's fields."""
    members, centre, half_chord, length, layer = moments
    members = members.real
    cells = np.zeros(len(members), _CELL)
    cells["centre"] = centre / members
    cells["half_chord"] = half_chord
    cells["length"] = length.real
    cells["layer"] = np.rint(layer.real / members)
    return members, cells


def _rows(scene: Scene, green: Green, cells: np.ndarray, chosen: slice) -> np.ndarray:
    """Of the constant scheme's matrix among these cells."""
    points = targets_at(cells["centre"], cells["layer"])
    rows = green.matrix(points[chosen], sources_at(points, cells["length"]))
    rows[:, chosen] += np.diag(self_terms(scene, cells[chosen]))
    # Across a thin obstacle or gap, cells are closer than they are long, and the logarithm must be integrated.
    gaps = cells["centre"][chosen, None] - cells["centre"]
    row, column = np.nonzero((abs(gaps) < _NEAR * abs(cells["half_chord"])) & (gaps != 0))
    w = gaps[row, column] / cells["half_chord"][column]
    excess = (xlogy(w + 1, w + 1) - xlogy(w - 1, w - 1)).real / 2 - 1 - np.log(abs(w))
    in_one_layer = cells["layer"][chosen][row] == cells["layer"][column]
    rows[row, column] -= in_one_layer * excess * cells["length"][column] / (2 * np.pi)
    return rows
