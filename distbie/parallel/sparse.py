"""Messages between a few ranks out of many, where only the senders know who is to get one."""

from typing import Any, TypeVar

import numpy as np

from distbie.native.indices import offsets, run_edges

T = TypeVar("T")


def delivered(mpi: Any, tag: int, parcels: dict[int, T]) -> dict[int, T]:
    """What arrives, in the order of the senders. Collective, with a tag that no other message in flight has.

    A rank enters a barrier once its own parcels have been taken, and takes what comes until that barrier ends (Hoefler,
    Siebert and Lumsdaine, 2010). So it pays for its neighbours and for log₂ P steps, and not for every rank.
    """
    from mpi4py import MPI

    arrived = {rank: parcel for rank, parcel in parcels.items() if rank == mpi.rank}
    sending = [mpi.issend(parcel, rank, tag) for rank, parcel in parcels.items() if rank != mpi.rank]
    status, barrier = MPI.Status(), None
    while barrier is None or not barrier.Test():
        if mpi.Iprobe(MPI.ANY_SOURCE, tag, status):
            arrived[status.source] = mpi.recv(source=status.source, tag=tag)
        if barrier is None and MPI.Request.Testall(sending):
            barrier = mpi.Ibarrier()
    return dict(sorted(arrived.items()))


class Bundles:
    """Items that lie in the order of some ranks."""

    def __init__(self, counts: dict[int, int]) -> None:
        edges = offsets(np.array(list(counts.values()), np.int64)).tolist()
        self.counts, self.size = counts, edges[-1]
        self.slices = {rank: slice(*edges[n : n + 2]) for n, rank in enumerate(counts)}

    @classmethod
    def of(cls, ranks: np.ndarray) -> "Bundles":
        """From each item's rank, ascending."""
        edges = run_edges(ranks)
        return cls(dict(zip(ranks[edges[:-1]].tolist(), np.diff(edges).tolist())))

    @property
    def ranks(self) -> np.ndarray:
        """Of each item."""
        return np.repeat(np.array(list(self.counts), np.int64), list(self.counts.values()))


def swapped(mpi: Any, tag: int, items: np.ndarray, leaving: Bundles, arriving: Bundles) -> np.ndarray:
    from mpi4py import MPI

    items = np.ascontiguousarray(items)
    received = np.empty((arriving.size, *items.shape[1:]), items.dtype)
    if not items.dtype.itemsize * int(np.prod(items.shape[1:])):
        return received
    # Counts are of items, since in bytes they could pass 2³¹.
    item = MPI.BYTE.Create_contiguous(items.dtype.itemsize * int(np.prod(items.shape[1:]))).Commit()

    def message(part: np.ndarray) -> list:
        return [part.reshape(-1).view(np.uint8), item]

    requests = [mpi.Irecv(message(received[at]), rank, tag) for rank, at in arriving.slices.items() if rank != mpi.rank]
    requests += [mpi.Isend(message(items[at]), rank, tag) for rank, at in leaving.slices.items() if rank != mpi.rank]
    if mpi.rank in leaving.slices:  # numpy copies records field by field, and bytes far faster
        message(received[arriving.slices[mpi.rank]])[0][:] = message(items[leaving.slices[mpi.rank]])[0]
    MPI.Request.Waitall(requests)
    item.Free()
    return received
