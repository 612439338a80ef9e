"""The exponential and logarithm of eight numbers at once, to a few roundings. The C library's are far slower."""

import math
from typing import Any

import numpy as np

from distbie.native.jit import inline
from distbie.native.lanes import at_least, exponent_as_low_bits, low_bits_as_exponent, splat, where_below

_ROUNDER = 1.5 * 2.0**52  # a sum with it is rounded to a whole number, which its last bits then hold
_EXPONENT_BIAS = 1023.0
_LOWEST = -700.0  # anything below counts as this; the result is still a normal double, and as good as zero
# Each constant in parts whose multiples are exact (Cody and Waite).
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10
_PI = 3.141592502593994, 1.5099578831723193e-07, 1.0780605716316238e-14
# Taylor's coefficients from the highest down, enough for |x| ≤ log(2)/2 and for |x| ≤ π/2.
_EXP = np.array([1 / math.factorial(n) for n in range(13, -1, -1)])
_COS = np.array([(-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1)])
_SIN = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1)])
_ARTANH = np.array([1 / (2 * n + 1) for n in range(10, -1, -1)])  # enough for the logarithm from √½ to √2


@inline
def _horner(coefficients: np.ndarray, x: Any, skipped: int = 0) -> Any:
    value = splat(coefficients[skipped])
    for n in range(skipped + 1, len(coefficients)):
        value = value * x + splat(coefficients[n])
    return value


@inline
def _nearest_whole(x: Any) -> Any:
    return (x + splat(_ROUNDER)) - splat(_ROUNDER)


@inline
def exp(x: Any, is_rough: bool = False) -> Any:
    """For x up to 700. A rough one is right to single precision."""
    x = at_least(x, splat(_LOWEST))
    octaves = _nearest_whole(x * splat(1 / math.log(2)))
    rest = (x - octaves * splat(_LOG_2[0])) - octaves * splat(_LOG_2[1])
    return _horner(_EXP, rest, 6 * is_rough) * low_bits_as_exponent(octaves + splat(_ROUNDER + _EXPONENT_BIAS))


@inline
def log(x: Any) -> Any:
    """For x from 1e-300 to 1e300."""
    octaves = exponent_as_low_bits(x * splat(math.sqrt(2))) - splat(2.0**52 + _EXPONENT_BIAS)
    rest = x * low_bits_as_exponent(splat(_ROUNDER + _EXPONENT_BIAS) - octaves)
    ratio = (rest - splat(1.0)) / (rest + splat(1.0))
    return octaves * splat(math.log(2)) + (ratio + ratio) * _horner(_ARTANH, ratio * ratio)


@inline
def cexp(z: Any, is_rough: bool = False) -> Any:
    """For (real lanes, imaginary lanes)."""
    half_turns = _nearest_whole(z[1] * splat(1 / math.pi))
    angle = ((z[1] - half_turns * splat(_PI[0])) - half_turns * splat(_PI[1])) - half_turns * splat(_PI[2])
    odd = half_turns - splat(2.0) * _nearest_whole(half_turns * splat(0.5))
    size, square = exp(z[0], is_rough) * (splat(1.0) - splat(2.0) * odd * odd), angle * angle
    return size * _horner(_COS, square, 4 * is_rough), size * angle * _horner(_SIN, square, 5 * is_rough)


@inline
def wave(k: Any, distance: float) -> Any:
    """exp(ik·distance) for (real lanes, imaginary lanes). A wave that has died is zero, however large its phase."""
    zero, lowest = splat(0.0), splat(_LOWEST)
    decay = k[1] * splat(-distance)
    real, imag = cexp((decay, k[0] * splat(distance)))
    return where_below(decay, lowest, zero, real), where_below(decay, lowest, zero, imag)
