"""The medium as users hold it: its description, and its Green's function."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distbie.errors import InputError
from distbie.problem import limits, values
from distbie.problem.layers import Layers
from distbie.problem.medium import Stratification

_PAIRS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Medium(Stratification):
    """Layers from the top down, between the descending heights `interfaces`.

    Give `k` and optionally `eta`, or `speed`, `density` and optionally `attenuation` (dB per wavelength), one value
    per layer. `ceiling` and `floor` are like {"y": 0.0, "boundary": "soft"}.
    """

    def green(self, targets: Any, sources: Any, frequency: float | None = None) -> np.ndarray:
        """(T, S) values of G for (T, 2) targets and (S, 2) sources, to 1e-11. NaN where the two coincide."""
        from distbie.green.function import Green
        from distbie.green.points import positions, sources_at

        layers = self.at(None if frequency is None else values.positive("frequency", frequency))
        at, of = placed("targets", targets, layers), sources_at(placed("sources", sources, layers))
        result, green = np.empty((len(at), len(of)), complex), Green(layers, 1e-13)
        if result.size:
            require_within_reach("targets", layers, np.ptp(np.concatenate([positions(at), positions(of)]).real))
        step = max(1, _PAIRS_AT_ONCE // max(len(of), 64))
        for start in range(0, len(at), step):
            result[start : start + step] = green.matrix(at[start : start + step], of)
        result[positions(at)[:, None] == positions(of)] = np.nan
        return result


def placed(key: str, given: Any, layers: Layers) -> np.ndarray:
    """A user's (n, 2) points as targets in the layers."""
    from distbie.green.points import targets_at

    z = values.as_complex(values.points(key, given))
    for n in np.flatnonzero((z.imag > layers.faces[0]) | (z.imag < layers.faces[-1]))[:1]:
        raise InputError(
            f"{key}[{n + 1}]", f"y = {z[n].imag:g} lies beyond a wall; y points up, so depths are negative"
        )
    return targets_at(z, layers.layer_of(z.imag))


def require_within_reach(key: str, layers: Layers, extent: float) -> None:
    if (wavelengths := extent * layers.largest_k / (2 * np.pi)) > limits.WAVELENGTHS:
        raise InputError(
            key, f"span {wavelengths:.3g} wavelengths, past the limit of {limits.WAVELENGTHS:,}; check the units"
        )
