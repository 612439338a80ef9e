"""The few collective operations that the solver needs, on one process or on an mpi4py communicator."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from distbie.native.indices import grouped, offsets, owners

T = TypeVar("T")
_FUNNEL_TAG = 1  # exchanges use tag 0
_DOZE_SECONDS = 0.02  # too short for a person to notice, and long enough to free the core


@cache
def _duplicate_key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, duplicate: duplicate.Free())


class Comm:
    """Every method is collective. `mpi` is an mpi4py communicator, or None for a process on its own."""

    def __init__(self, mpi: Any = None) -> None:
        self.mpi = mpi
        self.rank: int = 0 if mpi is None else mpi.rank
        self.size: int = 1 if mpi is None else mpi.size

    @classmethod
    def beside(cls, mpi: Any) -> "Comm":
        """On a duplicate, so that our messages never meet the caller's. It is made once and freed with `mpi`."""
        if mpi.Get_attr(_duplicate_key()) is None:
            mpi.Set_attr(_duplicate_key(), mpi.Dup())
        return cls(mpi.Get_attr(_duplicate_key()))

    def _reduce(self, values: Any, operation: str) -> Any:
        if self.size == 1:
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

    def doze(self) -> None:
        """A barrier for long waits, which leaves the cores to whoever is working."""
        if self.size > 1:
            request = self.mpi.Ibarrier()
            while not request.Test():
                time.sleep(_DOZE_SECONDS)

    def allgather(self, item: T) -> list[T]:
        return [item] if self.size == 1 else self.mpi.allgather(item)

    def concatenate(self, part: np.ndarray) -> np.ndarray:
        """All ranks' arrays end to end, on every rank."""
        return np.concatenate(self.allgather(part))

    def starts(self, count: int) -> np.ndarray:
        """(size + 1,) where each rank's items begin when all are laid end to end."""
        return np.cumsum([0, *self.allgather(count)])

    def share(self, count: int) -> slice:
        """This rank's even share of `count` items. Not collective."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def route(self, items: np.ndarray, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Send items[i] to ranks[i]. Returns what arrives, by sender and then as sent, and each item's sender."""
        if self.size == 1:
            return items, np.zeros(len(items), np.int64)
        from mpi4py import MPI

        order, start = grouped(ranks, self.size)
        sent = np.diff(start)
        arriving = np.empty(self.size, np.int64)
        self.mpi.Alltoall(sent, arriving)
        received = np.empty((arriving.sum(), *items.shape[1:]), items.dtype)
        place = offsets(arriving)
        senders = owners(arriving)
        # Most items tend to stay, and are copied only once. For records, `take` is far faster than indexing.
        own = slice(*start[self.rank : self.rank + 2])
        items.take(order[own], axis=0, out=received[place[self.rank] : place[self.rank + 1]], mode="clip")
        leaving = items.take(np.delete(order, own), axis=0)
        sent[self.rank] = arriving[self.rank] = 0
        item = MPI.BYTE.Create_contiguous(items.dtype.itemsize * int(np.prod(items.shape[1:]))).Commit()
        self.mpi.Alltoallv(
            [leaving.reshape(-1).view(np.uint8), sent, item],
            [received.reshape(-1).view(np.uint8), (arriving, place[:-1]), item],
        )
        item.Free()
        return received, senders

    def deliver(self, parcels: dict[int, T]) -> dict[int, T]:
        """Send any objects, each to its rank. Returns what arrives, by sender."""
        if self.size == 1:
            return dict(parcels)
        arrived = self.mpi.alltoall([None if rank == self.rank else parcels.get(rank) for rank in range(self.size)])
        arrived[self.rank] = parcels.get(self.rank)
        return {rank: parcel for rank, parcel in enumerate(arrived) if parcel is not None}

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

    def ask(self, questions: np.ndarray, ranks: np.ndarray, answer: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Have ranks[i] answer questions[i]; `answer` maps an array of questions to as many answers."""
        received, senders = self.route(questions, ranks)
        replies = self.route(answer(received), senders)[0]
        if (np.diff(ranks) >= 0).all():
            return replies
        return replies.take(np.argsort(np.argsort(ranks, kind="stable")), axis=0)

    def together(self, action: Callable[[], T], expected: Any) -> T:
        """Run `action` on each rank. If it raises an `expected` exception on any, the first is raised on all."""
        failure = None
        try:
            result = action()
        except expected as error:
            failure = error
        for failed in self.allgather(failure):
            if failed is not None:
                raise failed
        return result

    def on_root(self, action: Callable[[], T], expected: Any) -> T:
        """Run `action` on rank 0 alone, and give every rank its result or its `expected` exception."""
        result = self.together(lambda: action() if self.rank == 0 else None, expected)
        return result if self.size == 1 else self.mpi.bcast(result)  # type: ignore[return-value]
