"""The layered medium, as users describe it."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from distbie.errors import InputError, within
from distbie.green.layers import Layers
from distbie.green.points import positions
from distbie.problem import limits, values
from distbie.problem.material import checked_material, material_at
from distbie.problem.placing import placed, require_within_reach

_WALL_REFLECTION = {"soft": -1.0, "hard": 1.0}
_AT_CUT_OFF = 1e-9  # radians of phase or of loss across a duct; any closer, its field is too large to mean anything


@dataclass(frozen=True)
class Wall:
    """A flat `soft` or `hard` ceiling or floor."""

    y: float
    boundary: str

    def __post_init__(self) -> None:
        values.settle(
            self, y=values.real("y", self.y), boundary=values.choice("boundary", self.boundary, _WALL_REFLECTION)
        )


@dataclass(frozen=True)
class Medium:
    """Layers from the top down, between the descending heights `interfaces`.

    Give `k` and optionally `eta`, or `speed`, `density` and optionally `attenuation` (dB per wavelength), one value
    per layer. `ceiling` and `floor` are like {"y": 0.0, "boundary": "soft"}.
    """

    interfaces: Any = ()
    k: Any = None
    eta: Any = None
    speed: Any = None
    density: Any = None
    attenuation: Any = None
    ceiling: Any = None
    floor: Any = None

    def __post_init__(self) -> None:
        heights = _checked_heights(self.interfaces)
        material = checked_material(self)
        for key, entries in material.items():
            if len(entries) != len(heights) + 1:
                raise InputError(
                    key,
                    f"has {len(entries)} values, but {len(heights)} interfaces make {len(heights) + 1} layers; "
                    "give one per layer, from the top down",
                )
        values.settle(self, interfaces=heights, ceiling=self._wall("ceiling"), floor=self._wall("floor"), **material)
        self._check_walls()

    def green(self, targets: Any, sources: Any, frequency: float | None = None) -> np.ndarray:
        """(T, S) values of G for (T, 2) targets and (S, 2) sources. NaN where the two coincide.

        The error is within 1e-11 of the largest value and 1e-6 of each, or a warning says that some are too faint.
        """
        from distbie.green.checked import checked_matrix  # with it comes numba, which reading a case does not need

        layers = self.at(None if frequency is None else values.positive("frequency", frequency))
        at, of = placed("targets", targets, layers), placed("sources", sources, layers)
        if len(at) and len(of):
            require_within_reach("targets", layers, np.ptp(np.concatenate([positions(at), positions(of)]).real))
        return checked_matrix(layers, at, of)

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
        keys = values.table(key, given, ("y", "boundary"), ("y", "boundary"))
        with within(key):
            return Wall(**keys)

    def at(self, frequency: float | None) -> Layers:
        if frequency is not None and self.k is not None:
            raise InputError("frequency", "goes with speed, but this medium gives k; remove one of the two")
        top = self.ceiling.y if self.ceiling else np.inf
        bottom = self.floor.y if self.floor else -np.inf
        faces = np.r_[top, np.repeat(self.interfaces, 2), bottom]
        above, below = (_WALL_REFLECTION[wall.boundary] if wall else 0.0 for wall in (self.ceiling, self.floor))
        layers = Layers(*material_at(self, frequency), faces, (above, below))
        if layers.is_duct and _at_cut_off(layers):
            raise InputError(
                "medium" if frequency is None else "frequency",
                f"the lossless duct between ceiling and floor is exactly at a mode's cut-off"
                f"{'' if frequency is None else f' at {frequency:g} Hz'}, where the field is infinite; "
                "shift the frequency a little, or add attenuation",
            )
        return layers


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
    if (layers.k.imag * layers.thickness).sum() > _AT_CUT_OFF:
        return False
    phase = 0.0 if layers.wall_reflections[0] < 0 else math.pi / 2  # u = sin(phase), η u' = η k cos(phase)
    admittance = layers.eta * layers.k.real
    for layer in range(layers.count):
        if layer:
            phase = math.atan2(admittance[layer] * math.sin(phase), admittance[layer - 1] * math.cos(phase))
        phase += layers.k[layer].real * layers.thickness[layer]
    miss = math.sin(phase) if layers.wall_reflections[1] < 0 else math.cos(phase)
    return abs(miss) < _AT_CUT_OFF * min(1.0, (layers.k.real * layers.thickness).sum())
