"""The parts of pictures: each function draws on axes that it is given."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from distbie.errors import InputError
from distbie.problem import values
from distbie.problem.case import Case
from distbie.problem.incident import PlaneWave, Wave
from distbie.results.field_map import FieldMap, view
from distbie.results.files import replacing

DECIBEL_RANGE = 60
_FILL = {"soft": "#ffffff", "hard": "#4d4d4d", "impedance": "#d9a441", "penetrable": "#8ec9a2"}


def save(figure: Figure, path: Path, title: str) -> None:
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise InputError(str(path), "name a .png, .pdf, .svg or .jpg file")
    figure.suptitle("".join(c if c.isprintable() else "?" for c in title), parse_math=False)  # names are text, not TeX
    with replacing(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=130, bbox_inches="tight")


def wave_label(wave: Wave) -> str:
    return (
        f"plane wave at {wave.angle:g}°"
        if isinstance(wave, PlaneWave)
        else "source at ({:g}, {:g})".format(*wave.position)
    )


def _frame(axes: Axes, case: Case, low: complex, high: complex, filled: bool) -> None:
    """Interfaces, walls and obstacles, to scale."""
    for y in case.medium.interfaces:
        axes.axhline(y, color="black", linewidth=0.6, linestyle="--")
    for wall in filter(None, (case.medium.ceiling, case.medium.floor)):
        axes.axhline(wall.y, color="black", linewidth=2.5)
    rings = [np.c_[outline.polyline.real, outline.polyline.imag] for outline in case.layout.outlines]
    fills = [_FILL[s.boundary] if filled else "none" if s.boundary == "penetrable" else "0.75" for s in case.scatterers]
    axes.add_collection(PolyCollection(rings, facecolors=fills, edgecolors="black", linewidths=0.8, zorder=3))
    unit = " (m)" if case.frequency else ""
    axes.set(
        xlim=(low.real, high.real), ylim=(low.imag, high.imag), xlabel="x" + unit, ylabel="y" + unit, aspect="equal"
    )


def geometry(axes: Axes, case: Case) -> None:
    low, high = view(case, with_grid=True)
    if case.output.grid:
        x, y = case.output.grid.x[:2], case.output.grid.y[:2]
        axes.plot(np.take(x, [0, 1, 1, 0, 0]), np.take(y, [0, 0, 1, 1, 0]), ":", color="tab:purple", label="grid")
    scene, medium = case.highest_scene, case.medium
    faces, k = np.clip(scene.layers.faces, low.imag, high.imag).reshape(-1, 2), scene.layers.k.real
    for layer, (top, bottom) in enumerate(faces):
        axes.axhspan(
            bottom, top, color="tab:blue", alpha=0.08 + 0.3 * (k[layer] - k.min()) / (np.ptp(k) or 1), linewidth=0
        )
        if top - bottom > 0.035 * (high - low).imag:
            text = (
                f"{medium.speed[layer]:g} m/s, {medium.density[layer]:g} kg/m³"
                if case.frequency
                else f"k = {medium.k[layer] if medium.k[layer].imag else k[layer]:g}, η = {scene.layers.eta[layer]:g}"
            )
            axes.text(1.01, (top + bottom) / 2, text, transform=axes.get_yaxis_transform(), va="center", fontsize=8)
    for wall, rise in ((medium.ceiling, 1), (medium.floor, -1)):
        if wall:
            axes.annotate(
                f"{wall.boundary} wall",
                (high.real, wall.y),
                (-4, -9 * rise),
                textcoords="offset points",
                ha="right",
                va="center",
                fontsize=8,
            )
    _frame(axes, case, low, high, filled=True)
    for points, style, label in (
        (values.as_complex(case.output.receivers), "kv", "receiver"),
        (scene.source_positions, "r*", "source"),
    ):
        if len(points):
            axes.plot(points.real, points.imag, style, markersize=9 if label == "source" else 4, label=label, zorder=4)
    angles = np.radians([wave.angle for wave in case.waves if isinstance(wave, PlaneWave)])
    length = 0.1 * min((high - low).real, (high - low).imag)
    for angle in angles[np.unique(np.linspace(0, len(angles) - 1, min(len(angles), 5)).astype(int))]:
        tip = complex(low.real + 1.4 * length, high.imag - 1.2 * length)
        tail = tip - length * complex(np.sin(angle), -np.cos(angle))
        axes.annotate("", (tip.real, tip.imag), (tail.real, tail.imag), arrowprops={"arrowstyle": "->", "color": "red"})
    handles: list[Any] = [
        Patch(facecolor=fill, edgecolor="black", label=name) for name, fill in _FILL.items() if name in scene.boundary
    ]
    handles += [Patch(color="red", label="plane wave")] * bool(len(angles)) + axes.get_legend_handles_labels()[0]
    axes.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=7, frameon=False, fontsize=8)


def field(axes: Axes, case: Case, found: FieldMap, name: str, wave: int, part: str) -> None:
    """Signed values get a scale that is white at zero. An arrow on the colour bar says that values go beyond it."""
    u = getattr(found, name)[wave]
    size = abs(u[np.isfinite(u)])
    peak = size.max(initial=0) or 1.0
    top = peak if not len(size) or peak < 1.5 * np.quantile(size, 0.995) else np.quantile(size, 0.995) or peak
    beyond = peak > top
    if part == "real":
        shown, limits, colours, label, extend = (
            u.real,
            (-top, top),
            "RdBu_r",
            "real part",
            "both" if beyond else "neither",
        )
    elif part == "magnitude":
        shown, limits, colours, label, extend = abs(u), (0, top), "viridis", "magnitude", "max" if beyond else "neither"
    else:
        shown, level = 20 * np.log10(np.maximum(abs(u), 1e-300)), 20 * np.log10(peak)
        limits, colours, label, extend = (level - DECIBEL_RANGE, level), "magma", "level (dB re 1)", "min"
    dx, dy = (found.x[1] - found.x[0]) / 2, (found.y[1] - found.y[0]) / 2
    extent = found.x[0] - dx, found.x[-1] + dx, found.y[0] - dy, found.y[-1] + dy
    image = axes.imshow(shown, origin="lower", extent=extent, cmap=colours, vmin=limits[0], vmax=limits[1])
    axes.set_facecolor("0.75")
    _frame(axes, case, complex(found.x[0], found.y[0]), complex(found.x[-1], found.y[-1]), filled=False)
    axes.figure.colorbar(
        image, cax=axes.inset_axes((1.02, 0, min(0.04, 0.06 * np.ptp(found.y) / np.ptp(found.x)), 1)), extend=extend
    )
    axes.set_title(f"{name} field, {label}", fontsize=10)


def decibels(u: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 20 * np.log10(abs(u))


def pattern(axes: Any, directions: np.ndarray, amplitude: np.ndarray) -> None:
    """On polar axes. Gaps in the directions stay gaps."""
    order = np.argsort(directions)
    theta, level = np.radians(directions[order]), decibels(amplitude[order])
    top = np.ceil(level[np.isfinite(level)].max(initial=-300) / 5) * 5
    steps = np.diff(theta)
    gaps = np.flatnonzero(steps > min(3 * np.median(steps) if len(steps) else 0, 0.6)) + 1
    axes.plot(
        np.insert(theta, gaps, np.nan),
        np.insert(np.maximum(level, top - 40), gaps, np.nan),
        marker="." if len(theta) < 60 else "",
    )
    axes.set_rlabel_position(255)
    axes.set(rlim=(top - 40, top), rticks=top - np.array([30, 20, 10, 0]), xlabel="direction from +x")
    axes.set_title("far field, 20 log₁₀|amplitude| (dB)", fontsize=10)


def curves(
    axes: Axes, x: np.ndarray, lines: dict[str, np.ndarray], labels: tuple[str, str, str], joined: bool = True
) -> None:
    """`labels` are for x, y and the title."""
    order = np.argsort(x, kind="stable")
    for name, y in lines.items():
        axes.plot(
            x[order],
            y[order],
            label=name,
            marker="o" if len(x) < 40 or not joined else "",
            markersize=4,
            linestyle="-" if joined else "",
        )
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.set_title(labels[2], fontsize=10)
    axes.grid(alpha=0.3)
    if len(lines) > 1:
        axes.legend(fontsize=8)
