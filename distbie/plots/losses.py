"""The pictures that underwater acoustics reads: transmission loss over range and depth, and against range.

They are not to scale. Sizes and colours are chosen by eye.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from distbie.excitations.excitations import Excitations
from distbie.observations.observation import decibels
from distbie.plots import bodies
from distbie.problem.case import Case
from distbie.results.field_map import FieldMap

_LABEL = "transmission loss (dB)"
_SHOWN_RANGE, _STEP = 50, 5  # dB, of the colours; and to which their ends are rounded
_LOUDEST = 0.01  # the quantile at which they begin, so that the source does not wash out the rest
_QUIETEST = 0.98  # the quantile at which a curve's axis ends, so that its nulls do not flatten it
_KILOMETRES_FROM = 3000  # metres of range
_PROFILE_POINTS, _MOST_MARKERS = 600, 40
_LEAST_SPEED_RANGE = 0.01  # of the speed


class Cut(NamedTuple):
    """The loss along one height."""

    x: np.ndarray
    loss: np.ndarray
    y: float


def loss_of(case: Case, f: int, found: FieldMap, wave: int) -> np.ndarray:
    """(y, x) in dB."""
    source = Excitations(case.scenes.at(case.frequencies[f]), [case.waves[wave]])
    return decibels(source.each(lambda kind: kind.free_fields()), found.total[wave])


def cut_nearest(x: np.ndarray, y: np.ndarray, loss: np.ndarray, wanted: float) -> Cut:
    """Among points in flat arrays; of the heights with the most of them that have a field, the nearest one."""
    heights, counts = np.unique(y[np.isfinite(loss)], return_counts=True)
    heights = heights[2 * counts > counts.max(initial=0)] if len(heights) else y
    height = heights[abs(heights - wanted).argmin()]
    order = np.argsort(x[y == height])
    return Cut(x[y == height][order], loss[y == height][order], float(height))


def against_range(axes: Axes, case: Case, cut: Cut) -> None:
    axes.plot(cut.x, cut.loss, linewidth=0.9, marker="." if len(cut.x) < _MOST_MARKERS else "")
    if len(finite := cut.loss[np.isfinite(cut.loss)]):
        axes.set_ylim(np.quantile(finite, _QUIETEST) + 2 * _STEP, np.quantile(finite, _LOUDEST) - _STEP)
    where = f"a depth of {0.0 - cut.y:g}" if _is_sea(case) else f"y = {cut.y:g}"
    axes.set_title(f"at {where}{' m' * bool(case.frequency)}", fontsize=10)
    axes.set_ylabel(_LABEL)
    axes.grid(alpha=0.3)
    _label_ranges(axes, case, np.ptp(cut.x))


def over_range_and_depth(figure: Figure, case: Case, f: int, found: FieldMap, wave: int, wanted: float) -> None:
    """With the profile to its left, and below it the loss at about the `wanted` height."""
    cells = figure.add_gridspec(2, 3, width_ratios=(1, 6, 0.12), height_ratios=(3, 2))
    beside = figure.add_subplot(cells[0, 0])
    axes, loss = figure.add_subplot(cells[0, 1], sharey=beside), loss_of(case, f, found, wave)
    finite = loss[np.isfinite(loss)]
    least = _STEP * np.floor(np.quantile(finite, _LOUDEST) / _STEP) if len(finite) else 0
    dx, dy = (found.x[1] - found.x[0]) / 2, (found.y[1] - found.y[0]) / 2
    style: dict[str, Any] = {"origin": "lower", "cmap": "turbo_r", "vmin": least, "vmax": least + _SHOWN_RANGE}
    extent = found.x[0] - dx, found.x[-1] + dx, found.y[0] - dy, found.y[-1] + dy
    image = axes.imshow(np.minimum(loss, least + 2 * _SHOWN_RANGE), extent=extent, aspect="auto", **style)
    axes.set_facecolor(bodies.NO_FIELD)
    bodies.fill_the_silent(axes, case)
    bodies.draw_boundaries(axes, case, found.x[0], found.x[-1])
    figure.colorbar(image, cax=figure.add_subplot(cells[0, 2]), extend="both", label=_LABEL).ax.invert_yaxis()

    x, y = np.meshgrid(found.x, found.y)
    cut = cut_nearest(x.ravel(), y.ravel(), loss.ravel(), wanted)
    axes.plot(found.x[[0, -1]], [cut.y, cut.y], ":", color="white", linewidth=0.8)
    against_range(figure.add_subplot(cells[1, 1], sharex=axes), case, cut)
    _profile(beside, case, case.frequencies[f], found.y[0], found.y[-1])
    axes.set(xlim=(found.x[0], found.x[-1]), ylim=(found.y[0], found.y[-1]))
    axes.tick_params(labelleft=False)


def _is_sea(case: Case) -> bool:
    """Whether depths are the natural measure: there is a surface at y = 0, and water or more below it."""
    return case.medium.ceiling is not None and case.medium.ceiling.y == 0


def _label_ranges(axes: Axes, case: Case, span: float) -> None:
    if case.frequency and span >= _KILOMETRES_FROM:
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x / 1e3:g}"))
    axes.set_xlabel("range" + (" (km)" if span >= _KILOMETRES_FROM else " (m)") * bool(case.frequency))


def _profile(axes: Axes, case: Case, frequency: float | None, low: float, high: float) -> None:
    """The speed; or k, for a medium that is given so."""
    medium, layers = case.medium, case.medium.at(frequency)
    ceiling, floor = layers.walls
    y = np.linspace(max(low, floor), min(high, ceiling), _PROFILE_POINTS + 1)
    y = (y[1:] + y[:-1]) / 2
    k = layers.k[layers.layer_of(y)].real
    shown = 2 * np.pi * frequency / k if frequency else k
    if medium.profile:
        bottom, top = medium.filled(frequency)
        within = (y > bottom) & (y < top)
        shown[within] = medium.speeds.speed_at(y[within])
    axes.plot(shown, y, color="black", linewidth=1)
    middle, half = (shown.max() + shown.min()) / 2, 0.6 * max(np.ptp(shown), _LEAST_SPEED_RANGE * shown.max())
    axes.set(xlabel="speed (m/s)" if case.frequency else "k", xlim=(middle - half, middle + half))
    axes.locator_params(axis="x", nbins=3)
    axes.grid(alpha=0.3)
    axes.set_ylabel(("depth" if _is_sea(case) else "y") + " (m)" * bool(case.frequency))
    if _is_sea(case):
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{0.0 - y:g}"))
