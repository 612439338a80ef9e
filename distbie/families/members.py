"""The solutions of a family's members. Each stays with the subcommunicator that made it."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from distbie.observations.observation import Observation
from distbie.parallel.comm import Comm
from distbie.parallel.tasks import pooled, revisit
from distbie.solver.solved import Solved, Summary

S = TypeVar("S", bound=Solved)
T = TypeVar("T")


class _Seat(NamedTuple):
    """A member's ranks, among those of the family."""

    first: int
    past: int
    summary: Summary


class Members(Generic[S]):
    """Collective throughout. `own` are those that this rank has a part in, by their numbers."""

    def __init__(self, comm: Comm, own: Mapping[int, S]) -> None:
        self.comm, self.own = comm, dict(sorted(own.items()))
        led = {n: each for n, each in own.items() if each.comm.rank == 0}
        self._seats = pooled(comm, {n: _Seat(comm.rank, comm.rank + s.comm.size, s.summary) for n, s in led.items()})

    def __len__(self) -> int:
        return len(self._seats)

    @property
    def summaries(self) -> list[Summary]:
        """Of all, in order."""
        return [seat.summary for seat in self._seats.values()]

    def each(self, ask: Callable[[int, S], T]) -> dict[int, T]:
        """Each subcommunicator asks its own, and every rank gets all the answers."""

        def asked(_: Comm, n: int) -> T:
            return ask(n, self.own[n] if len(self) == 1 else self.own[n].bare())  # a copy takes its tables with it

        answers = revisit(self.comm, {n: solved.comm for n, solved in self.own.items()}, asked)
        return {
            n: answers[n] if past - first == self.comm.size else self.comm.broadcast(answers.get(n), first)  # type: ignore[misc]
            for n, (first, past, _) in self._seats.items()
        }

    def values(
        self, observation: Observation, ask: Callable[[S, Observation], np.ndarray]
    ) -> Iterator[tuple[int, list[np.ndarray]]]:
        """Each member's number, and the parts of its (..., entries) values at this rank's entries; in any order.

        `ask` gets a share of all ranks' entries, on each of the member's own ranks.
        """
        comm, starts = self.comm, self.comm.starts(len(observation.entries))
        everyones = replace(observation, entries=comm.concatenate(observation.entries))
        for numbers in self._rounds():
            parcels = {}
            for n in self.own.keys() & numbers:
                share = self.own[n].comm.share(int(starts[-1]))
                found = ask(self.own[n], everyones.only(share))
                edges = np.clip(starts, share.start, share.stop) - share.start
                parcels = {int(r): (n, found[..., edges[r] : edges[r + 1]]) for r in np.flatnonzero(np.diff(edges))}
            arrived = defaultdict(list)
            for n, part in comm.deliver(parcels).values():
                arrived[n].append(part)
            yield from ((n, arrived[n]) for n in numbers)

    def _rounds(self) -> list[list[int]]:
        """In each, no rank has more than one member."""
        rounds, busy_for = defaultdict(list), np.zeros(self.comm.size, np.int64)
        for n, (first, past, _) in self._seats.items():
            rounds[int(busy_for[first:past].max())].append(n)
            busy_for[first:past] = busy_for[first:past].max() + 1
        return [rounds[turn] for turn in sorted(rounds)]
