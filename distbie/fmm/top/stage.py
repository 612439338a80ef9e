"""One rank's part of a step of the head's butterfly: fetch blocks, resample them, shift them and add them up."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from distbie.fmm.top.butterfly import Step
from distbie.fmm.top.spectral_panels import WHOLE, HeadRule, interpolations
from distbie.native.indices import distinct
from distbie.native.jit import inline, kernel
from distbie.native.lanes import LANES, cadd, cfma, cload, cmul, csplat, cstore, load, pack, splat
from distbie.native.scratch import Scratch
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import Exchange


class _OwnLinks(NamedTuple):
    below: np.ndarray  # among the fetched blocks
    above: np.ndarray  # among this rank's
    kind: np.ndarray  # which of `interpolations`
    phase: np.ndarray  # index into `phases`
    phases: np.ndarray  # (distinct ones, 2·nodes)


class Stage:
    """Collective throughout.

    Spectra are (vectors, this rank's blocks, 2·nodes). Those of each level take the place of the level before.
    """

    def __init__(self, comm: Comm, rule: HeadRule, step: Step, rate: complex, weights: np.ndarray | None) -> None:
        """`rate` times λ is the exponent of a shift by one strip.

        The quadrature `weights`, (layers, own panels, nodes), are given to the last stage on the sources' side.
        """
        above = step.above
        first, past = above.cuts[comm.rank : comm.rank + 2]
        self.below, self.above = int(np.diff(step.below.cuts)[comm.rank]), int(past - first)  # how many blocks
        links = step.links(np.arange(first, past))
        needed, place = np.unique(links.below, return_inverse=True)
        self._needed = len(needed)
        self.fetch = Exchange.fetching_global(comm, step.below.cuts, needed)
        self.hand_back = self.fetch.reversed()

        layer, panel, depth = (column[links.panel] for column in above.panels)
        shared_by = (panel, depth, links.shift) if weights is None else (panel, depth, links.shift, layer)
        chosen, phase = distinct(*shared_by)
        phases = np.exp(rate * links.shift[chosen, None] * rule.nodes_of(panel[chosen], depth[chosen]))
        own = links.above - first
        if above.final:
            face, own_panel = above.rows_and_places(own)
            own = face * (self.above // len(above.face)) + own_panel  # as the medium takes them
            if weights is not None:
                phases *= weights[layer[chosen], own_panel[chosen]]
        self._links = _OwnLinks(place, own, links.kind, phase, pack(phases))
        self._matrices = interpolations(rule.nodes.shape[1])

    @property
    def flops(self) -> int:
        nodes = self._matrices.shape[1]
        return int(nodes * (8 + 4 * nodes * (self._links.kind != WHOLE)).sum())

    def up(self, below: np.ndarray, scratch: Scratch) -> Generator[None, None, np.ndarray]:
        vectors, _, size = below.shape
        fetched = scratch.zeros("between", vectors, self._needed, size)
        yield from self.fetch.relay(below, fetched)
        above = scratch.zeros("blocks", vectors, self.above, size)
        _interpolate(self._links, self._matrices, fetched, above)
        return above

    def down(self, above: np.ndarray, scratch: Scratch) -> Generator[None, None, np.ndarray]:
        vectors, _, size = above.shape
        owed = scratch.zeros("between", vectors, self._needed, size)
        _anterpolate(self._links, np.ascontiguousarray(self._matrices.transpose(0, 2, 1)), above, owed)
        below = scratch.zeros("blocks", vectors, self.below, size)
        yield from self.hand_back.relay(owed, below)
        return below


@inline
def _resampled(matrices: np.ndarray, kind: int, values: np.ndarray, at: int, q: int) -> tuple:
    """The group of lanes at q of the block that begins at `at` in flat `values`, times one of the matrices."""
    if kind == WHOLE:
        return cload(values, at + q)
    count = matrices.shape[1]
    real, imag = csplat(0j)
    for group in range(0, count, LANES):
        for lane in range(LANES):
            row = load(matrices, (kind * count + group + lane) * count + q // 2)
            place = at + 2 * group + lane
            real = real + row * splat(values[np.uint64(place)])
            imag = imag + row * splat(values[np.uint64(place + LANES)])
    return real, imag


@kernel
def _interpolate(links: _OwnLinks, matrices: np.ndarray, below: np.ndarray, above: np.ndarray) -> None:
    """above += phase · (matrix · below), for each link."""
    phases, size, flat = links.phases, links.phases.shape[1], below.reshape(-1)
    for v in range(len(below)):
        for n in range(len(links.kind)):
            source = (v * below.shape[1] + links.below[n]) * size
            goal = (v * above.shape[1] + links.above[n]) * size
            phase = links.phase[n] * size
            for q in range(0, size, 2 * LANES):
                value = _resampled(matrices, links.kind[n], flat, source, q)
                cstore(above, goal + q, cfma(value, cload(phases, phase + q), cload(above, goal + q)))


@kernel
def _anterpolate(links: _OwnLinks, matrices: np.ndarray, above: np.ndarray, below: np.ndarray) -> None:
    """The transpose of `_interpolate`, given the transposed matrices."""
    phases, size = links.phases, links.phases.shape[1]
    shifted = np.empty(size)
    for v in range(len(below)):
        for n in range(len(links.kind)):
            source = (v * above.shape[1] + links.above[n]) * size
            goal = (v * below.shape[1] + links.below[n]) * size
            phase = links.phase[n] * size
            for q in range(0, size, 2 * LANES):
                cstore(shifted, q, cmul(cload(above, source + q), cload(phases, phase + q)))
            for q in range(0, size, 2 * LANES):
                value = _resampled(matrices, links.kind[n], shifted, 0, q)
                cstore(below, goal + q, cadd(cload(below, goal + q), value))
