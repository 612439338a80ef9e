"""What an earlier run has left of one frequency. A resumed run asks for the same problems, and finds them here."""

from distbie.parallel.comm import Comm
from distbie.problem.scene import Scene
from distbie.solver.solved import Solved
from distbie.solver.watcher import State


class Ledger:
    """This one is empty. Every method is collective, over the ranks that are about to solve the scene."""

    def solved(self, comm: Comm, scene: Scene, tolerance: float) -> Solved | None:
        """If it was finished to this tolerance or better."""

    def state_of(self, comm: Comm, scene: Scene) -> State | None:
        """If it was under way. It is handed out once."""
