"""Many ranks in one process: threads that take turns at the real code, and keep the clocks of a modelled machine.

A rank's clock gains the processor time that it uses. A message costs a latency and its bytes over the bandwidth, and
a rank that needs one waits for it. So the last clock has all the work that ranks repeat, and all their waiting.

Ranks that take turns meet this machine in different moods, which would pass for uneven work. But every *take* of a
rehearsal has the same stretches of work between the same messages, so each stretch counts by its least time so far.
"""

import math
import pickle
import sys
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property, reduce
from time import thread_time
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from distbie.native.indices import offsets
from distbie.parallel.comm import Comm
from distbie.parallel.sparse import Bundles

T = TypeVar("T")
Stretches = dict[int, list[float]]  # each rank's seconds of work, from one message to the next
_REDUCTIONS: dict[str, np.ufunc] = {"SUM": np.add, "MAX": np.maximum, "MIN": np.minimum}
_SWAP_TAG = -1


class Network(NamedTuple):
    latency: float  # seconds
    bandwidth: float  # bytes a second

    def point_to_point(self, messages: float, size: float) -> float:
        return messages * self.latency + size / self.bandwidth

    def collective(self, ranks: int, size: int) -> float:
        """Up a binary tree and down again, with so many bytes for each rank."""
        return 2 * (self.latency * math.ceil(math.log2(ranks)) + size / self.bandwidth)


def _own_seconds() -> float:
    """This thread's processor time, less the system's where that is known.

    The system's is for fresh memory. A process that holds every rank's needs much, and one rank alone reuses its own.
    """
    seconds = thread_time()
    if sys.platform == "linux":
        import resource

        seconds -= resource.getrusage(resource.RUSAGE_THREAD).ru_stime
    return seconds


class _Abandoned(Exception):
    """Another rank has failed."""


class _Promise:
    """A message, or the outcome of a collective operation."""

    def __init__(self) -> None:
        self.is_kept, self.time = threading.Event(), 0.0
        self.value: Any = None
        self.parts: dict[int, Any] = {}

    def keep(self, value: Any, time: float) -> None:
        self.value, self.time = value, time
        self.is_kept.set()


class _Machine:
    """Only the rank that holds the `baton` runs."""

    def __init__(self, ranks: int, network: Network) -> None:
        self.ranks, self.network, self.baton = ranks, network, threading.Lock()
        self.meetings: dict[int, _Promise] = defaultdict(_Promise)  # by their number in each rank's sequence
        self.awaited: set[_Promise] = set()
        self.has_failed = False
        self._unmatched: dict[tuple, deque[_Promise]] = defaultdict(deque)

    def message(self, sender: int, receiver: int, tag: int, is_sending: bool) -> _Promise:
        """Sends and receives pair up in the order in which they were made."""
        if others := self._unmatched[sender, receiver, tag, not is_sending]:
            return others.popleft()
        self._unmatched[sender, receiver, tag, is_sending].append(promise := _Promise())
        return promise

    def fail(self) -> None:
        self.has_failed = True
        for promise in self.awaited:
            promise.is_kept.set()


class StandIn(Comm):
    """One rank. It is its own `mpi`, as far as exchanges and folds use that."""

    def __init__(self, machine: _Machine, rank: int, stretches: list[float]) -> None:
        """It adds to its `stretches` from earlier takes, or shortens them."""
        super().__init__()
        self.mpi, self.rank, self.size, self._machine = self, rank, machine.ranks, machine
        self._entered, self._stretches, self._stretch = 0, stretches, 0
        self.reset()

    def reset(self) -> None:
        self.working = self.talking = 0.0  # seconds; the rest of its time is waiting
        self._time, self._since = 0.0, _own_seconds()

    def clock(self) -> float:
        with self._off_the_clock():
            return self._time

    @cached_property
    def ranks_on_this_node(self) -> int:
        return 1

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        used = self._least(_own_seconds() - self._since)
        self._time, self.working = self._time + used, self.working + used
        yield
        self._since = _own_seconds()

    def _least(self, seconds: float) -> float:
        """Of the stretch that has just taken so long."""
        if self._stretch == len(self._stretches):
            self._stretches.append(seconds)
        self._stretches[self._stretch] = least = min(seconds, self._stretches[self._stretch])
        self._stretch += 1
        return least

    def _await(self, promise: _Promise) -> Any:
        machine = self._machine
        with self._off_the_clock():
            if not (promise.is_kept.is_set() or machine.has_failed):
                machine.awaited.add(promise)
                machine.baton.release()
                promise.is_kept.wait()
                machine.baton.acquire()
                machine.awaited.discard(promise)
            if machine.has_failed:
                raise _Abandoned
            self._time = max(self._time, promise.time)
        return promise.value

    def _talk(self, messages: int, size: int) -> None:
        seconds = self._machine.network.point_to_point(messages, size)
        self._time, self.talking = self._time + seconds, self.talking + seconds

    def _enter(self, part: Any, size: int, combine: Callable[[list], Any]) -> _Promise:
        """A collective operation, without waiting for it. The last rank to come combines the parts for all."""
        machine = self._machine
        with self._off_the_clock():
            meeting, cost = machine.meetings[self._entered], machine.network.collective(self.size, size)
            meeting.parts[self.rank], meeting.time = part, max(meeting.time, self._time + cost)
            if len(meeting.parts) == self.size:
                del machine.meetings[self._entered]
                meeting.keep(combine([meeting.parts.pop(rank) for rank in range(self.size)]), meeting.time)
            self._entered, self.talking = self._entered + 1, self.talking + cost
        return meeting

    def _reducing(self, values: Any, operation: str) -> _Promise:
        def combine(parts: list[np.ndarray]) -> np.ndarray:
            assert len({(part.dtype, part.shape) for part in parts}) == 1, "MPI would mix up their bytes"
            return reduce(_REDUCTIONS[operation], parts)

        own = np.array(values)
        return self._enter(own, own.nbytes, combine)

    def _reduce(self, values: Any, operation: str) -> Any:
        return np.array(self._await(self._reducing(values, operation)))[()]

    def summing(self, values: np.ndarray) -> Iterator[None]:
        promise = self._reducing(values, "SUM")
        yield
        values[...] = self._await(promise)

    def allgather(self, item: T) -> list[T]:
        own = pickle.dumps(item)
        return [pickle.loads(each) for each in self._await(self._enter(own, self.size * len(own), list))]

    def concatenate(self, part: np.ndarray) -> np.ndarray:
        return self._await(self._enter(part, self.size * part.nbytes, np.concatenate)).copy()

    def starts(self, count: int) -> np.ndarray:
        return offsets(self.concatenate(np.array([count])))

    def broadcast(self, item: T, root: int = 0) -> T:
        own = pickle.dumps(item) if self.rank == root else b""
        return pickle.loads(self._await(self._enter(own, len(own), lambda parts: parts[root])))

    def deliver(self, parcels: dict[int, T]) -> dict[int, T]:
        leaving = {rank: pickle.dumps(parcel) for rank, parcel in parcels.items() if rank != self.rank}
        self._talk(len(leaving), sum(map(len, leaving.values())))
        coming = self._await(self._enter(leaving, 0, _by_receiver))[self.rank]
        self._talk(len(coming), sum(map(len, coming.values())))
        arrived = {rank: pickle.loads(parcel) for rank, parcel in coming.items()}
        return dict(sorted((arrived | {rank: parcels[rank] for rank in parcels.keys() & {self.rank}}).items()))

    def swap(self, items: np.ndarray, leaving: Bundles, arriving: Bundles) -> np.ndarray:
        for rank, at in leaving.slices.items():
            self._post(items[at], items[at].nbytes, rank, _SWAP_TAG)
        parts = [self._await(self._machine.message(rank, self.rank, _SWAP_TAG, False)) for rank in arriving.slices]
        received = np.empty((arriving.size, *items.shape[1:]), items.dtype)
        for at, part in zip(arriving.slices.values(), parts):
            received[at].reshape(-1).view(np.uint8)[:] = part.reshape(-1).view(np.uint8)
        return received

    def _post(self, value: Any, size: int, rank: int, tag: int) -> None:
        with self._off_the_clock():
            if rank != self.rank:
                self._talk(1, size)
            kept = np.array(value, order="C") if isinstance(value, np.ndarray) else value  # the sender may change it
            self._machine.message(self.rank, rank, tag, True).keep(kept, self._time)

    def send(self, item: Any, dest: int, tag: int) -> None:
        self._post(message := pickle.dumps(item), len(message), dest, tag)

    def recv(self, source: int, tag: int) -> Any:
        return pickle.loads(self._await(self._machine.message(source, self.rank, tag, False)))

    def Isend(self, buffer: np.ndarray, rank: int, tag: int) -> Any:
        self._post(buffer, buffer.nbytes, rank, tag)
        return SimpleNamespace(Wait=lambda: None)

    def Irecv(self, buffer: np.ndarray, rank: int, tag: int) -> Any:
        promise = self._machine.message(rank, self.rank, tag, False)
        return SimpleNamespace(Wait=lambda: np.copyto(buffer, self._await(promise)))


def _by_receiver(by_sender: list[dict[int, bytes]]) -> list[dict[int, bytes]]:
    inboxes: list[dict[int, bytes]] = [{} for _ in by_sender]
    for sender, parcels in enumerate(by_sender):
        for receiver, parcel in parcels.items():
            inboxes[receiver][sender] = parcel
    return inboxes


def rehearse(
    ranks: int, network: Network, program: Callable[[StandIn], T], stretches: Stretches | None = None
) -> list[T]:
    """What the program returns on each rank. Takes of one program share their `stretches`, which begin empty."""
    machine, known = _Machine(ranks, network), {} if stretches is None else stretches

    def run(rank: int) -> T:
        with machine.baton:
            try:
                return program(StandIn(machine, rank, known.setdefault(rank, [])))
            except BaseException:
                machine.fail()
                raise

    with ThreadPoolExecutor(ranks) as pool:
        futures = [pool.submit(run, rank) for rank in range(ranks)]
        try:
            failures = [failure for future in futures if (failure := future.exception())]
        except KeyboardInterrupt:
            with machine.baton:
                machine.fail()
            raise
    if failures:
        raise min(failures, key=lambda failure: isinstance(failure, _Abandoned))
    return [future.result() for future in futures]
