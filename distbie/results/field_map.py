"""Fields on a grid, from a result: its own grid, or one evaluated from its densities."""

from collections.abc import Callable
from dataclasses import dataclass

import h5py
import numpy as np

from distbie.parallel.comm import Comm
from distbie.problem import values
from distbie.problem.case import Case
from distbie.results.result_file import read_solved

_PER_WAVELENGTH = 10
_FEWEST_POINTS, _MOST_POINTS = 70_000, 400_000


@dataclass(frozen=True)
class FieldMap:
    """The axes ascend, and the fields are (waves, y, x)."""

    x: np.ndarray
    y: np.ndarray
    scattered: np.ndarray
    total: np.ndarray


def view(case: Case, with_grid: bool = False) -> tuple[complex, complex]:
    """The corners of a frame around the obstacles, sources, receivers and interfaces."""
    scene = case.highest_scene
    z = np.concatenate(
        [scene.layout.low, scene.layout.high, scene.source_positions, values.as_complex(case.output.receivers)]
    )
    if with_grid and case.output.grid:
        z = np.append(z, [complex(case.output.grid.x[end], case.output.grid.y[end]) for end in (0, 1)])
    z = z if len(z) else np.array([1j * np.append(scene.layers.levels, 0)[0]])
    y = np.concatenate([z.imag, scene.layers.levels])
    size = (
        max(np.ptp(z.real), np.ptp(y))
        if len(scene.boundary)
        else max(np.ptp(z.real), np.ptp(y), 25 / scene.layers.largest_k)
    )
    side = max(0.06 * size, (size - np.ptp(z.real)) / 2, min(0.5 * size, 3 / scene.layers.largest_k))
    rim = max(
        0.04 * size,
        (0.4 * min(size, 50 / scene.layers.largest_k) - np.ptp(y)) / 2,
        min(0.5 * size, 3 / scene.layers.largest_k),
    )
    top, bottom = scene.layers.faces[[0, -1]]
    return complex(z.real.min() - side, max(y.min() - rim, bottom)), complex(
        z.real.max() + side, min(y.max() + rim, top)
    )


def field_map(file: h5py.File, case: Case, f: int, prepare: Callable[[], None], keep_lines: bool = False) -> FieldMap:
    """`prepare` is called before any field is evaluated. A grid that is a mere line counts only with `keep_lines`."""
    if case.output.grid and (keep_lines or all(np.ptp(axis) for axis in case.output.grid.axes)):
        x, y = case.output.grid.axes
        across, up = (slice(None, None, 1 if axis[0] <= axis[-1] else -1) for axis in (x, y))
        return FieldMap(x[across], y[up], *(file[f"grid/{name}"][f][:, up, across] for name in ("scattered", "total")))
    prepare()
    solved, (low, high) = read_solved(Comm(), file, case, f), view(case)
    span = high - low
    wanted = span.real * span.imag * (_PER_WAVELENGTH * case.highest_scene.layers.largest_k / (2 * np.pi)) ** 2
    step = np.sqrt(span.real * span.imag / np.clip(wanted, _FEWEST_POINTS, _MOST_POINTS))
    x, y = (
        np.linspace(a, b, int(np.clip((b - a) / step, 20, 20_000)))
        for a, b in ((low.real, high.real), (low.imag, high.imag))
    )
    points = (x + 1j * y[:, None]).ravel()
    parts = [solved.sample(points[part], with_error=False) for part in solved.parts(len(points))]
    fields = (np.concatenate([getattr(part, name) for part in parts], axis=1) for name in ("scattered", "total"))
    return FieldMap(x, y, *(field.reshape(-1, len(y), len(x)) for field in fields))
