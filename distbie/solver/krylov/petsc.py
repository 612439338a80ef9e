"""The operator as a shell matrix and the preconditioner as a shell PC, solved by KSP. The only importer of petsc4py."""

import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from distbie.errors import InputError, SetupError
from distbie.native.maps import Map
from distbie.parallel.comm import Comm
from distbie.parallel.launch import GET_MPI, mpi_module
from distbie.solver.krylov.task import Outcome, Task

# These are preconditioned on the right, so that their residual is the true one.
_RIGHT_SIDED = (
    *("gmres", "fgmres", "lgmres", "dgmres", "pgmres", "pipefgmres"),
    *("gcr", "bcgs", "bcgsl", "fbcgs", "tfqmr", "cgs"),
)
_OPTION_ERRORS = (56, 62, 63, 86)  # PETSc's codes for: unsupported, wrong argument, out of range, unknown type
_ITERATING, _OUT_OF_ITERATIONS = 0, -3  # reasons whose names differ between versions of petsc4py


def start(comm: Comm, options: list[str]) -> bool:
    """Initialise PETSc, unless the user's script has. False if it is not installed. Collective."""
    if "petsc4py.PETSc" not in sys.modules:
        try:
            import petsc4py

            if (mpi := mpi_module()) is None:
                return False
            # Ranks outside `comm` take no part in this call, so they cannot be in PETSc's world.
            ranks = mpi.COMM_WORLD if comm.size == mpi.COMM_WORLD.size else mpi.COMM_SELF
            petsc4py.init(["distbie", "-no_signal_handler", *options], comm=ranks)
        except ImportError:
            return False
    from petsc4py import PETSc

    if np.dtype(PETSc.ScalarType) != np.complex128:
        raise SetupError(
            f"this PETSc computes in {np.dtype(PETSc.ScalarType)} and would "
            "drop imaginary parts or digits; distbie needs one "
            "built with --with-scalar-type=complex in double precision: "
            f"{GET_MPI}. On one process, DISTBIE_KRYLOV=scipy does without"
        )
    return True


def version() -> str:
    from petsc4py import PETSc

    return ".".join(map(str, PETSc.Sys.getVersion())) + ", complex"


class _Shell:
    """The Python context of a shell matrix or PC."""

    def __init__(self, function: Map, shape: tuple[int, ...]) -> None:
        self._function, self._shape = function, shape

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._function(x.array_r.reshape(self._shape).copy()).ravel()

    apply = mult

    def close(self) -> None:
        """PETSc puts off destroying what Python's collector hands it, and would keep the whole FMM alive with it."""
        del self._function


class _Judge:
    """KSP's convergence test, through which the task's monitor runs too."""

    def __init__(self, task: Task, current: Any, reasons: Any) -> None:
        """`current` is a vector to build the solution in."""
        self._task, self._current, self._reasons = task, current, reasons
        self._first_norm = 0.0
        self.interruption: Exception | None = None  # what the monitor raised; it must not unwind through PETSc

    def __call__(self, ksp: Any, iteration: int, norm: float) -> int:
        self._first_norm = self._first_norm or norm
        relative, absolute, _, most = ksp.getTolerances()
        if not math.isfinite(norm):
            return self._reasons.DIVERGED_NANORINF
        if norm <= max(relative * self._first_norm, absolute):
            return self._reasons.CONVERGED_RTOL
        try:
            self._task.monitor(iteration, norm / self._first_norm, lambda: self._solution_so_far(ksp))
        except Exception as interruption:
            self.interruption = interruption
            return self._reasons.DIVERGED_BREAKDOWN
        return _ITERATING if iteration < most else _OUT_OF_ITERATIONS

    def _solution_so_far(self, ksp: Any) -> np.ndarray:
        ksp.buildSolution(self._current)
        return self._current.array_r.reshape(self._task.rhs.shape).copy()


def solve(comm: Comm, task: Task) -> Outcome:
    from petsc4py import PETSc

    ranks, shape = comm.mpi or PETSc.COMM_SELF, task.rhs.shape
    sizes = task.rhs.size, int(comm.sum(task.rhs.size))
    with ExitStack() as cleanup:

        def owned(thing: Any) -> Any:  # left to the garbage collector, ranks would destroy these at different times
            cleanup.callback(thing.destroy)
            return thing

        def shell(function: Map) -> _Shell:
            return cleanup.enter_context(closing(_Shell(function, shape)))

        preconditioner = shell(task.preconditioner) if task.preconditioner else None
        matrix = owned(PETSc.Mat().createPython((sizes, sizes), shell(task.operator), comm=ranks))
        matrix.setUp()
        x, b = map(owned, matrix.createVecs())
        b.array_w[:] = task.rhs.ravel()
        judge = _Judge(task, owned(x.duplicate()), PETSc.KSP.ConvergedReason)
        ksp = owned(PETSc.KSP().create(ranks))
        ksp.setOperators(matrix)
        with _bad_options_as_input_errors():
            _configure(ksp, task, preconditioner)
            ksp.setConvergenceTest(judge)
            cleanup.callback(ksp.setConvergenceTest, None)
            ksp.solve(b, x)
        if judge.interruption:
            raise judge.interruption
        return Outcome(x.array_r.reshape(shape).copy(), ksp.getIterationNumber(), ksp.getConvergedReason() < 0)


@contextmanager
def _bad_options_as_input_errors() -> Iterator[None]:
    from petsc4py import PETSc

    PETSc.Sys.pushErrorHandler("python")
    try:
        yield
    except PETSc.Error as error:
        if error.ierr not in _OPTION_ERRORS:
            raise
        detail = " ".join(str(error).splitlines()[-1].split()[1:])
        raise InputError("PETSc options", f"{detail}; the operator is a shell matrix, so try another option") from None
    finally:
        PETSc.Sys.popErrorHandler()


def _configure(ksp: Any, task: Task, preconditioner: _Shell | None) -> None:
    from petsc4py import PETSc

    ksp.setOptionsPrefix(task.options_prefix or None)
    ksp.setType("gmres")
    ksp.setGMRESRestart(task.restart)
    ksp.setTolerances(rtol=task.tolerance, atol=0.0, max_it=task.max_iterations)
    pc = ksp.getPC()
    pc.setType("python" if preconditioner else "none")
    if preconditioner:
        pc.setPythonContext(preconditioner)
    options = PETSc.Options(task.options_prefix or None)
    refinement = "ksp_gmres_cgs_refinement_type"
    ours = not options.hasName(refinement)  # with one Gram-Schmidt pass, long or tight solves stall
    if ours:
        options[refinement] = "refine_ifneeded"
    try:
        ksp.setFromOptions()
    finally:
        if ours:
            del options[refinement]
    if ksp.getType() in _RIGHT_SIDED and not options.hasName("ksp_pc_side"):
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
