"""The scripts in slurm/, under a real SLURM of two hosts, between which MPI runs over TCP."""

import csv
import json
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


class Cluster:
    def __init__(self, process, variables):
        self._process, self._variables = process, variables

    def __call__(self, *arguments, **options):
        """Runs a command on its login node."""
        inside = "nsenter", f"--target={self._process.pid}", "--net", "--mount", f"--wd={Path.cwd()}"
        return run(*inside, *arguments, **self._variables, **options)

    def lose(self, host):
        self._process.stdin.write(f"{host}\n".encode())
        self._process.stdin.flush()


@pytest.fixture
def slurm(tmp_path_factory):
    """A cluster of the test's own."""
    tools = "slurmctld", "slurmd", "sbatch", "unshare", "nsenter", "ip"
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"SLURM cannot run here without {', '.join(missing)}")
    if subprocess.run(["unshare", "-n", "-m", "true"], capture_output=True).returncode:
        pytest.skip("a private network for SLURM needs root")
    folder = tmp_path_factory.mktemp("slurm")
    variables = {"SLURM_CONF": str(folder / "slurm.conf"), "DISTBIE_VENV": str(BIN.parent), "DISTBIE_PARTITION": "test"}
    variables["OMPI_MCA_hwloc_base_binding_policy"] = "none"  # or each host would take the machine's first core
    command = ["unshare", "-n", "-m", "sh", ROOT / "tests" / "slurm_cluster.sh"]
    with subprocess.Popen(
        command, cwd=folder, env=ENVIRONMENT | variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        assert process.stdout.readline() == b"started\n"
        cluster = Cluster(process, variables)
        wait_for(lambda: cluster("sinfo", "-h", "-o", "%t %D").stdout.strip() == "idle 2")
        yield cluster


def submitted(slurm, *arguments, **variables):
    """The job's id."""
    return slurm(SUBMIT, *arguments, **variables).stdout.split()[-1]


def states(slurm):
    return slurm("squeue", "-h", "-o", "%T").stdout.split()


def plugin_of(slurm):
    """The value of srun --mpi that suits this MPI."""
    plugin, listed = "pmi2" if "MPICH" in distbie("info").stdout else "pmix", slurm("srun", "--mpi=list")
    if plugin not in listed.stdout + listed.stderr:
        pytest.skip(f"this MPI needs srun --mpi={plugin}, which this SLURM cannot load")
    return plugin


def sweep_of(frequencies, name="sweep.toml"):
    Path(name).write_text((CASES / "shallow_water.toml").read_text().replace("= 200.0", f"= {frequencies}"))
    return name


def drain(slurm):
    wait_for(lambda: not states(slurm), 200)


def test_a_solve_and_a_sweep_across_two_hosts_give_the_answer_of_one_process(slurm):
    sweep = sweep_of([100.0, 150.0, 200.0])
    submitted(slurm, "--nodes=2", "--ntasks=2", "solve", EXAMPLE3, "-o", "solve.h5")
    submitted(slurm, "--nodes=2", "--ntasks=2", "solve", sweep, "-o", "sweep.h5", DISTBIE_SRUN_MPI=plugin_of(slurm))
    drain(slurm)
    for case, name in ((EXAMPLE3, "solve.h5"), (sweep, "sweep.h5")):
        found = datasets(name)
        assert error(found["receivers/scattered"], solved(case)["receivers/scattered"]) < 1e-7
        assert (found["profile/elements"] > 0).tolist() == [True, True]
    (cable,) = json.loads(slurm("ip", "-json", "-statistics", "link", "show", "west").stdout)
    solve = datasets("solve.h5")
    assert cable["stats64"]["rx"]["bytes"] > solve["profile/products"] * solve["profile/sent_bytes"].min() > 0


def test_the_job_ends_when_a_host_is_lost_and_resumes_on_the_other(slurm):
    arguments = "solve", EXAMPLE3, "--preconditioner", "none", "--tolerance", 1e-7
    job = submitted(slurm, "--nodes=2", "--ntasks=2", *arguments, "--checkpoint-every", 0)
    wait_for(Path("example3.h5.checkpoint/state.h5").exists)
    slurm.lose("west")
    wait_for(lambda: states(slurm) in ([], ["PENDING"]))  # SLURM requeues it, to wait for a second host
    slurm("scancel", job)
    assert not Path("example3.h5").exists()
    job = submitted(slurm, "--ntasks=1", *arguments)
    drain(slurm)
    assert "resuming after" in Path(f"slurm-{job}.out").read_text()
    assert error(datasets("example3.h5")["receivers/scattered"][0, 0], answer("example3")["scattered"]) < 1e-6


@pytest.mark.parametrize("launcher", ["mpiexec", "srun"])
def test_a_signalled_job_is_requeued_and_finishes(slurm, launcher):
    """It names no count of tasks, and exports nothing."""
    flags, plugin = ("--preconditioner", "none", "--checkpoint-every", 0.1), plugin_of(slurm) * (launcher == "srun")
    whole_node = "--nodes=1", "--exclusive", "--export=NONE", "--time=30"
    job = submitted(slurm, *whole_node, "solve", EXAMPLE3, *flags, DISTBIE_SRUN_MPI=plugin)
    wait_for(Path("example3.h5.checkpoint/state.h5").exists)
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: states(slurm) == ["PENDING"])
    assert not Path("example3.h5").exists()
    drain(slurm)
    assert "resuming after" in Path(f"slurm-{job}.out").read_text()
    result = datasets("example3.h5")
    assert result["ranks"] == 2
    assert error(result["receivers/scattered"][0, 0], answer("example3")["scattered"]) < 1e-6


def test_srun_without_a_plugin_runs_one_task_and_refuses_more(slurm):
    command = BIN / "distbie", "solve", CASES / "wide.toml"
    said = slurm("srun", "--mpi=none", "-n", 2, *command, status=None).stderr
    assert said.count("give srun a matching --mpi") == 1
    assert "MPI_Init" not in said
    assert not Path("wide.h5").exists()
    slurm("srun", "--mpi=none", "-n", 1, *command)
    assert error(datasets("wide.h5")["receivers/scattered"][0, 0], answer("wide")["scattered"]) < 1e-6


def test_separate_tasks_under_one_srun_each_do_their_work_or_say_why_not(slurm, result):
    def tasks(line, *flags, **options):
        return slurm("srun", *flags, "-n", 2, "sh", "-c", line, BIN / "distbie", result, CASES / "kite.toml", **options)

    tasks('"$0" export "$1" -o "$SLURM_PROCID.csv"')
    assert Path("0.csv").read_text() == Path("1.csv").read_text() != ""
    assert "absent-1.h5: does not exist" in tasks('"$0" export "absent-$SLURM_PROCID.h5" -o out.csv', status=2).stderr
    said = tasks('"$0" solve "$2" -o "$SLURM_PROCID.h5"', f"--mpi={plugin_of(slurm)}", status=2).stderr
    assert said.count("together they make one solve") == 1


def test_arrays_over_frequencies_and_cases(slurm):
    sweep = sweep_of([100.0, 150.0, 200.0], "a $(touch b) 'c'.toml")
    slurm(SUBMIT, "--export=NONE", "frequencies", 2, "sweep", sweep)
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
    slurm(SUBMIT, "--export=NONE", "weak", *flags, "--grow", "mesh")
    drain(slurm)
    for folder, unknowns in (("a $(touch b)", ["2000", "2000"]), ("scaling-weak", ["2000", "4000"])):
        rows = list(csv.DictReader(Path(folder, "scaling.csv").read_text().splitlines()))
        assert [(row["ranks"], row["unknowns"]) for row in rows] == list(zip("12", unknowns))
    assert not list(Path().rglob("b"))


def test_a_plain_solve_works_in_an_interactive_shell(slurm):
    """Only the first task has the shell. A later srun from it is a launch like any other."""
    line = '"$0" solve "$1" -o alone.h5 > log 2>&1; srun --overlap --mpi=none -n 2 "$0" solve "$1" >> log 2>&1; true'
    shell = "srun", "-n", 2, "--pty", "sh", "-c", f'[ "$SLURM_PROCID" != 0 ] || {{ {line}; }}'
    on_a_terminal = "import pty, sys; pty.spawn(sys.argv[1:])"
    slurm(BIN / "python", "-c", on_a_terminal, *shell, BIN / "distbie", CASES / "wide.toml")
    assert error(datasets("alone.h5")["receivers/scattered"][0, 0], answer("wide")["scattered"]) < 1e-6
    assert "each would solve the whole case" in Path("log").read_text() and not Path("wide.h5").exists()


def test_a_job_that_gets_no_further_is_not_requeued_for_ever():
    """Its launcher signals at once, as when the set-up takes all of the time."""
    Path("venv/bin").mkdir(parents=True)
    programs = {
        "mpiexec": 'shift 2; exec "$@"',
        "distbie": f'exec "{BIN}/python" -m tests.on_ranks stopped_at_once "$@"',
        "scontrol": "echo requeued >> log",
    }
    for name, text in programs.items():
        Path("venv/bin", name).write_text(f"#!/bin/sh\n{text}\n")
        Path("venv/bin", name).chmod(0o755)
    job = {"DISTBIE_SLURM": str(ROOT / "slurm"), "DISTBIE_VENV": "venv", "PATH": f"venv/bin:{ENVIRONMENT['PATH']}"}
    job |= {"SLURM_JOB_ID": "1", "SLURM_NTASKS": "1", "SLURM_RESTART_COUNT": "5"}
    run("bash", ROOT / "slurm" / "solve.sbatch", EXAMPLE3, status=75, **job)  # its first checkpoint is progress
    assert "longer --time" in run("bash", ROOT / "slurm" / "solve.sbatch", EXAMPLE3, status=1, **job).stderr
    assert Path("log").read_text() == "requeued\n"
