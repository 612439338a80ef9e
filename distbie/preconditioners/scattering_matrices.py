"""A two-level preconditioner for many small obstacles, where multiple scattering sets the iteration count.

The operator is D + U·G·V to about two digits. D holds each obstacle's own block. U and V interpolate its incoming
and outgoing fields from a dozen or more of its nodes, the *skeleton*, and G is the kernel between skeletons. By
Woodbury's identity the inverse needs only D⁻¹ and the coarse matrix I + (V·D⁻¹·U)·G. That one is solved by
overlapping blocks again, on *windows* of up to about a hundred obstacles.
"""

import itertools

import numpy as np
from scipy import linalg

from distbie.green.points import SOURCE, sources_at
from distbie.mesh.elements import BOUNDARY_TARGET, Mesh, targets_off
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import grouped, join
from distbie.operators.potential import Potential
from distbie.parallel.exchange import Exchange
from distbie.preconditioners.local_blocks import LocalBlocks
from distbie.preconditioners.windows import overlapping_windows
from distbie.problem.scene import Scene

_FEWEST_OBSTACLES = 8
_LARGEST_BLOCK, _TYPICAL_BLOCK = 2500, 1000  # unknowns of one obstacle
_WIDEST = 60.0  # k times the diagonal of an obstacle's bounding box; past that the largest skeleton is too few
_SKELETON_TOLERANCE, _LARGEST_SKELETON = 4e-2, 40
_WINDOW, _OVERLAP = 1500, 600  # skeleton nodes that a window solves for, and that it adds around them

_NODE = np.dtype(
    [
        ("obstacle", np.int64),
        ("number", np.int64),
        ("target", BOUNDARY_TARGET),
        ("source", SOURCE),
        ("response", complex, _LARGEST_SKELETON),
    ]
)


def suits_scattering_matrices(scene: Scene, mesh: Mesh) -> bool:
    """Collective."""
    if len(scene.boundary) < _FEWEST_OBSTACLES or mesh.order == 1:
        return False
    sizes = mesh.order * mesh.comm.sum(np.bincount(mesh.elements["obstacle"], minlength=len(scene.boundary)))
    widest = (scene.largest_k * abs(scene.layout.high - scene.layout.low)).max()
    return bool(sizes.max() <= _LARGEST_BLOCK and sizes @ sizes <= _TYPICAL_BLOCK * sizes.sum() and widest <= _WIDEST)


def inverse_bytes(scene: Scene, unknowns: int) -> float:
    """A forecast of what the obstacles' inverses take, which needs no mesh."""
    block = unknowns / max(len(scene.boundary), 1)
    return 16 * block * unknowns * (len(scene.boundary) >= _FEWEST_OBSTACLES and block <= _TYPICAL_BLOCK)


class ScatteringMatrices:
    """Collective throughout. Each obstacle is worked on by one rank, and so is each window."""

    def __init__(self, scene: Scene, mesh: Mesh, potential: Potential) -> None:
        comm, centres = mesh.comm, (scene.layout.low + scene.layout.high) / 2
        worker = mesh.partition.owner(mesh.partition.lattice.keys(centres))
        destination, numbers = worker[mesh.elements["obstacle"]], mesh.starts[comm.rank] + np.arange(len(mesh.elements))
        elements = comm.route(mesh.elements, destination)[0]
        blocks = LocalBlocks(scene, mesh, potential, elements, comm.route(numbers, destination)[0])
        self._gather, self._scatter, self._size = blocks.gather, blocks.gather.reversed(), len(elements) * mesh.order
        members, start = grouped(elements["obstacle"], len(centres))
        own = np.flatnonzero(np.diff(start))
        unknowns, sizes = blocks.unknowns(members), np.diff(start)[own] * mesh.order
        self._inverse, found = BlockMatrix(unknowns, sizes, unknowns, sizes), []
        for n, obstacle in enumerate(own):
            chosen = members[start[obstacle] : start[obstacle + 1]]
            self._inverse.block(n)[:] = _inverted(blocks.operator(chosen))
            found.append(_skeleton(scene, blocks, obstacle, chosen, self._inverse.block(n)))

        ranks = np.array([len(nodes) for nodes, _, _ in found], np.int64)
        nodes = np.concatenate([np.zeros(0, _NODE), *(nodes for nodes, _, _ in found)])
        self._coarse_size, coarse, starts = len(nodes), np.arange(len(nodes)), comm.starts(len(nodes))
        self._outgoing, self._incoming = (
            BlockMatrix(coarse, ranks, unknowns, sizes),
            BlockMatrix(unknowns, sizes, coarse, ranks),
        )
        for n, (_, outgoing, incoming) in enumerate(found):
            self._outgoing.block(n)[:], self._incoming.block(n)[:] = outgoing, -incoming
        nodes["number"] = starts[comm.rank] + coarse

        counts = comm.sum(np.bincount(nodes["obstacle"], minlength=len(centres)))
        windows = overlapping_windows(comm, centres, counts, _WINDOW, _OVERLAP)
        entry, node = join(nodes["obstacle"], windows.item, windows.item)
        nodes, entry = comm.route(nodes[node], windows.solver[entry])[0], comm.route(entry, windows.solver[entry])[0]
        self._to_windows, self._window_size = Exchange.fetching_global(comm, starts, nodes["number"]), len(nodes)
        self._from_windows, self._windows = self._to_windows.reversed(), []
        for window in np.unique(windows.window[entry]):
            places = np.flatnonzero(windows.window[entry] == window)
            kept = windows.kept[entry[places]]
            self._windows.append((places, places[kept], *_factor_window(blocks, nodes[places], kept)))

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """On (vectors, unknowns)."""
        alone = self._inverse(self._gather(residual, self._size), self._size)
        sent = self._to_windows(self._outgoing(alone, self._coarse_size), self._window_size)
        received = np.zeros(sent.shape, complex)
        for places, kept, factors, kernel in self._windows:
            received[:, kept] = (kernel @ linalg.lu_solve(factors, sent[:, places].T, trans=1, check_finite=False)).T
        self._incoming.add_product(self._from_windows(received, self._coarse_size), alone)
        return self._scatter(alone, residual.shape[1])


def _inverted(block: np.ndarray) -> np.ndarray:
    """In single precision, unless the result says that the block is too ill-conditioned for it."""
    factors, pivots, _ = linalg.lapack.cgetrf(block.T)
    inverse, singular = linalg.lapack.cgetri(factors, pivots, lwork=64 * len(block), overwrite_lu=True)
    return inverse.T if not singular and abs(inverse).max() < 1e3 else np.linalg.inv(block)


def _skeleton(
    scene: Scene, blocks: LocalBlocks, obstacle: int, chosen: np.ndarray, inverse: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The obstacle's skeleton nodes, V and D⁻¹·U, fitted to the fields of a ring of proxy points around it."""
    layers, low, high = scene.layers, scene.layout.low[obstacle], scene.layout.high[obstacle]
    count = 24 + 2 * int(scene.largest_k[obstacle] * abs(high - low) * 0.7)
    ring = (low + high) / 2 + 0.7 * abs(high - low) * np.exp(2j * np.pi * (np.arange(count) + 0.3) / count)
    ring = ring[(ring.imag < layers.faces[0]) & (ring.imag > layers.faces[-1])]
    ring = ring if len(ring) else np.array([(low + high) / 2 + abs(high - low)])
    proxies, targets, sources = (
        targets_off(ring, layers.layer_of(ring.imag)),
        blocks.targets[blocks.unknowns(chosen)],
        blocks.first_sources(chosen),
    )
    # Unit strengths, so that the choice does not favour nodes with large weights.
    weights = np.hypot(abs(sources["charge"]) / scene.largest_k[obstacle], abs(sources["dipole"]))
    sources["charge"], sources["dipole"] = sources["charge"] / weights, sources["dipole"] / weights
    samples = blocks.rough.matrix(targets, sources_at(proxies)).T, blocks.rough.matrix(proxies, sources)
    factors = [linalg.qr(sample, mode="r", pivoting=True, check_finite=False) for sample in samples]
    ranks = [int((abs(np.diag(r)) > _SKELETON_TOLERANCE * abs(r[0, 0])).sum()) for r, _ in factors]
    rank = min(int(np.mean(ranks) + 0.5), _LARGEST_SKELETON)
    incoming, outgoing = (
        np.linalg.lstsq(sample[:, pivots[:rank]], sample, rcond=1e-8)[0]
        for sample, (_, pivots) in zip(samples, factors)
    )
    incoming, outgoing = inverse @ incoming.T, outgoing * weights
    nodes = np.zeros(rank, _NODE)
    nodes["obstacle"], nodes["target"], nodes["source"] = (
        obstacle,
        targets[factors[0][1][:rank]],
        sources[factors[1][1][:rank]],
    )
    nodes["response"][:, :rank] = outgoing @ incoming
    return nodes, outgoing, incoming


def _factor_window(blocks: LocalBlocks, nodes: np.ndarray, kept: np.ndarray) -> tuple[tuple, np.ndarray]:
    """The factors of the coarse matrix's transpose, and the kept rows of G. An obstacle's nodes are consecutive."""
    kernel = blocks.rough.matrix(np.ascontiguousarray(nodes["target"]), np.ascontiguousarray(nodes["source"]))
    coarse, edges = np.eye(len(nodes), dtype=complex), np.flatnonzero(np.diff(nodes["obstacle"], prepend=-1, append=-1))
    for first, past in itertools.pairwise(edges):
        kernel[first:past, first:past] = 0
        coarse[first:past] += nodes["response"][first:past, : past - first] @ kernel[first:past]
    return linalg.lu_factor(coarse.T, overwrite_a=True, check_finite=False), kernel[kept]
