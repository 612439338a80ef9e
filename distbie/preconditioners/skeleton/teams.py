"""A group that spans several ranks has one owner, and the others would wait for it.

The head of its blocks needs λ nodes in proportion to its width. So those ranks sum a share of the nodes each, and a
stage takes as long however wide its groups are.
"""

import operator
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy

import numpy as np

from distbie.green.function import Green
from distbie.green.head import DirectHead
from distbie.parallel.comm import Comm
from distbie.parallel.team import Team


def team_for(comm: Comm, spans: list[range]) -> Team:
    """`spans` are the ranks that lie wholly within each group that this rank is about to make. Collective."""
    teams = np.full((comm.size, 3), -1)
    for ranks in spans:
        if comm.rank in ranks:
            teams[ranks.start : ranks.stop] = ranks.start, ranks.stop, comm.rank
    first, past, leader = comm.max(teams)[comm.rank].tolist()
    return Team(comm.mpi, range(first, past), leader) if leader >= 0 else Team(None, range(1), 0)


@contextmanager
def helped(team: Team, greens: list[Green]) -> Iterator[list[Green]]:
    """The leader gets the kernels with the team behind them. The others, who have no groups, help until it is done."""
    if team.place:
        while request := team.broadcast(None):
            which, *points = request
            _share_of(team, greens[which].head, *points)
        yield greens
        return
    shared = [copy(green) for green in greens]
    for which, green in enumerate(shared):
        green.head = _SharedHead(team, which, green.head)  # type: ignore[assignment]
    yield shared if team.size > 1 else greens
    team.broadcast(None)


class _SharedHead:
    def __init__(self, team: Team, which: int, head: DirectHead) -> None:
        self._team, self._which, self._head = team, which, head

    def add(self, result: np.ndarray, targets: np.ndarray, sources: np.ndarray, extent: complex) -> None:
        if len(self._head.batches(targets, sources, extent)) < 2:
            return self._head.add(result, targets, sources, extent)
        self._team.broadcast((self._which, targets, sources, extent))
        result += _share_of(self._team, self._head, targets, sources, extent)


def _share_of(team: Team, head: DirectHead, targets: np.ndarray, sources: np.ndarray, extent: complex) -> np.ndarray:
    """For the leader, the whole block. The batches do not depend on the team, so neither does their rounding."""
    batches = head.batches(targets, sources, extent)
    if team.place >= len(batches):
        return np.zeros(0)
    block = np.zeros((len(targets), len(sources)), complex)
    for add_to in batches[team.place :: team.size]:
        add_to(block)
    return team.folded(block, operator.iadd, min(team.size, len(batches)))
