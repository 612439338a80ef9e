"""Materials that can be solved for, but are probably not what was meant. Each kind of doubt is said once."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from distbie.materials.material import Material, material_at
from distbie.materials.porous import Model
from distbie.materials.surface import ADMITTANCE, Surface, admittance_of
from distbie.materials.varying import value_at, varies
from distbie.problem.scatterer import Scatterer

_LEAST_RESISTIVITY = 1e3  # Pa·s/m²; the loosest wools and fresh snow have more, and grass in kPa·s/m² has less
_ROUNDING = 1e-12  # of a phase
_UNLIKE_SPEED = 2.0  # a profile over a layer's speed; feet per second make it more than three

Doubts = Iterator[tuple[str, str]]  # its kind, and what to say


def doubts_of_medium(medium: Any, frequencies: Sequence[float | None]) -> list[str]:
    """Of its layers and walls."""

    def doubts(frequency: float | None) -> Doubts:
        material = material_at(medium, frequency, medium.model)
        resistivities = value_at("", medium.flow_resistivity, frequency) or [0] * len(material.k)
        for n, resistivity in enumerate(resistivities):
            own = Material(*(column[n] for column in material))
            yield from _of_material("medium.{}" + f"[{n + 1}]", own, resistivity, frequency, medium.model)
        if medium.profile:
            yield from _of_profile(medium, frequency)
        for name, k in zip(("ceiling", "floor"), material.k[[0, -1]]):
            if wall := getattr(medium, name):
                yield from _of_surface(f"medium.{name}.{{}}", wall.surface, k, frequency, medium.model)

    return _one_of_each_kind(doubt for frequency in frequencies for doubt in doubts(frequency))


def doubts_of_obstacles(obstacles: Sequence[Scatterer], medium: Any, frequencies: Sequence[float | None]) -> list[str]:
    def doubts(key: str, obstacle: Scatterer, frequency: float | None) -> Doubts:
        if obstacle.is_filled:
            material = material_at(obstacle, frequency, medium.model)
            resistivity = value_at("", obstacle.flow_resistivity, frequency)
            yield from _of_material(key, material, resistivity, frequency, medium.model)
        for surface in dict.fromkeys(each for each in obstacle.surfaces if each.flow_resistivity):
            k = material_at(medium, frequency, medium.model).k[0]  # the models are for air, which lies on top
            yield from _of_surface(key, surface, k, frequency, medium.model)

    unlike: dict[tuple, int] = {}
    for n, obstacle in enumerate(obstacles):
        unlike.setdefault(obstacle.description, n)
    return _one_of_each_kind(
        doubt
        for keys, n in unlike.items()
        for frequency in (frequencies if varies(keys) or obstacles[n].flow_resistivity else frequencies[:1])
        for doubt in doubts(f"scatterer[{n + 1}].{{}}", obstacles[n], frequency)
    )


def _one_of_each_kind(doubts: Iterable[tuple[str, str]]) -> list[str]:
    first: dict[str, str] = {}
    for kind, text in doubts:
        first.setdefault(kind, text)
    return list(first.values())


def _of_profile(medium: Any, frequency: float | None) -> Doubts:
    y, speed = np.array(medium.profile).T
    bottom, top = medium.filled(frequency)
    own = np.array(value_at("", medium.speed, frequency))[(medium.levels[:-1] > bottom) & (medium.levels[1:] < top)]
    has_passed_over_most = medium.speeds.top - top > np.ptp(y) / 2
    if has_passed_over_most or not (abs(np.log(np.median(speed) / own)) < np.log(_UNLIKE_SPEED)).any():
        problem = f"its speeds are about {np.median(speed):g}, unlike any layer's that it lies in"
        yield "profile's unit", f"medium.profile: {problem}; each row is y in m and then the speed in m/s"


def _of_material(key: str, material: Material, resistivity: Any, frequency: float | None, model: Model) -> Doubts:
    """`key` is a format for the key's name."""
    k, eta, shear_k = map(complex, material)
    if resistivity:
        yield from _of_resistivity(key, resistivity, frequency, model)
    elif not shear_k and np.angle(eta * k**2) < -_ROUNDING:
        name, remedy = ("density", "attenuation") if frequency else ("eta", "k a positive imaginary part")
        problem = "with so little loss in its wavenumber, this fluid gives energy when it is compressed"
        yield "gain", f"{key.format(name)}: {problem}; give {remedy} to go with it"
    elif shear_k:
        shear, compressional = 1 / (eta * shear_k**2), 1 / (eta * k**2)  # μ and λ + 2μ, over ω²
        if max(np.angle(shear), np.angle(compressional - shear)) > _ROUNDING:
            problem = "this solid gives energy when it is strained"
            remedy = "make attenuation at least shear_attenuation times (shear_speed/speed)², and the density real"
            yield "solid's gain", f"{key.format('attenuation')}: {problem}; {remedy}"
        if compressional.real < 2 * shear.real:
            problem = "above 0.707 of the compressional speed, Poisson's ratio is negative, which is rare"
            yield (
                "auxetic",
                f"{key.format('shear_speed')}: {problem}; check that speed is the one in bulk, not in a bar",
            )


def _of_surface(key: str, surface: Surface, k: complex, frequency: float | None, model: Model) -> Doubts:
    if not (resistivity := value_at("", surface.flow_resistivity, frequency)):
        return
    yield from _of_resistivity(key, resistivity, frequency, model)
    if admittance_of(np.array(surface.admittance_at(frequency, model), ADMITTANCE), np.array(k)).real < 0:
        problem = f"at {frequency:g} Hz {model.name} makes so thin a layer give a little energy"
        yield "surface's gain", f"{key.format('thickness')}: {problem}; give a measured admittance there"


def _of_resistivity(key: str, resistivity: float, frequency: float | None, model: Model) -> Doubts:
    assert frequency is not None
    key = key.format("flow_resistivity")
    if resistivity < _LEAST_RESISTIVITY:
        problem = f"{resistivity:g} looks like kPa·s/m², but the unit is Pa·s/m²"
        yield "unit", f"{key}: {problem}; if so, write {1000 * resistivity:g}"
    elif not model.least <= frequency / resistivity <= model.most:
        problem = (
            f"{frequency:g} Hz is outside the range where {model.name} holds, which for {resistivity:g} Pa·s/m² is "
            f"{model.least * resistivity:g} to {model.most * resistivity:g} Hz"
        )
        yield "range", f"{key}: {problem}; treat the result there as an extrapolation, or give measured values"
