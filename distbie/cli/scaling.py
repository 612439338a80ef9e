"""distbie scaling."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from distbie.cli.arguments import solver_overrides
from distbie.cli.main import DONE, FAILED, NOT_CONVERGED
from distbie.errors import InputError, SetupError
from distbie.inputs.casefile import case_text, read_case, within
from distbie.problem import values
from distbie.problem.case import Case
from distbie.results.result_file import STAGES
from distbie.scaling import study
from distbie.scaling.copies import side_by_side

_DISTBIE = [sys.executable, "-m", "distbie"]
_MOST_RANKS = 2**16


def scaling(options: Namespace) -> int:
    if options.study == "report":
        return _report(options.output)
    counts = sorted(
        {
            values.whole("--ranks", text, 1, _MOST_RANKS)
            for text in re.split(r"[,\s]+", " ".join(options.ranks).strip(", "))
        }
    )
    case, folder = read_case(options.case, **solver_overrides(options)), options.output.resolve()
    with within(str(options.case), ": "):
        if not case.scatterers:
            raise InputError("scatterer", "a scaling study needs at least one")
        cases = [_grown(case, options.grow, ranks // counts[0]) if options.grow else case for ranks in counts]
    if options.grow and any(ranks % counts[0] for ranks in counts):
        raise InputError("--ranks", "in a weak study each count must be a multiple of the smallest")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if options.study == "predict":
            return _predict(options, cases, counts, folder)
        if any(folder.glob("ranks-*.h5")):
            raise InputError(
                str(options.output), "holds the results of another study; remove it, or choose a folder with -o"
            )
        manifest = {"format_version": 1, "kind": options.study, "case": options.case.name, "ranks": counts}
        (folder / study.MANIFEST).write_text(json.dumps(manifest))
        for ranks, sized in zip(counts, cases):
            study.result_path(folder, ranks).with_suffix(".toml").write_text(case_text(sized))
    except OSError as error:
        raise InputError(
            str(options.output), f"cannot be written ({error.strerror}); choose a folder with -o"
        ) from None
    commands = {ranks: _command(options, folder, ranks) for ranks in counts}
    return _run(commands, folder) if options.sbatch is None else _submit(commands, folder, shlex.split(options.sbatch))


def _grown(case: Case, grow: str, factor: int) -> Case:
    """With `factor` times the elements and, unless only the mesh grows, as many copies of the obstacles."""
    if case.solver.scheme == "constant":
        case = replace(case, solver=replace(case.solver, elements=case.solver.elements * factor))
    elif grow == "mesh":
        raise InputError(
            "--grow", "the panel scheme makes its own mesh; add --scheme constant --elements N, or grow the obstacles"
        )
    return case if grow == "mesh" else side_by_side(case, factor)


def _command(options: Namespace, folder: Path, ranks: int) -> list[str]:
    beside = Path(sys.executable).with_name("mpiexec")
    launcher = shlex.split(options.launcher or "") or [str(beside) if beside.exists() else "mpiexec"]
    if options.sbatch is None and not shutil.which(launcher[0]):
        raise SetupError(f"the launcher {launcher[0]} was not found; run scripts/setup, or name one with --launcher")
    result = study.result_path(folder, ranks)
    return [*launcher, "-n", str(ranks), *_DISTBIE, "solve", str(result.with_suffix(".toml")), "-o", str(result)]


def _run(commands: dict[int, list[str]], folder: Path) -> int:
    statuses = []
    for ranks, command in commands.items():
        print(f"running on {ranks} rank{'s' * (ranks > 1)}", file=sys.stderr, flush=True)
        statuses.append(subprocess.run(command, stdin=subprocess.DEVNULL, stdout=sys.stderr).returncode)
        if statuses[-1] not in (DONE, NOT_CONVERGED):
            break
    if study.result_path(folder, min(commands)).exists():
        _report(folder)
    return max(statuses) if min(statuses) >= 0 else FAILED


def _submit(commands: dict[int, list[str]], folder: Path, flags: list[str]) -> int:
    def submit(name: str, command: list[str], *own: str) -> str:
        script = folder / f"{name}.sbatch"
        script.write_text(f"#!/bin/sh\nexec {shlex.join(command)}\n")
        arguments = [
            "sbatch",
            "--parsable",
            f"--job-name=distbie-{name}",
            f"--chdir={folder}",
            f"--output={name}.log",
            *flags,
            *own,
            str(script),
        ]
        done = subprocess.run(arguments, capture_output=True, text=True)
        if done.returncode:
            raise SetupError(
                f"sbatch refused {script.name}: {' '.join(done.stderr.split())}; check the settings in --sbatch"
            )
        job = done.stdout.strip().split(";")[0]
        print(f"submitted {name} as job {job}")
        return job

    if not shutil.which("sbatch"):
        raise SetupError("sbatch was not found; run this on a cluster's login node, or leave out --sbatch")
    jobs = [submit(f"ranks-{ranks}", command, f"--ntasks={ranks}") for ranks, command in commands.items()]
    submit(
        "report", [*_DISTBIE, "scaling", "report", str(folder)], "--ntasks=1", f"--dependency=afterany:{':'.join(jobs)}"
    )
    print(f"the last job writes its table, CSV and plot into {folder}")
    return DONE


def _report(folder: Path) -> int:
    manifest, rows, missing = study.gather(folder)
    charts = {
        "speed-up": ["speedup"],
        "efficiency": ["efficiency"],
        "seconds, slowest rank": [f"{stage}_s" for stage in STAGES if any(row[f"{stage}_s"] for row in rows)],
        "most work over mean work": ["imbalance"],
        "most bytes sent by a rank per product": ["sent_bytes_per_rank"],
        "most bytes of memory on a rank": ["peak_bytes_per_rank"],
    }
    _publish(folder / "scaling", f"{manifest['kind']} scaling of {manifest['case']}", rows, charts)
    if missing:
        print(f"distbie: warning: no result for {', '.join(map(str, missing))} ranks", file=sys.stderr)
    return DONE


def _predict(options: Namespace, cases: list[Case], counts: list[int], folder: Path) -> int:
    from distbie.api import session
    from distbie.cli.progress import Progress
    from distbie.parallel.comm import Comm
    from distbie.scaling.model import Model

    latency, bandwidth = (
        values.positive("--latency", options.latency),
        values.positive("--bandwidth", options.bandwidth),
    )
    session.require_room(Comm(), cases[-1])
    session.compile_kernels(Comm(), Progress(speaks=True))
    rows: list[study.Row] = []
    for ranks, case in zip(counts, cases):
        if options.grow or not rows:
            model = Model(case.highest_scene, case.solver)
        rows.append(model.predict(ranks, latency, bandwidth))
        if options.grow:
            rows[-1]["efficiency"] = rows[0]["product_s"] / rows[-1]["product_s"]
    charts = {
        "predicted seconds per product": ["product_s", "compute_s", "messages_s", "sums_s"],
        "most messages sent by a rank": ["messages_per_rank"],
        "most bytes sent by a rank": ["sent_bytes_per_rank"],
    }
    _publish(
        folder / "prediction",
        f"a model's prediction for {options.case.name}: {latency:g} s latency, {bandwidth:g} B/s",
        rows,
        charts,
    )
    return DONE


def _publish(stem: Path, title: str, rows: list[study.Row], charts: dict[str, list[str]]) -> None:
    study.write_csv(stem.with_suffix(".csv"), rows)
    study.plot(stem.with_suffix(".png"), title, rows, charts)
    print(f"{title}\n{study.table(rows)}\nwrote {stem}.csv and {stem}.png")
