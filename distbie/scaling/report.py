"""Rows of figures as a table, a CSV file and a plot."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distbie.native.indices import ceil_divide
from distbie.plots.saving import save
from distbie.results.files import replacing

Row = dict[str, Any]

_NOT_IN_THE_TABLE = ("case", "oversubscribed", "converged", "most_elements")
_COLUMNS, _WIDTH, _ROW_HEIGHT = 3, 13, 3.4  # of charts, and in inches
_WIDEST_LINEAR = 30  # a chart's largest value over its least, beyond which its axis is logarithmic
_SHADE, _MARGIN = 1.15, 1.3  # ratios on the axis of ranks


def publish(stem: Path, title: str, rows: list[Row], charts: dict[str, list[str]]) -> None:
    """`charts` has each one's label, and the columns on it."""
    _write_csv(stem.with_suffix(".csv"), rows)
    _plot(stem.with_suffix(".png"), title, rows, charts)
    print(f"{title}\n{_table(rows)}\nwrote {stem}.csv and {stem}.png")


def _write_csv(path: Path, rows: list[Row]) -> None:
    with (
        replacing(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="backslashreplace") as out,
    ):
        writer = csv.DictWriter(out, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _table(rows: list[Row]) -> str:
    keys = [key for key in rows[0] if key not in _NOT_IN_THE_TABLE]
    cells = [keys, *([_cell(row[key]) for key in keys] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    lines = ["  ".join(cell.rjust(width) for cell, width in zip(line, widths)) for line in cells]
    return "\n".join(line + note for line, note in zip(lines, ["", *map(_note, rows)]))


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _note(row: Row) -> str:
    note = "  oversubscribed: more ranks than cores" if row.get("oversubscribed") else ""
    return note if row.get("converged", True) else note + "  not converged"


def _plot(path: Path, title: str, rows: list[Row], charts: dict[str, list[str]]) -> None:
    lines = ceil_divide(len(charts), _COLUMNS)
    figure = Figure((_WIDTH, _ROW_HEIGHT * lines), layout="constrained")
    for n, (label, keys) in enumerate(charts.items(), 1):
        axes = figure.add_subplot(lines, _COLUMNS, n)
        for key in keys:
            _curve(axes, [row for row in rows if row[key] is not None], key)
        _frame(axes, rows, label)
    shaded = any(row.get("oversubscribed") for row in rows)
    save(figure, path, f"{title} (shaded: more ranks than cores)" if shaded else title)


def _curve(axes: Axes, rows: list[Row], key: str) -> None:
    ranks = np.array([row["ranks"] for row in rows])
    axes.plot(ranks, [row[key] for row in rows], "o-", label=key.removesuffix("_s"))
    if key == "speedup" and rows:
        axes.plot(ranks, ranks / ranks[0], "k:", label="ideal")


def _frame(axes: Axes, rows: list[Row], label: str) -> None:
    for row in rows:
        if row.get("oversubscribed"):
            axes.axvspan(row["ranks"] / _SHADE, row["ranks"] * _SHADE, color="0.88", zorder=0)
    ranks = [row["ranks"] for row in rows]
    axes.set_xscale("log", base=2)
    axes.set_xticks(ranks, map(str, ranks))
    axes.set(xlabel="ranks", ylabel=label, xlim=(min(ranks) / _MARGIN, max(ranks) * _MARGIN))
    drawn = [value for line in axes.lines for value in np.ravel(line.get_ydata()) if value > 0]
    if drawn and max(drawn) > _WIDEST_LINEAR * min(drawn):
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.1 * max(drawn, default=1))
    axes.grid(alpha=0.3)
    if len(axes.lines) > 1:
        axes.legend(fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
