"""A fixed pattern of point-to-point messages, set up once and replayed in every product."""

from collections.abc import Callable

import numpy as np

from distbie.native.indices import holders
from distbie.native.jit import kernel
from distbie.parallel.comm import Comm


def _by_rank(ranks: np.ndarray, indices: np.ndarray) -> dict[int, np.ndarray]:
    order = np.argsort(ranks, kind="stable")
    present, first = np.unique(ranks[order], return_index=True)
    return dict(zip(present.tolist(), np.split(indices[order], first[1:])))


class Exchange:
    """Adds entries of arrays on some ranks to entries of arrays on others. Collective throughout.

    Exchanges may overlap in time, as long as all ranks start them in the same order.
    """

    def __init__(self, comm: Comm, sends: dict[int, np.ndarray], receives: dict[int, np.ndarray]) -> None:
        self._comm, self._sends, self._receives = comm, sends, receives

    @classmethod
    def fetching(cls, comm: Comm, ranks: np.ndarray, there: np.ndarray, here: np.ndarray) -> "Exchange":
        """Entry there[i] on ranks[i] comes to entry here[i]."""
        wanted, askers = comm.route(there, ranks)
        return cls(comm, _by_rank(askers, wanted), _by_rank(ranks, here))

    @classmethod
    def fetching_global(cls, comm: Comm, starts: np.ndarray, indices: np.ndarray) -> "Exchange":
        """Entry indices[i] of a vector that is cut at `starts` comes to entry i."""
        ranks = holders(starts, indices)
        return cls.fetching(comm, ranks, indices - starts[ranks], np.arange(len(indices)))

    def reversed(self) -> "Exchange":
        return Exchange(self._comm, self._receives, self._sends)

    @property
    def traffic(self) -> np.ndarray:
        """Messages and bytes that this rank sends to others, for one vector."""
        sizes = [len(indices) for rank, indices in self._sends.items() if rank != self._comm.rank]
        return np.array([len(sizes), 16 * sum(sizes)])

    def start(self, source: np.ndarray, destination: np.ndarray) -> Callable[[], None]:
        """Post the messages, between complex (vectors, n) arrays. Call the result to complete them."""
        me, mpi = self._comm.rank, self._comm.mpi
        inbox = {r: np.empty((len(source), len(i)), complex) for r, i in self._receives.items() if r != me}
        outbox = {rank: source.take(indices, axis=1) for rank, indices in self._sends.items()}
        requests = [mpi.Irecv(buffer, rank) for rank, buffer in inbox.items()]
        requests += [mpi.Isend(buffer, rank) for rank, buffer in outbox.items() if rank != me]

        def finish() -> None:
            for request in requests:
                request.Wait()
            for rank, indices in self._receives.items():
                _add_at(destination, indices, outbox[me] if rank == me else inbox[rank])

        return finish

    def __call__(self, source: np.ndarray, size: int) -> np.ndarray:
        """The exchange into a new (vectors, size) array."""
        destination = np.zeros((len(source), size), complex)
        self.start(source, destination)()
        return destination


@kernel
def _add_at(destination: np.ndarray, indices: np.ndarray, values: np.ndarray) -> None:
    for v in range(len(values)):
        for i in range(len(indices)):
            destination[v, indices[i]] += values[v, i]
