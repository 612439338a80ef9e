"""The layered medium, as users describe it."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distbie.errors import InputError, warn, within
from distbie.green.layers import Layers
from distbie.green.points import positions
from distbie.green.poles import with_surface_waves
from distbie.problem import limits, values
from distbie.problem.doubts import doubts_of_medium
from distbie.problem.lining import IMPEDANCE_CHECKS, SURFACE, Lining, admittance_of
from distbie.problem.material import SHEAR_KEYS, checked_material, material_at
from distbie.problem.placing import placed, require_within_reach
from distbie.problem.porous import MODELS, Model

_WALL_REFLECTION = {"soft": -1.0, "hard": 1.0, "impedance": 1.0}  # of the shortest waves
_AT_CUT_OFF = 1e-9  # radians of phase or of loss across a duct; any closer, its field is too large to mean anything
_ONLY_OBSTACLES_ARE_SOLID = 'only an obstacle can be a solid, with boundary = "elastic"'


@dataclass(frozen=True)
class Wall:
    """A flat ceiling or floor: `soft`, `hard`, or `impedance` with the same keys as on an obstacle."""

    y: float
    boundary: str
    admittance: Any = None
    flow_resistivity: Any = None
    thickness: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.boundary, str) and values.normal_name(self.boundary) == "elastic":
            problem = f"elastic walls and layers are not supported; {_ONLY_OBSTACLES_ARE_SOLID}"
            raise InputError("boundary", f"{problem}, so use one of: {', '.join(_WALL_REFLECTION)}")
        boundary = values.choice("boundary", self.boundary, _WALL_REFLECTION)
        values.settle(self, y=values.real("y", self.y), boundary=boundary)
        for key, check in IMPEDANCE_CHECKS.items():
            if (given := getattr(self, key)) is not None:
                if boundary != "impedance":
                    raise InputError(
                        key, f'has no meaning on a {boundary} wall; remove it, or set boundary = "impedance"'
                    )
                values.settle(self, **{key: check(key, given)})
        if boundary == "impedance":
            self.lining.require_one_description()

    @property
    def lining(self) -> Lining:
        return Lining(self.boundary, self.admittance, self.flow_resistivity, self.thickness)


@dataclass(frozen=True)
class Medium:
    """Layers from the top down, between the descending heights `interfaces`.

    Give `k` and optionally `eta`, or `speed`, `density` and optionally `attenuation` (dB per wavelength) and
    `flow_resistivity`, one value per layer. `ceiling` and `floor` are like {"y": 0.0, "boundary": "soft"}.
    `porous_model` serves the obstacles in it too.
    """

    interfaces: Any = ()
    k: Any = None
    eta: Any = None
    speed: Any = None
    density: Any = None
    attenuation: Any = None
    ceiling: Any = None
    floor: Any = None
    flow_resistivity: Any = None
    porous_model: Any = None
    shear_speed: Any = None  # the last two are known only so that they can be refused by name
    shear_attenuation: Any = None

    def __post_init__(self) -> None:
        heights = _checked_heights(self.interfaces)
        self._refuse_shear()
        material = checked_material(self)
        for key, entries in material.items():
            if len(entries) != len(heights) + 1:
                raise InputError(
                    key,
                    f"has {len(entries)} values, but {len(heights)} interfaces make {len(heights) + 1} layers; "
                    "give one per layer, from the top down",
                )
        values.settle(self, interfaces=heights, ceiling=self._wall("ceiling"), floor=self._wall("floor"), **material)
        if self.porous_model is not None:
            values.settle(self, porous_model=values.choice("porous_model", self.porous_model, MODELS))
        self._check_walls()

    @property
    def model(self) -> Model:
        return MODELS[self.porous_model or "miki"]

    def with_model(self, porous_model: Any) -> "Medium":
        """None leaves it as it is."""
        return self if porous_model is None else replace(self, porous_model=porous_model)

    def green(self, targets: Any, sources: Any, frequency: float | None = None) -> np.ndarray:
        """(T, S) values of G for (T, 2) targets and (S, 2) sources. NaN where the two coincide.

        The error is within 1e-11 of the largest value and 1e-6 of each, or a warning says that some are too faint.
        """
        from distbie.green.checked import checked_matrix  # with it comes numba, which reading a case does not need

        layers = self.checked_at(frequency)
        at, of = placed("targets", targets, layers), placed("sources", sources, layers)
        if len(at) and len(of):
            require_within_reach("targets", layers, np.ptp(np.concatenate([positions(at), positions(of)]).real))
        return checked_matrix(layers, at, of)

    def _refuse_shear(self) -> None:
        for key in SHEAR_KEYS:
            given = getattr(self, key)
            if given is not None and any(entry != 0 for entry in (given if values.is_list(given) else [given])):
                problem = f"the layers are fluids, and elastic ones are not supported; {_ONLY_OBSTACLES_ARE_SOLID}"
                raise InputError(key, f"{problem}, so remove it to treat the layer as a fluid")
            values.settle(self, **{key: None})

    def _check_walls(self) -> None:
        heights = self.interfaces
        below_ceiling = [*heights, *([self.floor.y] if self.floor else [])]
        if self.ceiling and below_ceiling and self.ceiling.y <= below_ceiling[0]:
            raise InputError(
                "ceiling.y", f"must lie above y = {below_ceiling[0]:g}; y points up, so depths are negative"
            )
        if self.floor and heights and self.floor.y >= heights[-1]:
            raise InputError("floor.y", f"must lie below the last interface, y = {heights[-1]:g}; depths are negative")

    def _wall(self, key: str) -> Wall | None:
        given = getattr(self, key)
        if given is None or isinstance(given, Wall):
            return given
        keys = values.table(key, given, ("y", "boundary", *IMPEDANCE_CHECKS), ("y", "boundary"))
        with within(key):
            return Wall(**keys)

    def checked_at(self, frequency: Any) -> Layers:
        """For a frequency as a user gives it, with a warning for each doubt."""
        frequency = None if frequency is None else values.positive("frequency", frequency)
        layers = self.at(frequency)
        for doubt in doubts_of_medium(self, [frequency]):
            warn(doubt)
        return layers

    def wall_surfaces(self, frequency: float | None) -> np.ndarray:
        """(2,) of SURFACE, for ceiling and floor."""
        surfaces = np.zeros(2, SURFACE)
        for n, key in enumerate(("ceiling", "floor")):
            if wall := getattr(self, key):
                with within(f"medium.{key}"):
                    surfaces[n] = wall.lining.surface(frequency, self.model)
        return surfaces

    def at(self, frequency: float | None) -> Layers:
        if frequency is not None and self.k is not None:
            raise InputError("frequency", "goes with speed, but this medium gives k; remove one of the two")
        if frequency is None and self.k is None:
            raise InputError("frequency", "is missing; a medium given by speed needs a frequency in Hz")
        top = self.ceiling.y if self.ceiling else np.inf
        bottom = self.floor.y if self.floor else -np.inf
        faces = np.r_[top, np.repeat(self.interfaces, 2), bottom]
        above, below = (_WALL_REFLECTION[wall.boundary] if wall else 0.0 for wall in (self.ceiling, self.floor))
        with within("medium"):
            k, eta, _ = material_at(self, frequency, self.model)
        of_ceiling, of_floor = (k[[0, -1]] * admittance_of(self.wall_surfaces(frequency), k[[0, -1]])).tolist()
        layers = Layers(k, eta, faces, (above, below), (of_ceiling, of_floor))
        if layers.is_duct and _at_cut_off(layers):
            raise InputError(
                "medium" if frequency is None else "frequency",
                f"the lossless duct between ceiling and floor is exactly at a mode's cut-off"
                f"{'' if frequency is None else f' at {frequency:g} Hz'}, where the field is infinite; "
                "shift the frequency a little, or add attenuation",
            )
        return with_surface_waves(layers)


def _checked_heights(given: Any) -> tuple:
    heights = values.several("interfaces", given, values.real)
    if len(heights) >= limits.LAYERS:
        raise InputError("interfaces", f"{len(heights) + 1} layers exceed the limit of {limits.LAYERS}; merge some")
    for upper, lower in itertools.pairwise(heights):
        if lower == upper:
            raise InputError("interfaces", f"{upper:g} is there twice; remove one, and the layer of no thickness")
        if lower > upper:
            raise InputError(
                "interfaces",
                f"must descend, but {lower:g} follows {upper:g}; they are heights y, "
                "so write depths as negative numbers",
            )
    return heights


def _at_cut_off(layers: Layers) -> bool:
    """Whether a standing wave with no x dependence fits between the walls, by following its phase."""
    k, betas = layers.k, layers.wall_loads / layers.k[[0, -1]]
    if (k.imag * layers.thickness).sum() + abs(np.angle(layers.eta)).sum() + abs(betas.real).sum() > _AT_CUT_OFF:
        return False
    # u = sin(phase), and its slope away from a wall is k cos(phase).
    phase, at_floor = np.where(np.array(layers.wall_reflections) < 0, 0.0, np.arctan2(1, betas.imag))
    admittance = layers.eta.real * k.real
    for layer in range(layers.count):
        if layer:
            phase = math.atan2(admittance[layer] * math.sin(phase), admittance[layer - 1] * math.cos(phase))
        phase += k[layer].real * layers.thickness[layer]
    return abs(math.sin(phase + at_floor)) < _AT_CUT_OFF * min(1.0, (k.real * layers.thickness).sum())
