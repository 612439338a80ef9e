"""Independent tasks, each on a subcommunicator of ranks whose size suits it, handed out as subcommunicators come free.

The largest tasks go first, so a subcommunicator that comes free is never too small. It takes the next, or splits.
"""

import heapq
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple, TypeVar

from distbie.errors import AGREED, Stopped
from distbie.parallel.comm import Comm
from distbie.parallel.service import open_service

T = TypeVar("T")


class Need(NamedTuple):
    """A forecast for one task."""

    cost: float  # in any unit of time on one rank
    least: int = 1  # ranks, for its memory


class TooFewRanks(Exception):
    """A task has found that it does not fit its subcommunicator's memory. All those ranks raise this alike."""

    def __init__(self, least: int) -> None:
        super().__init__(least)
        self.least = least


class Dealer:
    """The tasks that wait."""

    def __init__(self, needs: Mapping[int, Need], ranks: int) -> None:
        total = sum(need.cost for need in needs.values())
        # On its share of the ranks a task lasts as long as the whole run must. More would only lose time to messages.
        self._wanted = {task: max(ranks * need.cost / total, need.least) for task, need in needs.items()}
        self._waiting = deque(sorted(needs, key=lambda task: (-self._wanted[task], -needs[task].cost)))
        self._needs = needs

    def deal(self, ranks: int) -> dict[int, int]:
        """Some tasks for a free subcommunicator, and how many of its ranks each gets. None when all are gone."""
        sizes: dict[int, int] = {}
        unwanted, spare = float(ranks), ranks
        while self._waiting:
            task = self._waiting[0]
            if sizes and (2 * unwanted <= self._wanted[task] or spare < self._needs[task].least):
                break
            sizes[self._waiting.popleft()] = min(self._needs[task].least, spare)
            unwanted, spare = unwanted - self._wanted[task], spare - sizes[task]
        slowest = [(-self._needs[task].cost / size, task) for task, size in sizes.items()]
        heapq.heapify(slowest)
        for _ in range(spare if sizes else 0):
            task = slowest[0][1]
            sizes[task] += 1
            heapq.heapreplace(slowest, (-self._needs[task].cost / sizes[task], task))
        return sizes

    def give_up(self) -> None:
        self._waiting.clear()


def share_out(comm: Comm, needs: Mapping[int, Need], work: Callable[[Comm, int], T]) -> dict[int, T]:
    """Run work(subcomm, task) for each. Returns the results that this rank had a part in, in order. Collective.

    An error that a whole subcommunicator raises is raised on all ranks, once the tasks under way have ended.
    """
    results: dict[int, T] = {}
    while comm.size > 1 and len(needs) > 1:
        cramped = _one_pass(comm, needs, work, results)
        if (least := max(cramped.values(), default=0)) > comm.size:
            raise TooFewRanks(least)
        needs = {task: needs[task]._replace(least=least) for task, least in cramped.items()}
    results |= {task: work(comm, task) for task in needs}
    return dict(sorted(results.items()))


def _one_pass(
    comm: Comm, needs: Mapping[int, Need], work: Callable[[Comm, int], T], results: dict[int, T]
) -> dict[int, int]:
    """Returns the tasks that need more ranks than they got, and how many."""
    subcomm, no_more = comm, dict[int, int]()
    setbacks: dict[int, Exception] = {}
    with open_service(comm, Dealer(needs, comm.size) if comm.rank == 0 else None) as service:
        while sizes := subcomm.broadcast(service.call("deal", subcomm.size) if subcomm.rank == 0 else no_more):
            place, subcomm = subcomm.split(tuple(sizes.values()))
            task = list(sizes)[place]
            try:
                results[task] = work(subcomm, task)
            except (TooFewRanks, *AGREED) as setback:
                if subcomm.rank == 0:
                    setbacks[task] = setback.with_traceback(None)  # its frames would keep the solve's memory
                    if not isinstance(setback, TooFewRanks):
                        service.note("give_up")
    setbacks = pooled(comm, setbacks)
    if errors := [error for error in setbacks.values() if not isinstance(error, TooFewRanks)]:
        raise min(errors, key=lambda error: isinstance(error, Stopped))  # a fault matters more than a stop
    return {task: setback.least for task, setback in setbacks.items() if isinstance(setback, TooFewRanks)}


def revisit(comm: Comm, homes: Mapping[int, Comm], work: Callable[[Comm, int], T]) -> dict[int, T]:
    """As `share_out`, on the subcommunicators that had these tasks before. One that has too few ranks gives no result.

    All go in the order of the tasks, so two that share ranks cannot wait for each other.
    """
    results, failures = {}, {}
    for task, subcomm in sorted(homes.items()):
        subcomm.idle_barrier()  # its ranks come from other tasks, which may need rank 0's services to get here
        try:
            with suppress(TooFewRanks):
                results[task] = work(subcomm, task)
        except AGREED as failure:
            failures[task] = failure
    comm.idle_barrier()
    for error in pooled(comm, failures).values():
        raise error
    return results


def pooled(comm: Comm, own: dict[int, T]) -> dict[int, T]:
    """All ranks' entries in the order of their keys, on every rank. Collective."""
    return dict(sorted(comm.broadcast(comm.folded(own, lambda first, second: first | second)).items()))
