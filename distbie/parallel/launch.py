"""Finding out how this process was started, and refusing launches that would give silent copies."""

import os
import resource
import sys
from functools import cache
from pathlib import Path
from typing import Any

from distbie.errors import InputError, SetupError
from distbie.parallel.comm import Comm
from distbie.parallel.launcher import launcher_size, was_launched

GET_MPI = "run scripts/setup in a clone of distbie, or see docs/clusters.md for a site's own MPI and PETSc"


@cache
def mpi_module() -> Any:
    """mpi4py's MPI, initialised; or None where mpi4py or an MPI library is missing."""
    # On its own, Open MPI needs neither its daemon nor a fifth of a second to look for networks.
    alone = {} if was_launched() else {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1"}
    alone = {name: value for name, value in alone.items() if name not in os.environ}
    os.environ.update(alone)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    finally:
        for name in alone:
            del os.environ[name]
    return MPI


@cache
def world() -> Comm:
    """All the processes that were started together. Collective on first use."""
    variable, tasks = launcher_size()
    if tasks == 1 and not ((was_launched() or "mpi4py.MPI" in sys.modules) and mpi_module()):
        return Comm()
    mpi = checked_mpi(variable, tasks)
    return Comm.beside(mpi.COMM_WORLD) if mpi.COMM_WORLD.size > 1 else Comm()


def checked_mpi(variable: str, tasks: int) -> Any:
    mpi = mpi_module()
    if mpi is None:
        raise SetupError(f"{tasks} ranks need mpi4py and a complex PETSc, and MPI is missing here; {GET_MPI}")
    if tasks > 1 and mpi.COMM_WORLD.size == 1:
        raise SetupError(
            f"the launcher started {tasks} tasks ({variable}), but MPI sees 1, "
            "so each would solve the whole case alone; "
            f"launch with the mpiexec of {mpi_version()} (.venv/bin/mpiexec), or give srun a matching --mpi"
        )
    if mpi.COMM_WORLD.size > 1:
        _abort_on_uncaught_exceptions(mpi)
    return mpi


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
    return "none" if mpi is None else " ".join(mpi.Get_library_version().splitlines()[0].split(",")[0].split())


def ranks_on_this_node(comm: Comm) -> int:
    """Collective."""
    return comm.allgather(os.uname().nodename).count(os.uname().nodename)


def usable_cores(comm: Comm) -> int:
    """How many cores the ranks may run on, over all nodes. Collective."""
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    return len({(node, core) for node, cores in comm.allgather((os.uname().nodename, own)) for core in cores})


def status_bytes(field: str) -> int:
    """A size from the kernel's account of this process, or 0 where there is none."""
    try:
        lines = Path("/proc/self/status").read_text().splitlines()
    except OSError:
        return 0
    return next((1024 * int(line.split()[1]) for line in lines if line.startswith(field)), 0)


def peak_bytes() -> int:
    # getrusage would count the parent's memory from before exec on Linux; it is the fallback for macOS, in bytes.
    return status_bytes("VmHWM") or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
