"""What a Krylov solver is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distbie.native.maps import Map
from distbie.parallel.comm import Comm

RESTART = 500  # a restart loses what GMRES has learnt of resonances, and few solves are longer than this
SHORT_RESTART = 120  # where a few iterations are usual; clearing the room for a long one would take as long as they do


@dataclass(frozen=True)
class Task:
    """operator(x) = rhs, for (vectors, unknowns) arrays. The batch is one long vector, so it shares every product."""

    operator: Map
    preconditioner: Map | None
    rhs: np.ndarray
    tolerance: float  # relative to the whole of rhs
    max_iterations: int
    # Gets the iteration, the relative residual, and a collective way to the current solution. It may raise.
    monitor: Callable[[int, float, Callable[[], np.ndarray]], None]
    options_prefix: str = ""
    restart: int = RESTART


@dataclass(frozen=True)
class Outcome:
    solution: np.ndarray
    iterations: int
    gave_up: bool


Krylov = Callable[[Comm, Task], Outcome]
