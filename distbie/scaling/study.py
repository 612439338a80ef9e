"""A study's folder: a case and a result for each count of ranks, and what they show together."""

import json
from pathlib import Path
from typing import Any

from distbie.errors import InputError
from distbie.inputs.case_text import case_text
from distbie.problem.case import Case
from distbie.results.export import text_cell
from distbie.results.files import replacing
from distbie.results.stored import open_stored
from distbie.results.timings import STAGES
from distbie.scaling.report import Row, publish

_MANIFEST = "study.json"


def result_path(folder: Path, ranks: int) -> Path:
    return folder / f"ranks-{ranks}.h5"


def case_path(folder: Path, ranks: int) -> Path:
    return folder / f"ranks-{ranks}.toml"


def lay_out(folder: Path, kind: str, name: str, cases: dict[int, Case]) -> None:
    """`kind` is strong or weak, and `name` that of the user's case file."""
    if any(folder.glob("ranks-*.h5")):
        raise InputError("", "holds the results of another study; remove it, or choose a folder with -o")
    manifest = {"format_version": 1, "kind": kind, "case": name, "ranks": list(cases)}
    for ranks, case in cases.items():
        with replacing(case_path(folder, ranks), case.inputs) as temporary:
            temporary.write_text(case_text(case))
    (folder / _MANIFEST).write_text(json.dumps(manifest))


def report(folder: Path) -> list[int]:
    """Publish the finished runs. Returns the counts of ranks that have no result."""
    manifest = _manifest(folder)
    finished = [ranks for ranks in manifest["ranks"] if result_path(folder, ranks).exists()]
    if not finished:
        raise InputError(str(folder), "has no finished run yet; wait for the jobs, or read their logs there")
    rows = [_measured(result_path(folder, ranks), manifest["case"]) for ranks in finished]
    _add_efficiencies(rows, is_weak=manifest["kind"] == "weak")
    charts = {
        "speed-up": ["speedup"],
        "efficiency": ["efficiency"],
        "seconds, slowest rank": [f"{stage}_s" for stage in STAGES if any(row[f"{stage}_s"] for row in rows)],
        "most work over mean work": ["imbalance"],
        "most bytes sent by a rank per product": ["sent_bytes_per_rank"],
        "most bytes of memory on a rank": ["peak_bytes_per_rank"],
    }
    publish(folder / "scaling", f"{manifest['kind']} scaling of {manifest['case']}", rows, charts)
    return [ranks for ranks in manifest["ranks"] if ranks not in finished]


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        return json.loads((folder / _MANIFEST).read_text())
    except (OSError, ValueError):
        problem = f"holds no readable {_MANIFEST}; name the folder of a strong or weak study"
        raise InputError(str(folder), problem) from None


def _add_efficiencies(rows: list[Row], is_weak: bool) -> None:
    """Ranks that share a core measure the scheduler, and an unfinished solve measures nothing."""
    fair = [row for row in rows if not row["oversubscribed"] and row["converged"]]
    for row in fair:
        ratio, growth = fair[0]["total_s"] / row["total_s"], row["ranks"] / fair[0]["ranks"]
        row["efficiency"] = ratio if is_weak else ratio / growth
        row["speedup"] = row["efficiency"] * growth


def _measured(path: Path, name: str) -> Row:
    with open_stored(path) as file:
        profile, ranks = file["profile"], int(file.attrs["ranks"])
        elements = profile["elements"][()]
        return {
            "case": text_cell(name),
            "ranks": ranks,
            "oversubscribed": bool(ranks > profile["cores"][()]),
            "converged": bool(file.attrs["converged"]),
            "unknowns": int(file["solve/unknowns"][()].max()),
            "iterations": int(file["solve/iterations"][()].max()),
            "speedup": None,
            "efficiency": None,
            **{f"{stage}_s": float(profile[f"seconds/{stage}"][()].max()) for stage in STAGES},
            "imbalance": float(profile["work"][()].max() / max(profile["work"][()].mean(), 1)),
            "most_elements": int(elements.max()),
            "sent_bytes_per_rank": int(profile["sent_bytes"][()].max()),
            "peak_bytes_per_rank": int(profile["peak_bytes"][()].max()),
        }
