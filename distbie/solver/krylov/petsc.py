"""The operator as a shell matrix and the preconditioner as a shell PC, solved by KSP. The only importer of petsc4py."""

import math
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from distbie.errors import InputError, SetupError
from distbie.native.maps import Map
from distbie.parallel.comm import Comm
from distbie.parallel.launch import environment_kept, mpi_module
from distbie.solver.krylov.task import Outcome, Task

GET_PETSC = "run scripts/setup in a clone of distbie, or see docs/clusters.md for a site's own"
# These are preconditioned on the right, so that their residual is the true one.
_RIGHT_SIDED = ("gmres", "fgmres", "lgmres", "dgmres", "pgmres", "pipefgmres", "gcr", "bcgs", "fbcgs", "tfqmr", "cgs")
_WRONG_ON_THE_RIGHT = ("bcgsl",)  # in PETSc 3.18 it returns the solution without the preconditioner applied
_NEED_NO_ENTRIES = ("python", "none", "ksp")  # of PETSc's preconditioners
_OUT_OF_MEMORY, _MPI_FAILED = 55, 98  # PETSc's codes; any other error of its own comes from the options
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
            with environment_kept():
                petsc4py.init(["distbie", "-no_signal_handler", *options], comm=ranks)
        except ImportError:
            return False
        except RuntimeError:
            if not options:
                raise
            raise InputError("PETSc options", "PETSc cannot start with them; check the files that they name") from None
    from petsc4py import PETSc

    if np.dtype(PETSc.ScalarType) != np.complex128:
        raise SetupError(
            f"this PETSc computes in {np.dtype(PETSc.ScalarType)} and would "
            "drop imaginary parts or digits; distbie needs one "
            "built with --with-scalar-type=complex in double precision: "
            f"{GET_PETSC}. DISTBIE_KRYLOV=scipy does without"
        )
    return True


def version() -> str:
    from petsc4py import PETSc

    return ".".join(map(str, PETSc.Sys.getVersion())) + ", complex"


class _Shell:
    """The Python context of a shell matrix or PC."""

    def __init__(self, function: Map, shape: tuple[int, ...], failures: list[BaseException]) -> None:
        """PETSc turns an exception into an error of its own, so it is also added to `failures`."""
        self._function, self._shape, self._failures = function, shape, failures

    def mult(self, _: Any, x: Any, y: Any) -> None:
        try:
            y.array_w[:] = self._function(x.array_r.reshape(self._shape).copy()).ravel()
        except BaseException as failure:
            self._failures.append(failure)
            raise

    apply = mult

    def close(self) -> None:
        """PETSc puts off destroying what Python's collector hands it, and would keep the whole FMM alive with it."""
        del self._function


class _Judge:
    """KSP's convergence test, through which the task's monitor runs too."""

    def __init__(self, comm: Comm, task: Task, ksp: Any, current: Any) -> None:
        """`current` is a vector to build the solution in."""
        self._comm, self._task, self._ksp, self._current = comm, task, ksp, current
        self._reasons = ksp.ConvergedReason
        self._first_norm = 0.0
        self.interruption: Exception | None = None  # what the monitor raised; it must not unwind through PETSc

    def __call__(self, handle: Any, iteration: int, norm: float) -> int:
        del handle  # in the traceback of an interruption it would keep the KSP alive, until after Python has gone
        self._first_norm = self._first_norm or norm
        relative, absolute, _, most = self._ksp.getTolerances()
        if not math.isfinite(norm):
            return self._reasons.DIVERGED_NANORINF
        if norm <= max(relative * self._first_norm, absolute):
            return self._reasons.CONVERGED_RTOL
        try:
            self._task.monitor(iteration, norm / self._first_norm, self._solution_so_far)
        except Exception as interruption:
            self.interruption = interruption
            return self._reasons.DIVERGED_BREAKDOWN
        return _ITERATING if iteration < most else _OUT_OF_ITERATIONS

    def _solution_so_far(self) -> np.ndarray:
        """The flexible kinds of BiCGStab hold it in their own vector, and what they build has the preconditioner
        applied twice. So, but for GMRES, the true residual chooses."""
        task, ksp = self._task, self._ksp
        ksp.buildSolution(self._current)
        built, own = (each.array_r.reshape(task.rhs.shape).copy() for each in (self._current, ksp.getSolution()))
        if ksp.getType() == "gmres":
            return built
        return min(built, own, key=lambda x: self._comm.sum(np.linalg.norm(task.rhs - task.operator(x)) ** 2))


def solve(comm: Comm, task: Task) -> Outcome:
    from petsc4py import PETSc

    ranks, shape = comm.mpi or PETSc.COMM_SELF, task.rhs.shape
    sizes = task.rhs.size, int(comm.sum(task.rhs.size))
    if sizes[1] > np.iinfo(PETSc.IntType).max:
        problem = f"this PETSc cannot count {sizes[1]:,} unknowns; build one with --with-64-bit-indices"
        raise SetupError(f"{problem}, or do without it by DISTBIE_KRYLOV=scipy")
    failures: list[BaseException] = []
    with ExitStack() as cleanup:

        def owned(thing: Any) -> Any:  # left to the garbage collector, ranks would destroy these at different times
            cleanup.callback(thing.destroy)
            return thing

        def shell(function: Map) -> _Shell:
            return cleanup.enter_context(closing(_Shell(function, shape, failures)))

        preconditioner = shell(task.preconditioner) if task.preconditioner else None
        matrix = owned(PETSc.Mat().createPython((sizes, sizes), shell(task.operator), comm=ranks))
        matrix.setUp()
        x, b = map(owned, matrix.createVecs())
        b.array_w[:] = task.rhs.ravel()
        ksp = owned(PETSc.KSP().create(ranks))
        judge = _Judge(comm, task, ksp, owned(x.duplicate()))
        ksp.setOperators(matrix)
        with _bad_options_as_input_errors(failures):
            _configure(ksp, owned(ksp.getPC()), task, preconditioner)
            ksp.setConvergenceTest(judge)
            cleanup.callback(ksp.setConvergenceTest, None)
            ksp.solve(b, x)
        if judge.interruption:
            raise judge.interruption
        return Outcome(x.array_r.reshape(shape).copy(), ksp.getIterationNumber(), ksp.getConvergedReason() < 0)


@contextmanager
def _bad_options_as_input_errors(failures: list[BaseException]) -> Iterator[None]:
    """Unless one of the shells has failed."""
    from petsc4py import PETSc

    PETSc.Sys.pushErrorHandler("python")
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        code = getattr(error, "ierr", None)
        if failures or code == _MPI_FAILED:
            raise (failures[0] if failures else error) from None
        if code == _OUT_OF_MEMORY or isinstance(error, MemoryError):
            raise MemoryError from None
        detail = re.sub(r"^(\[\d+\])?[ *]*|(?<=\(\)) at .*", "", str(error).strip().rpartition("\n")[2]).rstrip(". ")
        detail += " is not available" * detail.endswith("()")
        raise InputError("PETSc options", f"{detail}; the operator is a shell matrix, so try another option") from None
    finally:
        PETSc.Sys.popErrorHandler()


def _configure(ksp: Any, pc: Any, task: Task, preconditioner: _Shell | None) -> None:
    from petsc4py import PETSc

    ksp.setOptionsPrefix(task.options_prefix or None)
    ksp.setType("gmres")
    ksp.setGMRESRestart(task.restart)
    ksp.setTolerances(rtol=task.tolerance, atol=0.0, max_it=task.max_iterations)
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
    if ksp.getType() in _RIGHT_SIDED and not any(map(options.hasName, ("ksp_pc_side", "ksp_norm_type"))):
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
    if pc.getType() not in _NEED_NO_ENTRIES:
        problem = f"-pc_type {pc.getType()} needs the entries of the matrix, which is a shell"
        raise InputError("PETSc options", f"{problem}; choose one with distbie's --preconditioner")
    ksp.setUp()
    if ksp.getType() in _WRONG_ON_THE_RIGHT and ksp.getPCSide() == PETSc.PC.Side.RIGHT:
        problem = f"{ksp.getType()} gives a wrong solution when it is preconditioned on the right"
        raise InputError("PETSc options", f"{problem}; leave out -ksp_pc_side and -ksp_norm_type")
    if options.getString("ksp_norm_type", "").lower() == "none":
        raise InputError("PETSc options", "with -ksp_norm_type none, nothing tells when to stop; leave it out")
