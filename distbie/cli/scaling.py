"""distbie scaling."""

import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distbie import values
from distbie.cli.arguments import MOST_RANKS, solver_overrides
from distbie.cli.status import DONE, FAILED, NOT_CONVERGED
from distbie.errors import InputError, within
from distbie.inputs.reading import read_case
from distbie.parallel.launcher import is_alone
from distbie.problem.case import Case
from distbie.scaling import jobs, study
from distbie.scaling.copies import grown

_MOST_TAKES = 100


def scaling(options: Namespace) -> int:
    if options.study == "report":
        return _report(options.output)
    if options.study != "predict" and options.sbatch is None and not is_alone():
        raise InputError("scaling", "a study starts its own ranks; run it once, and name the launcher with --launcher")
    texts = re.split(r"[,\s]+", " ".join(options.ranks).strip(", "))
    counts = sorted({values.whole("--ranks", text, 1, MOST_RANKS) for text in texts})
    cases, folder = _cases(options, counts), options.output.resolve()
    with _writing(options.output):
        folder.mkdir(parents=True, exist_ok=True)
        if options.study == "predict":
            return _predict(options, cases, folder)
        with within(str(options.output)):
            study.lay_out(folder, options.study, options.case.name, cases)
    launcher = jobs.launcher_from(options.launcher)
    if options.sbatch is None:
        return _run(launcher, folder, counts)
    jobs.submit(launcher, folder, counts, shlex.split(options.sbatch), options.prologue)
    return DONE


def _cases(options: Namespace, counts: list[int]) -> dict[int, Case]:
    """For each count of ranks."""
    case = read_case(options.case, **solver_overrides(options))
    with within(str(options.case), ": "):
        if not case.layout.outlines:
            raise InputError("scatterer", "a scaling study needs at least one")
        cases = {ranks: grown(case, options.grow, ranks // counts[0]) if options.grow else case for ranks in counts}
    if options.grow and any(ranks % counts[0] for ranks in counts):
        raise InputError("--ranks", "in a weak study each count must be a multiple of the smallest")
    return cases


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(str(folder), f"cannot be written ({error.strerror}); choose a folder with -o") from None


def _run(launcher: list[str], folder: Path, counts: list[int]) -> int:
    statuses = []
    for status in jobs.run(launcher, folder, counts):
        statuses.append(status)
        if status not in (DONE, NOT_CONVERGED):
            break
    if study.result_path(folder, counts[0]).exists():
        _report(folder)
    was_killed = min(statuses) < 0
    return FAILED if was_killed else max(statuses)


def _report(folder: Path) -> int:
    if missing := study.report(folder):
        print(f"distbie: warning: no result for {', '.join(map(str, missing))} ranks", file=sys.stderr)
    return DONE


def _predict(options: Namespace, cases: dict[int, Case], folder: Path) -> int:
    from distbie.api import session
    from distbie.cli.progress import Progress
    from distbie.parallel.comm import Comm
    from distbie.scaling.prediction import Study, predict
    from distbie.scaling.rehearsal import Network

    network = Network(values.positive("--latency", options.latency), values.positive("--bandwidth", options.bandwidth))
    most_rehearsed, tell = values.whole("--rehearse", options.rehearse, 2, MOST_RANKS), Progress(speaks=True).tell
    takes = values.whole("--takes", options.takes, 1, _MOST_TAKES)
    session.compile_kernels(Comm(), tell)
    with within(str(options.case), ": "):
        predict(folder, options.case.name, Study(cases, options.grow, network, most_rehearsed, takes), tell)
    return DONE
