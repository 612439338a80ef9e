"""What the launcher's environment says, and starting one. Light enough to ask before numpy or MPI is loaded."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_BLAS_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
THREAD_VARIABLES = (*_BLAS_VARIABLES, "NUMBA_NUM_THREADS")
GET_MPI = (
    'in a clone of distbie run scripts/setup, or pip install ".[mpich]"; docs/clusters.md covers a site\'s own MPI'
)

# SLURM's step variables come last: mpiexec's own daemons run as a step. SLURM_NTASKS is no use, since the batch
# script's single process has it too.
OPEN_MPI_SIZE, SLURM_SIZE = "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"
_SIZE_AND_RANK = (
    (OPEN_MPI_SIZE, "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    (SLURM_SIZE, "SLURM_PROCID"),
)
_OF_MPIEXEC = (OPEN_MPI_SIZE, "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE")  # srun sets none of these
_RANKS_WITHOUT_A_SIZE = ("PMIX_RANK", "PALS_RANKID")
_WATCHDOG = "import os, signal, sys; sys.stdin.read(); os.kill(int(sys.argv[1]), signal.SIGTERM)"


def launcher_size() -> tuple[str, int]:
    """The variable that tells how many tasks were started, and its value."""
    sizes = [] if _is_in_sruns_shell() else [size for size, _ in _SIZE_AND_RANK if os.environ.get(size, "").isdigit()]
    return next(((size, int(os.environ[size])) for size in sizes), ("", 1))


def _is_in_sruns_shell() -> bool:
    """Of the tasks of `srun --pty bash`, only the first has the shell. What is typed there inherits its variables."""
    is_launched = any(name in os.environ for name in _OF_MPIEXEC) or os.environ.get("SLURM_PROCID", "0") != "0"
    if "SLURM_PTY_PORT" not in os.environ or is_launched:
        return False
    try:  # a task with a terminal leads its session, and those of a later srun do not
        task = int(os.environ["SLURM_TASK_PID"])
        return task != os.getpid() and os.getsid(task) == task
    except (KeyError, ValueError, OSError):
        return True


def launcher_rank() -> int:
    return next((int(os.environ[rank]) for rank in _rank_variables()), 0)


def is_alone() -> bool:
    """Whether this is certainly the only task. A launcher that gives a rank and no size may have started more."""
    variable, tasks = launcher_size()
    return tasks == 1 and bool(variable or not _rank_variables())


def lacks_a_plugin() -> bool:
    """Whether srun started the tasks, and gave MPI no way to find each other."""
    return launcher_size()[0] == SLURM_SIZE and not any(name in os.environ for name in _RANKS_WITHOUT_A_SIZE)


def _rank_variables() -> list[str]:
    ranks = [*(rank for size, rank in _SIZE_AND_RANK if size in os.environ), *_RANKS_WITHOUT_A_SIZE]
    return [rank for rank in ranks if os.environ.get(rank, "").isdigit() and not _is_in_sruns_shell()]


def threads_were_chosen() -> bool:
    return any(variable in os.environ for variable in _BLAS_VARIABLES)


def own_mpiexec() -> str:
    """The one beside this Python, which belongs to its MPI; or else any on the path."""
    beside = Path(sys.executable).with_name("mpiexec")
    return str(beside) if beside.exists() else "mpiexec"


@contextmanager
def launched(command: list[str], **options: Any) -> Iterator[subprocess.Popen]:
    """A launcher that ends with this process, even if that is killed: a watchdog then sees its pipe close."""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, **options) as job:
        watch = [sys.executable, "-ISc", _WATCHDOG, str(job.pid)]
        with subprocess.Popen(watch, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True) as dog:
            yield job
            dog.kill()
