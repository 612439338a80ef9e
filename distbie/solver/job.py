"""What is to be solved at one frequency, and with what."""

from dataclasses import dataclass

from distbie.mesh.elements import Mesh
from distbie.parallel.comm import Comm
from distbie.problem.requests import Output, Settings
from distbie.problem.scene import Scene
from distbie.solver.krylov.task import Krylov
from distbie.solver.watcher import Watcher


@dataclass(frozen=True)
class Job:
    comm: Comm
    scene: Scene
    settings: Settings
    output: Output  # the error is judged at all of it
    krylov: Krylov
    watcher: Watcher

    def announce(self, mesh: Mesh) -> int:
        """Returns the unknowns over all ranks. Collective."""
        unknowns, ranks = mesh.all_unknowns, self.comm.size
        self.watcher.tell(f"setting up {unknowns:,} unknowns on {ranks} rank{'s' * (ranks > 1)}")
        return unknowns
