"""Plane waves that travel along x, from every strip to all strips two or more further on.

The waves only decay on their way, so their running sum can be carried from strip to strip. The strips of all ranks
form one queue of stops. Each *worker* takes a stretch of it, and learns what comes from the stretches behind it in
log₂(workers) messages.
"""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from distbie.fmm.conversions import absorb_all, conversion_flops, emit_all
from distbie.fmm.kernel import Waves
from distbie.fmm.top.strips import Sides, Strips
from distbie.native.indices import distinct, holders, offsets
from distbie.native.jit import kernel
from distbie.native.lanes import LANES, cadd, cload, cmul, cstore, pack
from distbie.native.scratch import Scratch
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import COMPLEX_BYTES, Exchange

_LEAST_STOPS = 16  # per worker; fewer would not repay its messages
_LEAD = 2  # strips by which targets stop early; nearer sources reach them through the tree


class Places(NamedTuple):
    """For each row of one side's table."""

    worker: np.ndarray  # its rank
    stop: np.ndarray  # which of that worker's stops of this side it is


class _Stops(NamedTuple):
    step: np.ndarray  # from the stop before, as an index into the phases
    is_target: np.ndarray


class Queue:
    """A stop is one rank's strip of sources or of targets. Targets stop early, behind the sources that reach them."""

    def __init__(self, tables: Sides[np.ndarray], direction: int, ranks: int) -> None:
        slots = np.concatenate(tables)
        is_target = np.arange(len(slots)) >= len(tables.sources)
        position = direction * slots["strip"] - _LEAD * is_target
        first, stop = distinct(position, is_target, slots["rank"])
        self.position, self.is_target = position[first], is_target[first]
        workers = min(ranks, max(len(first) // _LEAST_STOPS, 1))
        self.workers = np.arange(workers) * ranks // workers  # their ranks
        self.cuts = np.arange(workers + 1) * len(first) // workers
        self.places = Sides(
            self._places(stop[~is_target], ~self.is_target), self._places(stop[is_target], self.is_target)
        )

    def _places(self, stops: np.ndarray, of_this_side: np.ndarray) -> Places:
        before = offsets(of_this_side)
        worker = holders(self.cuts, stops)
        return Places(self.workers[worker], before[stops] - before[self.cuts[worker]])

    @property
    def hops(self) -> list[int]:
        """Sums reach back twice as far with each hop. The last one hands each worker the whole sum behind it."""
        count = len(self.workers)
        return [2**n for n in range(max(count - 2, 0).bit_length())] + [1] * (count > 1)


class Scan:
    """Collective throughout.

    A stop has `lines` spectra, one per face or one per layer. Where the medium acts on them, `respond` is that of its
    `Stack`.
    """

    def __init__(
        self,
        comm: Comm,
        waves: Waves,
        strips: Sides[Strips],
        direction: int,
        lines: int,
        respond: Callable[[np.ndarray, np.ndarray], None] | None = None,
    ) -> None:
        self.strips, self.lines = strips, lines
        self._layers, self.nodes = waves.horizontal.shape
        self._comm, self._respond, self._scratch = comm, respond, Scratch()
        rates = 1j * direction * strips.sources.width * waves.horizontal  # the exponents of a step by one strip
        sent_ahead = waves._replace(weights=waves.weights * np.exp(_LEAD * rates))
        self._conversions = Sides(
            strips.sources.conversions(sent_ahead, True), strips.targets.conversions(waves, False)
        )
        queue = Queue(Sides(strips.sources.stops, strips.targets.stops), direction, comm.size)
        self._to_workers = self._from_stops(strips.sources, queue.places.sources).reversed()
        self._from_workers = self._from_stops(strips.targets, queue.places.targets)

        me = np.flatnonzero(queue.workers == comm.rank)  # empty on a rank that is no worker
        stretch = slice(*queue.cuts[me[0] : me[0] + 2]) if len(me) else slice(0)
        steps = np.diff(queue.position, prepend=queue.position[0])[stretch]
        self._hops = [self._hop(queue, me, hop) for hop in queue.hops]
        last = queue.position[queue.cuts[1:] - 1]
        hop_steps = np.array([(last[me[me >= hop]] - last[me[me >= hop] - hop]).sum() for hop in queue.hops], np.int64)
        lengths, step = np.unique(np.concatenate([steps, hop_steps]), return_inverse=True)
        self._stops = _Stops(step[: len(steps)], queue.is_target[stretch])
        self._hop_step = step[len(steps) :]
        self._phases = pack(np.exp(rates * lengths[:, None, None]))

    def _from_stops(self, strips: Strips, places: Places) -> Exchange:
        """From the lines of the workers' stops to this rank's slots."""
        rows = np.flatnonzero(strips.stops["rank"] == self._comm.rank)
        own = rows[np.searchsorted(strips.stops["strip"][rows], strips.own["strip"])]
        line = strips.own["face"] * self.lines // (2 * self._layers)
        return Exchange.fetching(
            self._comm, places.worker[own], places.stop[own] * self.lines + line, np.arange(len(line))
        )

    def _hop(self, queue: Queue, me: np.ndarray, hop: int) -> Exchange:
        """Each worker sends its sum to the one `hop` ahead."""
        ahead = queue.workers[me[me + hop < len(queue.workers)] + hop]
        behind = queue.workers[me[me >= hop] - hop]
        whole = np.zeros(1, np.int64)
        return Exchange(self._comm, dict.fromkeys(ahead.tolist(), whole), dict.fromkeys(behind.tolist(), whole))

    @property
    def rounds(self) -> int:
        return 2 + len(self._hops)

    @property
    def scratch_bytes(self) -> int:
        """Per vector: the spectra at each stop, before and after the medium responds."""
        return 2 * COMPLEX_BYTES * len(self._stops.step) * self.lines * self.nodes

    @property
    def flops(self) -> int:
        return sum(map(conversion_flops, self._conversions)) + self.scratch_bytes // 2

    @property
    def traffic(self) -> np.ndarray:
        slots = self._to_workers.traffic(self.nodes) + self._from_workers.traffic(self.nodes)
        return sum((hop.traffic(self.lines * self.nodes) for hop in self._hops), slots)

    def relay(self, multipoles: np.ndarray, locals_: np.ndarray) -> Iterator[None]:
        """Add to the top boxes' locals, yielding whenever messages are under way."""
        zeros, vectors, size = self._scratch.zeros, len(multipoles), 2 * self.nodes
        targets = int(self._stops.is_target.sum())
        emitted = zeros("slots", vectors, len(self.strips.sources.own), size)
        emit_all(self._conversions.sources, multipoles, emitted)
        reaching = zeros("stops", vectors, len(self._stops.step) - targets, self.lines, size)
        yield from self._to_workers.relay(emitted, reaching.reshape(vectors, -1, size))

        arriving = zeros("arriving", vectors, targets, self.lines, size)
        running = yield from self._sum_from_behind(reaching, arriving)
        _carry(running, self._stops, self._phases, reaching, arriving)

        leaving = arriving
        if self._respond:
            leaving = zeros("stops", *arriving.shape)
            self._respond(arriving.reshape(-1, self.lines, size), leaving.reshape(-1, self.lines, size))
        received = zeros("slots", vectors, len(self.strips.targets.own), size)
        yield from self._from_workers.relay(leaving.reshape(vectors, -1, size), received)
        absorb_all(self._conversions.targets, received, locals_)

    def _sum_from_behind(self, reaching: np.ndarray, scratch: np.ndarray) -> Generator[None, None, np.ndarray]:
        """(vectors, lines, 2·nodes) what all earlier stretches send into this one, by recursive doubling."""
        vectors = len(reaching)
        running = np.zeros((vectors, self.lines, 2 * self.nodes))
        if self._hops:
            _carry(running, self._stops, self._phases, reaching, scratch)
        for n, hop in enumerate(self._hops):
            own, running = running, np.zeros(running.shape)
            yield from hop.relay(own.reshape(vectors, 1, -1), running.reshape(vectors, 1, -1))
            if n < len(self._hops) - 1:  # move what came to the end of this stretch, and add our own
                one_source = _Stops(self._hop_step[n : n + 1], np.zeros(1, bool))
                _carry(running, one_source, self._phases, own.reshape(vectors, 1, self.lines, -1), scratch)
        return running


@kernel
def _carry(running: np.ndarray, stops: _Stops, phases: np.ndarray, reaching: np.ndarray, arriving: np.ndarray) -> None:
    """Move the (vectors, lines, 2·nodes) sums from stop to stop, adding sources and copying them out to targets."""
    step, is_target = stops.step, stops.is_target
    vectors, lines, size = running.shape
    layers = phases.shape[1]
    source = target = 0
    for v in range(vectors):
        for stop in range(len(step)):
            for line in range(lines):
                at = (v * lines + line) * size
                phase = (step[stop] * layers + line * layers // lines) * size
                for q in range(0, size, 2 * LANES):
                    moved = cmul(cload(running, at + q), cload(phases, phase + q))
                    if is_target[stop]:
                        cstore(arriving, (target * lines + line) * size + q, moved)
                    else:
                        moved = cadd(moved, cload(reaching, (source * lines + line) * size + q))
                    cstore(running, at + q, moved)
            if is_target[stop]:
                target += 1
            else:
                source += 1
