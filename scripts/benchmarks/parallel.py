"""Solves and sweeps on several ranks."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from operator import itemgetter

import numpy as np
from inclusions import inclusions

import distbie as db
from benchmarks.jobs import FAMILIES, job
from benchmarks.timing import CASES, constant, difference, whole_process
from distbie.inputs.casefile import parse_case
from distbie.scaling.copies import side_by_side


def _efficiency(name, case, is_whole, rounds):
    """By the least times. Two separate runs at once exchange nothing, and show what the machine itself allows."""
    with ThreadPoolExecutor(2) as pool:
        turns = [
            (whole_process(case), whole_process(case, 2), max(pool.map(whole_process, [case] * 2), key=itemgetter(0)))
            for _ in range(rounds)
        ]
    alone, shared, both = np.min([[whole if is_whole else run["solve"] for whole, run in runs] for runs in turns], 0)
    print(
        f"{name}, as a {'whole process' if is_whole else 'solve'}, least of {rounds}: {alone:.2f} s on 1 rank, "
        f"{shared:.2f} s on 2; efficiency {alone / shared / 2:.0%}; two separate runs {alone / both:.0%}",
        flush=True,
    )


def sweeps():
    """Frequencies, and plane problems, on two ranks. Spectrum takes under five seconds, so it is also there finer."""
    sweep, spectrum = (db.read_case(CASES / "hard" / f"{name}.toml") for name in ("sweep", "spectrum"))
    ninths = replace(spectrum, frequency=np.geomspace(63, 4000, 55).tolist())
    for name, case in {"sweep": sweep, "spectrum": spectrum, "spectrum in ninth-octaves": ninths}.items():
        _efficiency(name, case, is_whole=True, rounds=5)
    _efficiency("pipe_3d", db.read_case(CASES / "pipe_3d.toml", tolerance=1e-8), is_whole=False, rounds=3)


def families():
    """The jobs that have many members, on two ranks."""
    for name in FAMILIES:
        _efficiency(name, job(name), is_whole=True, rounds=2)


def panels():
    """One solve of the panel scheme on two ranks. Rubble takes under five seconds, so it is there four times."""
    rubble, facets = (db.read_case(CASES / "hard" / f"{name}.toml") for name in ("rubble", "facets"))
    cases = {"rubble": side_by_side(rubble, 4), "facets": facets, "1,000 circles": parse_case(inclusions(1000, 0))}
    for name, case in cases.items():
        _efficiency(name, case, is_whole=False, rounds=3)


def sixteen():
    """1,000 circles on 16 ranks, which share the cores that there are."""
    case = parse_case(inclusions(1000, 0))
    (one, many), idle = ([whole_process(each, count)[1] for count in (1, 16)] for each in (case, constant(100)))
    alone, shared = (run["peak_bytes"].max() - at_rest["peak_bytes"].max() for run, at_rest in zip((one, many), idle))
    print(
        f"{many['iterations']} iterations against {one['iterations']}, "
        f"off by {difference(many['scattered'], one['scattered']):.0e}; "
        f"above idle {shared / 1e6:.0f} MB against {alone / 1e6:.0f} MB, or 1/{alone / shared:.1f}"
    )


def ranks():
    """Example 3 at 192,000 elements on several ranks. Only as many as there are cores give a speed-up."""
    idle = whole_process(constant(100))[1]["peak_bytes"][0]
    # Other loads on the machine come and go, so the runs take turns. Two separate solves at once exchange nothing,
    # and show how well the machine itself runs on two cores.
    case, turns = constant(192_000), []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(9):
            runs = (
                whole_process(case),
                whole_process(case, 2),
                max(pool.map(whole_process, [case] * 2), key=itemgetter(0)),
            )
            turns.append([[run["solve"] for _, run in runs], [whole for whole, _ in runs]])
    for name, times in zip(("solve", "with start-up"), np.swapaxes(turns, 0, 1)):
        for kind, (alone, shared, both) in (("least", times.min(axis=0)), ("median", np.median(times, axis=0))):
            print(
                f"{name}, {kind} of {len(times)}: {alone:.2f} s on 1 rank, {shared:.2f} s on 2; "
                f"efficiency {alone / shared / 2:.0%}; two separate solves {alone / both:.0%}"
            )
    one = runs[0][1]
    for count in (2, 8, 32):
        run = whole_process(case, count)[1]
        print(
            f"{count} ranks: {run['iterations']} "
            f"iterations against {one['iterations']}, "
            f"off by {difference(run['scattered'], one['scattered']):.0e}, "
            f"memory {(run['peak_bytes'].max() - idle) / (one['peak_bytes'][0] - idle):.2f} of one rank's, "
            f"sends {run['sent_bytes'].max() / (16 * 192_000):.3f} of a vector, "
            f"imbalance {run['work'].max() / run['work'].mean():.2f}",
            flush=True,
        )
