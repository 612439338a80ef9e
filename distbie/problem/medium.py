"""The layered medium, in wavenumbers or in physical units."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from distbie.errors import InputError
from distbie.green.layers import Layers
from distbie.problem import limits, values

_WALL_REFLECTION = {"soft": -1.0, "hard": 1.0}
MATERIAL_KEYS = ("k", "eta", "speed", "density", "attenuation")


def _attenuation(key: str, value: Any) -> float:
    loss = values.real(key, value)
    if loss < 0:
        raise InputError(key, f"{loss:g} dB per wavelength would amplify; give a loss of zero or more")
    return loss


def checked_material(given: Any) -> dict[str, tuple]:
    """The material keys of a medium or an obstacle that are set, each as a tuple."""
    checks = dict(zip(MATERIAL_KEYS, [values.wavenumber, *[values.positive] * 3, _attenuation]))
    found = {
        key: values.several(key, getattr(given, key), checks[key]) for key in checks if getattr(given, key) is not None
    }
    if "k" not in found and "speed" not in found:
        raise InputError("k", "is missing; give k (and eta), or speed and density")
    for key in found:
        if key not in (("k", "eta") if "k" in found else ("speed", "density", "attenuation")):
            raise InputError(
                key, "mixes the two descriptions; give either k and eta, or speed, density and attenuation"
            )
    if "speed" in found and "density" not in found:
        raise InputError("density", "is missing; speed goes with density")
    return found


def material_at(given: Any, frequency: float | None) -> tuple[np.ndarray, np.ndarray]:
    """k and η."""
    if given.k is not None:
        k = np.array(given.k, complex)
        return k, np.ones(k.shape) if given.eta is None else np.array(given.eta, float)
    if frequency is None:
        raise InputError("frequency", "is missing; a medium given by speed needs a frequency in Hz")
    loss = np.array(0.0 if given.attenuation is None else given.attenuation) / (40 * math.pi * math.log10(math.e))
    return 2 * math.pi * frequency / np.array(given.speed) * (1 + 1j * loss), 1 / np.array(given.density)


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
class Stratification:
    """Layers from the top down, between the heights `interfaces`."""

    interfaces: Any = ()
    k: Any = None
    eta: Any = None
    speed: Any = None
    density: Any = None
    attenuation: Any = None
    ceiling: Any = None
    floor: Any = None

    def __post_init__(self) -> None:
        heights = values.several("interfaces", self.interfaces, values.real)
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
        material = checked_material(self)
        for key, entries in material.items():
            if len(entries) != len(heights) + 1:
                raise InputError(
                    key,
                    f"has {len(entries)} values, but {len(heights)} interfaces make {len(heights) + 1} layers; "
                    "give one per layer, from the top down",
                )
        values.settle(self, interfaces=heights, ceiling=self._wall("ceiling"), floor=self._wall("floor"), **material)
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
        try:
            return Wall(**keys)
        except InputError as error:
            raise error.within(key) from None

    def at(self, frequency: float | None) -> Layers:
        if frequency is not None and self.k is not None:
            raise InputError("frequency", "goes with speed, but this medium gives k; remove one of the two")
        top, bottom = self.ceiling.y if self.ceiling else np.inf, self.floor.y if self.floor else -np.inf
        above, below = (_WALL_REFLECTION[wall.boundary] if wall else 0.0 for wall in (self.ceiling, self.floor))
        layers = Layers(
            *material_at(self, frequency), np.r_[top, np.repeat(self.interfaces, 2), bottom], (above, below)
        )
        if layers.is_duct and _at_cut_off(layers):
            raise InputError(
                "medium" if frequency is None else "frequency",
                f"the lossless duct between ceiling and floor is exactly at a mode's cut-off"
                f"{'' if frequency is None else f' at {frequency:g} Hz'}, where the field is infinite; "
                "shift the frequency a little, or add attenuation",
            )
        return layers


def _at_cut_off(layers: Layers) -> bool:
    """Whether a standing wave with no x dependence fits between the walls, by following its phase."""
    if (layers.k.imag * layers.thickness).sum() > 1e-9:
        return False
    phase = 0.0 if layers.wall_reflections[0] < 0 else math.pi / 2  # u = sin(phase), η u' = η k cos(phase)
    admittance = layers.eta * layers.k.real
    for layer in range(layers.count):
        if layer:
            phase = math.atan2(admittance[layer] * math.sin(phase), admittance[layer - 1] * math.cos(phase))
        phase += layers.k[layer].real * layers.thickness[layer]
    miss = math.sin(phase) if layers.wall_reflections[1] < 0 else math.cos(phase)
    return abs(miss) < 1e-9 * min(1.0, (layers.k.real * layers.thickness).sum())
