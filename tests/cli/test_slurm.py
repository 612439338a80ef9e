"""The scripts in slurm/, under a real slurmctld and slurmd."""

import csv
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.helpers import (
    BIN,
    CASES,
    ENVIRONMENT,
    EXAMPLE3,
    ROOT,
    answer,
    datasets,
    distbie,
    error,
    needs_mpi,
    run,
    solved,
    wait_for,
)

pytestmark = needs_mpi
SUBMIT = ROOT / "slurm" / "submit"


@pytest.fixture
def slurm(tmp_path_factory):
    """Runs a command on a cluster of its own."""
    if missing := [
        tool for tool in ("slurmctld", "slurmd", "sbatch", "unshare", "nsenter", "ip") if not shutil.which(tool)
    ]:
        pytest.skip(f"SLURM cannot run here without {', '.join(missing)}")
    if subprocess.run(["unshare", "-n", "true"], capture_output=True).returncode:
        pytest.skip("a private network for SLURM needs root")
    folder = tmp_path_factory.mktemp("slurm")
    variables = {"SLURM_CONF": str(folder / "slurm.conf"), "DISTBIE_VENV": str(BIN.parent), "DISTBIE_PARTITION": "test"}
    command = ["unshare", "-n", "sh", ROOT / "tests" / "slurm_cluster.sh"]
    with subprocess.Popen(
        command, cwd=folder, env=ENVIRONMENT | variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as cluster:
        assert cluster.stdout.readline() == b"started\n"

        def on_cluster(*arguments, **options):
            return run("nsenter", f"--net=/proc/{cluster.pid}/ns/net", *arguments, **variables, **options)

        wait_for(lambda: "idle" in on_cluster("sinfo", "-h", "-o", "%t").stdout)
        yield on_cluster


def drain(slurm):
    wait_for(lambda: not slurm("squeue", "-h").stdout, 200)


@pytest.mark.parametrize("launcher", ["mpiexec", "srun"])
def test_a_signalled_job_is_requeued_and_finishes(slurm, launcher):
    flags, plugin = ("--preconditioner", "none", "--checkpoint-every", 0.1), ""
    if launcher == "srun":
        plugin, listed = "pmi2" if "MPICH" in distbie("info").stdout else "pmix", slurm("srun", "--mpi=list")
        if plugin not in listed.stdout + listed.stderr:
            pytest.skip(f"this MPI needs srun --mpi={plugin}, which this SLURM cannot load")
    job = slurm(SUBMIT, "--ntasks=2", "--time=30", "solve", EXAMPLE3, *flags, DISTBIE_SRUN_MPI=plugin).stdout.split()[
        -1
    ]
    wait_for(Path("example3.h5.checkpoint/state.h5").exists)
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: slurm("squeue", "-h", "-o", "%T").stdout.strip() == "PENDING")
    assert not Path("example3.h5").exists()
    drain(slurm)
    assert "resuming after" in Path(f"slurm-{job}.out").read_text()
    result = datasets("example3.h5")
    assert result["ranks"] == 2
    assert error(result["receivers/scattered"][0, 0], answer("example3")["scattered"]) < 1e-6


def test_srun_without_mpi_starts_no_silent_copies(slurm):
    """Open MPI refuses by itself; MPICH would run on, so distbie refuses."""
    assert "srun" in slurm("srun", "--mpi=none", "-n", 2, BIN / "distbie", "solve", EXAMPLE3, status=None).stderr
    assert not Path("example3.h5").exists()


def test_arrays_over_frequencies_and_cases(slurm):
    sweep = Path("a $(touch b) 'c'.toml")
    sweep.write_text((CASES / "shallow_water.toml").read_text().replace("= 200.0", "= [100.0, 150.0, 200.0]"))
    slurm(SUBMIT, "frequencies", 2, "sweep", sweep)
    slurm(SUBMIT, "cases", "cases", CASES / "kite.toml", sweep)
    drain(slurm)
    merged = datasets("sweep/merged.h5")["receivers/scattered"]
    assert error(merged, solved(sweep)["receivers/scattered"]) < 1e-9
    assert error(merged[2, 0], answer("shallow_water")["scattered"]) < 1e-6
    assert len(Path("cases/all.csv").read_text().splitlines()) == 1 + 2 + 3 * 7
    assert not Path("b").exists()


def test_scaling_studies(slurm):
    flags = EXAMPLE3, "--scheme", "constant", "--elements", 2000, "--ranks", 1, 2
    slurm(SUBMIT, "--time=30", "strong", *flags, "-o", "a $(touch b)")
    slurm(SUBMIT, "weak", *flags, "--grow", "mesh")
    drain(slurm)
    for folder, unknowns in (("a $(touch b)", ["2000", "2000"]), ("scaling-weak", ["2000", "4000"])):
        rows = list(csv.DictReader(Path(folder, "scaling.csv").read_text().splitlines()))
        assert [(row["ranks"], row["unknowns"]) for row in rows] == list(zip("12", unknowns))
    assert not list(Path().rglob("b"))
