"""A whole case, and the checks that involve more than one of its parts."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from distbie import limits, values
from distbie.errors import InputError, within
from distbie.geometry.beds import beds_of
from distbie.geometry.contacts import Mending
from distbie.geometry.layout import Layout
from distbie.geometry.outline import Outline
from distbie.geometry.painting import OUTSIDE, Fill
from distbie.geometry.relief import Relief, check_reliefs
from distbie.green.layers import Layers
from distbie.input_file import InputFile
from distbie.materials.material import Material, material_at
from distbie.materials.surface import ADMITTANCE
from distbie.materials.varying import varies
from distbie.native.floats import SAME_PLACE
from distbie.native.indices import holders, offsets, runs
from distbie.problem.cut_off import require_off_cut_off
from distbie.problem.directions import check_angles, check_directions
from distbie.problem.frequencies import checked_frequencies
from distbie.problem.incident import PlaneWave, PointSource, Wave, is_spatial
from distbie.problem.medium import Medium
from distbie.problem.placing import require_between_walls, require_no_growth
from distbie.problem.pores import refuse_porous_liquids
from distbie.problem.requests import Output, Places, Settings
from distbie.problem.scatterer import Scatterer
from distbie.problem.scene import Scene
from distbie.problem.slits import refuse_ambiguous_slits
from distbie.problem.spatial import check_dimensions
from distbie.problem.welds import refuse_welds


@dataclass(frozen=True, eq=False)
class Case:
    """What a case file holds. Messages count obstacles and waves from 1."""

    medium: Medium
    scatterers: Any
    incident: Any
    frequency: Any = None
    solver: Settings = field(default_factory=Settings)
    output: Output = field(default_factory=Output)
    relief: Any = ()
    files: tuple[InputFile, ...] = ()  # that it was read from, apart from those of its medium and its reliefs

    def __post_init__(self) -> None:
        _instances("medium", [self.medium], Medium, "a Medium")
        values.settle(self, scatterers=_instances("scatterer", self.scatterers, Scatterer, "a Scatterer"))
        waves = _instances("incident", self.incident, Wave, "a PlaneWave or a PointSource")
        values.settle(self, incident=waves if values.is_list(self.incident) else waves[0])
        values.settle(self, relief=_instances("relief", self.relief, Relief, "a Relief"))
        if self.frequency is not None:
            values.settle(self, frequency=checked_frequencies(self.frequency))
        values.require_count("scatterer", len(self.scatterers), 0, limits.OBSTACLES)
        values.require_count("relief", len(self.relief), 0, limits.RELIEFS)
        values.require_count("incident", len(self.waves), 1, limits.WAVES)
        self._check_materials()
        check_dimensions(self.incidents, self.scatterers, self.solver, self.output)
        check_reliefs(self.relief, self.medium)
        layers = self.medium.at(self.frequencies[0])
        self._check_walls(layers)
        self._check_receivers(values.as_complex(self.output.receivers))
        self._check_wavelengths()
        self._check_each_frequency()
        refuse_welds(self.highest_scene)
        if not self.medium.stored_format:
            refuse_porous_liquids(self.scatterers, self.medium, self.layout)
            refuse_ambiguous_slits(self.layout, map(self.scene, self.frequencies))
        if self.solver.scheme == "constant":
            self._check_for_constant_elements()
        self._check_waves(layers)

    def __getstate__(self) -> dict:
        return vars(self) | {"_tables": {}}

    @property
    def frequencies(self) -> tuple[Any, ...]:
        """(None,) when the medium gives k."""
        return self.frequency if isinstance(self.frequency, tuple) else (self.frequency,)

    @property
    def inputs(self) -> list[InputFile]:
        of_reliefs = (file for relief in self.relief for file in relief.files)
        return list(dict.fromkeys([*self.files, *self.medium.files, *of_reliefs]))

    @property
    def readings(self) -> list[str]:
        """How it was understood: a line for each table, and one for the profile."""
        of_profile = [self.medium.filling(self.frequencies[0])] if self.medium.profile else []
        return [file.reading for file in self.inputs if file.reading] + of_profile

    @property
    def incidents(self) -> tuple[Wave, ...]:
        return self.incident if isinstance(self.incident, tuple) else (self.incident,)

    @property
    def is_spatial(self) -> bool:
        """Whether the sources are points in space."""
        return is_spatial(self.incidents[0])

    @cached_property
    def waves(self) -> tuple[Wave, ...]:
        """One per problem to solve."""
        return tuple(wave for incident in self.incidents for wave in incident.each())

    @cached_property
    def _obstacles(self) -> list[Outline]:
        return [scatterer.shape.outline for scatterer in self.scatterers]

    @cached_property
    def layout(self) -> Layout:
        """At the highest frequency. Only the boxes around reliefs, and a profile's steps, are different at another."""
        frequency, cuts = self._highest_frequency, self.medium.cuts(self._highest_frequency)
        return self._layout_in(frequency, cuts, self.medium.at(frequency), mends=True)

    def _layout_in(self, frequency: float | None, cuts: np.ndarray, layers: Layers, mends: bool) -> Layout:
        low, high = np.array([outline.bounds for outline in self._obstacles], complex).reshape(-1, 2).T
        low, high = np.append(low, self._sources), np.append(high, self._sources)
        beds = beds_of(
            self.relief, self.medium.interfaces, layers, low, high, partial(self.medium.strata, frequency, cuts)
        )
        fills = [
            Fill.FLUID if each.holds_fluid else Fill.SOLID if each.is_solid else Fill.NOTHING
            for each in self.scatterers
        ]
        mending = Mending.SLITS_TOO if self.medium.stored_format else Mending.DIGITS
        mends &= self.solver.scheme != "constant"  # constant elements cannot share an edge
        return Layout(self._obstacles, np.array(fills, np.int64), layers, beds, mending if mends else Mending.NONE)

    @cached_property
    def _tables(self) -> dict:
        return {}

    def scene(self, frequency: float | None, mends: bool = True, cuts: np.ndarray | None = None) -> Scene:
        """Without `mends`, slits between obstacles stay open, as they were for some stored solutions.

        A profile is by default between its coarsest `cuts`.
        """
        is_usual = frequency == self._highest_frequency and (cuts is None or not len(cuts))
        cuts = self.medium.cuts(frequency) if cuts is None else cuts
        layers, layout = replace(self.medium.at(frequency, cuts), tables={} if len(cuts) else self._tables), self.layout
        has_moved = not is_usual and (self.relief or (len(cuts) and len(layout.overlay.nodes)))
        if has_moved or (not mends and len(layout.overlay.nodes)):
            layout = self._layout_in(frequency, cuts, layers, mends)
        of_beds, beds = layout.painter.layer, layout.painter.beds
        beds_k = np.r_[layers.k[of_beds[: 2 * len(beds)]], [stratum.k for bed in beds for stratum in bed.strata]]
        unlike, kind = self._kinds
        materials, admittances = self._obstacles_at(frequency, unlike)
        materials, surfaces = (
            Material(*(column[kind] for column in materials)),
            [self.scatterers[n].surfaces for n in unlike],
        )
        counts = np.array([len(own) for own in surfaces], np.int64)
        surface = runs(offsets(counts)[kind], counts[kind])
        names = np.array([each.boundary for own in surfaces for each in own], str)
        return Scene(
            layers=layers,
            layout=layout,
            first_surface=offsets(np.append(counts[kind], np.ones(len(of_beds), np.int64))),
            boundary=np.append(names[surface], np.full(len(of_beds), "penetrable")),
            admittances=np.append(admittances[surface], np.zeros(len(of_beds), ADMITTANCE)),
            wall_admittances=self.medium.wall_admittances(frequency),
            k=np.append(np.where(materials.shear_k == 0, materials.k, materials.shear_k), beds_k),
            eta=np.append(materials.eta, layers.eta[of_beds]),
            compressional_k=np.append(materials.k, beds_k),
            waves=self.waves,
            cuts=cuts,
        )

    @cached_property
    def _kinds(self) -> tuple[list[int], np.ndarray]:
        """The first of each set of obstacles that differ only in their shape, and each obstacle's set."""
        places: dict[tuple, int] = {}
        kind = [places.setdefault((each.description, *each.surfaces), len(places)) for each in self.scatterers]
        return np.unique(kind, return_index=True)[1].tolist(), np.array(kind, np.int64)

    def _obstacles_at(self, frequency: float | None, chosen: Iterable[int]) -> tuple[Material, np.ndarray]:
        """Their materials, and the admittances of all their surfaces."""
        materials, admittances, model = [], [], self.medium.model
        for n in chosen:
            each = self.scatterers[n]
            with within(f"scatterer[{n + 1}]"):
                materials.append(material_at(each, frequency, model) if each.is_filled else (0, 1, 0))
                admittances += [surface.admittance_at(frequency, model) for surface in each.surfaces]
        return Material(*np.array(materials, complex).reshape(-1, 3).T), np.array(admittances, ADMITTANCE)

    @cached_property
    def _sources(self) -> np.ndarray:
        return np.array([wave.in_plane for wave in self.waves if isinstance(wave, PointSource)], complex)

    def extent(self, places: Places | None = None) -> complex:
        """Width + i·height of the obstacles, sources and faces, with `places` or else the output's.

        The width is the level distance, along z too.
        """
        grid, medium = self.output.grid, self.medium
        places = places or Output(self.output.receivers, grid and grid.thinned(4)).places()
        points = np.concatenate([self.layout.low, self.layout.high, self._sources, places.plane])
        if not len(points):
            return 0j
        faces = np.r_[medium.levels, (medium.speeds.top, medium.speeds.bottom) if medium.profile else ()]
        along = np.r_[places.z, self.highest_scene.source_z] if self.is_spatial else np.zeros(1)
        return complex(
            np.hypot(np.ptp(points.real), np.ptp(along)), np.ptp(np.r_[points.imag, faces[np.isfinite(faces)]])
        )

    @property
    def _highest_frequency(self) -> float | None:
        return max(self.frequencies) if self.frequency else None

    @cached_property
    def highest_scene(self) -> Scene:
        """At the highest frequency, which costs most."""
        return self.scene(self._highest_frequency)

    def wavelengths(self, places: Places | None = None) -> float:
        """Across the case in the layers' shortest wavelength, or across an obstacle in its own if that is more."""
        extent, scene = self.extent(places), self.highest_scene
        inner = (abs(scene.k) * self.layout.diagonal).max(initial=0)
        return max(scene.layers.largest_k * max(extent.real, extent.imag), inner) / (2 * np.pi)

    def _check_receivers(self, points: np.ndarray) -> None:
        ceiling, floor = self.medium.ceiling, self.medium.floor
        slack = SAME_PLACE * abs(points.imag)
        too_high = points.imag - slack > (ceiling.y if ceiling else np.inf)
        too_low = points.imag + slack < (floor.y if floor else -np.inf)
        require_between_walls("output.receivers", points, too_high | too_low)

    def check_reach(self, key: str, places: Places) -> None:
        """For points that are asked for after the solve."""
        _require_reach(key, self.wavelengths(places))
        width = self.extent(places).real
        for frequency in self.frequencies:
            require_no_growth(self.medium.at(frequency), width, frequency)

    def _check_wavelengths(self) -> None:
        key = "frequency" if self.frequency else "medium.k"
        _require_reach(key, self.wavelengths())
        k = self.medium.at(min(self.frequencies) if self.frequency else None).largest_k
        if (too_small := self.layout.diagonal[: len(self.scatterers)] * k < 2 * np.pi * limits.SMALLEST_OBSTACLE).any():
            problem = f"is below the limit of {limits.SMALLEST_OBSTACLE:g} wavelengths; check the units"
            raise InputError(key, f"scatterer[{too_small.argmax() + 1}] {problem}")

    def _check_for_constant_elements(self) -> None:
        def refuse(key: str, what: str) -> None:
            problem = "the constant scheme solves only soft obstacles that lie apart"
            raise InputError(key, f'{problem}; use scheme = "panel" for {what}')

        for n, scatterer in enumerate(self.scatterers, 1):
            for boundary in {surface.boundary for surface in scatterer.surfaces} - {"soft"}:
                refuse(f"scatterer[{n}].boundary", f"{boundary} ones")
        if self.relief:
            refuse("relief[1]", "a relief")
        for n in np.flatnonzero(~self.layout.is_alone):
            refuse(f"scatterer[{n + 1}]", "those that touch")

    def _check_materials(self) -> None:
        for n, scatterer in enumerate(self.scatterers, 1):
            if scatterer.is_solid and self.medium.k is not None:
                problem = "an elastic obstacle needs physical units; give the medium by speed and density, not by k"
                raise InputError(f"scatterer[{n}].boundary", problem)
            if scatterer.holds_fluid and (scatterer.k is None) != (self.medium.k is None):
                given, wanted = ("speed", "k and eta") if scatterer.k is None else ("k", "speed and density")
                raise InputError(f"scatterer[{n}].{given}", f"give the material in the medium's own terms: {wanted}")

    def _check_each_frequency(self) -> None:
        varying = [n for n in self._kinds[0] if varies(self.scatterers[n].description)]
        extent, directions = self.extent(), np.array(self.output.far_field)
        for frequency in self.frequencies:
            layers, materials = self.medium.at(frequency), self._obstacles_at(frequency, varying)[0]
            # Where materials vary, the highest frequency need not have the shortest waves.
            inner = np.maximum(abs(materials.k), abs(materials.shear_k)) * self.layout.diagonal[varying]
            _require_reach(
                "frequency", inner.max(initial=layers.largest_k * max(extent.real, extent.imag)) / (2 * np.pi)
            )
            require_no_growth(layers, extent.real, frequency)
            if not isinstance(self.frequency, tuple):  # in a sweep it is a miss of that frequency alone
                require_off_cut_off(layers, frequency)
            check_directions(layers, self.layout, directions)

    def _check_walls(self, layers: Layers) -> None:
        top, bottom = layers.walls
        for n, outline in enumerate(self._obstacles):
            if bottom <= outline.bounds[0].imag and outline.bounds[1].imag <= top:
                continue
            y = outline.origin.imag + outline.at(outline.turning_points).imag
            for name, wall, excess in (("ceiling", top, y.max() - top), ("floor", bottom, bottom - y.min())):
                if excess > outline.level_rounding:
                    problem = (
                        f"reaches {excess:.3g} beyond the {name} wall at y = {wall:g}; "
                        "move it, or draw it up to the wall"
                    )
                    raise InputError(f"scatterer[{n + 1}]", problem)

    def _check_waves(self, layers: Layers) -> None:
        scene = self.highest_scene
        on, hosts = iter(scene.source_surfaces), iter(scene.host[scene.source_waves])
        for n, wave in enumerate(self.incidents, 1):
            if isinstance(wave, PlaneWave):
                with within(f"incident[{n}]"):
                    check_angles(layers, wave)
            elif not layers.faces[-1] <= wave.position[1] <= layers.faces[0]:
                raise InputError(f"incident[{n}].position", "lies beyond a wall; y points up, so depths are negative")
            elif (surface := next(on)) != OUTSIDE and scene.boundary[surface] == "soft":
                obstacle = holders(scene.first_surface, surface)
                raise InputError(
                    f"incident[{n}].position",
                    f"lies on the boundary of scatterer[{obstacle + 1}], which is soft, so it would radiate nothing; "
                    "move it off, or choose another boundary",
                )
            elif np.append(self.layout.is_solid, False)[host := next(hosts)]:
                problem = (
                    f"lies inside scatterer[{host + 1}], which is a solid; a point_source needs a fluid, so move it"
                )
                raise InputError(f"incident[{n}].position", problem)


def _require_reach(key: str, wavelengths: float) -> None:
    if wavelengths > limits.WAVELENGTHS:
        raise InputError(
            key,
            f"the case is {wavelengths:.3g} wavelengths across, past the limit of {limits.WAVELENGTHS:,}; "
            "check the units of lengths, materials and frequency, and use far_field for very distant points",
        )


def _instances(key: str, given: Any, kind: Any, name: str) -> tuple:
    items = tuple(given) if values.is_list(given) else (given,)
    for item in items:
        if not isinstance(item, kind):
            raise InputError(key, f"needs {name}, not {values.shown(item)}")
    return items
