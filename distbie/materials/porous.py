"""The empirical models that describe a porous material by its flow resistivity alone."""

from typing import Any, NamedTuple

import numpy as np

from distbie.errors import InputError
from distbie.materials.varying import known_values

# The models have air's density built in. No air, however hot or deep in a mine, is faster or denser than this. The
# speed tells a liquid whose density is in g/cm³.
_FASTEST_AIR, _DENSEST_AIR = 700.0, 12.0


class _PowerLaw(NamedTuple):
    """1 + a·X^−b + i·c·X^−d, where X is the frequency over the flow resistivity, in Hz and Pa·s/m²."""

    a: float
    b: float
    c: float
    d: float

    def at(self, inverse: np.ndarray) -> np.ndarray:
        """Of X."""
        return 1 + self.a * inverse**self.b + 1j * self.c * inverse**self.d


class Model(NamedTuple):
    name: str
    impedance: _PowerLaw  # Z, over that of the fluid in the pores
    refraction: _PowerLaw  # n, the wavenumber over that fluid's
    least: float  # of X
    most: float


# Both were fitted to measurements from X = 0.01 to 1. Below that only Miki's surface stays passive, which is why it is
# the one used for ground; grass reaches the limit given here at 20 Hz.
MODELS = {
    "miki": Model(
        "Miki's model", _PowerLaw(0.0699, 0.632, 0.107, 0.632), _PowerLaw(0.109, 0.618, 0.160, 0.618), 1e-4, 1.0
    ),
    "delany_bazley": Model(
        "Delany and Bazley's model",
        _PowerLaw(0.0511, 0.75, 0.0768, 0.73),
        _PowerLaw(0.0858, 0.70, 0.175, 0.59),
        1e-2,
        1.0,
    ),
}


def impedance_and_index(model: Model, frequency: float, resistivity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Z and n. Both are one where the resistivity is zero."""
    inverse = np.asarray(resistivity, float) / frequency
    return model.impedance.at(inverse), model.refraction.at(inverse)


def _require_air(key: str, speed: Any, density: Any, where: str, remedy: str) -> None:
    """The values are checked ones. A complex density is that of a porous material, which has air in it."""
    speeds, densities = known_values(speed), [each.real for each in known_values(density) if not each.imag]
    if max(speeds, default=0) > _FASTEST_AIR or max(densities, default=0) > _DENSEST_AIR:
        fluid = " and ".join(f"{max(each):g} {unit}" for each, unit in ((speeds, "m/s"), (densities, "kg/m³")) if each)
        raise InputError(key, f"the porous models hold only in air, but the fluid {where} has {fluid}; {remedy}")


def require_air_in_pores(key: str, speed: Any, density: Any) -> None:
    remedy = (
        "for a liquid, remove it and give the material's attenuation or complex density; for air, give air's values"
    )
    _require_air(key, speed, density, "in the pores", remedy)


def require_air_beside(key: str, speed: Any, density: Any) -> None:
    _require_air(key, speed, density, "that touches it", "there, remove it and give the surface's admittance")
