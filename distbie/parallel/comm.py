"""The few collective operations that the solver needs, on one process or on an mpi4py communicator."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from itertools import chain, count
from typing import Any, TypeVar

import numpy as np

from distbie.native.indices import offsets
from distbie.parallel.polling import poll
from distbie.parallel.sparse import Bundles, delivered, swapped

T = TypeVar("T")
_FOLD_TAG, _FUNNEL_TAG, _ROUTE_TAG, _FIRST_FRESH_TAG = 1, 2, 3, 4  # exchanges use tag 0
_FRESH_TAGS = 2**14  # MPI promises only 2¹⁵ in all
_IDLE_SECONDS = 1e-3  # it frees the core, and keeps nobody waiting for long


@cache
def _duplicate_key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, duplicate: duplicate.free())


class Comm:
    """Every method is collective. `mpi` is an mpi4py communicator, or None for a process on its own.

    A subcommunicator is some consecutive ranks that were split off. `whole` is what the first split began with.
    """

    def __init__(self, mpi: Any = None, whole: "Comm | None" = None) -> None:
        self.mpi, self.whole = mpi, whole or self
        self.rank: int = 0 if mpi is None else mpi.rank
        self.size: int = 1 if mpi is None else mpi.size
        self._subcomms: dict[tuple[int, ...], Comm] = {}
        self._serials = count()

    @classmethod
    def beside(cls, mpi: Any) -> "Comm":
        """On a duplicate, so that our messages never meet the caller's. It is made once and freed with `mpi`."""
        if mpi.Get_attr(_duplicate_key()) is None:
            mpi.Set_attr(_duplicate_key(), cls(mpi.Dup()))
        return mpi.Get_attr(_duplicate_key())

    def free(self) -> None:
        for subcomm in self._subcomms.values():
            subcomm.free()
        if self.mpi is not None:
            self.mpi.Free()

    def split(self, sizes: tuple[int, ...]) -> tuple[int, "Comm"]:
        """Into subcommunicators of these sizes. Returns which of them this rank is in, and that subcommunicator."""
        if len(sizes) == 1:
            return 0, self
        own = int(np.searchsorted(np.cumsum(sizes), self.rank, "right"))
        if sizes not in self._subcomms:
            from mpi4py import MPI

            _ = self.whole.ranks_on_this_node  # the subcommunicators will ask, each in its own time
            mpi = self.mpi.Split(own if sizes[own] > 1 else MPI.UNDEFINED, self.rank)
            self._subcomms[sizes] = Comm(mpi if sizes[own] > 1 else None, self.whole)
        return own, self._subcomms[sizes]

    @cached_property
    def ranks_on_this_node(self) -> int:
        """Collective on first use."""
        if self.size == 1:
            return 1
        from mpi4py import MPI

        node = self.mpi.Split_type(MPI.COMM_TYPE_SHARED)
        ranks = node.size
        node.Free()
        return ranks

    def clock(self) -> float:
        """Seconds. Not collective."""
        return time.perf_counter()

    def fresh_tag(self) -> int:
        """For messages from any rank, which a rank that is a step ahead may send before the last step has ended."""
        return _FIRST_FRESH_TAG + next(self._serials) % _FRESH_TAGS

    def _is_alone(self) -> bool:
        """Every collective operation begins with this, so a solve often comes by the rank's calls."""
        poll()
        return self.size == 1

    def _reduce(self, values: Any, operation: str) -> Any:
        if self._is_alone():
            return values
        from mpi4py import MPI

        result = np.array(values, order="C")
        self.mpi.Allreduce(MPI.IN_PLACE, result, getattr(MPI, operation))
        return result[()]

    def sum(self, values: Any) -> Any:
        return self._reduce(values, "SUM")

    def summing(self, values: np.ndarray) -> Iterator[None]:
        """A sum in place, as a step of a generator, which yields while it is under way."""
        from mpi4py import MPI

        request = self.mpi.Iallreduce(MPI.IN_PLACE, values, MPI.SUM)
        yield
        request.Wait()

    def max(self, values: Any) -> Any:
        return self._reduce(values, "MAX")

    def min(self, values: Any) -> Any:
        return self._reduce(values, "MIN")

    def any(self, flag: Any) -> bool:
        return bool(self.max(int(flag)))

    def folded(self, item: T, join: Callable[[T, T], T]) -> T:
        """On rank 0, all ranks' items joined pair by pair. No rank takes in more than log₂ P of them."""
        step = 1
        while step < self.size and not self.rank & step:
            if self.rank + step < self.size:
                item = join(item, self.mpi.recv(source=self.rank + step, tag=_FOLD_TAG))
            step *= 2
        if self.rank:
            self.mpi.send(item, dest=self.rank - step, tag=_FOLD_TAG)
        return item

    def idle_barrier(self) -> None:
        """A barrier for long waits, which leaves the cores to whoever is working."""
        if not self._is_alone():
            request = self.mpi.Ibarrier()
            while not request.Test():
                time.sleep(_IDLE_SECONDS)
                poll()

    def allgather(self, item: T) -> list[T]:
        return [item] if self._is_alone() else self.mpi.allgather(item)

    def concatenate(self, part: np.ndarray) -> np.ndarray:
        """All ranks' arrays end to end, on every rank. They have the same type, and differ only in length."""
        if self._is_alone():
            return part.copy()
        from mpi4py import MPI

        starts, part = self.starts(len(part)), np.ascontiguousarray(part)
        whole = np.empty((starts[-1], *part.shape[1:]), part.dtype)
        if whole.size:
            item = MPI.BYTE.Create_contiguous(whole.nbytes // len(whole)).Commit()
            own, everyones = (array.reshape(-1).view(np.uint8) for array in (part, whole))
            self.mpi.Allgatherv([own, item], [everyones, np.diff(starts), item])
            item.Free()
        return whole

    def starts(self, count: int) -> np.ndarray:
        """(size + 1,) where each rank's items begin when all are laid end to end."""
        counts = np.full(self.size, count, np.int64)
        if not self._is_alone():
            self.mpi.Allgather(counts[:1].copy(), counts)
        return offsets(counts)

    def share(self, count: int) -> slice:
        """This rank's even share of `count` items. Not collective."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def deliver(self, parcels: dict[int, T]) -> dict[int, T]:
        """Send any objects, each to its rank. Returns what arrives, in the order of the senders."""
        return dict(parcels) if self._is_alone() else delivered(self.mpi, self.fresh_tag(), parcels)

    def swap(self, items: np.ndarray, leaving: Bundles, arriving: Bundles) -> np.ndarray:
        """Where both ends know the counts. Only the ranks that they name take part."""
        return items if self.mpi is None else swapped(self.mpi, _ROUTE_TAG, items, leaving, arriving)

    def route(self, ranks: np.ndarray) -> "Route":
        """The way for items of which the ith goes to ranks[i]."""
        return Route(self, ranks)

    def ask(self, questions: np.ndarray, ranks: np.ndarray, answer: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Have ranks[i] answer questions[i]; `answer` maps an array of questions to as many answers."""
        route = self.route(ranks)
        return route.back(answer(route(questions)))

    def funnel(self, items: Iterable[T]) -> Iterator[T]:
        """On rank 0, all ranks' items in turn; elsewhere, none. Every rank must run it to its end.

        A rank sends an item only when rank 0 asks for it, so nothing piles up there.
        """
        if self.rank:
            for item in chain(items, [None]):
                self.mpi.recv(source=0, tag=_FUNNEL_TAG)
                self.mpi.send(item, dest=0, tag=_FUNNEL_TAG)
            return
        yield from items
        for rank in range(1, self.size):
            while (item := self.mpi.sendrecv(None, rank, _FUNNEL_TAG, source=rank, recvtag=_FUNNEL_TAG)) is not None:
                yield item

    def broadcast(self, item: T, root: int = 0) -> T:
        if self._is_alone():
            return item
        from mpi4py.util import pkl5  # a plain pickled message counts its bytes in 32 bits

        return pkl5.Intracomm(self.mpi).bcast(item, root)

    def together(self, action: Callable[[], T], expected: Any) -> T:
        """Run `action` on each rank. If it raises an `expected` exception on any, the first is raised on all."""
        failure = None
        try:
            result = action()
        except expected as error:
            failure = error
        if (first := int(self.min(self.rank if failure else self.size))) < self.size:
            raise self.broadcast(failure, first)  # type: ignore[misc]
        return result

    def on_root(self, action: Callable[[], T], expected: Any) -> T:
        """Run `action` on rank 0 alone, and give every rank its result or its `expected` exception."""
        return self.broadcast(self.together(lambda: action() if self.rank == 0 else None, expected))  # type: ignore[return-value]


class Route:
    """Making it is collective. After that, a rank deals only with those that it sends to or hears from."""

    def __init__(self, comm: Comm, ranks: np.ndarray) -> None:
        self._comm, self._order = comm, None
        if (ranks[1:] < ranks[:-1]).any():
            self._order = np.argsort(ranks, kind="stable")
            ranks = ranks[self._order]
        self._leaving = Bundles.of(ranks) if comm.size > 1 else Bundles({0: len(ranks)})
        self._arriving = Bundles(comm.deliver(self._leaving.counts))

    @property
    def senders(self) -> np.ndarray:
        """Of each item that arrives."""
        return self._arriving.ranks

    def __call__(self, items: np.ndarray) -> np.ndarray:
        """What arrives, by sender and then as sent."""
        in_order = items if self._order is None else items.take(self._order, axis=0)  # far faster than indexing records
        return self._comm.swap(in_order, self._leaving, self._arriving)

    def back(self, replies: np.ndarray) -> np.ndarray:
        """From one for each item that arrived, to one for each that left."""
        in_order = self._comm.swap(replies, self._arriving, self._leaving)
        return in_order if self._order is None else in_order.take(np.argsort(self._order), axis=0)
