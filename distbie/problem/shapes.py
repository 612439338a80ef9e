"""The shapes that users draw."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from distbie.errors import InputError
from distbie.native.floats import SAME_PLACE
from distbie.problem import limits, values
from distbie.problem.outline import ON_THE_CURVE, Fourier, Outline, Polyline, smooth_through


@dataclass(frozen=True)
class Shape:
    outline: Outline = field(init=False, repr=False, compare=False)

    def _draw(self, key: str, outline: Outline) -> None:
        if outline.size < limits.SMALLEST_OBSTACLE * abs(outline.bounds[0]) or not outline.size:
            raise InputError(key, "the shape is too small for its distance from the origin; move the origin closer")
        values.settle(self, outline=outline)


@dataclass(frozen=True)
class Circle(Shape):
    center: Any
    radius: Any

    def __post_init__(self) -> None:
        values.settle(self, center=values.pair("center", self.center), radius=values.positive("radius", self.radius))
        self._draw("radius", Fourier(complex(*self.center), np.array([1]), np.array([self.radius])))


@dataclass(frozen=True)
class Ellipse(Shape):
    """`rotation` is in degrees, counter-clockwise."""

    center: Any
    semi_axes: Any
    rotation: Any = 0.0

    def __post_init__(self) -> None:
        a, b = values.pair("semi_axes", self.semi_axes, values.positive)
        values.settle(self, center=values.pair("center", self.center), semi_axes=(a, b))
        values.settle(self, rotation=values.real("rotation", self.rotation))
        if min(a, b) < limits.THINNEST_ELLIPSE * max(a, b):
            raise InputError("semi_axes", "differ more than a millionfold, which is past the limit; check their units")
        coefficients = np.array([a + b, a - b]) / 2 * np.exp(1j * math.radians(self.rotation))
        self._draw("semi_axes", Fourier(complex(*self.center), np.array([1, -1]), coefficients))


@dataclass(frozen=True)
class Star(Shape):
    """r = radius + amplitude · sin(lobes · (θ − rotation)), with `rotation` in degrees."""

    center: Any
    radius: Any
    amplitude: Any
    lobes: Any
    rotation: Any = 0.0

    def __post_init__(self) -> None:
        values.settle(
            self,
            center=values.pair("center", self.center),
            radius=values.positive("radius", self.radius),
            amplitude=values.real("amplitude", self.amplitude),
            lobes=values.whole("lobes", self.lobes, 1, limits.LOBES),
            rotation=values.real("rotation", self.rotation),
        )
        if abs(self.amplitude) >= self.radius:
            raise InputError("amplitude", f"the outline crosses itself; keep it below the radius, {self.radius:g}")
        wave = self.amplitude / 2j * np.exp(-1j * self.lobes * math.radians(self.rotation))
        modes = np.array([1, 1 + self.lobes, 1 - self.lobes])
        coefficients = np.array([self.radius, wave, wave.conj()])
        self._draw("radius", Fourier(complex(*self.center), modes, coefficients))


@dataclass(frozen=True, eq=False)
class _Drawn(Shape):
    vertices: Any
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Drawn) and type(other) is type(self) and np.array_equal(self.vertices, other.vertices)

    def _ring(self) -> np.ndarray:
        """The vertices counter-clockwise, without repeats, from the leftmost: however they were listed."""
        if values.is_list(self.vertices) and len(self.vertices) > limits.VERTICES:
            raise InputError(
                "vertices", f"{len(self.vertices):,} exceed the limit of {limits.VERTICES:,}; thin them out"
            )
        values.settle(self, vertices=values.points("vertices", self.vertices))
        z = values.as_complex(self.vertices)
        if len(z):
            z = z[abs(z - np.roll(z, 1)) > ON_THE_CURVE * abs(z - z[0]).max() + SAME_PLACE * abs(z).max()]
        if len(z) < 3:
            raise InputError("vertices", f"an outline needs at least three distinct points, and has {len(z)}")
        area = ((z - z[0]).conj() * (np.roll(z, -1) - z[0])).imag.sum()
        z = z if area > 0 else z[::-1]
        return np.roll(z, -np.lexsort((z.imag, z.real))[0])

    def _draw_simple(self, outline: Outline, remedy: str) -> None:
        self._draw("vertices", outline)
        if not outline.polygon.is_valid or outline.polygon.area < limits.LEAST_AREA * outline.size**2:
            place = shapely.is_valid_reason(outline.polygon).partition("[")[2].rstrip("]").split()
            where = f" near ({float(place[0]):.6g}, {float(place[1]):.6g})" if place else ""
            raise InputError("vertices", f"the outline crosses or touches itself{where}; {remedy}")


@dataclass(frozen=True, eq=False)
class Polygon(_Drawn):
    """Straight edges between (n, 2) vertices, in either orientation."""

    def __post_init__(self) -> None:
        self._draw_simple(Polyline(self._ring()), "list the vertices in order around it")


@dataclass(frozen=True, eq=False)
class Curve(_Drawn):
    """The smooth closed curve through (n, 2) vertices, in either orientation."""

    def __post_init__(self) -> None:
        ring = self._ring()
        self._draw_simple(Polyline(ring), "list the vertices in order around it")
        self._draw_simple(smooth_through(ring), "add points where it turns sharply, or make it a polygon")


SHAPES: dict[str, type[Shape]] = {
    "circle": Circle,
    "ellipse": Ellipse,
    "star": Star,
    "polygon": Polygon,
    "curve": Curve,
}
