"""Quadrature in the horizontal wavenumber λ, for Re λ > 0. The other half of each contour is its negative.

The reaction field is split at λ = Λ, beyond every pole and branch point. The *head*, |λ| < Λ, is smooth in space but
reaches everywhere. The *tail* holds the singularities, and dies off within a few wavelengths of an interface.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from distbie.green.layers import Layers
from distbie.green.stack import Stack

Rule = tuple[np.ndarray, np.ndarray]


class Route(NamedTuple):
    """Where the contours run. Any route gives the same integral, so two of them check each other."""

    split: float  # Λ over the largest |k|
    depth: float  # the part of the greatest safe depth at which the head runs


USUAL = Route(split=1.5, depth=1.0)
ALTERNATE = Route(split=1.56, depth=0.93)  # close enough to cost the same, and with no node in common


def split_wavenumber(layers: Layers, route: Route) -> float:
    """Λ."""
    return route.split * layers.largest_k


def tail_range(layers: Layers, route: Route, tolerance: float) -> float:
    """The vertical distance, by way of the faces, beyond which the tail is below the tolerance."""
    return -math.log(tolerance) / (math.sqrt(route.split**2 - 1) * layers.largest_k)


@cache
def gauss_legendre(count: int) -> Rule:
    """numpy's weights are off by up to 1e-14, so its nodes get one Newton step in extended precision."""
    nodes = np.polynomial.legendre.leggauss(count)[0].astype(np.longdouble)
    for _ in range(2):  # the second pass gives the slopes at the better nodes
        before, value = np.ones_like(nodes), nodes
        for n in range(1, count):
            before, value = value, ((2 * n + 1) * nodes * value - n * before) / (n + 1)
        slope = count * (before - nodes * value) / (1 - nodes**2)
        nodes = nodes - value / slope
    return nodes.astype(float), (2 / ((1 - nodes**2) * slope**2)).astype(float)


def on_segments(breaks: np.ndarray, count: int) -> Rule:
    """`count` Gauss nodes on each straight segment between consecutive breaks."""
    nodes, weights = gauss_legendre(count)
    middle, half = (breaks[1:] + breaks[:-1])[:, None] / 2, np.diff(breaks)[:, None] / 2
    return (middle + half * nodes).ravel(), (half * weights).ravel()


def joined(*rules: Rule) -> Rule:
    return np.concatenate([rule[0] for rule in rules]), np.concatenate([rule[1] for rule in rules])


def _count(digits: float, ellipse: float) -> int:
    """Nodes that gain exp(−digits) on an integrand bounded in the Bernstein ellipse of that parameter."""
    return math.ceil(digits / (2 * math.log(ellipse)))


def head_depth(layers: Layers, route: Route, width: float, tolerance: float) -> tuple[float, float]:
    """How far below the poles the head runs, and the exponent by which exp(iλx) may grow there."""
    growth = 3.0 if tolerance < 1e-11 else 5.0
    depth = route.depth * min(0.45 * layers.largest_k, growth / max(width, 1e-300))
    return depth, depth * width


def head_descent(layers: Layers, depth: float, height: float, digits: float) -> Rule:
    """From the origin down to depth·(1 − i), graded toward whatever lies close to the origin."""
    smallest = min(depth, 0.5 * abs(layers.k).min(), math.sqrt(abs(layers.k).min() / max(height, 1e-300)))
    if layers.is_duct:  # a mode near cut-off is a pole near the origin
        scales = smallest * 0.5 ** np.arange(30)
        faces = np.arange(2 * layers.count)
        response = Stack(layers, scales * (1 - 1j)).entries(faces, faces)
        settled = abs(response - response[:, -1:]).max(axis=0) < 0.2 * abs(response[:, -1]).max()
        smallest = scales[min(np.flatnonzero(~settled).max(initial=-1) + 1, len(scales) - 1)]
    breaks = np.geomspace(smallest, depth, math.ceil(math.log2(depth / smallest) / 1.5) + 1)
    return on_segments(np.concatenate([[0], breaks]) * (1 - 1j), _count(digits, 2.6))


def head_panels(layers: Layers, route: Route, width: float, tolerance: float) -> int:
    """How many the head's straight run needs."""
    depth = head_depth(layers, route, width, tolerance)[0]
    return math.ceil((split_wavenumber(layers, route) - depth) / (4 * depth))


def head_parts(
    layers: Layers, route: Route, width: float, height: float, tolerance: float, panels: int
) -> tuple[np.ndarray, int, Rule]:
    """The breaks of the head's straight run, the nodes that each of its panels needs, and the rule for both ends."""
    depth, growth = head_depth(layers, route, width, tolerance)
    digits, end = -math.log(tolerance) + 1.5 * growth, split_wavenumber(layers, route)
    ratio = 2 * depth * panels / (end - depth)
    rise = on_segments(np.array([end - 1j * depth, end]), _count(digits, 4.0))
    return (
        np.linspace(depth, end, panels + 1) - 1j * depth,
        _count(digits, ratio + math.hypot(1, ratio)),
        joined(head_descent(layers, depth, height, digits), rise),
    )


def head(layers: Layers, route: Route, width: float, height: float, tolerance: float) -> Rule:
    """From 0 to Λ below the real axis, for points up to `width` apart and `height` from the faces.

    The integrand is bounded in the whole fourth quadrant but for exp(iλx), so the height matters only at the origin.
    """
    panels = head_panels(layers, route, width, tolerance)
    breaks, count, ends = head_parts(layers, route, width, height, tolerance, panels)
    return joined(on_segments(breaks, count), ends)


def sideways(k: complex, gap: float, width: float, height: float, tolerance: float) -> Rule:
    """Angles θ for H₀(kr) = (1/π)∫exp(ik(x cos θ + y sin θ))dθ, where gap ≤ x ≤ width and |y| ≤ height ≤ gap/3.

    The contour leaves the origin along the steepest descent, but stays shallow until it has passed every direction
    in which a target can lie: until then the integrand grows with depth. This half has Re θ > 0.
    """
    growth, turn = 2.0, np.pi / 4
    digits, steepest = -math.log(tolerance) + 1.5 * growth, math.atan(height / gap)
    depth = min(growth / (abs(k) * height), steepest)
    smallest = min(depth, 1 / math.sqrt(abs(k) * width))
    graded = np.geomspace(smallest, depth, math.ceil(math.log(depth / smallest, 2.5)) + 1)
    run = np.linspace(depth, steepest, math.ceil((steepest - depth) / (4 * depth)) + 1) - 1j * depth
    away, step = [run[-1]], depth
    # Beyond Re θ = π/4 it runs straight down, which suits every loss.
    while min((k * np.cos(away[-1] - angle)).imag for angle in (steepest, -steepest)) < k.imag + digits / gap:
        aside = min(step, turn - away[-1].real)
        away.append(away[-1] + (aside * (1 - 1j) if aside > 1e-9 else -1j * step))
        step = min(2 * step, 0.5)
    count = _count(digits, 2.4)
    return joined(
        on_segments(np.r_[0, graded] * (1 - 1j), count),
        on_segments(run, _count(digits, 1.6)),
        on_segments(np.array(away), count),
    )


def along_axis(layers: Layers, route: Route, end: float, tolerance: float) -> Rule:
    """From Λ to `end` on the real axis. The integrand is smooth in the logarithm of the distance from the poles."""
    k = layers.largest_k
    low, high = math.log(split_wavenumber(layers, route) - k), math.log(end - k)
    panels = math.ceil((high - low) / 5)
    ratio = 2.6 * panels / (high - low)
    count = _count(-math.log(tolerance), ratio + math.hypot(1, ratio)) + 1
    exponent, weights = on_segments(np.linspace(low, high, panels + 1), count)
    return k + np.exp(exponent) + 0j, weights * np.exp(exponent) + 0j


def ray(start: float, angle: float, first: float, last: float, tolerance: float) -> Rule:
    """From `start` on the real axis, at `angle`, on panels that grow from length `first` until they reach `last`."""
    panels = math.ceil(math.log(last / first) / math.log(3))
    breaks = np.concatenate([[0], first * (last / first) ** (np.arange(panels + 1) / max(panels, 1))])
    along, weights = on_segments(breaks, _count(-math.log(tolerance), 2.7) + 1)
    return start + along * np.exp(1j * angle), weights * np.exp(1j * angle)
