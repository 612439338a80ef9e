"""Some consecutive ranks that work for one of them for a moment. Unlike a crew, a team needs no communicator."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
_TAG = 1


class Team:
    """Messages follow a binary tree, so no rank has more than log₂ of its size. Every method is collective over it."""

    def __init__(self, mpi: Any, ranks: range, leader: int) -> None:
        self._mpi, self._ranks, self._leader, self.size = mpi, ranks, leader, len(ranks)
        self.place: int = (mpi.rank - leader) % self.size if mpi else 0  # the leader's is 0

    def _rank_at(self, place: int) -> int:
        return self._ranks[(self._leader - self._ranks.start + place) % self.size]

    def _helpers(self, size: int) -> list[int]:
        """The places that report to this one, the nearest first."""
        reach = self.place & -self.place or size
        steps = (2**n for n in range(size.bit_length()) if 2**n < reach)
        return [self.place + step for step in steps if self.place + step < size]

    @property
    def _superior(self) -> int:
        return self._rank_at(self.place & (self.place - 1))

    def broadcast(self, item: T) -> T:
        """The leader's."""
        if self.place:
            item = self._mpi.recv(source=self._superior, tag=_TAG)
        for helper in reversed(self._helpers(self.size)):
            self._mpi.send(item, dest=self._rank_at(helper), tag=_TAG)
        return item

    def folded(self, item: T, join: Callable[[T, T], T], count: int | None = None) -> T:
        """For the leader, the items of the first `count` places joined in order. The others must not call it."""
        for helper in self._helpers(count or self.size):
            item = join(item, self._mpi.recv(source=self._rank_at(helper), tag=_TAG))
        if self.place:
            self._mpi.send(item, dest=self._superior, tag=_TAG)
        return item
