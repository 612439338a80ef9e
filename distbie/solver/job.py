"""What is to be solved in one scene."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distbie.excitations.excitations import Excitations
from distbie.parallel.comm import Comm
from distbie.problem.incident import Wave
from distbie.problem.requests import Output, Settings
from distbie.problem.scene import Scene
from distbie.solver.context import Context

Kept = dict[bytes, Any]  # the operators of one frequency, by their scenes' cuts


@dataclass(frozen=True)
class Job:
    context: Context
    scene: Scene
    waves: tuple[Wave, ...]
    settings: Settings
    output: Output  # the error is judged at all of it
    most_remembered: int  # values of the output on a rank, which then need not be evaluated again for writing
    kept: Kept | None = None  # if operators are to outlive it
    # (waves,) Only for a term of a sum. A field on the boundary that is fainter than this is judged as if it were not.
    faintest: np.ndarray | None = None
    earlier: Any = None  # its solution to a looser tolerance, from which a family may go on

    @property
    def comm(self) -> Comm:
        return self.context.comm

    @cached_property
    def excitations(self) -> Excitations:
        return Excitations(self.scene, self.waves)
