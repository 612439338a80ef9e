"""The discrete system on one mesh: its operator, and its solution for many right-hand sides."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from distbie.errors import InputError
from distbie.fmm.kernel import Kernel
from distbie.mesh.elements import Mesh
from distbie.mesh.orders import Lifted
from distbie.operators.potential import Potential
from distbie.preconditioners.coarse_level import CoarseLevel, coarse_counts
from distbie.preconditioners.overlap import Overlap
from distbie.preconditioners.scattering_matrices import ScatteringMatrices, suits_scattering_matrices
from distbie.problem.requests import Settings
from distbie.problem.scene import Scene
from distbie.solver.krylov.choice import Krylov, Map, Task
from distbie.solver.watcher import State, Watcher

BATCH_UNKNOWNS = 2**19  # waves times unknowns per rank in one batch; each Krylov vector is that long
_ATTEMPTS = 5  # the recursive residual of GMRES can drift from the true one
_DEEPEST_GAIN = 1e-12  # of one attempt; much further down, GMRES can stagnate until it runs out of iterations
_TINY = 1e-300  # in place of a size of zero


@dataclass(frozen=True)
class Answer:
    density: np.ndarray  # (waves, unknowns)
    remainder: np.ndarray  # (waves, unknowns) the true residual
    residual: np.ndarray  # (waves,) its norm over that of the right-hand side
    iterations: np.ndarray  # (waves,)
    history: list[float]  # the first batch's residual at each step
    gave_up: bool


class System:
    """Every method is collective."""

    def __init__(
        self,
        scene: Scene,
        mesh: Mesh,
        kernel: Kernel,
        settings: Settings,
        krylov: Krylov,
        watcher: Watcher,
        lower: tuple[int, Map] | None = None,
    ) -> None:
        """`lower` is the order and the preconditioner of a system on the same panels, from which this one borrows."""
        self.mesh, self._krylov, self._watcher = mesh, krylov, watcher
        self.max_iterations = settings.max_iterations
        # The coarse level comes first, so that its dense scratch does not add to the peak of memory.
        counts = coarse_counts(scene, mesh) if settings.preconditioner == "overlap" else None
        coarse = CoarseLevel(scene, mesh, *counts) if counts else None
        self.potential = Potential(
            kernel, scene, mesh, mesh.nodes, mesh.partition, corrected=settings.scheme == "panel"
        )
        self._own = np.repeat(mesh.elements["own"], mesh.order)
        self.preconditioner: Map | None = None
        if lower:
            self.preconditioner = Lifted(mesh, self.product, *lower)
            return
        if settings.preconditioner == "overlap" and suits_scattering_matrices(scene, mesh):
            self.preconditioner = ScatteringMatrices(scene, mesh, self.potential)
        elif settings.preconditioner != "none":
            blocks = Overlap(scene, mesh, self.potential, whole_kernel=settings.preconditioner == "overlap")
            self.preconditioner = coarse.around(blocks) if coarse else blocks
        watcher.traffic, watcher.elements = self.potential.traffic, len(mesh.elements)
        watcher.work = self.potential.work

    def product(self, density: np.ndarray) -> np.ndarray:
        with self._watcher.timing("product"):
            self._watcher.products += 1
            return self.potential(density) + self._own * density

    def products(self, density: np.ndarray) -> np.ndarray:
        """As `product`, for any number of vectors."""
        return np.concatenate([self.product(density[batch]) for batch in self._batches(len(density))])

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        assert self.preconditioner
        with self._watcher.timing("preconditioner"):
            return self.preconditioner(residual)

    def norms(self, vectors: np.ndarray) -> np.ndarray:
        """(vectors,) over all ranks. Each is scaled first, since the square of a faint field underflows."""
        peaks = self.mesh.comm.max(np.nan_to_num(abs(vectors), nan=np.inf, posinf=np.inf).max(axis=1, initial=0))
        if not np.isfinite(peaks).all():  # every comparison with NaN is false, so it would pass for convergence
            raise InputError(
                "", "the numbers in this case overflow double precision; check the units and the attenuation"
            )
        scaled = abs(vectors) / np.maximum(peaks, _TINY)[:, None]
        return peaks * np.sqrt(self.mesh.comm.sum((scaled**2).sum(axis=1)))

    def _batches(self, waves: int) -> list[np.ndarray]:
        per_rank = self.mesh.all_unknowns / self.mesh.comm.size
        return np.array_split(np.arange(waves), -(-waves // int(np.clip(BATCH_UNKNOWNS / max(per_rank, 1), 1, 128))))

    def solve(self, rhs: np.ndarray, tolerance: float, start: State | None = None) -> Answer:
        """Until each wave's true relative residual is within the tolerance."""
        density = np.zeros(rhs.shape, complex) if start is None else start.density.copy()
        iterations = np.zeros(len(rhs), np.int64) if start is None else start.iterations.copy()
        remainder, sizes = rhs.copy(), np.maximum(self.norms(rhs), _TINY)[:, None]
        history: list[float] = []

        def state(batch: np.ndarray, step: int, update: Callable[[], np.ndarray]) -> State:
            now, spent = density.copy(), iterations.copy()
            now[batch] += update() * sizes[batch]
            spent[batch] += step
            return State(self.mesh, now, spent, tolerance)

        def report(batch: np.ndarray, first: float, step: int, gain: float, update: Callable[[], np.ndarray]) -> None:
            if batch[0] == 0:
                history.append(first * gain)
            self._watcher.iterating(iterations[batch[0]] + step, first * gain)
            self._watcher.offer(partial(state, batch, step, update))

        gave_up = False
        for batch in self._batches(len(rhs)):
            if start is not None:
                remainder[batch] -= self.product(density[batch])
            budget, previous, stopped = self.max_iterations, np.inf, False
            for _ in range(_ATTEMPTS):
                relative = remainder[batch] / sizes[batch]
                worst = self.norms(relative).max()
                gave_up |= stopped and worst > tolerance
                if worst <= tolerance or worst > 0.5 * previous or stopped:
                    break
                update, steps, stopped = self._run(relative, tolerance, budget, partial(report, batch, worst))
                density[batch] += update * sizes[batch]
                iterations[batch] += steps
                remainder[batch] = rhs[batch] - self.product(density[batch])
                budget, previous, stopped = budget - steps, worst, stopped or steps >= budget
        residuals = self.norms(remainder / sizes)
        return Answer(density, remainder, residuals, iterations, [*history, residuals[0]], gave_up)

    def solve_roughly(self, rhs: np.ndarray, goals: np.ndarray, report: Callable[..., None]) -> tuple[np.ndarray, bool]:
        """Until the residuals' norms are at their (vectors,) goals on average. Also says if the solver gave up."""
        goals = np.maximum(goals, _TINY)[:, None]
        density, gave_up = np.zeros(rhs.shape, complex), False
        for batch in self._batches(len(rhs)):
            scaled = rhs[batch] / goals[batch]
            density[batch], _, stopped = self._run(
                scaled, np.sqrt(len(batch)), self.max_iterations, report, "estimate_"
            )
            gave_up |= stopped
        return density * goals, gave_up

    def _run(
        self, rhs: np.ndarray, goal: float, most: int, report: Callable[..., None], prefix: str = ""
    ) -> tuple[np.ndarray, int, bool]:
        """Bring the norm of the whole batch's residual below `goal`.

        Many waves on one obstacle are nearly dependent, so only the batch's leading singular vectors are solved for.
        """
        comm, mixing = self.mesh.comm, np.eye(len(rhs))
        if len(rhs) > 1:
            triangle = np.linalg.qr(rhs.T, mode="r") if rhs.size else np.zeros((0, len(rhs)))
            _, strengths, rows = np.linalg.svd(comm.concatenate(np.asarray(triangle)), full_matrices=False)
            dropped = np.sqrt(np.cumsum(strengths[::-1] ** 2))[::-1] <= 0.4 * goal
            mixing = comm.allgather(rows[~dropped] if not dropped.all() else rows[:1])[0]
        reduced = mixing.conj() @ rhs
        size = np.linalg.norm(self.norms(reduced))
        if size == 0:
            return np.zeros(rhs.shape, complex), 0, False
        task = Task(
            self.product,
            self._precondition if self.preconditioner else None,
            reduced,
            float(np.clip(0.9 * goal / size, _DEEPEST_GAIN, 0.5)),
            most,
            lambda step, residual, current: report(step, residual, lambda: mixing.T @ current()),
            prefix,
        )
        with self._watcher.timing("krylov"):
            outcome = self._krylov(comm, task)
        return mixing.T @ outcome.solution, outcome.iterations, outcome.gave_up
