"""Running a study's solves: here, one after another, or as SLURM jobs."""

import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from distbie.errors import SetupError
from distbie.parallel.launcher import launched, own_mpiexec
from distbie.scaling.study import case_path, result_path

_DISTBIE = [sys.executable, "-m", "distbie"]


def launcher_from(given: str | None) -> list[str]:
    """By default the mpiexec beside this Python."""
    return shlex.split(given or "") or [own_mpiexec()]


def _command(launcher: list[str], folder: Path, ranks: int) -> list[str]:
    solve = [*_DISTBIE, "solve", str(case_path(folder, ranks)), "-o", str(result_path(folder, ranks))]
    return [*launcher, "-n", str(ranks), *solve]


def run(launcher: list[str], folder: Path, counts: list[int]) -> Iterator[int]:
    """Yields each solve's exit status."""
    if not shutil.which(launcher[0]):
        raise SetupError(f"the launcher {launcher[0]} was not found; run scripts/setup, or name one with --launcher")
    for ranks in counts:
        print(f"running on {ranks} rank{'s' * (ranks > 1)}", file=sys.stderr, flush=True)
        with launched(_command(launcher, folder, ranks), stdout=sys.stderr) as job:
            status = job.wait()
        yield status


def submit(launcher: list[str], folder: Path, counts: list[int], flags: list[str], prologue: str) -> None:
    """A job for each solve, and one that reports when they have ended. `flags` are for sbatch."""
    if not shutil.which("sbatch"):
        raise SetupError("sbatch was not found; run this on a cluster's login node, or leave out --sbatch")

    def job(name: str, command: list[str], *own_flags: str) -> str:
        script = folder / f"{name}.sbatch"
        # After --export=NONE, srun would pass on no environment either.
        script.write_text(f"#!/bin/bash\nexport SLURM_EXPORT_ENV=ALL PATH\n{prologue}\nexec {shlex.join(command)}\n")
        return _submit(script, [*flags, *own_flags])

    jobs = [job(f"ranks-{ranks}", _command(launcher, folder, ranks), f"--ntasks={ranks}") for ranks in counts]
    report = [*_DISTBIE, "scaling", "report", str(folder)]
    job("report", report, "--ntasks=1", f"--dependency=afterany:{':'.join(jobs)}")
    print(f"the last job writes its table, CSV and plot into {folder}")


def _submit(script: Path, flags: list[str]) -> str:
    """Returns the job's id."""
    folder, name = script.parent, script.stem
    ours = ["--parsable", f"--job-name=distbie-{name}", f"--chdir={folder}", f"--output={name}.log"]
    done = subprocess.run(["sbatch", *ours, *flags, str(script)], capture_output=True, text=True)
    if done.returncode:
        reason = " ".join(done.stderr.split())
        raise SetupError(f"sbatch refused {script.name}: {reason}; check the settings in --sbatch")
    job = done.stdout.strip().split(";")[0]
    print(f"submitted {name} as job {job}")
    return job
