"""A scaling study's results as a table, a CSV file and a plot."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from distbie.errors import InputError
from distbie.plots import drawing
from distbie.results.export import text_cell
from distbie.results.files import replacing
from distbie.results.result_file import STAGES
from distbie.results.stored import open_stored

MANIFEST = "study.json"
Row = dict[str, Any]


def result_path(folder: Path, ranks: int) -> Path:
    return folder / f"ranks-{ranks}.h5"


def gather(folder: Path) -> tuple[dict[str, Any], list[Row], list[int]]:
    """The manifest, a row per finished run, and the rank counts that have no result."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text())
    except (OSError, ValueError):
        raise InputError(
            str(folder), f"holds no readable {MANIFEST}; name the folder of a strong or weak study"
        ) from None
    missing = [ranks for ranks in manifest["ranks"] if not result_path(folder, ranks).exists()]
    rows = [
        _measured(result_path(folder, ranks), manifest["case"]) for ranks in manifest["ranks"] if ranks not in missing
    ]
    if not rows:
        raise InputError(str(folder), "has no finished run yet; wait for the jobs, or read their logs there")
    # Ranks that share a core measure the scheduler, and an unfinished solve measures nothing.
    fair = [row for row in rows if not row["oversubscribed"] and row["converged"]]
    for row in fair:
        ratio, growth = fair[0]["total_s"] / row["total_s"], row["ranks"] / fair[0]["ranks"]
        row["efficiency"] = ratio if manifest["kind"] == "weak" else ratio / growth
        row["speedup"] = row["efficiency"] * growth
    return manifest, rows, missing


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


def write_csv(path: Path, rows: list[Row]) -> None:
    with (
        replacing(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="backslashreplace") as out,
    ):
        writer = csv.DictWriter(out, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def table(
    rows: list[Row], leave_out: tuple[str, ...] = ("case", "oversubscribed", "converged", "most_elements")
) -> str:
    def cell(value: Any) -> str:
        return "-" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)

    columns = [[key, *(cell(row[key]) for row in rows)] for key in rows[0] if key not in leave_out]
    lines = ["  ".join(column[n].rjust(max(map(len, column))) for column in columns) for n in range(len(rows) + 1)]
    notes = [
        "  oversubscribed: more ranks than cores" * row.get("oversubscribed", 0)
        + "  not converged" * (not row.get("converged", 1))
        for row in rows
    ]
    return "\n".join(line + note for line, note in zip(lines, ["", *notes]))


def plot(path: Path, title: str, rows: list[Row], charts: dict[str, list[str]]) -> None:
    """One chart per entry: its label, and the columns on it. Runs with more ranks than cores are shaded."""
    figure = Figure((13, 3.4 * -(-len(charts) // 3)), layout="constrained")
    for n, (label, keys) in enumerate(charts.items(), 1):
        axes = figure.add_subplot(-(-len(charts) // 3), 3, n)
        for key in keys:
            known = [row for row in rows if row[key] is not None]
            axes.plot([row["ranks"] for row in known], [row[key] for row in known], "o-", label=key.removesuffix("_s"))
            if key == "speedup" and known:
                axes.plot(
                    [row["ranks"] for row in known],
                    [row["ranks"] / known[0]["ranks"] for row in known],
                    "k:",
                    label="ideal",
                )
        for row in (row for row in rows if row.get("oversubscribed")):
            axes.axvspan(row["ranks"] / 1.15, row["ranks"] * 1.15, color="0.88", zorder=0)
        ranks = [row["ranks"] for row in rows]
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, map(str, ranks))
        axes.set(xlabel="ranks", ylabel=label, xlim=(min(ranks) / 1.3, max(ranks) * 1.3))
        drawn = [value for line in axes.lines for value in np.ravel(line.get_ydata()) if value > 0]
        if drawn and max(drawn) > 30 * min(drawn):
            axes.set_yscale("log")
        else:
            axes.set_ylim(0, 1.1 * max(drawn, default=1))
        axes.grid(alpha=0.3)
        if len(axes.lines) > 1:
            axes.legend(fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    drawing.save(
        figure, path, title + " (shaded: more ranks than cores)" * any(row.get("oversubscribed") for row in rows)
    )
