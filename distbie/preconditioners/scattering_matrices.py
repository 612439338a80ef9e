"""A two-level preconditioner for many small obstacles, where multiple scattering sets the iteration count.

The operator is D + U·G·V to about two digits. D holds each obstacle's own block. U and V interpolate its incoming
and outgoing fields from a dozen or more of its nodes, the *skeleton*, and G is the kernel between skeletons. By
Woodbury's identity the inverse needs only D⁻¹ and the coarse matrix I + (V·D⁻¹·U)·G. That one is solved by
overlapping blocks again, on *windows* of up to about a hundred obstacles.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg

from distbie.green.points import SOURCE, sources_at
from distbie.mesh.elements import BOUNDARY_TARGET, Mesh, targets_off
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import grouped, join, run_edges
from distbie.operators.potential import Potential
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import COMPLEX_BYTES, Exchange
from distbie.preconditioners.local_blocks import LocalBlocks
from distbie.preconditioners.windows import overlapping_windows
from distbie.problem.scene import Scene

_FEWEST_OBSTACLES = 8  # with fewer, overlapping blocks take no longer
_LARGEST_BLOCK, _TYPICAL_BLOCK = 2500, 1000  # unknowns of one obstacle; beyond, inverting costs more than it saves
_WIDEST = 60.0  # k times the diagonal of an obstacle's bounding box; past that the largest skeleton is too few
_SKELETON_TOLERANCE, _LARGEST_SKELETON = 4e-2, 40  # enough for about five iterations
_WINDOW, _OVERLAP = 1500, 600  # skeleton nodes that a window solves for, and that it adds; their cost is cubic
_RING_RADIUS = 0.7  # of that diagonal, which clears the box's corners
_FEWEST_PROXIES = 24  # on top of two for each unit of k times the ring's radius
_RING_TURN = 0.3  # of the proxies' spacing, off the axes of symmetry
_LARGEST_SINGLE = 1e3  # an inverse's entry, up to which single precision leaves four digits
_LAPACK_BLOCK = 64
_FIT_CUT_OFF = 1e-8  # far below the skeleton's tolerance; it only guards against repeated columns

_NODE = np.dtype(
    [
        ("obstacle", np.int64),
        ("number", np.int64),
        ("target", BOUNDARY_TARGET),
        ("source", SOURCE),
        ("response", complex, _LARGEST_SKELETON),
    ]
)


class _Skeleton(NamedTuple):
    """Of one obstacle."""

    nodes: np.ndarray  # of _NODE
    outgoing: np.ndarray  # V
    incoming: np.ndarray  # D⁻¹·U


class _Window(NamedTuple):
    places: np.ndarray  # of its nodes, among those of this rank's windows
    kept: np.ndarray  # the places that it solves for
    factors: tuple  # of the coarse matrix's transpose
    kernel: np.ndarray  # the kept rows of G


def suits_scattering_matrices(scene: Scene, mesh: Mesh) -> bool:
    """Collective."""
    if scene.obstacles < _FEWEST_OBSTACLES or mesh.order == 1:
        return False
    sizes = mesh.order * mesh.comm.sum(np.bincount(mesh.elements["obstacle"], minlength=scene.obstacles))
    widest = (scene.largest_k * scene.layout.diagonal).max()
    return bool(sizes.max() <= _LARGEST_BLOCK and sizes @ sizes <= _TYPICAL_BLOCK * sizes.sum() and widest <= _WIDEST)


def inverse_bytes(scene: Scene, unknowns: int) -> float:
    """A forecast of what the obstacles' inverses take, which needs no mesh."""
    block = unknowns / max(scene.obstacles, 1)
    suits = scene.obstacles >= _FEWEST_OBSTACLES and block <= _TYPICAL_BLOCK
    return COMPLEX_BYTES * block * unknowns if suits else 0.0


class ScatteringMatrices:
    """Collective throughout. Each obstacle is worked on by one rank, and so is each window."""

    def __init__(self, scene: Scene, mesh: Mesh, potential: Potential) -> None:
        comm = mesh.comm
        centres = (scene.layout.low + scene.layout.high) / 2
        worker = mesh.partition.owner(mesh.partition.lattice.keys(centres))[mesh.elements["obstacle"]]
        elements = comm.route(mesh.elements, worker)[0]
        numbers = comm.route(mesh.starts[comm.rank] + np.arange(len(mesh.elements)), worker)[0]
        blocks = LocalBlocks(scene, mesh, potential, elements, numbers)
        self._gather, self._scatter = blocks.gather, blocks.gather.reversed()
        self._size = len(elements) * mesh.order
        nodes = self._compress_obstacles(scene, blocks, elements["obstacle"], mesh.order)
        self._factor_windows(comm, blocks, centres, nodes)

    def _compress_obstacles(self, scene: Scene, blocks: LocalBlocks, obstacles: np.ndarray, order: int) -> np.ndarray:
        """Make D⁻¹, V and −D⁻¹·U, given each element's obstacle. Returns the skeletons' nodes."""
        members, start = grouped(obstacles, scene.obstacles)
        own = np.flatnonzero(np.diff(start))
        unknowns, sizes = blocks.unknowns(members), np.diff(start)[own] * order
        self._inverse = BlockMatrix(unknowns, sizes, unknowns, sizes)
        skeletons = []
        for n, obstacle in enumerate(own):
            chosen = members[start[obstacle] : start[obstacle + 1]]
            self._inverse.block(n)[:] = _inverted(blocks.operator(chosen))
            skeletons.append(_skeleton(scene, blocks, obstacle, chosen, self._inverse.block(n)))

        counts = np.array([len(skeleton.nodes) for skeleton in skeletons], np.int64)
        self._coarse_size = counts.sum()
        self._outgoing = BlockMatrix(np.arange(self._coarse_size), counts, unknowns, sizes)
        self._incoming = BlockMatrix(unknowns, sizes, np.arange(self._coarse_size), counts)
        for n, skeleton in enumerate(skeletons):
            self._outgoing.block(n)[:] = skeleton.outgoing
            self._incoming.block(n)[:] = -skeleton.incoming
        return np.concatenate([np.zeros(0, _NODE), *(skeleton.nodes for skeleton in skeletons)])

    def _factor_windows(self, comm: Comm, blocks: LocalBlocks, centres: np.ndarray, nodes: np.ndarray) -> None:
        starts = comm.starts(len(nodes))
        nodes["number"] = starts[comm.rank] + np.arange(len(nodes))
        counts = comm.sum(np.bincount(nodes["obstacle"], minlength=len(centres)))
        windows = overlapping_windows(comm, centres, counts, _WINDOW, _OVERLAP)
        entry, node = join(nodes["obstacle"], windows.item, windows.item)
        solver = windows.solver[entry]
        nodes, entry = comm.route(nodes[node], solver)[0], comm.route(entry, solver)[0]
        self._window_size = len(nodes)
        self._to_windows = Exchange.fetching_global(comm, starts, nodes["number"])
        self._from_windows = self._to_windows.reversed()
        self._windows = []
        for window in np.unique(windows.window[entry]):
            places = np.flatnonzero(windows.window[entry] == window)
            self._windows.append(_factored(blocks, nodes[places], places, windows.kept[entry[places]]))

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """On (vectors, unknowns)."""
        alone = self._inverse(self._gather(residual, self._size), self._size)
        sent = self._to_windows(self._outgoing(alone, self._coarse_size), self._window_size)
        received = np.zeros(sent.shape, complex)
        for window in self._windows:
            strengths = linalg.lu_solve(window.factors, sent[:, window.places].T, trans=1, check_finite=False)
            received[:, window.kept] = (window.kernel @ strengths).T
        self._incoming.add_product(self._from_windows(received, self._coarse_size), alone)
        return self._scatter(alone, residual.shape[1])


def _inverted(block: np.ndarray) -> np.ndarray:
    """In single precision, unless the result says that the block is too ill-conditioned for it."""
    factors, pivots, _ = linalg.lapack.cgetrf(block.T)
    inverse, singular = linalg.lapack.cgetri(factors, pivots, lwork=_LAPACK_BLOCK * len(block), overwrite_lu=True)
    return inverse.T if not singular and abs(inverse).max() < _LARGEST_SINGLE else np.linalg.inv(block)


def _proxies(scene: Scene, obstacle: int) -> np.ndarray:
    """A ring of targets around it, as far as that lies between the walls."""
    layers, diagonal = scene.layers, scene.layout.diagonal[obstacle]
    centre = (scene.layout.low[obstacle] + scene.layout.high[obstacle]) / 2
    count = _FEWEST_PROXIES + 2 * int(scene.largest_k[obstacle] * diagonal * _RING_RADIUS)
    ring = centre + _RING_RADIUS * diagonal * np.exp(2j * np.pi * (np.arange(count) + _RING_TURN) / count)
    ceiling, floor = layers.walls
    ring = ring[(ring.imag < ceiling) & (ring.imag > floor)]
    ring = ring if len(ring) else np.array([centre + diagonal])
    return targets_off(ring, layers.layer_of(ring.imag))


def _skeleton(scene: Scene, blocks: LocalBlocks, obstacle: int, chosen: np.ndarray, inverse: np.ndarray) -> _Skeleton:
    """Fitted to the fields between the obstacle's `chosen` elements and its proxies, by pivoted QR."""
    proxies = _proxies(scene, obstacle)
    targets, sources = blocks.targets[blocks.unknowns(chosen)], blocks.first_sources(chosen)
    # Unit strengths, so that the choice does not favour nodes with large weights.
    weights = np.hypot(abs(sources["charge"]) / scene.largest_k[obstacle], abs(sources["dipole"]))
    sources["charge"] /= weights
    sources["dipole"] /= weights
    heard, sent = blocks.rough.matrix(targets, sources_at(proxies)).T, blocks.rough.matrix(proxies, sources)
    (heard_rank, best_targets), (sent_rank, best_sources) = _ranked(heard), _ranked(sent)
    rank = min((heard_rank + sent_rank + 1) // 2, _LARGEST_SKELETON)
    incoming = inverse @ np.linalg.lstsq(heard[:, best_targets[:rank]], heard, rcond=_FIT_CUT_OFF)[0].T
    outgoing = np.linalg.lstsq(sent[:, best_sources[:rank]], sent, rcond=_FIT_CUT_OFF)[0] * weights
    nodes = np.zeros(rank, _NODE)
    nodes["obstacle"] = obstacle
    nodes["target"] = targets[best_targets[:rank]]
    nodes["source"] = sources[best_sources[:rank]]
    nodes["response"][:, :rank] = outgoing @ incoming
    return _Skeleton(nodes, outgoing, incoming)


def _ranked(matrix: np.ndarray) -> tuple[int, np.ndarray]:
    """Its numerical rank, and its columns from the most telling on."""
    triangle, pivots = linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)
    return int((abs(np.diag(triangle)) > _SKELETON_TOLERANCE * abs(triangle[0, 0])).sum()), pivots


def _factored(blocks: LocalBlocks, nodes: np.ndarray, places: np.ndarray, is_kept: np.ndarray) -> _Window:
    """An obstacle's nodes are consecutive."""
    kernel = blocks.rough.matrix(np.ascontiguousarray(nodes["target"]), np.ascontiguousarray(nodes["source"]))
    coarse = np.eye(len(nodes), dtype=complex)
    for first, past in itertools.pairwise(run_edges(nodes["obstacle"])):
        kernel[first:past, first:past] = 0
        coarse[first:past] += nodes["response"][first:past, : past - first] @ kernel[first:past]
    factors = linalg.lu_factor(coarse.T, overwrite_a=True, check_finite=False)
    return _Window(places, places[is_kept], factors, kernel[is_kept])
