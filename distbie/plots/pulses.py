"""The pictures of a signal: traces, a waterfall, and the pulse on a grid. Sizes are chosen by eye."""

from collections.abc import Callable

import h5py
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distbie.plots import maps
from distbie.plots.charts import a_few, names_of
from distbie.problem.case import Case
from distbie.results.field_map import ascending

_MOST_WIGGLES, _WIGGLE = 40, 1.2  # traces that are drawn as lines; and their height, over their spacing
_MOST_FRAMES, _FRAME_MILLISECONDS = 120, 60
_USUAL_QUANTILE = 0.999  # at which the colours end, so that the source does not wash out the rest


def _times(file: h5py.File) -> tuple[np.ndarray, str]:
    time = file["signal/time"][()]
    return (1e3 * time, "ms") if abs(time).max() < 1 else (time, "s")


def traces(axes: Axes, file: h5py.File, case: Case, field: str, wave: int) -> None:
    (time, unit), chosen = _times(file), a_few(len(case.output.receivers))
    for trace, name in zip(file[f"signal/{field}"][wave][chosen], names_of(case.output.receivers[chosen])):
        axes.plot(time, trace, linewidth=0.9, label=name)
    axes.set(xlabel=f"time ({unit})", ylabel=f"{field} field")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)


def waterfall(axes: Axes, file: h5py.File, case: Case, field: str, wave: int) -> None:
    """The receivers stand at their places if those differ along one axis, and else at their numbers."""
    (time, unit), points = _times(file), case.output.receivers
    spans, along, label = np.ptp(points, axis=0), np.arange(len(points)) + 1.0, "receiver"
    if np.count_nonzero(spans) == 1 and len(np.unique(points, axis=0)) == len(points):
        along, label = points[:, spans.argmax()], f"{'xyz'[spans.argmax()]} (m)"
    order = np.argsort(along)
    along, rows = along[order], file[f"signal/{field}"][wave][order]
    top = np.nanmax(abs(rows), initial=0) or 1.0
    if len(rows) > _MOST_WIGGLES:
        mesh = axes.pcolormesh(time, along, rows, cmap="RdBu_r", vmin=-top, vmax=top, rasterized=True)
        axes.figure.colorbar(mesh, ax=axes)
    else:
        heights = along[:, None] + rows * (_WIGGLE * (np.ptp(along) / max(len(rows) - 1, 1) or 1) / top)
        for level, height in zip(along, heights):
            axes.plot(time, height, color="black", linewidth=0.6)
            axes.fill_between(
                time, level, height, where=height > level, color="tab:blue", linewidth=0, interpolate=True
            )
    axes.set(xlabel=f"time ({unit})", ylabel=label)
    axes.set_title(f"{field} field", fontsize=10)


def _movie(axes: Axes, file: h5py.File, case: Case, field: str, wave: int) -> tuple[np.ndarray, Callable]:
    """(times, y, x) frames, and a function that shows one."""
    x, y, frames = ascending(case.output.grid, np.moveaxis(file[f"grid/{field}"][wave], -1, 0))
    sizes, (time, unit) = abs(frames[np.isfinite(frames)]), _times(file)
    top = float(np.quantile(sizes, _USUAL_QUANTILE) if len(sizes) else 0) or 1.0
    image = maps.image(axes, case, x, y, maps.Colouring(frames[0], (-top, top), "RdBu_r", "", "both"))

    def show(n: int) -> None:
        image.set_data(frames[n])
        axes.set_title(f"{field} field at {time[n]:.4g} {unit}", fontsize=10)

    return frames, show


def snapshot(axes: Axes, file: h5py.File, case: Case, field: str, wave: int) -> None:
    """When half the energy that the grid sees has passed."""
    frames, show = _movie(axes, file, case, field, wave)
    energy = np.cumsum(np.nansum(frames**2, axis=(1, 2)))
    show(int(np.searchsorted(energy, energy[-1] / 2)))


def animation(figure: Figure, file: h5py.File, case: Case, field: str, wave: int) -> FuncAnimation:
    frames, show = _movie(figure.add_subplot(), file, case, field, wave)
    show(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the frames would jitter with their titles
    shown = range(0, len(frames), -(-len(frames) // _MOST_FRAMES))
    return FuncAnimation(figure, show, shown, interval=_FRAME_MILLISECONDS)
