"""A fixed pattern of point-to-point messages, set up once and replayed in every product."""

from collections.abc import Callable, Iterator

import numpy as np

from distbie.native.indices import holders
from distbie.native.jit import kernel
from distbie.parallel.comm import Comm

COMPLEX_BYTES = 16
_TAG = 0  # a receive that names none takes any message, a service's too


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
        return cls(comm, comm.deliver(_by_rank(ranks, there)), _by_rank(ranks, here))

    @classmethod
    def fetching_global(cls, comm: Comm, starts: np.ndarray, indices: np.ndarray) -> "Exchange":
        """Entry indices[i] of a vector that is cut at `starts` comes to entry i."""
        ranks = holders(starts, indices)
        return cls.fetching(comm, ranks, indices - starts[ranks], np.arange(len(indices)))

    def reversed(self) -> "Exchange":
        return Exchange(self._comm, self._receives, self._sends)

    def traffic(self, numbers: int = 1) -> np.ndarray:
        """Messages and bytes that this rank sends to others, for one vector with so many complex numbers an entry."""
        sizes = [len(indices) for rank, indices in self._sends.items() if rank != self._comm.rank]
        return np.array([len(sizes), COMPLEX_BYTES * numbers * sum(sizes)])

    def start(self, source: np.ndarray, destination: np.ndarray) -> Callable[[], None]:
        """Post the messages, between (vectors, entries, ...) arrays. Call the result to complete them."""
        me, mpi = self._comm.rank, self._comm.mpi
        inbox = {
            rank: np.empty((len(source), len(indices), *source.shape[2:]), source.dtype)
            for rank, indices in self._receives.items()
            if rank != me
        }
        outbox = {rank: source.take(indices, axis=1) for rank, indices in self._sends.items() if rank != me}
        requests = [mpi.Irecv(buffer, rank, _TAG) for rank, buffer in inbox.items()]
        requests += [mpi.Isend(buffer, rank, _TAG) for rank, buffer in outbox.items()]
        if me in self._sends:
            _add_at(destination, self._receives[me], source, self._sends[me])

        def finish() -> None:
            for request in requests:
                request.Wait()
            for rank, values in inbox.items():
                _add_at(destination, self._receives[rank], values, np.arange(values.shape[1]))

        return finish

    def relay(self, source: np.ndarray, destination: np.ndarray) -> Iterator[None]:
        """The exchange as a step of a generator, which yields so that others may work while the messages travel."""
        finish = self.start(source, destination)
        yield
        finish()

    def __call__(self, source: np.ndarray, size: int) -> np.ndarray:
        """The exchange into a new (vectors, size) array."""
        destination = np.zeros((len(source), size), complex)
        self.start(source, destination)()
        return destination


@kernel
def _add_at(destination: np.ndarray, here: np.ndarray, source: np.ndarray, there: np.ndarray) -> None:
    for v in range(len(source)):
        for i in range(len(here)):
            if source.ndim == 2:
                destination[v, here[i]] += source[v, there[i]]
            else:
                entry, value = destination[v, here[i]], source[v, there[i]]
                for j in range(len(value)):
                    entry[j] += value[j]
