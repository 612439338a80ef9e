"""The operator as a shell matrix and the preconditioner as a shell PC, solved by KSP. The only importer of petsc4py."""

import math
import sys
from contextlib import ExitStack
from typing import Any

import numpy as np

from distbie.errors import InputError, SetupError
from distbie.parallel.comm import Comm
from distbie.parallel.launch import GET_MPI, mpi_module
from distbie.solver.krylov.choice import RESTART, Map, Outcome, Task

_RIGHT_SIDED = (
    "gmres",
    "fgmres",
    "lgmres",
    "dgmres",
    "pgmres",
    "pipefgmres",
    "gcr",
    "bcgs",
    "bcgsl",
    "fbcgs",
    "tfqmr",
    "cgs",
)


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


def solve(comm: Comm, task: Task) -> Outcome:
    from petsc4py import PETSc

    ranks, shape = comm.mpi or PETSc.COMM_SELF, task.rhs.shape
    sizes = (task.rhs.size, int(comm.sum(task.rhs.size)))
    with ExitStack() as cleanup:

        def owned(thing: Any) -> Any:  # left to the garbage collector, ranks would destroy these at different times
            cleanup.callback(thing.destroy)
            return thing

        matrix = owned(PETSc.Mat().createPython((sizes, sizes), _Shell(task.operator, shape), comm=ranks))
        matrix.setUp()
        x, b = map(owned, matrix.createVecs())
        current = owned(x.duplicate())
        b.array_w[:] = task.rhs.ravel()
        ksp = owned(PETSc.KSP().create(ranks))
        ksp.setOperators(matrix)
        reasons, interruptions, first = PETSc.KSP.ConvergedReason, [], []

        def solution_so_far() -> np.ndarray:
            ksp.buildSolution(current)
            return current.array_r.reshape(shape).copy()

        def test(_: Any, iteration: int, norm: float) -> int:
            first.append(norm)
            relative, absolute, _, most = ksp.getTolerances()
            if not math.isfinite(norm):
                return reasons.DIVERGED_NANORINF
            if norm <= max(relative * first[0], absolute):
                return reasons.CONVERGED_RTOL
            try:
                task.monitor(iteration, norm / first[0], solution_so_far)
            except Exception as interruption:  # it must not unwind through PETSc
                interruptions.append(interruption)
            return (
                reasons.DIVERGED_BREAKDOWN if interruptions else 0 if iteration < most else _out_of_iterations(reasons)
            )

        PETSc.Sys.pushErrorHandler("python")
        cleanup.callback(PETSc.Sys.popErrorHandler)
        try:
            _configure(ksp, task)
            ksp.setConvergenceTest(test)
            cleanup.callback(ksp.setConvergenceTest, None)
            ksp.solve(b, x)
        except PETSc.Error as error:
            if error.ierr not in (56, 62, 63, 86):  # unsupported, wrong argument, out of range, unknown type
                raise
            detail = " ".join(str(error).splitlines()[-1].split()[1:])
            raise InputError(
                "PETSc options", f"{detail}; the operator is a shell matrix, so try another option"
            ) from None
        if interruptions:
            raise interruptions[0]
        return Outcome(x.array_r.reshape(shape).copy(), ksp.getIterationNumber(), ksp.getConvergedReason() < 0)


def _out_of_iterations(reasons: Any) -> int:
    return getattr(reasons, "DIVERGED_MAX_IT", -3)


def _configure(ksp: Any, task: Task) -> None:
    from petsc4py import PETSc

    ksp.setOptionsPrefix(task.options_prefix or None)
    ksp.setType("gmres")
    ksp.setGMRESRestart(RESTART)
    ksp.setTolerances(rtol=task.tolerance, atol=0.0, max_it=task.max_iterations)
    pc = ksp.getPC()
    pc.setType("python" if task.preconditioner else "none")
    if task.preconditioner:
        pc.setPythonContext(_Shell(task.preconditioner, task.rhs.shape))
    options, refinement = PETSc.Options(task.options_prefix or None), "ksp_gmres_cgs_refinement_type"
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
