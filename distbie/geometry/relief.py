"""An interface that leaves its level: a ridge, a trench, a slope or a rough bed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
import shapely

from distbie import limits, values
from distbie.errors import InputError, within
from distbie.geometry.cornered import Splined
from distbie.geometry.outline import without_repeats
from distbie.input_file import InputFile
from distbie.problem.medium import Medium
from distbie.values import place_of

_ON_THE_LEVEL = 1e-9  # of a relief's size; its points were perhaps computed, or converted from other units


@dataclass(frozen=True, eq=False)
class Relief:
    """Interface number `interface`, counted from 1, follows the line through (n, 2) `points`."""

    interface: Any
    points: Any = None
    smooth: Any = False
    files: ClassVar[tuple[InputFile, ...]] = ()  # that it was read from

    def __post_init__(self) -> None:
        if self.points is None:
            raise InputError("points", "is missing; give the points of the line, or a file of them")
        if values.is_list(self.points) and len(self.points) > limits.VERTICES:
            raise InputError("points", f"{len(self.points):,} exceed the limit of {limits.VERTICES:,}; thin them out")
        values.settle(
            self,
            interface=values.whole("interface", self.interface, 1, limits.LAYERS),
            points=values.points("points", self.points),
            smooth=values.truth("smooth", self.smooth),
        )
        self._check_line()

    @cached_property
    def line(self) -> np.ndarray:
        """The points as complex numbers, from left to right and without repeats."""
        z = values.as_complex(self.points)
        z = z[without_repeats(z, closed=False)]
        return z[::-1] if len(z) and z[0].real > z[-1].real else z

    def _check_line(self) -> None:
        z = self.line
        if len(z) < 2 or z[0].real == z[-1].real:
            raise InputError("points", "the line must end at another x than it starts at; add points")
        if z.real.min() < z[0].real or z.real.max() > z[-1].real:
            problem = (
                "the line reaches beyond its own ends; list the points in order of x, or carry it on along its level"
            )
            raise InputError("points", problem)
        if self.smooth and (back := np.diff(z.real) <= 0).any():
            problem = f"a smooth line needs x to grow, which it does not near {place_of(z[back.argmax()])}"
            raise InputError("points", f"{problem}; spread the points there, or set smooth = false")
        if not _string(z).is_simple:
            raise InputError("points", "the line crosses or touches itself; list the points in order of x")

    @cached_property
    def rounding(self) -> float:
        """A point this close to the level is on it."""
        return _ON_THE_LEVEL * float(np.hypot(np.ptp(self.line.real), np.ptp(self.line.imag)))

    def on_level(self, level: float) -> np.ndarray:
        """`line`, with the points that are on the level put exactly there."""
        z = self.line
        return np.where(abs(z.imag - level) <= self.rounding, z.real + 1j * level, z)

    def traced(self, level: float) -> np.ndarray:
        """The points of a polyline that follows it, with the highest and the lowest among them."""
        z = self.on_level(level)
        if not self.smooth or len(z) < 3:
            return z
        outline = Splined(z, np.zeros(0))
        t = np.union1d(outline.samples, outline.turning_points)
        return outline.points(t[t <= 1])


def check_reliefs(reliefs: Sequence[Relief], medium: Medium) -> None:
    """Against the medium and each other. Messages count them from 1."""
    for n, relief in enumerate(reliefs, 1):
        with within(f"relief[{n}]"):
            _check_in(medium, relief)
    lines = [relief.traced(medium.interfaces[relief.interface - 1]) for relief in reliefs]
    for i, j in combinations(range(len(lines)), 2):
        left, right = max(lines[i][0].real, lines[j][0].real), min(lines[i][-1].real, lines[j][-1].real)
        if right - left <= min(reliefs[i].rounding, reliefs[j].rounding):
            continue
        key = f"relief[{i + 1}] and relief[{j + 1}]"
        if reliefs[i].interface == reliefs[j].interface:
            problem = f"both draw interface {reliefs[i].interface} from x = {left:g} to {right:g}, so they cross"
            raise InputError(key, f"{problem}; join them into one line, or move them apart")
        upper, lower = sorted((i, j), key=lambda n: reliefs[n].interface)
        if (place := _crossing(lines[upper], lines[lower], left, right, reliefs[upper].rounding)) is not None:
            problem = f"they cross near {place_of(place)}; keep interface {reliefs[upper].interface} above the other"
            raise InputError(key, f"{problem}, or let the two run together where the layer between them ends")


def _check_in(medium: Medium, relief: Relief) -> None:
    if relief.interface > len(medium.interfaces):
        problem = f"the medium has {len(medium.interfaces)} interfaces, and they count from 1 at the top"
        raise InputError("interface", f"{problem}; choose one of them, or add one to medium.interfaces")
    level = medium.interfaces[relief.interface - 1]
    z = relief.on_level(level)
    for end, name, beyond in ((z[0], "starts", "before"), (z[-1], "ends", "after")):
        if end.imag != level:
            raise InputError(
                "points",
                f"the line {name} at y = {end.imag:.10g}, but both ends must return to the level of interface "
                f"{relief.interface}, y = {level:.10g} (y points up, so depths are negative); add a point on that "
                f"level {beyond} x = {end.real:g}, far enough from the receivers not to matter",
            )
    y = relief.traced(level).imag
    for name, wall, sign in (("ceiling", medium.ceiling, 1), ("floor", medium.floor, -1)):
        if wall and (excess := (sign * (y - wall.y)).max()) > relief.rounding:
            remedy = "keep the points within the wall" + ", or set smooth = false" * relief.smooth
            raise InputError("points", f"the line reaches {excess:.3g} beyond the {name} at y = {wall.y:g}; {remedy}")


def _string(z: np.ndarray) -> shapely.LineString:
    return shapely.linestrings(z.real, z.imag)


def _crossing(upper: np.ndarray, lower: np.ndarray, left: float, right: float, rounding: float) -> complex | None:
    """A point at which `lower` is above `upper`, between those x."""
    sky = max(upper.imag.max(), lower.imag.max()) + (right - left)
    corners = np.array([upper[-1].real, upper[0].real]) + 1j * sky
    above = shapely.Polygon(_string(np.append(upper, corners)).coords).buffer(-rounding)
    found = shapely.get_coordinates(above.intersection(_string(lower))).view(complex)
    return complex(found[0, 0]) if len(found) else None
