"""The head of the reaction field between all top boxes, by a butterfly.

A domain W wide needs a number of λ nodes in proportion to W, but the spectrum of a narrow strip is smooth, and few
nodes sample it. So each stage joins pairs of strips and halves the panels, until one strip holds everything on the
final panels. There the medium responds, and the same stages, transposed, lead down to the targets.

A *piece* is the spectrum of one strip and face on one panel. Every level has about equally many pieces, which the
ranks share evenly, so a rank's work and messages grow only with the number of levels.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from distbie.fmm.geometry import Bounds, Geometry
from distbie.fmm.kernel import Kernel
from distbie.fmm.ports import absorb_all, emit_all, port_flops
from distbie.fmm.top.spectral_panels import FIRST_HALF, WHOLE, HeadRule, Panels, interpolations
from distbie.fmm.top.strips import Strips
from distbie.native.indices import distinct, holders, join
from distbie.native.jit import inline
from distbie.native.jit import kernel as compiled
from distbie.native.lanes import LANES, cadd, cfma, cload, cmul, csplat, cstore, load, pack, splat
from distbie.native.scratch import Scratch
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import Exchange, Flow

_FAN_IN = 8  # where more ranks than this share a strip, stages that only add come first


class _Level(NamedTuple):
    """Pieces are numbered by row and then by panel; layers with fewer panels than `stride` leave numbers unused.

    The final level is numbered by panel first, so that a rank holds all the faces of its panels.
    """

    strip: np.ndarray  # per row
    face: np.ndarray
    joins: int  # a strip is made of 2**joins of the narrowest
    panels: Panels
    cuts: np.ndarray  # (ranks + 1,) among the pieces
    final: bool = False


class _Links(NamedTuple):
    """Each adds a piece of the level below to a piece above."""

    below: np.ndarray
    above: np.ndarray
    kind: np.ndarray  # which of `interpolations`
    panel: np.ndarray  # of the piece above
    shift: np.ndarray  # from the middle of the strip above to that of the one below, in narrowest strips


class _Step(NamedTuple):
    below: _Level
    above: _Level
    row_above: np.ndarray  # of each row below

    def links(self, pieces: np.ndarray) -> _Links:
        """Those that lead to some pieces above."""
        below, above, starts = self.below, self.above, self.above.panels.starts
        row, place = np.divmod(pieces, len(above.face))[::-1] if above.final else np.divmod(pieces, above.panels.stride)
        used = np.flatnonzero(place < np.diff(starts)[above.face[row] // 2])
        link, row_below = join(self.row_above, row[used], row[used])
        pieces, row, place = (column[used[link]] for column in (pieces, row, place))
        layer, old = above.face[row] // 2, below.panels
        panel = starts[layer] + place
        first, past = above.panels.first[panel], above.panels.first.max() + 1
        parent = holders(old.layer * past + old.first, layer * past + first)
        kind = np.where(old.depth[parent] == above.panels.depth[panel], WHOLE, FIRST_HALF + (first > old.first[parent]))
        shift = (below.strip[row_below] + 0.5) * 2**below.joins - (above.strip[row] + 0.5) * 2**above.joins
        return _Links(row_below * old.stride + parent - old.starts[layer], pieces, kind, panel, shift)


def _steps(table: np.ndarray, panels: Panels, halvings: int, joins: int, ranks: int) -> Iterator[_Step]:
    """From the ranks' slots up to the final panels."""
    order = np.lexsort((table["rank"], table["face"], table["strip"]))
    first, group = distinct(table["strip"][order], table["face"][order])
    part = np.empty(len(table), np.int64)  # tells apart the rows of one strip and face that are yet to be added
    part[order] = np.arange(len(table)) - first[group]
    every = np.arange(ranks + 1)
    below = _Level(table["strip"], table["face"], 0, panels, panels.stride * np.searchsorted(table["rank"], every))
    while not below.final:
        done = below.joins + int(part.max() < _FAN_IN)
        panels = panels.halved(panels.depth > max(halvings - done, 0))
        if done < joins:
            strip, part = below.strip >> (done - below.joins), part // _FAN_IN
            first, row = distinct(strip, part, below.face)
            part, cuts = part[first], every * len(first) * panels.stride // ranks
            above = _Level(strip[first], below.face[first], done, panels, cuts)
        else:
            row, faces = below.face, np.arange(2 * (len(panels.starts) - 1))
            above = _Level(0 * faces, faces, done, panels, len(faces) * (every * panels.stride // ranks), final=True)
        yield _Step(below, above, row)
        below = above


class _Stage:
    """This rank's part of a step. Collective throughout.

    Spectra are (vectors, this rank's pieces, 2·nodes). Those of each level take the place of the level before.
    """

    def __init__(self, comm: Comm, rule: HeadRule, step: _Step, rate: complex, weights: np.ndarray | None) -> None:
        """`rate` times λ is the exponent of a shift by one strip. Final `weights` are (layers, own panels, nodes)."""
        above, (first, past) = step.above, step.above.cuts[comm.rank : comm.rank + 2]
        self.below, self.above = int(np.diff(step.below.cuts)[comm.rank]), int(past - first)
        links = step.links(np.arange(first, past))
        needed, place = np.unique(links.below, return_inverse=True)
        self.fetch, self._needed = Exchange.fetching_global(comm, step.below.cuts, needed), len(needed)
        self.hand_back, own = self.fetch.reversed(), links.above - first
        panel, depth, layer = (
            column[links.panel] for column in (above.panels.first, above.panels.depth, above.panels.layer)
        )
        chosen, phase = distinct(panel, depth, links.shift, layer * (weights is not None))
        phases = np.exp(rate * links.shift[chosen, None] * rule.nodes_of(panel[chosen], depth[chosen]))
        if above.final:
            own_panel, face = np.divmod(own, len(above.face))
            own = face * (self.above // len(above.face)) + own_panel  # as the medium takes them
            if weights is not None:
                phases *= weights[layer[chosen], own_panel[chosen]]
        self.links, self._phases = (place, own, links.kind, phase), pack(phases)
        self._matrices = interpolations(rule.nodes.shape[1])

    def up(self, below: np.ndarray, scratch: Scratch) -> Generator[None, None, np.ndarray]:
        vectors, _, size = below.shape
        fetched = scratch.zeros("between", vectors, self._needed, size)
        yield from self.fetch.relay(below, fetched)
        above = scratch.zeros("pieces", vectors, self.above, size)
        _interpolate(self.links, self._matrices, self._phases, fetched, above)
        return above

    def down(self, above: np.ndarray, scratch: Scratch) -> Generator[None, None, np.ndarray]:
        vectors, _, size = above.shape
        owed = scratch.zeros("between", vectors, self._needed, size)
        _anterpolate(self.links, np.ascontiguousarray(self._matrices.transpose(0, 2, 1)), self._phases, above, owed)
        below = scratch.zeros("pieces", vectors, self.below, size)
        yield from self.hand_back.relay(owed, below)
        return below


class Head:
    """Collective throughout."""

    def __init__(self, comm: Comm, kernel: Kernel, geometry: Geometry, tops: tuple, bounds: Bounds) -> None:
        """`tops` are this rank's top source and target boxes."""
        width, columns = float(geometry.lattice.width(geometry.top)), bounds.last - bounds.first + 1
        faces = geometry.faces.reshape(-1, 2)
        reach = np.c_[faces[:, 0] - bounds.low, bounds.high - faces[:, 1]]
        reach[np.isinf(reach)] = 0  # a half-space has one face
        levels = np.r_[bounds.low, bounds.high, geometry.faces]
        self._rule = rule = kernel.head_rule(columns * width, 2 * (np.ptp(levels[np.isfinite(levels)]) + width))
        per_strip = int(max(min(rule.strip / width, -(-columns >> rule.halvings)), 1))
        self._joins = max(((columns - 1) // per_strip).bit_length(), rule.halvings, 1)
        self._panels = panels = rule.coarsest(kernel.layers.k, reach.max(axis=1), per_strip * width)
        self._strips = [
            Strips(comm, geometry, top, (*geometry.ports(top.boxes), geometry.faces), per_strip, bounds.first)
            for top in tops
        ]

        padded = np.minimum(panels.starts[:-1, None] + np.arange(panels.stride), panels.starts[1:, None] - 1).ravel()
        waves = kernel.waves(rule.nodes_of(panels.first[padded], panels.depth[padded]).reshape(len(faces), -1))
        self._ports = [strips.ports(waves, outgoing) for strips, outgoing in zip(self._strips, (True, False))]
        own, self._scratch = comm.share(len(rule.nodes)), Scratch()
        spectrum = kernel.spectrum(rule.nodes[own].ravel(), rule.weights[own].ravel())
        self._stack, self._faces, self._nodes = spectrum.stack, len(geometry.faces), rule.nodes.shape[1]
        weights = spectrum.waves.weights.reshape(len(faces), -1, self._nodes)
        self._rising, self._falling = (
            [
                _Stage(comm, rule, step, sign * 1j * strips.width, weights if step.above.final and sign < 0 else None)
                for step in self._steps(strips.table, comm.size)
            ]
            for strips, sign in zip(self._strips, (-1, 1))
        )

    def _steps(self, table: np.ndarray, ranks: int) -> Iterator[_Step]:
        return _steps(table, self._panels, self._rule.halvings, self._joins, ranks)

    @property
    def rounds(self) -> int:
        return len(self._rising) + len(self._falling)

    @property
    def scratch_bytes(self) -> int:
        """Per vector."""
        return 48 * self._nodes * max(max(stage.below, stage.above) for stage in self._rising + self._falling)

    @property
    def flops(self) -> int:
        kinds = np.concatenate([stage.links[2] for stage in self._rising + self._falling])
        return sum(map(port_flops, self._ports)) + int(self._nodes * (8 + 4 * self._nodes * (kinds != WHOLE)).sum())

    @property
    def traffic(self) -> np.ndarray:
        exchanges = [stage.fetch for stage in self._rising] + [stage.hand_back for stage in self._falling]
        return np.sum([exchange.traffic(self._nodes) for exchange in exchanges], axis=0)

    def flows(self, holdings: list[tuple[np.ndarray, np.ndarray]], ranks: int) -> list[Flow]:
        """The messages on other ranks, given each side's arguments for `Strips.table_if_held`."""
        flows: list[Flow] = []
        for strips, held, rising in zip(self._strips, holdings, (True, False)):
            for step in self._steps(strips.table_if_held(*held), ranks):
                links = step.links(np.arange(step.above.cuts[-1]))
                lower, upper = holders(step.below.cuts, links.below), holders(step.above.cuts, links.above)
                once = distinct(upper, links.below)[0]
                senders, receivers = (lower, upper) if rising else (upper, lower)
                flows.append((senders[once], receivers[once], self._nodes))
        return flows

    def relay(self, multipoles: np.ndarray, locals_: np.ndarray) -> Iterator[None]:
        """Add to the top boxes' locals, yielding whenever messages are under way."""
        (sources, targets), vectors, size = self._strips, len(multipoles), 2 * self._nodes
        spectra = self._scratch.zeros("pieces", vectors, len(sources.own), self._panels.stride * size)
        emit_all(self._ports[0], multipoles, spectra)
        spectra = spectra.reshape(vectors, -1, size)
        for stage in self._rising:
            spectra = yield from stage.up(spectra, self._scratch)
        reaching, spectra = spectra, self._scratch.zeros("leaving", *spectra.shape)
        self._stack.respond(*(side.reshape(vectors, self._faces, -1) for side in (reaching, spectra)))
        for stage in reversed(self._falling):
            spectra = yield from stage.down(spectra, self._scratch)
        absorb_all(self._ports[1], spectra.reshape(vectors, len(targets.own), self._panels.stride * size), locals_)


@inline
def _resampled(matrices: np.ndarray, kind: int, values: np.ndarray, at: int, q: int) -> tuple:
    """The group of lanes at q of the piece that begins at `at` in flat `values`, times one of the matrices."""
    if kind == WHOLE:
        return cload(values, at + q)
    count, (real, imag) = matrices.shape[1], csplat(0j)
    for group in range(0, count, LANES):
        for lane in range(LANES):
            row, place = load(matrices, (kind * count + group + lane) * count + q // 2), at + 2 * group + lane
            real = real + row * splat(values[np.uint64(place)])
            imag = imag + row * splat(values[np.uint64(place + LANES)])
    return real, imag


@compiled
def _interpolate(links: tuple, matrices: np.ndarray, phases: np.ndarray, below: np.ndarray, above: np.ndarray) -> None:
    lower, upper, kind, phase = links
    size, flat = phases.shape[1], below.reshape(-1)
    for v in range(len(below)):
        for n in range(len(kind)):
            source, goal = (v * below.shape[1] + lower[n]) * size, (v * above.shape[1] + upper[n]) * size
            for q in range(0, size, 2 * LANES):
                value = _resampled(matrices, kind[n], flat, source, q)
                cstore(above, goal + q, cfma(value, cload(phases, phase[n] * size + q), cload(above, goal + q)))


@compiled
def _anterpolate(links: tuple, matrices: np.ndarray, phases: np.ndarray, above: np.ndarray, below: np.ndarray) -> None:
    """The transpose of `_interpolate`, given the transposed matrices."""
    lower, upper, kind, phase = links
    size = phases.shape[1]
    shifted = np.empty(size)
    for v in range(len(below)):
        for n in range(len(kind)):
            source, goal = (v * above.shape[1] + upper[n]) * size, (v * below.shape[1] + lower[n]) * size
            for q in range(0, size, 2 * LANES):
                cstore(shifted, q, cmul(cload(above, source + q), cload(phases, phase[n] * size + q)))
            for q in range(0, size, 2 * LANES):
                cstore(below, goal + q, cadd(cload(below, goal + q), _resampled(matrices, kind[n], shifted, 0, q)))
