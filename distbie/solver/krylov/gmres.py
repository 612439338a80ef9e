"""GMRES on any number of ranks, for where there is no PETSc."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from distbie.parallel.comm import Comm
from distbie.solver.krylov.task import Outcome, Task

_FIRST_ROOM = 16  # vectors of the basis; it doubles when they are used up


def gmres(comm: Comm, task: Task) -> Outcome:
    """Preconditioned on the right, so that its residual is the true one."""
    shape, precondition = task.rhs.shape, task.preconditioner or np.copy
    solution, iterations = np.zeros(shape, complex), 0
    cycle = _Cycle(comm, task.rhs.ravel())
    first = cycle.residual

    def current() -> np.ndarray:
        return solution + precondition(cycle.update().reshape(shape))

    while cycle.residual > task.tolerance * first and iterations < task.max_iterations:
        task.monitor(iterations, cycle.residual / first, current)
        if cycle.steps == task.restart:
            solution = current()
            cycle = _Cycle(comm, (task.rhs - task.operator(solution)).ravel())
        cycle.step(task.operator(precondition(cycle.basis[-1].reshape(shape))).ravel())
        iterations += 1
    return Outcome(current(), iterations, gave_up=not cycle.residual <= task.tolerance * first)


class _Cycle:
    """The steps between two restarts. Its least-squares problem is kept triangular by rotations. Collective."""

    def __init__(self, comm: Comm, residual: np.ndarray) -> None:
        self._comm = comm
        self._room, self._count = np.empty((_FIRST_ROOM, len(residual)), complex), 0
        self._columns: list[np.ndarray] = []  # of the triangle
        self._rotations: list[np.ndarray] = []
        self._rotated_rhs = np.array([self._append(residual)], complex)

    @property
    def basis(self) -> np.ndarray:
        return self._room[: self._count]

    @property
    def steps(self) -> int:
        return len(self._columns)

    @property
    def residual(self) -> float:
        return abs(self._rotated_rhs[-1])

    def _append(self, vector: np.ndarray) -> float:
        """Returns its norm."""
        norm = float(np.sqrt(self._comm.sum(np.vdot(vector, vector).real)))
        if self._count == len(self._room):
            full, self._room = self._room, np.empty((2 * self._count, len(vector)), complex)
            self._room[: self._count] = full
        self._room[self._count] = vector / (norm or 1)
        self._count += 1
        return norm

    def step(self, image: np.ndarray) -> None:
        """With the operator's image of the last vector of the basis."""
        column = np.zeros(len(self.basis) + 1, complex)
        for _ in range(2):  # with one Gram-Schmidt pass, long or tight solves stall
            overlaps = self._comm.sum((self.basis @ image.conj()).conj())
            image = image - overlaps @ self.basis
            column[:-1] += overlaps
        column[-1] = self._append(image)
        for row, rotation in enumerate(self._rotations):
            column[row : row + 2] = rotation @ column[row : row + 2]
        cosine, sine, column[-2] = lapack.zlartg(column[-2], column[-1])
        self._rotations.append(np.array([[cosine, sine], [-np.conj(sine), cosine]]))
        self._columns.append(column[:-1])
        self._rotated_rhs = np.r_[self._rotated_rhs[:-1], self._rotations[-1][:, 0] * self._rotated_rhs[-1]]

    def update(self) -> np.ndarray:
        """What the cycle has found so far, before the preconditioner."""
        triangle = np.zeros((self.steps, self.steps), complex)
        for n, column in enumerate(self._columns):
            triangle[: n + 1, n] = column
        rhs = self._rotated_rhs[:-1]
        return (solve_triangular(triangle, rhs, check_finite=False) if self.steps else rhs) @ self.basis[: self.steps]
