"""Closed counter-clockwise curves z(t) = x + iy, and the exact questions that can be asked of them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import shapely

from distbie.native.floats import SAME_PLACE
from distbie.native.indices import ceil_divide, distinct

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)  # exact to rounding over one sample's spacing
_BRACKET_CUTS, _BRACKET_ROUNDS = 64, 9  # 64⁹ is 2⁵⁴; few and wide rounds suit numpy
_SHORT_STEP_ON_A_SPLINE = 0.01  # of the samples' spacing; a longer one may span a knot, where the rule above fails
_SAGITTA_MARGIN = 1.5  # the curve is furthest from a chord near its middle, but not exactly there
ON_THE_CURVE = (
    1e-13  # of an outline's size: what a user's own arithmetic may leave in a point that is meant to be on it
)
_NEWTON_STEPS = 8  # toward the nearest point of a curve, from within one segment
_LEAST_SLOPE = 0.2  # of the speed squared; it keeps Newton's steps short near a centre of curvature
_FEW_MODES = 3  # circles, ellipses and stars; their modes are not consecutive
_FEWEST_SAMPLES, _SAMPLES_PER_LOBE, _SAMPLES_PER_MODE = 128, 32, 4  # so that a polyline shows every turn
_DEGREE, _LEAST_DEGREE = 5, 3  # of a spline; a quintic's curvature is smooth enough for long panels
_FEWEST_SPLINE_SAMPLES, _SAMPLES_PER_KNOT = 256, 4
# Points are clean samples if the upper modes, from this part of their number on, bend the curve this little.
_UPPER_MODES, _CLEAN = 0.3, 1e-6
_MOST_MODES = 2049  # every evaluation sums them all, so beyond this a spline is cheaper
_NEGLIGIBLE_MODE, _ORIGIN_ROUNDING = 1e-14, 1e-16  # of the largest mode, and of the distance from the origin


def bisect(function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Roots in brackets where the function changes sign, to rounding."""
    fractions, rows = np.linspace(0, 1, _BRACKET_CUTS + 1), np.arange(len(low))
    for _ in range(_BRACKET_ROUNDS if len(low) else 0):
        t = low[:, None] + (high - low)[:, None] * fractions
        t[:, -1] = high
        above = function(t) > 0
        changed = above != above[:, :1]
        changed[:, -1] = True
        cell = np.argmax(changed, axis=1)
        low, high = t[rows, cell - 1], t[rows, cell]
    return (low + high) / 2


class Outline:
    """`at` is relative to `origin`, so that a small shape far away keeps its digits."""

    origin = 0j
    period: float
    samples: np.ndarray  # parameters of a polyline that follows the curve, from 0 up to the period
    knots = np.zeros(0)  # parameters where some derivative jumps
    straight = False

    def at(self, t: np.ndarray, derivative: int = 0) -> np.ndarray:
        raise NotImplementedError

    def step(self, t: np.ndarray, dt: np.ndarray) -> np.ndarray:
        """z(t + dt) − z(t), to full relative precision however small dt is."""
        t, dt = np.broadcast_arrays(t, dt)
        result = self.at(t + dt) - self.at(t)
        small = abs(dt) < self.period / len(self.samples) * (_SHORT_STEP_ON_A_SPLINE if len(self.knots) else 1)
        if small.any():
            half = dt[small] / 2
            result[small] = half * (self.at(t[small, None] + half[:, None] * (1 + _GAUSS_NODES), 1) @ _GAUSS_WEIGHTS)
        return result

    @cached_property
    def polyline(self) -> np.ndarray:
        return self.origin + self.at(self.samples)

    @cached_property
    def polygon(self) -> shapely.Polygon:
        return shapely.polygons(self.polyline.view(float).reshape(-1, 2))

    @cached_property
    def sample_ends(self) -> np.ndarray:
        return np.append(self.samples[1:], self.period)

    @cached_property
    def sagitta(self) -> float:
        """A bound on the distance between the curve and its polyline."""
        if self.straight:
            return 0.0
        start, middle, end = self.at(np.stack([self.samples, (self.samples + self.sample_ends) / 2, self.sample_ends]))
        return _SAGITTA_MARGIN * float(abs(middle - (start + end) / 2).max())

    @cached_property
    def bounds(self) -> tuple[complex, complex]:
        """The lower left and the upper right corner of a box that holds the curve."""
        z, margin = self.polyline, self.sagitta * (1 + 1j)
        return complex(z.real.min(), z.imag.min()) - margin, complex(z.real.max(), z.imag.max()) + margin

    @cached_property
    def size(self) -> float:
        return abs(self.bounds[1] - self.bounds[0])

    @cached_property
    def perimeter(self) -> float:
        return float(self.polygon.length)

    @cached_property
    def rounding(self) -> float:
        """Points closer than this to the curve are on it."""
        return ON_THE_CURVE * self.size + SAME_PLACE * max(abs(self.bounds[0]), abs(self.bounds[1]))

    @cached_property
    def level_rounding(self) -> float:
        """A vertex or an extremum this close in y to an interface or a wall is on it."""
        return ON_THE_CURVE * self.size + SAME_PLACE * max(abs(self.bounds[0].imag), abs(self.bounds[1].imag))

    @cached_property
    def turning_points(self) -> np.ndarray:
        """Parameters between which y is monotone."""
        rising = self.at(self.samples, 1).imag > 0
        change = rising != np.roll(rising, -1)
        return np.sort(
            bisect(lambda t: self.at(t, 1).imag, self.samples[change], self.sample_ends[change]) % self.period
        )

    def signed_distance(self, points: np.ndarray, band: float) -> np.ndarray:
        """Negative inside. Exact for points within `band` of the curve; further ones may be given as ±∞."""
        shapely.prepare(self.polygon)
        distance = np.where(shapely.contains_xy(self.polygon, points.real, points.imag), -np.inf, np.inf)
        which, t = self.nearest(points, band)
        gap = (points[which] - self.origin) - self.at(t)
        inside = distance[which] < 0 if self.straight else (gap * self.at(t, 1).conj()).imag > 0
        distance[which] = np.where(inside, -abs(gap), abs(gap))
        return distance

    def nearest(self, points: np.ndarray, band: float) -> tuple[np.ndarray, np.ndarray]:
        """Which points may be within `band` of the curve, and the parameter nearest to each of those."""
        which, segment = self._segments.query(shapely.points(points.real, points.imag), "dwithin", band + self.sagitta)
        if not len(which):
            return which, np.zeros(0)
        low, high, goal = self.samples[segment], self.sample_ends[segment], points[which] - self.origin
        t = (low + high) / 2
        for _ in range(1 if self.straight else _NEWTON_STEPS):
            gap, velocity = self.at(t) - goal, self.at(t, 1)
            speed = abs(velocity) ** 2
            bending = 0 if self.straight else (gap.conj() * self.at(t, 2)).real
            slope = np.maximum(speed + bending, _LEAST_SLOPE * speed)
            t = np.clip(t - (gap.conj() * velocity).real / slope, low, high)
        order = np.lexsort((abs(goal - self.at(t)), which))
        best = order[distinct(which[order])[0]]
        return which[best], t[best]

    @cached_property
    def _segments(self) -> shapely.STRtree:
        ends = np.stack([self.polyline, np.roll(self.polyline, -1)], axis=1)
        return shapely.STRtree(shapely.linestrings(ends.view(float).reshape(-1, 2, 2)))


class Polyline(Outline):
    """Vertex n lies at t = n."""

    straight = True

    def __init__(self, vertices: np.ndarray) -> None:
        self.vertices, self._edges = vertices, np.roll(vertices, -1) - vertices
        self.period = float(len(vertices))
        self.samples = self.knots = self.turning_points = np.arange(self.period)

    def at(self, t: np.ndarray, derivative: int = 0) -> np.ndarray:
        edge = np.floor(t).astype(int) % len(self.vertices)
        return self._edges[edge] if derivative else self.vertices[edge] + (t - np.floor(t)) * self._edges[edge]


class Fourier(Outline):
    """z = origin + Σ c·exp(i·mode·t)."""

    period = 2 * np.pi

    def __init__(self, origin: complex, modes: np.ndarray, coefficients: np.ndarray) -> None:
        self.origin, self._modes, self._coefficients = origin, modes, coefficients
        if len(modes) <= _FEW_MODES:
            count = max(_FEWEST_SAMPLES, _SAMPLES_PER_LOBE * int(abs(modes).max()))
        else:
            count = max(_FEWEST_SAMPLES, _SAMPLES_PER_MODE * len(modes))
        self.samples = np.arange(count) * (self.period / count)

    def at(self, t: np.ndarray, derivative: int = 0) -> np.ndarray:
        coefficients = self._coefficients * (1j * self._modes) ** derivative
        if len(self._modes) <= _FEW_MODES:
            return np.asarray(sum(c * np.exp(1j * mode * t) for mode, c in zip(self._modes, coefficients)))
        turn = np.exp(1j * t)
        middle = len(self._modes) // 2  # the modes run from −middle to middle
        forward = np.polyval(coefficients[middle:][::-1], turn)
        backward = np.polyval(np.append(coefficients[:middle], 0), turn.conj())
        return forward + backward

    def step(self, t: np.ndarray, dt: np.ndarray) -> np.ndarray:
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

    def at(self, t: np.ndarray, derivative: int = 0) -> np.ndarray:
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
