"""Which pictures a case or a result gives, and how they are laid out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distbie.errors import InputError
from distbie.inputs.casefile import read_case
from distbie.plots import drawing
from distbie.problem.case import Case
from distbie.problem.incident import PlaneWave
from distbie.results.field_map import field_map, view
from distbie.results.stored import open_stored, stored_case

_WIDTH = 13.0  # inches
_MOST_CURVES = 6
_NEEDS = {
    "far_field": "far_field in its [output]",
    "receivers": "receivers in its [output]",
    "sweep": "several frequencies or waves, and receivers or far_field",
    "convergence": "an obstacle",
}


@dataclass(frozen=True)
class Choice:
    kind: str
    field: str
    part: str | None
    frequency: int
    wave: int


def draw(source: Path, path: Path, choice: Choice, prepare: Callable[[], None]) -> None:
    """`prepare` is called before any field is evaluated."""
    if source.suffix.lower() not in (".h5", ".hdf5") and not (source.is_file() and h5py.is_hdf5(source)):
        case = read_case(source)
        if choice.kind not in ("all", "geometry"):
            raise InputError(
                "--kind", f"a case has only its geometry; solve it first, and plot the {choice.kind} of the result"
            )
        return drawing.save(_geometry(case), path, source.name)
    with open_stored(source) as file:
        case = stored_case(file)
        for flag, index, count in (
            ("--frequency", choice.frequency, len(case.frequencies)),
            ("--incident", choice.wave, len(case.waves)),
        ):
            if not 0 <= index < count:
                raise InputError(flag, f"counts from 1 to {count} here, so {index + 1} is not one of them")
        figure = _geometry(case) if choice.kind == "geometry" else _result(file, case, choice, prepare)
        frequency = case.frequencies[choice.frequency]
        title = (
            f"{source.name}: {drawing.wave_label(case.waves[choice.wave])}{f', {frequency:g} Hz' if frequency else ''}"
        )
        title = (
            source.name
            if choice.kind == "geometry"
            else title + ("" if file.attrs["converged"] else " (NOT CONVERGED)")
        )
    drawing.save(figure, path, title)


def _geometry(case: Case) -> Figure:
    low, high = view(case, with_grid=True)
    figure = Figure((9, float(np.clip(7 * (high - low).imag / (high - low).real, 1, 8)) + 1.3), layout="constrained")
    drawing.geometry(figure.add_subplot(), case)
    return figure


def _result(file: h5py.File, case: Case, choice: Choice, prepare: Callable[[], None]) -> Figure:
    charts = {kind: chart for kind, chart in _charts(file, case, choice).items() if choice.kind in ("all", kind)}
    if not charts and choice.kind in _NEEDS:
        raise InputError("--kind", f"for the {choice.kind} plot, the case needs {_NEEDS[choice.kind]}")
    parts = ([choice.part] if choice.part else ["real", "magnitude", "db"]) if choice.kind in ("all", "field") else []
    heights, width, stacked = [], _WIDTH if len(parts) > 1 or len(charts) > 1 else 7.5, False
    if parts:
        found = field_map(file, case, choice.frequency, prepare)
        aspect = np.ptp(found.y) / np.ptp(found.x)
        stacked = aspect < 0.45
        each = (width - 1.6) if stacked else width / len(parts) - 1.3
        heights.append((min(each * aspect, 7) + 1.0) * (len(parts) if stacked else 1))
    heights += [3.6] * bool(charts)
    figure = Figure((width, sum(heights) + 0.4), layout="constrained")
    rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    for n, part in enumerate(parts):
        if n == 0:
            cells = rows[0].subgridspec(*((len(parts), 1) if stacked else (1, len(parts))))
        axes = figure.add_subplot(cells[n])
        drawing.field(axes, case, found, choice.field, choice.wave, part)
        wavelength = 2 * np.pi / case.medium.at(case.frequencies[choice.frequency]).largest_k
        if (density := wavelength / max(found.x[1] - found.x[0], found.y[1] - found.y[0])) < 3:
            axes.set_title(f"{axes.get_title()} (aliased: {density:.1f} points per wavelength)", fontsize=10)
    for n, (kind, chart) in enumerate(charts.items()):
        if n == 0:
            cells = rows[-1].subgridspec(1, len(charts))
        chart(figure.add_subplot(cells[n], polar=kind == "far_field"))
    return figure


def _charts(file: h5py.File, case: Case, choice: Choice) -> dict[str, Callable[[Any], None]]:
    f, wave, charts = choice.frequency, choice.wave, {}
    if "far_field" in file:
        charts["far_field"] = partial(
            drawing.pattern, directions=file["far_field/angles"][()], amplitude=file["far_field/amplitude"][f, wave]
        )
    if "receivers" in file:
        charts["receivers"] = partial(
            _receivers, case=case, fields={name: file[f"receivers/{name}"][f, wave] for name in ("total", "scattered")}
        )
    if len(case.frequencies) * len(case.waves) > 1 and charts:
        charts["sweep"] = partial(_sweep, file=file, case=case, choice=choice)
    if len(history := file[f"boundary/{f}/history"][()]):
        charts["convergence"] = partial(_convergence, history=history)
    return dict(charts)


def _receivers(axes: Any, case: Case, fields: dict[str, np.ndarray]) -> None:
    points, lines = case.output.receivers, {name: drawing.decibels(u) for name, u in fields.items()}
    spans = np.ptp(points, axis=0)
    if len(points) > 1 and spans.min() == 0:  # a horizontal or a vertical array
        along = int(spans.argmax())
        drawing.curves(
            axes, points[:, along], lines, ("xy"[along] + " (m)" * bool(case.frequency), "level (dB re 1)", "receivers")
        )
    else:
        drawing.curves(
            axes,
            np.arange(len(points)) + 1,
            lines,
            ("receiver", "level (dB re 1)", "receivers"),
            joined=len(points) > 40,
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _sweep(axes: Any, file: h5py.File, case: Case, choice: Choice) -> None:
    angles = np.array([wave.angle if isinstance(wave, PlaneWave) else np.nan for wave in case.waves])
    if len(case.frequencies) > 1:
        x, label, pick = np.array(case.frequencies), "frequency (Hz)", (slice(None), choice.wave)
    else:
        pick = choice.frequency, slice(None)  # type: ignore[assignment]
        x, label = (
            (np.arange(len(angles)) + 1.0, "incident wave")
            if np.isnan(angles).any()
            else (angles, "angle of incidence (degrees)")
        )
    directions = np.array(case.output.far_field)
    back = np.isclose((directions - angles[:, None] - 90 + 180) % 360, 180)
    if len(case.frequencies) == 1 and back.any(axis=1).all():
        strength = file["far_field/target_strength"][0][np.arange(len(angles)), back.argmax(axis=1)]
        return drawing.curves(axes, x, {"": strength}, (label, "target strength (dB)", "monostatic sweep"))
    if "receivers" in file:
        levels, title = drawing.decibels(file[f"receivers/{choice.field}"][pick]), f"{choice.field} field at receivers"
        names = [f"({a:g}, {b:g})" for a, b in case.output.receivers]
    else:
        levels, names, title = (
            drawing.decibels(file["far_field/amplitude"][pick]),
            [f"{d:g}°" for d in directions],
            "far field",
        )
    shown = np.unique(np.linspace(0, len(names) - 1, _MOST_CURVES).astype(int))
    title += f" ({len(shown)} of {len(names)})" * (len(shown) < len(names))
    drawing.curves(axes, x, {names[n]: levels[:, n] for n in shown}, (label, "level (dB re 1)", title))


def _convergence(axes: Any, history: np.ndarray) -> None:
    drawing.curves(
        axes,
        np.arange(len(history)),
        {"": np.maximum(history, 1e-17)},
        ("iteration", "relative residual", "convergence"),
    )
    axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
