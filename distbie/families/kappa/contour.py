"""Where the contour in κ runs, and the legs that it starts with. These are forecasts: the sum checks itself.

Below the real axis every plane problem is lossy, and free of resonances. But cos κz grows there. So the contour stays
close to the axis as far as the saddle of the point that is furthest along z, and only then descends at 45°. Where all
points are near the sources' plane, it is one ray from the origin.
"""

import cmath
import math
from itertools import pairwise

import numpy as np

from distbie.families.kappa.legs import Leg, Ray, Segment
from distbie.families.kappa.reach import Reach
from distbie.green.layers import vertical_wavenumbers

_DOWNWARD = np.exp(-0.25j * np.pi)
_RAY_ANGLES = np.pi / 4 * 0.8 ** np.arange(11)  # down to 5°, where a ray has as many nodes as segments would
_GROWTH = 1.5  # the exponent that cos κz may reach; the plane problems must be that much more accurate
_ERRORS_GROWTH = 4.0  # the same for their errors, which are usually that far below their tolerance
_SAMPLES = 400  # along a trial contour, in even ratios over this range
_SAMPLED_RANGE = 1e9
_TURNS_TRIED = 60
_MOST_PHASE = 2000.0  # κ times the largest obstacle, beyond four times k; a plane problem's mesh grows with it
# A ray's scale is at most the first times the width of the narrowest Gaussian, and the second times the least k.
_PER_WIDTH, _PER_K = 3.0, 0.7
_STRIP = 0.9  # of its angle: the strip in s within which its integrand is bounded
_EDGE_GROWTH = 0.4  # of the digits asked for; any more at the strip's edge, and a flatter ray has fewer nodes
_FEWEST_NODES, _MOST_NODES, _NODES_PER_DIGIT = 8, 24, 1.7  # of a segment
_LENGTHS_TRIED = 0.85 ** np.arange(150)  # of what is left of a side


def furthest(reach: Reach) -> float:
    """The |κ| beyond which no plane problem is solved."""
    paths = reach.paths
    return 4 * abs(np.append(paths.wavenumbers, paths.guided)).max() + _MOST_PHASE / paths.scene.layout.diagonal.max()


def corners(reach: Reach, accuracy: float) -> list[complex]:
    """From the origin to where the integrand has died."""
    k, limit = abs(np.append(reach.paths.wavenumbers, reach.paths.guided)), furthest(reach)
    steps = limit * np.geomspace(1 / _SAMPLED_RANGE, 1, _SAMPLES)

    def until_it_has_died(start: complex, way: complex) -> tuple[complex, bool]:
        """The end, and whether it dies there without growing too much."""
        kappa = start + way * steps
        exponents = reach.exponents(kappa)
        last = min(np.flatnonzero(exponents > math.log(accuracy)).max(initial=0) + 1, _SAMPLES - 1)
        dies = exponents.max() <= _GROWTH and exponents[-1] <= min(exponents[-2], 0)
        return kappa[last], dies and reach.exponents(kappa[: last + 1], of_errors=True).max() <= _ERRORS_GROWTH

    def has_its_strip(angle: float, end: complex) -> bool:
        """Whether the rule's forecast holds below the ray too, where cos κz may outgrow the decay."""
        edge = steps[steps <= abs(end)] * np.exp(-1j * angle * (1 + _STRIP))
        return reach.exponents(edge).max(initial=0) <= -_EDGE_GROWTH * math.log(accuracy)

    for angle in _RAY_ANGLES:
        end, is_bounded = until_it_has_died(0, np.exp(-1j * angle))
        if is_bounded and has_its_strip(angle, end):
            return [0, end]
    depth = min(_GROWTH / max(reach.along.max(), 1 / limit), k.min() / 2)
    for turn in np.geomspace(depth, k.max() + depth, _TURNS_TRIED) - 1j * depth:
        end, is_bounded = until_it_has_died(turn, _DOWNWARD)
        if is_bounded:
            break
    else:
        end = until_it_has_died(turn, 1)[0]
    return [0, k.min() - 1j * depth, turn, end] if turn.real > k.min() else [0, turn, end]


def first_legs(reach: Reach, accuracy: float) -> list[Leg]:
    path = corners(reach, accuracy)
    if len(path) > 2:
        return segments(reach, path, accuracy)
    k = reach.paths.wavenumbers.real.min()
    scale, angle = min(_PER_WIDTH * math.sqrt(k / reach.longest), _PER_K * k), -cmath.phase(path[1])
    step = math.pi * _STRIP * angle / -math.log(accuracy)
    return [Ray(cmath.rect(scale, -angle), step, max(math.ceil(math.asinh(abs(path[1]) / scale) / step), 2) + 1)]


def segments(reach: Reach, path: list[complex], accuracy: float) -> list[Leg]:
    """Each as long as the branch points and the waves' phases allow."""
    size = int(np.clip(round(-math.log10(accuracy) * _NODES_PER_DIGIT) + 2, _FEWEST_NODES, _MOST_NODES))
    found: list[Leg] = []
    for start, corner in pairwise(path):
        while start != corner:
            ends = np.append(corner, start + (corner - start) * _LENGTHS_TRIED[1:])
            ends = ends[ends != start]  # by rounding
            is_fine = _forecast_errors(reach, start, ends, size - 2) <= accuracy
            found.append(Segment(start, ends[is_fine.argmax() if is_fine.any() else -1], size))
            start = found[-1].end  # type: ignore[union-attr]
    return found


def _forecast_errors(reach: Reach, start: complex, ends: np.ndarray, mode: int) -> np.ndarray:
    """For segments from one start: that Legendre mode of the integrand, times their share of the contour."""
    layers, wavenumbers = reach.paths.scene.layers, reach.paths.wavenumbers
    singular = np.r_[layers.k[[0, -1]], wavenumbers[abs(wavenumbers).argmax()]]
    singular = np.r_[singular, -singular][:, None]
    foci = (abs(singular - start) + abs(singular - ends)) / abs(ends - start)
    of_branch_points = (foci + np.sqrt(np.maximum(foci**2 - 1, 0))).min(axis=0) ** -float(mode)

    # exp(iγd) has the mode (phase/4)ⁿ/n!. The paths d that show most are those that have decayed by exp(−n) or less.
    at = np.r_[start, ends]
    gamma = vertical_wavenumbers(singular[:3, 0], at)
    decay = gamma.imag[:, :1]
    path = np.clip(mode / np.maximum(decay, mode / reach.longest), reach.across.min(), reach.longest)
    phases = abs(gamma[:, 1:] - gamma[:, :1]) * path
    logarithm = mode * np.log(np.maximum(phases / 4, np.finfo(float).tiny)) - math.lgamma(mode + 1)
    of_phases = np.exp(np.minimum(logarithm, 0) - decay * path).max(axis=0)
    alive = math.exp(min(reach.exponents(at[:1])[0], 0))
    share = np.minimum(abs(ends - start) / abs(wavenumbers).min(), 1)
    return np.maximum(alive * of_branch_points, of_phases) * share
