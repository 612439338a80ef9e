"""Quadrature nodes on a crowded element, whose curve's parameter is a power p of its density's.

With t from 0 at the tip to 1 at the other end, the curve is at the part tᵖ of its parameter's range. The integrand is
smooth in t, but for the p-th roots of the singular point. The principal one is the nearest, so the nodes are placed
around it as on a straight element, and then mapped.
"""

import cmath
import math

import numpy as np

from distbie.native.jit import inline, subroutine
from distbie.operators.nodes import (
    Nodes,
    Spot,
    divide,
    fill_geometry,
    foot_of,
    modulus,
    place_around,
    place_near,
    polynomial,
)
from distbie.operators.rules import Rules

_ROOT_STEPS = 3  # each shrinks the error by half the angle that the curve turns, and the root only guides bisection
_STRAIGHT = np.ones(1, np.complex128)  # the quotient of a straight element of length two


@inline
def _power_slope(t: float, origin: float, power: int) -> float:
    """(tᵖ − originᵖ)/(t − origin), without cancellation."""
    value, term = 1.0, 1.0
    for _ in range(power - 1):
        term *= origin
        value = value * t + term
    return value


@inline
def _root(shape: np.ndarray, inward: float, spot: Spot, power: int, quotient: np.ndarray) -> complex:
    """The singular point's complex t. `inward` is 1 if the tip is the start, and else −1.

    The search starts from the point's foot, so that its error is small beside the point's distance from the curve.
    """
    seen = spot.from_start if inward > 0 else spot.from_end
    part = complex((1 + inward * foot_of(shape, spot.from_start, spot.from_end, quotient)[0]) / 2)
    divide(shape, -inward, quotient)
    for _ in range(_ROOT_STEPS):
        chord = 0j
        for n in range(len(quotient) - 1, -1, -1):
            chord = chord * (inward * (2 * part - 1)) + quotient[n]
        part = seen * chord.conjugate() * (0.5 * inward / (chord.real**2 + chord.imag**2))
    return cmath.rect(modulus(part) ** (1 / power), math.atan2(part.imag, part.real) / power)


@subroutine
def place_crowded(
    rules: Rules,
    shape: np.ndarray,
    powers: np.ndarray,
    own_s: float,
    spot: Spot,
    quotient: np.ndarray,
    nodes: Nodes,
) -> tuple[float, int]:
    """Returns the foot, and how many nodes there are."""
    power, inward = (powers[0], 1.0) if powers[0] > 1 else (powers[1], -1.0)
    from_tip, from_end = (spot.from_start, spot.from_end) if inward > 0 else (spot.from_end, spot.from_start)
    if spot.is_on_element:
        s, aside = own_s, 0j
    else:
        root = inward * (2 * _root(shape, inward, spot, power, quotient) - 1)
        s = min(max(root.real, -1.0), 1.0)
        aside = root - s
    foot = (1 + inward * s) / 2
    on_curve = inward * (2 * foot**power - 1)
    divide(shape, on_curve, quotient)
    if spot.is_on_element:
        gap = 0j
    elif inward * on_curve < 0:  # measured from the end that the neighbour shares, both see one boundary
        gap = from_tip - inward * 2 * foot**power * polynomial(quotient, -inward)
    else:
        gap = from_end + inward * 2 * (1 - foot) * _power_slope(1.0, foot, power) * polynomial(quotient, inward)

    if aside == 0:
        other_roots = 4 * foot * math.sin(math.pi / power)
        speed = modulus(quotient[0]) * power * foot ** (power - 1)
        count = place_around(rules, s, min(other_roots, spot.images / speed), nodes)
    else:
        count = place_near(rules, _STRAIGHT, 0.0, s, aside, nodes)
    for q in range(count):
        t = foot + inward * nodes.away[q] / 2
        nodes.along[q] = nodes.away[q] * _power_slope(t, foot, power)
        nodes.stretch[q] = _power_slope(t, t, power)
    fill_geometry(quotient, on_curve, gap, nodes.along, count, nodes)
    return s, count
