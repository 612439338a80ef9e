"""The empirical models that describe a porous material by its flow resistivity alone."""

from typing import NamedTuple

import numpy as np


class _PowerLaw(NamedTuple):
    """1 + a·X^−b + i·c·X^−d, where X is the frequency over the flow resistivity, in Hz and Pa·s/m²."""

    a: float
    b: float
    c: float
    d: float

    def at(self, x: np.ndarray) -> np.ndarray:
        return 1 + self.a * x**-self.b + 1j * self.c * x**-self.d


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
    with np.errstate(divide="ignore"):
        x = frequency / np.asarray(resistivity, float)
    return model.impedance.at(x), model.refraction.at(x)
