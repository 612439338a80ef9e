"""What the launcher's environment says. Light enough to ask before numpy or MPI is loaded."""

import os

_BLAS_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
THREAD_VARIABLES = (*_BLAS_VARIABLES, "NUMBA_NUM_THREADS")

# SLURM's step variables come last: mpiexec's own daemons run as a step. SLURM_NTASKS is no use, since the batch
# script's single process has it too.
_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def launcher_size() -> tuple[str, int]:
    """The variable that tells how many tasks were started, and its value."""
    return next(
        ((size, int(os.environ[size])) for size, _ in _SIZE_AND_RANK if os.environ.get(size, "").isdigit()), ("", 1)
    )


def launcher_rank() -> int:
    return next((int(os.environ[rank]) for rank in _rank_variables()), 0)


def was_launched() -> bool:
    return bool(_rank_variables())


def _rank_variables() -> list[str]:
    ranks = [rank for size, rank in _SIZE_AND_RANK if size in os.environ] + ["PMIX_RANK", "PALS_RANKID"]
    return [rank for rank in ranks if os.environ.get(rank, "").isdigit()]


def threads_were_chosen() -> bool:
    return any(variable in os.environ for variable in _BLAS_VARIABLES)
