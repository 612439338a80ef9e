"""The charts of a result: its far field, its receivers, a sweep and the solver's convergence."""

from collections.abc import Callable
from functools import partial
from typing import Any

import h5py
import numpy as np
from matplotlib.ticker import MaxNLocator

from distbie.problem.case import Case
from distbie.problem.incident import PlaneWave

_LEVEL, _TARGET_STRENGTH = "level (dB re 1)", "target strength (dB)"
_MOST_CURVES = 6  # more could not be told apart
MOST_MARKERS, _MOST_POLAR_MARKERS = 40, 60  # on one curve; more would hide it
_POLAR_RANGE, _POLAR_STEP = 40, 5  # dB
_SILENCE = -300  # dB, for a pattern that is zero throughout
# A step between directions is a gap if it is this many usual steps, or this many radians.
_GAP_STEPS, _GAP_ANGLE = 3, 0.6
_LEAST_RESIDUAL = 1e-17  # in place of zero, on a logarithmic axis

Chart = Callable[[Any], None]  # draws on the axes that it is given


def charts_of(file: h5py.File, case: Case, field: str, f: int, wave: int) -> dict[str, Chart]:
    """Those that the result has the data for, by their `--kind`."""
    charts: dict[str, Chart] = {}
    if "far_field" in file:
        directions, amplitude = file["far_field/angles"][()], file["far_field/amplitude"][f, wave]
        charts["far_field"] = partial(_pattern, directions=directions, amplitude=amplitude)
    if "receivers" in file:
        levels = {name: _decibels(file[f"receivers/{name}"][f, wave]) for name in ("total", "scattered")}
        charts["receivers"] = partial(_receivers, case=case, levels=levels)
    if len(case.frequencies) > 1 and charts:
        charts["sweep"] = partial(_over_frequencies, file=file, case=case, field=field, wave=wave)
    elif len(case.waves) > 1 and charts:
        charts["sweep"] = partial(_over_waves, file=file, case=case, field=field)
    if len(history := file[f"boundary/{f}/history"][()]):
        charts["convergence"] = partial(_convergence, history=history)
    return charts


def a_few(count: int) -> np.ndarray:
    """Of so many curves, those that are drawn."""
    return np.unique(np.linspace(0, count - 1, _MOST_CURVES).astype(int))


def names_of(points: np.ndarray) -> list[str]:
    return [f"({', '.join(f'{number:g}' for number in point)})" for point in points]


def _decibels(u: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 20 * np.log10(abs(u))


def _pattern(axes: Any, directions: np.ndarray, amplitude: np.ndarray) -> None:
    """On polar axes. Gaps in the directions stay gaps."""
    order = np.argsort(directions)
    theta, level = np.radians(directions[order]), _decibels(amplitude[order])
    top = np.ceil(level[np.isfinite(level)].max(initial=_SILENCE) / _POLAR_STEP) * _POLAR_STEP
    steps = np.diff(theta)
    gaps = 1 + np.flatnonzero(steps > min(_GAP_STEPS * np.median(steps) if len(steps) else 0, _GAP_ANGLE))
    radius = np.maximum(level, top - _POLAR_RANGE)
    marker = "." if len(theta) < _MOST_POLAR_MARKERS else ""
    axes.plot(np.insert(theta, gaps, np.nan), np.insert(radius, gaps, np.nan), marker=marker)
    axes.set_rlabel_position(255)
    axes.set(rlim=(top - _POLAR_RANGE, top), rticks=top - np.array([30, 20, 10, 0]), xlabel="direction from +x")
    axes.set_title("far field, 20 log₁₀|amplitude| (dB)", fontsize=10)


def _receivers(axes: Any, case: Case, levels: dict[str, np.ndarray]) -> None:
    points = case.output.receivers
    spans = np.ptp(points, axis=0)
    if len(points) > 1 and np.count_nonzero(spans) <= 1:  # an array along one axis
        along = int(spans.argmax())
        label = "xyz"[along] + (" (m)" if case.frequency else "")
        _curves(axes, points[:, along], levels, label, _LEVEL, "receivers")
    else:
        numbers = np.arange(len(points)) + 1
        _curves(axes, numbers, levels, "receiver", _LEVEL, "receivers", joined=len(points) > MOST_MARKERS)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _over_frequencies(axes: Any, file: h5py.File, case: Case, field: str, wave: int) -> None:
    _levels(axes, file, case, field, np.array(case.frequencies), "frequency (Hz)", np.s_[:, wave])


def _over_waves(axes: Any, file: h5py.File, case: Case, field: str) -> None:
    if not all(isinstance(wave, PlaneWave) for wave in case.waves):
        return _levels(axes, file, case, field, np.arange(len(case.waves)) + 1.0, "incident wave", np.s_[0, :])
    angles = np.array([wave.angle for wave in case.waves if isinstance(wave, PlaneWave)])
    label = "angle of incidence (degrees)"
    from_backscatter = np.array(case.output.far_field) - (angles[:, None] + 90)
    back = np.isclose((from_backscatter + 180) % 360, 180)
    if not back.any(axis=1).all():
        return _levels(axes, file, case, field, angles, label, np.s_[0, :])
    strength = file["far_field/target_strength"][0][np.arange(len(angles)), back.argmax(axis=1)]
    return _curves(axes, angles, {"": strength}, label, _TARGET_STRENGTH, "monostatic sweep")


def _levels(axes: Any, file: h5py.File, case: Case, field: str, x: np.ndarray, label: str, pick: tuple) -> None:
    """At a few receivers, or else in a few directions. `pick` takes the sweep out of (frequencies, waves)."""
    if "receivers" in file:
        dataset, title = f"receivers/{field}", f"{field} field at receivers"
        names = names_of(case.output.receivers)
    else:
        dataset, title = "far_field/amplitude", "far field"
        names = [f"{direction:g}°" for direction in case.output.far_field]
    levels, unit = _decibels(file[dataset][pick]), _LEVEL
    if "receivers" not in file and all(isinstance(wave, PlaneWave) for wave in case.waves):
        levels, unit = file["far_field/target_strength"][pick], _TARGET_STRENGTH
    shown = a_few(len(names))
    if len(shown) < len(names):
        title += f" ({len(shown)} of {len(names)})"
    _curves(
        axes, x, {names[n]: levels[:, n] for n in shown}, label, unit, title + f" at {names[0]}" * (len(names) == 1)
    )


def _convergence(axes: Any, history: np.ndarray) -> None:
    residuals = {"": np.maximum(history, _LEAST_RESIDUAL)}
    _curves(axes, np.arange(len(history)), residuals, "iteration", "relative residual", "convergence")
    axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _curves(
    axes: Any, x: np.ndarray, lines: dict[str, np.ndarray], xlabel: str, ylabel: str, title: str, joined: bool = True
) -> None:
    order = np.argsort(x, kind="stable")
    marker = "o" if len(x) < MOST_MARKERS or not joined else ""
    for name, y in lines.items():
        axes.plot(x[order], y[order], label=name, marker=marker, markersize=4, linestyle="-" if joined else "")
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.set_title(title, fontsize=10)
    axes.grid(alpha=0.3)
    if len(lines) > 1:
        axes.legend(fontsize=8)
