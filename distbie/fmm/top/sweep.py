"""Plane waves that travel along x, from every strip to all strips two or more further on.

The waves only decay on their way, so their running sum can be carried from strip to strip. The strips of all ranks
form one queue of stops. Each *worker* takes a stretch of it, and learns what comes from the stretches behind it in
log₂(workers) messages.
"""

from collections.abc import Callable, Iterator

import numpy as np

from distbie.fmm.kernel import Waves
from distbie.fmm.ports import absorb_all, emit_all, port_flops
from distbie.fmm.top.strips import Strips
from distbie.native.indices import distinct, holders, offsets
from distbie.native.jit import kernel
from distbie.native.lanes import LANES, cadd, cload, cmul, cstore, pack
from distbie.native.scratch import Scratch
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import Exchange, Flow

_LEAST_STOPS = 16  # per worker; fewer would not repay its messages


class _Queue:
    """A stop is one rank's strip of sources or of targets. Targets stop two strips early, behind those sources."""

    def __init__(self, tables: tuple[np.ndarray, np.ndarray], direction: int, ranks: int) -> None:
        slots, is_target = np.concatenate(tables), np.repeat([0, 1], [len(table) for table in tables])
        position = direction * slots["strip"] - 2 * is_target
        first, stop = distinct(position, is_target, slots["rank"])
        self.position, self.is_target = position[first], is_target[first]
        workers = min(ranks, max(len(first) // _LEAST_STOPS, 1))
        self.workers = np.arange(workers) * ranks // workers  # their ranks
        self.cuts = np.arange(workers + 1) * len(first) // workers
        # Per side and slot: the worker, and which of the worker's stops of that side it is.
        self.places = []
        for side in (0, 1):
            stops, before = stop[is_target == side], offsets(self.is_target == side)
            worker = holders(self.cuts, stops)
            self.places.append((self.workers[worker], before[stops] - before[self.cuts[worker]]))

    @property
    def hops(self) -> list[int]:
        """Sums reach back twice as far with each hop. The last one hands each worker the whole sum behind it."""
        count = len(self.workers)
        return [2**n for n in range(max(count - 2, 0).bit_length())] + [1] * (count > 1)


class Sweep:
    """Collective throughout.

    A stop has `lines` spectra, one per face or one per layer. Where the medium acts on them, `respond` is that of its
    `Stack`.
    """

    def __init__(
        self,
        comm: Comm,
        waves: Waves,
        strips: tuple[Strips, Strips],
        direction: int,
        lines: int,
        respond: Callable[[np.ndarray, np.ndarray], None] | None = None,
    ) -> None:
        self._strips, self._direction, self._respond = strips, direction, respond
        self._scratch = Scratch()
        layers, nodes = waves.horizontal.shape
        self._shape, rates = (lines, 2 * nodes), 1j * direction * strips[0].width * waves.horizontal
        self._ports = (
            strips[0].ports(waves._replace(weights=waves.weights * np.exp(2 * rates)), outgoing=True),
            strips[1].ports(waves, outgoing=False),
        )
        queue = _Queue((strips[0].table, strips[1].table), direction, comm.size)
        self._to_workers, self._from_workers = (
            Exchange.fetching(
                comm, ranks[own], stops[own] * lines + side.own["face"] * lines // (2 * layers), np.arange(own.sum())
            )
            for side, (ranks, stops) in zip(strips, queue.places)
            for own in [side.table["rank"] == comm.rank]
        )
        self._to_workers = self._to_workers.reversed()

        me, workers = np.flatnonzero(queue.workers == comm.rank), len(queue.workers)
        stretch = slice(*queue.cuts[me[0] : me[0] + 2]) if len(me) else slice(0)
        self._is_target, last = queue.is_target[stretch], queue.position[queue.cuts[1:] - 1]
        self._hops, distances = [], []
        for hop in queue.hops:
            ahead, behind = me[me + hop < workers] + hop, me[me >= hop] - hop
            sends, receives = ({int(r): np.zeros(1, np.int64) for r in queue.workers[w]} for w in (ahead, behind))
            self._hops.append(Exchange(comm, sends, receives))
            distances.append((last[behind + hop] - last[behind]).sum())
        steps = np.diff(queue.position, prepend=queue.position[0])[stretch]
        lengths, step = np.unique(np.concatenate([steps, np.array(distances, np.int64)]), return_inverse=True)
        self._step, self._hop_step = step[: len(steps)], step[len(steps) :]
        self._phases = pack(np.exp(rates * lengths[:, None, None]))

    @property
    def rounds(self) -> int:
        return 2 + len(self._hops)

    @property
    def scratch_bytes(self) -> int:
        """Per vector."""
        return 16 * len(self._step) * self._shape[0] * self._shape[1]

    @property
    def flops(self) -> int:
        return sum(map(port_flops, self._ports)) + self.scratch_bytes // 2

    @property
    def traffic(self) -> np.ndarray:
        lines, size = self._shape
        slots = self._to_workers.traffic(size // 2) + self._from_workers.traffic(size // 2)
        return sum((hop.traffic(lines * size // 2) for hop in self._hops), slots)

    def flows(self, holdings: list[tuple[np.ndarray, np.ndarray]], ranks: int) -> list[Flow]:
        """The messages on other ranks, given each side's arguments for `Strips.table_if_held`."""
        sources, targets = (side.table_if_held(*held) for side, held in zip(self._strips, holdings))
        queue, (lines, size) = _Queue((sources, targets), self._direction, ranks), self._shape
        return [
            (sources["rank"], queue.places[0][0], size // 2),
            (queue.places[1][0], targets["rank"], size // 2),
            *((queue.workers[:-hop], queue.workers[hop:], lines * size // 2) for hop in queue.hops),
        ]

    def relay(self, multipoles: np.ndarray, locals_: np.ndarray) -> Iterator[None]:
        """Add to the top boxes' locals, yielding whenever messages are under way."""
        vectors, size, targets = len(multipoles), self._shape[1], int(self._is_target.sum())
        zeros = self._scratch.zeros
        reaching = zeros("stops", vectors, len(self._step) - targets, *self._shape)
        emitted = zeros("slots", vectors, len(self._strips[0].own), size)
        emit_all(self._ports[0], multipoles, emitted)
        yield from self._to_workers.relay(emitted, reaching.reshape(vectors, -1, size))

        running, arriving = np.zeros((vectors, *self._shape)), zeros("arriving", vectors, targets, *self._shape)
        if self._hops:
            _carry(running, (self._step, self._is_target), self._phases, reaching, arriving)
        for n, hop in enumerate(self._hops):
            total, running = running, np.zeros(running.shape)
            yield from hop.relay(total.reshape(vectors, 1, -1), running.reshape(vectors, 1, -1))
            if n < len(self._hops) - 1:
                stop = self._hop_step[n : n + 1], np.zeros(1, np.int64)
                _carry(running, stop, self._phases, total.reshape(vectors, 1, *self._shape), arriving)
        _carry(running, (self._step, self._is_target), self._phases, reaching, arriving)

        leaving = arriving
        if self._respond:
            leaving = zeros("stops", *arriving.shape)
            self._respond(arriving.reshape(-1, *self._shape), leaving.reshape(-1, *self._shape))
        received = zeros("slots", vectors, len(self._strips[1].own), size)
        yield from self._from_workers.relay(leaving.reshape(vectors, -1, size), received)
        absorb_all(self._ports[1], received, locals_)


@kernel
def _carry(running: np.ndarray, stops: tuple, phases: np.ndarray, reaching: np.ndarray, arriving: np.ndarray) -> None:
    """Move the (vectors, lines, 2·nodes) sums from stop to stop, adding sources and copying them out to targets."""
    step, is_target = stops
    vectors, lines, size = running.shape
    layers, source, target = phases.shape[1], 0, 0
    for v in range(vectors):
        for stop in range(len(step)):
            for line in range(lines):
                at, phase = (v * lines + line) * size, (step[stop] * layers + line * layers // lines) * size
                for q in range(0, size, 2 * LANES):
                    moved = cmul(cload(running, at + q), cload(phases, phase + q))
                    if is_target[stop]:
                        cstore(arriving, (target * lines + line) * size + q, moved)
                    else:
                        moved = cadd(moved, cload(reaching, (source * lines + line) * size + q))
                    cstore(running, at + q, moved)
            source, target = source + 1 - is_target[stop], target + is_target[stop]
