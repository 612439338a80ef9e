"""Incident waves."""

from dataclasses import dataclass, replace
from typing import Any

from distbie.errors import InputError
from distbie.problem import values


@dataclass(frozen=True)
class PlaneWave:
    """From above, `angle` degrees from straight down and toward +x. A list of angles is that many waves."""

    angle: Any
    amplitude: Any = 1.0

    def __post_init__(self) -> None:
        angles = values.several("angle", self.angle, values.real)
        if not angles:
            raise InputError("angle", "the list is empty; give at least one angle")
        for angle in angles:
            if abs(angle) >= 90:
                raise InputError(
                    "angle", f"{angle:g} does not come from above; give degrees from straight down, within ±90"
                )
        amplitude = values.complex_number("amplitude", self.amplitude)
        values.settle(self, angle=angles if values.is_list(self.angle) else angles[0], amplitude=amplitude)

    def each(self) -> list["PlaneWave"]:
        return [replace(self, angle=angle) for angle in self.angle] if values.is_list(self.angle) else [self]


@dataclass(frozen=True)
class PointSource:
    """`amplitude` times the layered Green's function."""

    position: Any
    amplitude: Any = 1.0

    def __post_init__(self) -> None:
        position, amplitude = values.pair("position", self.position), values.complex_number("amplitude", self.amplitude)
        values.settle(self, position=position, amplitude=amplitude)

    def each(self) -> list["PointSource"]:
        return [self]


Wave = PlaneWave | PointSource
WAVES: dict[str, type[Wave]] = {"plane_wave": PlaneWave, "point_source": PointSource}
