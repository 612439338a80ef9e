"""The medium as users hold it: its description, and its Green's function."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from distbie.errors import InputError
from distbie.green.faint import warn_of_rounding
from distbie.green.layers import Layers
from distbie.problem import limits, values
from distbie.problem.medium import Stratification

if TYPE_CHECKING:  # the kernels are imported on first use, so that reading a case stays quick
    from distbie.green.contours import Route

_PAIRS_AT_ONCE = 2**22
_TOLERANCE = 1e-14
_OF_LARGEST, _OF_EACH = 1e-11, 1e-6  # the errors that are promised
_LARGEST_ROUNDING = 1e-13  # absolute, among layers of one density; a value that can bear it needs no second look
_SAFETY = 2.0  # two roundings may happen to agree


@dataclass(frozen=True)
class Medium(Stratification):
    """Layers from the top down, between the descending heights `interfaces`.

    Give `k` and optionally `eta`, or `speed`, `density` and optionally `attenuation` (dB per wavelength), one value
    per layer. `ceiling` and `floor` are like {"y": 0.0, "boundary": "soft"}.
    """

    def green(self, targets: Any, sources: Any, frequency: float | None = None) -> np.ndarray:
        """(T, S) values of G for (T, 2) targets and (S, 2) sources. NaN where the two coincide.

        The error is within 1e-11 of the largest value and 1e-6 of each, or a warning says that some are too faint.
        """
        from distbie.green.contours import ALTERNATE, USUAL
        from distbie.green.points import positions

        layers = self.at(None if frequency is None else values.positive("frequency", frequency))
        at, of = placed("targets", targets, layers), placed("sources", sources, layers)
        z, source_z = positions(at), positions(of)
        if len(at) and len(of):
            require_within_reach("targets", layers, np.ptp(np.concatenate([z, source_z]).real))
        result = _matrix(layers, USUAL, at, of)
        silent, coincide = (
            layers.on_soft_wall(z.imag)[:, None] | layers.on_soft_wall(source_z.imag),
            z[:, None] == source_z,
        )
        result[silent], result[coincide] = 0, np.nan

        sizes = np.where(silent | coincide, np.nan, abs(result))
        allowed = np.minimum(_OF_LARGEST * np.nanmax(sizes, initial=0), _OF_EACH * sizes)
        doubtful = np.flatnonzero((allowed < _LARGEST_ROUNDING * layers.eta.max() / layers.eta.min()).any(axis=1))
        if layers.reflects and len(doubtful):  # in free space G is a closed form, and right however small
            errors = _SAFETY * abs(result[doubtful] - _matrix(layers, ALTERNATE, at[doubtful], of))
            if (missed := errors > allowed[doubtful]).any():
                warn_of_rounding("some values of G", errors[missed].max(), sizes[doubtful][missed].min())
        return result


def _matrix(layers: Layers, route: "Route", targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    from distbie.green.function import Green
    from distbie.green.points import sources_at

    result, green = np.empty((len(targets), len(sources)), complex), Green(layers, _TOLERANCE, route=route)
    step = max(1, _PAIRS_AT_ONCE // max(len(sources), 64))
    for start in range(0, len(targets), step):
        result[start : start + step] = green.matrix(targets[start : start + step], sources_at(sources))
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
