"""Where the medium's response has poles, which are its guided waves and its surface waves.

The contours in λ need them all to the left of `Layers.largest_k`, and none below the real axis. Real densities and
soft or hard walls guarantee both. Otherwise the poles in an area are counted, by the winding of the dispersion function
around it.
"""

import math
from dataclasses import replace

import numpy as np

from distbie.green.layers import Layers

_SLACK = 1.02  # on the largest k; the contours have that much to spare, and the branch points stay outside the count
_WEDGE = math.radians(87)  # a thin layer's poles lie at a right angle, and the tail's rays allow for those
_FARTHEST = 1e3  # times the inverse of the medium's shortest length; beyond that the response is the static one
_STEP_RATIO = 1.1  # of samples along a ray; an echo has died before it turns by a whole circle between two
_HALVINGS = 4  # of the octave that holds the last pole, which leaves 4%
_LARGEST_TURN, _MOST_BISECTIONS = math.pi / 3, 60  # between two samples; and as far as doubles can bisect

_PER_RADIAN, _OFF_THE_END = 20, 1e-6  # samples along the real axis, for the phase across the layers; the first one

_SAFE_PHASE = math.radians(70)  # of passive densities, whose poles then stay half of that from the imaginary axis
_DESCENT = np.exp(-1j * (math.pi - _SAFE_PHASE) / 2)  # ten degrees beyond the head's own
_BEYOND_THE_HEAD = 1.7 - 0.6j  # of the largest k: a corner that is clear of every contour
_BEARABLE_GROWTH = 0.3  # the exponent across a case; the head then still passes well below that pole
_DEEPEST_START = 0.1  # of the smallest k, for a case that is far less than a wavelength wide


def with_surface_waves(layers: Layers) -> Layers:
    """With the `surface_k` that leaves no pole beyond `largest_k`."""
    if layers.has_plain_poles:
        return layers
    k = layers.largest_k
    if not _has_poles_beyond(layers, k):
        return layers
    while k < _FARTHEST / layers.shortest_length and _has_poles_beyond(layers, 2 * k):
        k *= 2
    high = 2 * k
    for _ in range(_HALVINGS):
        middle = math.sqrt(k * high)
        k, high = (middle, high) if _has_poles_beyond(layers, middle) else (k, middle)
    return replace(layers, surface_k=high)


def _has_poles_beyond(layers: Layers, k: float) -> bool:
    last = _FARTHEST * max(k, 1 / layers.shortest_length)
    first = (_SLACK - 1) * k / 2
    ray = np.geomspace(first, last, math.ceil(math.log(last / first, _STEP_RATIO))) * np.exp(1j * _WEDGE)
    return _zeros_within(layers, _SLACK * k + np.concatenate([[0], ray.conj(), [last], ray[::-1]])) > 0


def amplifies(layers: Layers, width: float) -> bool:
    """Whether a guided wave grows so much across this width that its pole lies near the head's contour, or below it."""
    eta = layers.eta
    is_passive = (eta * layers.k**2).imag.min() >= 0 and (eta[[0, -1]] * layers.wall_loads).real.min() >= 0
    if is_passive and abs(np.angle(eta)).max() <= _SAFE_PHASE:
        return False
    depth = _BEARABLE_GROWTH / max(width, _BEARABLE_GROWTH / (_DEEPEST_START * abs(layers.k).min()))
    corner = _BEYOND_THE_HEAD * layers.largest_k
    start, foot = (_DESCENT * y / _DESCENT.imag for y in (-depth, corner.imag))
    descent = np.geomspace(start, foot, math.ceil(math.log(abs(foot / start), _STEP_RATIO)) + 1)
    # Poles may lie anywhere just above the last side, so its samples are as close as it is deep.
    along = np.linspace(corner.real, start.real, math.ceil(corner.real / depth)) - 1j * depth
    return _zeros_within(layers, np.concatenate([descent, np.linspace(foot, corner), along])) > 0


def lossless_modes(layers: Layers) -> int:
    """How many waves it guides with no loss at all. Two that are very close may be taken for none."""
    if not (layers.is_lossless and layers.reflects):
        return 0
    k, least = _SLACK * layers.largest_k, layers.k.real[[0, -1]][np.isinf(layers.walls)].max(initial=0)
    if least >= layers.largest_k:
        return 0

    from distbie.green.transfer import misfit

    count = math.ceil(_PER_RADIAN * (1 + k * np.ptp(layers.levels)))
    along = least + (k - least) * np.sin(np.pi / 2 * (np.arange(count) / count + _OFF_THE_END)) ** 2
    phases = misfit(layers, along)
    return int(((phases[1:] * phases[:-1].conj()).real < 0).sum())


def _zeros_within(layers: Layers, polygon: np.ndarray) -> int:
    """Its vertices run counter-clockwise."""
    from distbie.green.transfer import misfit  # with it comes numba, which most cases can be read without

    phases = misfit(layers, polygon)
    sides = np.array([polygon, np.roll(polygon, -1), phases, np.roll(phases, -1)])
    winding = 0.0
    for _ in range(_MOST_BISECTIONS):
        turns = np.angle(sides[3] * sides[2].conj())
        is_clear = abs(turns) < _LARGEST_TURN
        winding += turns[is_clear].sum()
        if is_clear.all() or (~is_clear).sum() > len(polygon):  # more would be rounding, and double at every step
            break
        start, end, at_start, at_end = sides[:, ~is_clear]
        middle = (start + end) / 2
        at_middle = misfit(layers, middle)
        sides = np.hstack([[start, middle, at_start, at_middle], [middle, end, at_middle, at_end]])
    return round(winding / (2 * np.pi))
