"""The pictures of a result that has only levels: spectra with and without the obstacles, and a map."""

from typing import NamedTuple

import h5py
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, ScalarFormatter

from distbie.plots import maps
from distbie.plots.charts import MOST_MARKERS, a_few, names_of
from distbie.problem.case import Case
from distbie.results.field_map import ascending

_SHOWN_RANGE, _STEP = 40, 5  # dB, of the colours; and to which their ends are rounded
_LOUDEST = 0.995  # the quantile at which they begin, so that the source does not wash out the rest


class Spectra(NamedTuple):
    """For one wave. Arrays are (frequencies, receivers)."""

    frequencies: np.ndarray
    levels: np.ndarray
    losses: np.ndarray  # of insertion
    overall: list[str]  # (receivers,) for the legend
    unit: str

    @classmethod
    def of(cls, file: h5py.File, case: Case, wave: int) -> "Spectra":
        if not case.bands:
            level, loss = -file["receivers/transmission_loss"][:, wave], file["receivers/insertion_loss"][:, wave]
            return cls(np.array([each or 1 for each in case.frequencies]), level, loss, [""] * level.shape[1], "dB")
        group, unit = file["bands"], case.bands.unit
        overall = [f": {each:.1f} {unit}" for each in group["overall_insertion_loss"][wave]]
        return cls(group["frequency"][()], group["level"][:, wave], group["insertion_loss"][:, wave], overall, unit)


def levels(axes: Axes, case: Case, spectra: Spectra) -> None:
    for n, name in _shown(case):
        (line,) = _plot(axes, spectra, spectra.levels[:, n], label=name)
        if case.layout.outlines:
            _plot(
                axes,
                spectra,
                (spectra.levels + spectra.losses)[:, n],
                color=line.get_color(),
                linestyle=":",
                markersize=0,
            )
    _label(
        axes,
        f"level ({spectra.unit})",
        "with the obstacles, and without (dotted)" if case.layout.outlines else "levels",
    )


def insertion_losses(axes: Axes, case: Case, spectra: Spectra) -> None:
    for n, name in _shown(case):
        _plot(axes, spectra, spectra.losses[:, n], label=name + spectra.overall[n])
    _label(axes, "insertion loss (dB)", "insertion loss" + ", and overall" * bool(case.bands))


def _shown(case: Case) -> list[tuple[int, str]]:
    chosen = a_few(len(case.output.receivers))
    return list(zip(chosen, names_of(case.output.receivers[chosen])))


def _plot(axes: Axes, spectra: Spectra, values: np.ndarray, **style: object) -> list:
    order, own = np.argsort(spectra.frequencies), {"marker": "o" if len(values) < MOST_MARKERS else "", "markersize": 4}
    return axes.semilogx(spectra.frequencies[order], values[order], **(own | style))


def _label(axes: Axes, ylabel: str, title: str) -> None:
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    low, high = axes.get_xlim()
    octaves = [each for each in np.r_[1, 2, 4, 8, 16, 31.5, 63, 125 * 2.0 ** np.arange(14)] if low <= each <= high]
    if len(octaves) > 1:
        axes.set_xticks(octaves, [f"{each:g}" for each in octaves])
    axes.set(xlabel="frequency (Hz)", ylabel=ylabel)
    axes.set_title(title, fontsize=10)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)


def level_map(axes: Axes, file: h5py.File, case: Case, f: int, wave: int) -> None:
    if case.bands:
        level, title = file["grid/overall_level"][wave], f"overall level ({case.bands.unit})"
    else:
        level, title = -file["grid/transmission_loss"][f, wave], "level, as minus the transmission loss (dB)"
    x, y, level = ascending(case.output.grid, level)
    finite = level[np.isfinite(level)]
    top = _STEP * np.ceil(np.quantile(finite, _LOUDEST) / _STEP) if len(finite) else 0
    shown = np.maximum(level, top - 2 * _SHOWN_RANGE)
    maps.image(axes, case, x, y, maps.Colouring(shown, (top - _SHOWN_RANGE, top), "turbo", title, "both"))
