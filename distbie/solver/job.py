"""What is to be solved at one frequency, and with what."""

from dataclasses import dataclass

import numpy as np

from distbie.mesh.elements import Mesh
from distbie.parallel.comm import Comm
from distbie.problem.requests import Output, Settings
from distbie.problem.scene import Scene
from distbie.solver.krylov.task import Krylov
from distbie.solver.ledger import Ledger
from distbie.solver.watcher import Watcher


@dataclass(frozen=True)
class Job:
    comm: Comm
    scene: Scene
    settings: Settings
    output: Output  # the error is judged at all of it
    krylov: Krylov
    watcher: Watcher
    ledger: Ledger
    most_remembered: int  # values of the output on a rank, which then need not be evaluated again for writing
    # (waves,) Only for a term of a sum. A field on the boundary that is fainter than this is judged as if it were not.
    faintest: np.ndarray | None = None
    label: str = ""  # that its messages begin with

    def announce(self, mesh: Mesh) -> int:
        """Returns the unknowns over all ranks. Collective."""
        unknowns, ranks = mesh.all_unknowns, self.comm.size
        self.watcher.tell(f"{self.label}setting up {unknowns:,} unknowns on {ranks} rank{'s' * (ranks > 1)}")
        return unknowns
