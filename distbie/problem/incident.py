"""Incident waves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distbie import values
from distbie.errors import InputError
from distbie.problem.requests import Places


@dataclass(frozen=True)
class PlaneWave:
    """It travels `angle` degrees from straight down, toward +x; so beyond ±90 it comes from below.

    A list of angles is that many waves.
    """

    angle: Any
    amplitude: Any = 1.0

    def __post_init__(self) -> None:
        angles = values.several("angle", self.angle, values.real)
        if not angles:
            raise InputError("angle", "the list is empty; give at least one angle")
        amplitude = values.complex_number("amplitude", self.amplitude)
        values.settle(self, angle=angles if values.is_list(self.angle) else angles[0], amplitude=amplitude)

    @property
    def off_vertical(self) -> np.ndarray:
        """Each angle from straight down, between 0 and 180."""
        return abs(np.mod(np.atleast_1d(self.angle) + 180, 360) - 180)

    @property
    def sources(self) -> list[tuple[float, ...]]:
        return []

    def each(self) -> list["PlaneWave"]:
        return [replace(self, angle=angle) for angle in self.angle] if values.is_list(self.angle) else [self]


@dataclass(frozen=True)
class PointSource:
    """`amplitude` times the layered Green's function: of a line source at [x, y], or of a true one at [x, y, z]."""

    position: Any
    amplitude: Any = 1.0

    def __post_init__(self) -> None:
        position = values.position("position", self.position)
        values.settle(self, position=position, amplitude=values.complex_number("amplitude", self.amplitude))

    @property
    def in_plane(self) -> complex:
        return complex(*self.position[:2])

    @property
    def sources(self) -> list[tuple[float, ...]]:
        """The points at which its field is singular."""
        return [self.position]

    def each(self) -> list["PointSource"]:
        return [self]


@dataclass(frozen=True)
class IncoherentLine(PointSource):
    """An endless row of unrelated point sources along z, one per unit length, through [x, y]. It has no phase."""

    def __post_init__(self) -> None:
        if len(values.position("position", self.position)) > 2:
            raise InputError("position", "an incoherent_line runs all along z; give only its x and y")
        super().__post_init__()


Wave = PlaneWave | PointSource
WAVES: dict[str, type[Wave]] = {"plane_wave": PlaneWave, "point_source": PointSource, "incoherent_line": IncoherentLine}


def is_incoherent(waves: Sequence[Wave]) -> bool:
    return any(isinstance(wave, IncoherentLine) for wave in waves)


def is_spatial(wave: Wave) -> bool:
    """Whether its field varies along z."""
    return any(len(position) == 3 for position in wave.sources)


def sources_of(waves: Sequence[Wave]) -> Places:
    """A line's z is zero."""
    return Places.of(np.array([(*position, 0)[:3] for wave in waves for position in wave.sources]).reshape(-1, 3))


def as_lines(waves: Sequence[Wave]) -> tuple[Wave, ...]:
    """Those that drive the plane problems of sources in space, or of incoherent lines."""
    return tuple(PointSource(wave.position[:2], wave.amplitude) for wave in waves if isinstance(wave, PointSource))
