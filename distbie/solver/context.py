"""Where a solve runs, and its contact with the outside: progress and checkpoints. The classes here do neither."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from distbie.mesh.elements import Mesh
from distbie.parallel.comm import Comm
from distbie.problem.scene import Scene
from distbie.solver.krylov.gmres import gmres
from distbie.solver.krylov.task import Krylov
from distbie.solver.solved import Sample, Solved
from distbie.solver.timings import Timings

_QUIET_ENTRIES = 20_000  # fewer points take no time worth telling of


class State(NamedTuple):
    """Enough to carry on with an unfinished solve."""

    scene: Scene
    mesh: Mesh
    density: np.ndarray  # (waves, unknowns)
    iterations: np.ndarray  # (waves,) spent on this mesh
    accuracy: float


class Progress:
    """Only the first rank of a subcommunicator calls it."""

    def tell(self, message: str) -> None:
        """A stage begins or ends."""

    def iterating(self, message: str) -> None:
        """The Krylov solver has made a step."""

    def report(self, summary: str, shortfall: str) -> None:
        """A frequency is finished. The shortfall is blank if it has converged."""

    def begun(self, f: int, ranks: int) -> None:
        """The frequency with that number has, on so many ranks."""

    def planned(self, f: int, problems: int) -> None:
        """It needs so many more plane problems."""

    def solved(self, f: int, seconds: float) -> None:
        """One of its several is, in that time summed over its ranks."""

    def ended(self, f: int) -> None:
        """Its solution is there."""


class Restart:
    """What an earlier run has left of one frequency. Each method is collective, over the ranks that need it."""

    has_even_steps = False  # up to format 6, a profile was cut alike at all heights

    def solved(self, comm: Comm, scene: Scene, tolerance: float) -> Solved | None:
        """If it was finished to this tolerance or better."""

    def state_of(self, comm: Comm, scene: Scene) -> State | None:
        """If it was under way. It is handed out once."""

    def sample(self, comm: Comm, f: int, tolerance: float) -> Sample | None:
        """Of the frequency with that number, among those that bands or a signal have chosen. As for `solved`."""

    def at(self, f: int, frequency: complex) -> "Restart":
        """That of such a frequency's own plane problems."""
        return self


class Saver:
    """Each method is collective over `comm`, and may raise Stopped."""

    def begin(self, f: int) -> None:
        """What follows belongs to the frequency with that number."""

    def sampled(self, sample: Sample, tolerance: float, seconds: float) -> None:
        """That frequency is finished, and is one of those that bands or a signal have chosen."""

    def offer(self, comm: Comm, state: Callable[[], State]) -> None:
        """A chance to save the state. That function is collective too."""

    def finished(self, solved: Solved, tolerance: float, seconds: float) -> None:
        """One of a frequency's several plane problems is."""

    def pause(self, comm: Comm) -> None:
        """The same chance between stages, when the last state offered is still the current one."""


@dataclass(frozen=True)
class Context:
    comm: Comm
    krylov: Krylov = gmres
    timing: Timings = field(default_factory=Timings)
    progress: Progress = field(default_factory=Progress)
    restart: Restart = field(default_factory=Restart)
    saver: Saver = field(default_factory=Saver)
    label: str = ""  # that its messages begin with
    f: int = 0  # the number of the frequency in hand
    meshings: dict = field(default_factory=dict)  # of the latest models, for the members that follow

    def on(self, subcomm: Comm, label: str = "") -> "Context":
        return replace(self, comm=subcomm, label=self.label + label)

    def tell(self, message: str) -> None:
        self.led.tell(self.label + message)

    @property
    def led(self) -> Progress:
        """The progress, on the first of its ranks."""
        return self.progress if self.comm.rank == 0 else Progress()

    def iterating(self, iteration: int, residual: float) -> None:
        self.led.iterating(f"{self.label}iteration {iteration}: residual {residual:.1e}")

    def offer(self, state: Callable[[], State]) -> None:
        self.saver.offer(self.comm, state)

    def evaluating(self, task: str, done: int, count: int) -> None:
        """The next part of many points is about to be evaluated. Collective."""
        if count > _QUIET_ENTRIES:
            self.tell(f"{task}: {done:,} of {count:,} points")
            self.saver.pause(self.comm)
