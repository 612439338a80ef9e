"""Finding out how this process was started, and refusing launches that would give silent copies."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from itertools import takewhile
from typing import Any

from distbie.errors import InputError, SetupError
from distbie.parallel.comm import Comm
from distbie.parallel.launcher import GET_MPI, OPEN_MPI_SIZE, is_alone, lacks_a_plugin, launcher_size

_OF_LAUNCHERS = ("SLURM_", "PMI_", "PMIX_")
# On its own, Open MPI needs neither its daemon nor a fifth of a second to look for networks.
_FOR_ONE_PROCESS = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1"}


@contextmanager
def _unlaunched() -> Iterator[None]:
    """Seeing SLURM's variables, MPI would look for a plugin that one task does not need, and abort without it."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(_OF_LAUNCHERS)}
    added = {name: value for name, value in _FOR_ONE_PROCESS.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
        os.environ.update(hidden)


@contextmanager
def environment_kept() -> Iterator[None]:
    """On its own, MPI sets variables that Python does not see. A child's mpiexec would take itself for a rank."""
    before = _c_environment()
    try:
        yield
    finally:
        for name, value in _c_environment().items() if is_alone() else ():
            if name not in before:
                os.unsetenv(name)
            elif value != before[name]:
                os.putenv(name, before[name])


def _c_environment() -> dict[bytes, bytes]:
    if os.name != "posix":
        return {}
    entries: Any = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    return dict(entry.partition(b"=")[::2] for entry in takewhile(bool, entries))


@cache
def mpi_module() -> Any:
    """mpi4py's MPI, initialised; or None where mpi4py or an MPI library is missing."""
    variable, tasks = launcher_size()
    if "mpi4py.MPI" not in sys.modules and tasks > 1 and lacks_a_plugin():
        return _unless_it_would_abort(variable, tasks)
    with environment_kept(), _unlaunched() if is_alone() and variable != OPEN_MPI_SIZE else nullcontext():
        return _imported()


def _imported(**settings: bool) -> Any:
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            # One thread calls MPI at a time. At mpi4py's default level, Open MPI may give up its fast network.
            mpi4py.rc(thread_level="serialized", **settings)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return MPI


def _unless_it_would_abort(variable: str, tasks: int) -> Any:
    """Open MPI does so in MPI_Init. Others start as copies, or have their own way to find the other tasks."""
    mpi = _imported(initialize=False, finalize=True)
    if mpi is not None:
        if mpi.get_vendor()[0] == "Open MPI":
            raise _copies(mpi, variable, tasks)
        mpi.Init_thread(mpi.THREAD_SERIALIZED)
    return mpi


def _copies(mpi: Any, variable: str, tasks: int) -> SetupError:
    return SetupError(
        f"the launcher started {tasks} tasks ({variable}), but MPI sees 1, so each would solve the whole case alone; "
        f"launch with the mpiexec of {_version_of(mpi)} (.venv/bin/mpiexec), or give srun a matching --mpi"
    )


@cache
def world() -> Comm:
    """All the processes that were started together. Collective on first use."""
    if is_alone() and "mpi4py.MPI" not in sys.modules:
        return Comm()
    (variable, tasks), mpi = launcher_size(), mpi_module()
    if mpi is None and tasks > 1:
        raise SetupError(f"{tasks} ranks need mpi4py and an MPI library, which are missing here; {GET_MPI}")
    if mpi is None or mpi.COMM_WORLD.size == 1:
        if tasks > 1:
            raise _copies(mpi, variable, tasks)
        return Comm()
    _abort_on_uncaught_exceptions(mpi)
    return Comm.beside(mpi.COMM_WORLD)


def communicator(given: Any) -> Comm:
    """For the `comm` argument of the Python interface."""
    if given is None:
        return world()
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not isinstance(given, mpi.Intracomm) or given == mpi.COMM_NULL:
        raise InputError("comm", "needs an mpi4py communicator that this rank belongs to")
    if given.size == 1:
        return Comm()
    _abort_on_uncaught_exceptions(mpi)
    return Comm.beside(given)


@cache
def _abort_on_uncaught_exceptions(mpi: Any) -> None:
    """Otherwise one rank would wait in MPI_Finalize, and the others in their next message."""
    report = sys.excepthook

    def report_and_abort(*exception: Any) -> None:
        report(*exception)
        abort(1)

    sys.excepthook = report_and_abort


def abort(status: int) -> None:
    """End every rank, from one. Does nothing in a process on its own."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        sys.stderr.flush()
        mpi.COMM_WORLD.Abort(status)


def mpi_version() -> str:
    mpi = mpi_module()
    return "none" if mpi is None else _version_of(mpi)


def _version_of(mpi: Any) -> str:
    return " ".join(mpi.Get_library_version().splitlines()[0].split(",")[0].split())
