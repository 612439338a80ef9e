"""The plane solves that one frequency is made of, where it takes several: those finished, and the one under way.

A resumed run asks for the same solves in the same order, and finds them here.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from distbie.problem.scene import Scene
from distbie.solver.solved import Solved
from distbie.solver.watcher import State

_SAME_TOLERANCE = 1.01  # one that follows from a measured error differs by rounding on another number of ranks


class Entry(NamedTuple):
    tolerance: float
    solved: Solved


def _name_of(scene: Scene) -> tuple[complex, bytes]:
    return scene.kappa, scene.cuts.tobytes()


class Ledger:
    def __init__(self, under_way: State | None = None, finished: Iterable[Entry] = ()) -> None:
        self._under_way = under_way
        self._finished = {_name_of(entry.solved.scene): entry for entry in finished}

    @property
    def finished(self) -> list[Entry]:
        return list(self._finished.values())

    def state_of(self, scene: Scene) -> State | None:
        """What a checkpoint holds of this solve. It is handed out once."""
        state = self._under_way
        if state is None or _name_of(state.scene) != _name_of(scene):
            return None
        self._under_way = None
        return state

    def solved(self, scene: Scene, tolerance: float, solve: Callable[[], Solved]) -> Solved:
        """One that was finished to this tolerance or better, or else a new one."""
        known = self._finished.get(_name_of(scene))
        if known and known.tolerance <= _SAME_TOLERANCE * tolerance:
            return replace(known.solved, remembered=[])
        solved = solve()
        self._finished[_name_of(scene)] = Entry(tolerance, replace(solved, prepared=None, remembered=[]))
        return solved
