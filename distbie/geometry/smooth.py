"""Outlines without corners."""

from functools import lru_cache

import numpy as np

from distbie.geometry.outline import Outline
from distbie.native.indices import ceil_divide

_FEW_MODES = 3  # circles, ellipses and stars; their modes are not consecutive
_FEWEST_SAMPLES, _SAMPLES_PER_LOBE, _SAMPLES_PER_MODE = 128, 32, 4  # so that a polyline shows every turn
_DEGREE, _LEAST_DEGREE = 5, 3  # of a spline; a quintic's curvature is smooth enough for long panels
_FEWEST_SPLINE_SAMPLES, _SAMPLES_PER_KNOT = 256, 4
# Points are clean samples if the upper modes, from this part of their number on, bend the curve this little.
_UPPER_MODES, _CLEAN = 0.3, 1e-6
_MOST_MODES = 2049  # every evaluation sums them all, so beyond this a spline is cheaper
_NEGLIGIBLE_MODE, _ORIGIN_ROUNDING = 1e-14, 1e-16  # of the largest mode, and of the distance from the origin


@lru_cache(maxsize=64)
def _even_samples(count: int) -> np.ndarray:
    """Thousands of outlines share them."""
    samples = np.arange(count) * (2 * np.pi / count)
    samples.flags.writeable = False
    return samples


class Fourier(Outline):
    """z = origin + Σ c·exp(i·mode·t)."""

    period = 2 * np.pi

    def __init__(self, origin: complex, modes: np.ndarray, coefficients: np.ndarray) -> None:
        self.origin, self._modes, self._coefficients = origin, modes, coefficients
        if len(modes) <= _FEW_MODES:
            count = max(_FEWEST_SAMPLES, _SAMPLES_PER_LOBE * int(abs(modes).max()))
        else:
            count = max(_FEWEST_SAMPLES, _SAMPLES_PER_MODE * len(modes))
        self.samples = _even_samples(count)

    def at(self, t: np.ndarray, derivative: int = 0, edge: np.ndarray | None = None) -> np.ndarray:
        coefficients = self._coefficients * (1j * self._modes) ** derivative
        if len(self._modes) <= _FEW_MODES:
            return np.asarray(sum(c * np.exp(1j * mode * t) for mode, c in zip(self._modes, coefficients)))
        turn = np.exp(1j * t)
        middle = len(self._modes) // 2  # the modes run from −middle to middle
        forward = np.polyval(coefficients[middle:][::-1], turn)
        backward = np.polyval(np.append(coefficients[:middle], 0), turn.conj())
        return forward + backward

    def step(self, t: np.ndarray, dt: np.ndarray, edge: np.ndarray | None = None) -> np.ndarray:
        if len(self._modes) > _FEW_MODES:
            return super().step(t, dt)
        terms = zip(self._modes, self._coefficients)
        return np.asarray(sum(2j * c * np.exp(1j * mode * (t + dt / 2)) * np.sin(mode * dt / 2) for mode, c in terms))


class Spline(Outline):
    """The periodic quintic spline through the points, with the chord length as its parameter."""

    def __init__(self, points: np.ndarray) -> None:
        from scipy.interpolate import make_interp_spline

        self.origin = complex(points.mean())
        closed = np.append(points, points[0]) - self.origin
        breaks = np.concatenate([[0], np.cumsum(abs(np.diff(closed)))])
        breaks *= len(points) / breaks[-1]
        self.period, self.knots = float(breaks[-1]), breaks[:-1]
        degree = _DEGREE if len(points) > _DEGREE else _LEAST_DEGREE
        self._spline = make_interp_spline(breaks, closed.view(float).reshape(-1, 2), degree, bc_type="periodic")
        each = max(_SAMPLES_PER_KNOT, ceil_divide(_FEWEST_SPLINE_SAMPLES, len(points)))
        self.samples = (breaks[:-1, None] + np.diff(breaks)[:, None] * np.arange(each) / each).ravel()

    def at(self, t: np.ndarray, derivative: int = 0, edge: np.ndarray | None = None) -> np.ndarray:
        return self._spline(np.mod(t, self.period), derivative) @ np.array([1, 1j])


def smooth_through(points: np.ndarray) -> Outline:
    """The trigonometric interpolant of clean, evenly stepped samples of a smooth curve; of others, a spline."""
    origin = complex(points.mean())
    coefficients = np.fft.fftshift(np.fft.fft(points - origin)) / len(points)
    modes = np.arange(len(points)) - len(points) // 2
    if len(points) % 2 == 0:  # the highest mode is shared between its two signs
        coefficients[0] /= 2
        modes, coefficients = np.append(modes, -modes[0]), np.append(coefficients, coefficients[0])
    size = abs(coefficients).max()
    significant = abs(coefficients) > _NEGLIGIBLE_MODE * size + _ORIGIN_ROUNDING * abs(origin)
    kept = abs(modes) <= abs(modes[significant]).max(initial=2)
    roughness = abs(modes * coefficients)[abs(modes) > _UPPER_MODES * len(points)].max()
    if roughness < _CLEAN * size and _FEW_MODES < kept.sum() <= _MOST_MODES:
        return Fourier(origin, modes[kept], coefficients[kept])
    return Spline(points)
