"""A whole case, and the checks that involve more than one of its parts."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from distbie.errors import InputError
from distbie.green.layers import Layers
from distbie.native.floats import SAME_PLACE
from distbie.problem import limits, values
from distbie.problem.directions import check_directions
from distbie.problem.incident import PlaneWave, PointSource, Wave
from distbie.problem.layout import OUTSIDE, Layout
from distbie.problem.material import material_at
from distbie.problem.medium import Medium
from distbie.problem.placing import require_between_walls
from distbie.problem.requests import Output, Settings
from distbie.problem.scatterer import Scatterer
from distbie.problem.scene import Scene


@dataclass(frozen=True, eq=False)
class Case:
    """What a case file holds. Messages count obstacles and waves from 1."""

    medium: Medium
    scatterers: Any
    incident: Any
    frequency: Any = None
    solver: Settings = field(default_factory=Settings)
    output: Output = field(default_factory=Output)

    def __post_init__(self) -> None:
        _instances("medium", [self.medium], Medium, "a Medium")
        values.settle(self, scatterers=_instances("scatterer", self.scatterers, Scatterer, "a Scatterer"))
        waves = _instances("incident", self.incident, Wave, "a PlaneWave or a PointSource")
        values.settle(self, incident=waves if values.is_list(self.incident) else waves[0])
        if self.frequency is not None:
            frequencies = values.several("frequency", self.frequency, values.positive)
            _check_count("frequency", len(frequencies), 1, limits.FREQUENCIES)
            values.settle(self, frequency=frequencies if values.is_list(self.frequency) else frequencies[0])
        _check_count("scatterer", len(self.scatterers), 0, limits.OBSTACLES)
        _check_count("incident", len(self.waves), 1, limits.WAVES)
        self._check_obstacles()
        layers = self.medium.at(self.frequencies[0])
        self._check_walls(layers)
        self.check_receivers("output.receivers", values.as_complex(self.output.receivers))
        self._check_wavelengths()
        for frequency in self.frequencies:
            check_directions(self.medium.at(frequency), self.layout, np.array(self.output.far_field))
        self.layout.check_apart()
        self._check_waves(layers)

    @property
    def frequencies(self) -> tuple[Any, ...]:
        """(None,) when the medium gives k."""
        return self.frequency if isinstance(self.frequency, tuple) else (self.frequency,)

    @property
    def incidents(self) -> tuple[Wave, ...]:
        return self.incident if isinstance(self.incident, tuple) else (self.incident,)

    @cached_property
    def waves(self) -> tuple[Wave, ...]:
        """One per problem to solve."""
        return tuple(wave for incident in self.incidents for wave in incident.each())

    @cached_property
    def layout(self) -> Layout:
        return Layout([scatterer.shape.outline for scatterer in self.scatterers])

    @cached_property
    def _tables(self) -> dict:
        return {}

    def scene(self, frequency: float | None) -> Scene:
        holds_fluid = np.array([scatterer.holds_fluid for scatterer in self.scatterers], bool)
        k, eta = np.zeros(len(self.scatterers), complex), np.ones(len(self.scatterers))
        for n in np.flatnonzero(holds_fluid):
            k[n], eta[n] = material_at(self.scatterers[n], frequency)
        return Scene(
            layers=replace(self.medium.at(frequency), tables=self._tables),
            layout=self.layout,
            boundary=np.array([scatterer.boundary for scatterer in self.scatterers], str),
            admittance=np.array([scatterer.admittance or 0 for scatterer in self.scatterers], complex),
            holds_fluid=holds_fluid,
            k=k,
            eta=eta,
            waves=self.waves,
        )

    @cached_property
    def _sources(self) -> np.ndarray:
        return np.array([complex(*wave.position) for wave in self.waves if isinstance(wave, PointSource)], complex)

    def extent(self, points: np.ndarray | None = None) -> complex:
        """Width + i·height of the obstacles, sources and faces, with `points` or else the output's."""
        if points is None:
            grid = self.output.grid
            corners = [complex(grid.x[end], grid.y[end]) for end in (0, 1)] if grid else []
            points = np.concatenate([values.as_complex(self.output.receivers), corners])
        z = np.concatenate([self.layout.low, self.layout.high, self._sources, points])
        walls = [wall.y for wall in (self.medium.ceiling, self.medium.floor) if wall]
        return complex(np.ptp(z.real), np.ptp(np.r_[z.imag, self.medium.interfaces, walls])) if len(z) else 0j

    @cached_property
    def highest_scene(self) -> Scene:
        """At the highest frequency, which costs most."""
        return self.scene(max(self.frequencies) if self.frequency else None)

    def wavelengths(self, points: np.ndarray | None = None) -> float:
        """Across the case in the layers' shortest wavelength, or across an obstacle in its own if that is more."""
        extent, scene = self.extent(points), self.highest_scene
        inner = (abs(scene.k) * self.layout.diagonal).max(initial=0)
        return max(scene.layers.largest_k * max(extent.real, extent.imag), inner) / (2 * np.pi)

    def check_receivers(self, key: str, points: np.ndarray) -> None:
        ceiling, floor = self.medium.ceiling, self.medium.floor
        slack = SAME_PLACE * abs(points.imag)
        too_high = points.imag - slack > (ceiling.y if ceiling else np.inf)
        too_low = points.imag + slack < (floor.y if floor else -np.inf)
        require_between_walls(key, points, too_high | too_low)
        self.check_off_sources(key, points)

    def check_off_sources(self, key: str, points: np.ndarray) -> None:
        if (on := _on_a_source(points, self._sources)).any():
            problem = "this receiver lies on a point source, where the field is infinite; move it"
            raise InputError(f"{key}[{on.argmax() + 1}]", problem)

    def check_reach(self, key: str, points: np.ndarray | None = None) -> None:
        if self.wavelengths(points) > limits.WAVELENGTHS:
            raise InputError(
                key,
                f"the case is {self.wavelengths(points):.3g} wavelengths across, "
                f"past the limit of {limits.WAVELENGTHS:,}; "
                "check the units of lengths, k, speed and frequency, and use far_field for very distant points",
            )

    def _check_wavelengths(self) -> None:
        key = "frequency" if self.frequency else "medium.k"
        self.check_reach(key)
        k = self.medium.at(min(self.frequencies) if self.frequency else None).largest_k
        if (too_small := self.layout.diagonal * k < 2 * np.pi * limits.SMALLEST_OBSTACLE).any():
            problem = f"is below the limit of {limits.SMALLEST_OBSTACLE:g} wavelengths; check the units"
            raise InputError(key, f"scatterer[{too_small.argmax() + 1}] {problem}")

    def _check_obstacles(self) -> None:
        for n, scatterer in enumerate(self.scatterers, 1):
            if self.solver.scheme == "constant" and scatterer.boundary != "soft":
                problem = (
                    "the constant scheme solves only soft obstacles; "
                    f'use scheme = "panel" for {scatterer.boundary} ones'
                )
                raise InputError(f"scatterer[{n}].boundary", problem)
            if scatterer.holds_fluid and (scatterer.k is None) != (self.medium.k is None):
                given, wanted = ("speed", "k and eta") if scatterer.k is None else ("k", "speed and density")
                raise InputError(f"scatterer[{n}].{given}", f"give the material in the medium's own terms: {wanted}")

    def _check_walls(self, layers: Layers) -> None:
        top, bottom = layers.walls
        for n in np.flatnonzero((self.layout.high.imag > top) | (self.layout.low.imag < bottom)):
            outline = self.layout.outlines[n]
            y = outline.origin.imag + outline.at(outline.turning_points).imag
            for name, wall, excess in (("ceiling", top, y.max() - top), ("floor", bottom, bottom - y.min())):
                if excess > outline.level_rounding:
                    problem = (
                        f"reaches {excess:.3g} beyond the {name} wall at y = {wall:g}; "
                        "move it, or draw it up to the wall"
                    )
                    raise InputError(f"scatterer[{n + 1}]", problem)

    def _check_waves(self, layers: Layers) -> None:
        on = iter(self.layout.locate(self._sources).on)
        for n, wave in enumerate(self.incidents, 1):
            if isinstance(wave, PlaneWave):
                if self.medium.ceiling:
                    problem = "a plane wave comes from above and cannot enter under a ceiling; use a point_source"
                    raise InputError(f"incident[{n}].type", problem)
            elif not layers.faces[-1] <= wave.position[1] <= layers.faces[0]:
                raise InputError(f"incident[{n}].position", "lies beyond a wall; y points up, so depths are negative")
            elif (obstacle := next(on)) != OUTSIDE and self.scatterers[obstacle].boundary == "soft":
                raise InputError(
                    f"incident[{n}].position",
                    f"lies on the boundary of scatterer[{obstacle + 1}], which is soft, so it would radiate nothing; "
                    "move it off, or choose another boundary",
                )


def _on_a_source(points: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Which complex points coincide with a source, to rounding."""
    if not len(sources) or not len(points):
        return np.zeros(len(points), bool)
    from scipy.spatial import cKDTree

    distance = cKDTree(np.c_[sources.real, sources.imag]).query(np.c_[points.real, points.imag])[0]
    return distance <= SAME_PLACE * abs(points)


def _instances(key: str, given: Any, kind: Any, name: str) -> tuple:
    items = tuple(given) if values.is_list(given) else (given,)
    for item in items:
        if not isinstance(item, kind):
            raise InputError(key, f"needs {name}, not {values.shown(item)}")
    return items


def _check_count(key: str, count: int, least: int, most: int) -> None:
    if count < least:
        raise InputError(key, "has no entry; give at least one")
    if count > most:
        raise InputError(key, f"{count:,} entries exceed the limit of {most:,}; split the case")
