"""What the Krylov solvers keep hold of."""

import gc
import inspect
import weakref

import numpy as np

from distbie.parallel.comm import Comm
from distbie.solver.krylov.choice import choose_krylov
from distbie.solver.krylov.task import Task


class Scaling:
    """Like a kernel that is being loaded, it leaves its callers' frames to the garbage collector."""

    def __call__(self, vectors):
        gc.collect()
        frame = inspect.currentframe()  # a cycle, since the frame holds this variable
        assert frame
        return vectors * np.arange(1, 4)


def test_a_solve_lets_go_of_its_operator_and_preconditioner():
    maps = [Scaling(), Scaling()]
    watched = list(map(weakref.ref, maps))
    task = Task(*maps, rhs=np.ones((1, 3), complex), tolerance=1e-10, max_iterations=10, monitor=lambda *_: None)
    assert np.allclose(choose_krylov(Comm())(Comm(), task).solution, 1 / np.arange(1, 4))
    del maps, task
    gc.collect()
    assert [reference() for reference in watched] == [None, None]
