"""What a solve tells the outside while it runs, and what it keeps count of."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from distbie.mesh.elements import Mesh
from distbie.parallel.comm import Comm
from distbie.problem.scene import Scene

_QUIET_POINTS = 20_000  # fewer take no time worth telling of


@dataclass(frozen=True)
class State:
    """Enough to carry on with an unfinished solve."""

    scene: Scene
    mesh: Mesh
    density: np.ndarray  # (waves, unknowns)
    iterations: np.ndarray  # (waves,) spent on this mesh
    accuracy: float


class Watcher:
    """Keeps this rank's profile. Subclasses show progress and write checkpoints."""

    def __init__(self, clock: Callable[[], float] = perf_counter) -> None:
        self._clock = clock
        self.reset()

    def reset(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.products = 0
        self.traffic = np.zeros(2, np.int64)  # messages and bytes in one product
        self.elements = self.work = 0
        self.skeleton_seconds: list[float] = []  # of each stage of the last such preconditioner
        self._open: list[str] = []
        self._since = 0.0

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Time in a nested stage counts for that stage alone."""
        self._charge()
        self._open.append(stage)
        try:
            yield
        finally:
            self._charge()
            self._open.pop()

    def _charge(self) -> None:
        now = self._clock()
        if self._open:
            self.seconds[self._open[-1]] += now - self._since
        self._since = now

    def absorb(self, other: "Watcher") -> None:
        """Add the profile of another part of the same run."""
        for stage, seconds in other.seconds.items():
            self.seconds[stage] += seconds
        self.products += other.products
        self.elements, self.work = max(self.elements, other.elements), max(self.work, other.work)
        self.traffic = np.maximum(self.traffic, other.traffic)

    def planned(self, elements: int, work: int, traffic: np.ndarray) -> None:
        """This rank's part of the operator that is about to be solved with."""
        self.elements, self.work, self.traffic = elements, work, traffic

    def among(self, subcomm: Comm) -> AbstractContextManager[None]:
        """Within the block, what is collective here is so over these ranks alone."""
        return nullcontext()

    def tell(self, message: str) -> None:
        """A stage begins or ends."""

    def iterating(self, iteration: int, residual: float) -> None:
        """The Krylov solver has made a step."""

    def evaluating(self, task: str, done: int, count: int) -> None:
        """The next part of many points is about to be evaluated. Collective."""
        if count > _QUIET_POINTS:
            self.tell(f"{task}: {done:,} of {count:,} points")
            self.pause()

    def offer(self, state: Callable[[], State]) -> None:
        """A chance to save the state, or to raise Stopped. Collective, and so is `state`."""

    def finished(self, solved: Any, tolerance: float, seconds: float) -> None:
        """One of a frequency's several plane problems has been `Solved`. Collective, and it may raise Stopped."""

    def pause(self) -> None:
        """The same chance between stages, when the last state offered is still the current one. Collective."""
