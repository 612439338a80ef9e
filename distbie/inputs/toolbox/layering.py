"""The Toolbox's media as the table [medium]."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from distbie.errors import InputError
from distbie.inputs.toolbox import losses
from distbie.inputs.toolbox.environment import INTERPOLATIONS, RIGID, VACUUM, Environment, Row, Stratum
from distbie.problem import limits
from distbie.problem.absorption import THORP, thorp
from distbie.problem.profile import Profile

_WALLS = {VACUUM: "soft", RIGID: "hard"}
_KILOGRAMS_PER_CUBIC_METRE = 1e3
# A density or a loss that varies within a medium becomes layers. It changes by at most the first part of its largest
# value from one to the next, unless they are thinner than the second part of a wavelength.
_LARGEST_STEP, _THINNEST = 0.005, 1 / 16
_ROWS_PER_ROW = 4
_DIGITS = 12  # a converted unit is written as the round number that it is


class _Layer(NamedTuple):
    bottom: float  # a depth
    row: Row
    law: losses.PowerLaw


class Layering(NamedTuple):
    keys: dict[str, Any]
    notes: list[str]


def layering_of(environment: Environment, frequencies: np.ndarray, bed: float) -> Layering:
    """`bed` is the depth at which the last medium ends, if that is less than its own."""
    layers, notes, surface = [], [], environment.media[0].rows[0].depth
    if environment.above:
        layers.append(_Layer(surface, environment.above.rows[0], environment.above.law))
    for n, medium in enumerate(environment.media, 1):
        own = _layers_of(medium, frequencies.max(), bed)
        notes += [f"the density or the loss of medium {n} varies, so it is written as {len(own)} layers"] * (
            len(own) > 1
        )
        layers += own
    if environment.below:
        layers.append(_Layer(math.inf, environment.below.rows[0], environment.below.law))

    keys: dict[str, Any] = {
        "interfaces": [0.0 - layer.bottom for layer in layers[:-1]],
        "speed": [layer.row.speed for layer in layers],
        "density": [_rounded(_KILOGRAMS_PER_CUBIC_METRE * layer.row.density) for layer in layers],
        "attenuation": [_rounded(losses.per_wavelength(environment.unit, layer.row.loss)) for layer in layers],
        "absorption": [_absorption(environment, layer, frequencies) for layer in layers],
    }
    keys = {key: entries for key, entries in keys.items() if key == "interfaces" or any(entries)}
    for key, letter, depth in (
        ("ceiling", environment.options[1], surface),
        ("floor", environment.bottom_options[0], bed),
    ):
        if letter in _WALLS:
            keys[key] = {"y": 0.0 - depth, "boundary": _WALLS[letter]}
    return Layering(keys | _profile(environment, bed), notes)


def _rounded(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}")


def _layers_of(medium: Stratum, frequency: float, bed: float) -> list[_Layer]:
    table = np.array(medium.rows)
    depths, (density, loss) = table[:, 0], table[:, 3:5].T
    if not (np.ptp(density) or np.ptp(loss)):
        return [_Layer(min(depths[-1], bed), medium.rows[0], medium.law)]
    changes = np.maximum(abs(np.diff(density)) / density.max(), abs(np.diff(loss)) / (loss.max() or 1))
    counts = np.ceil(np.minimum(changes / _LARGEST_STEP, np.diff(depths) * frequency / table[:, 1].min() / _THINNEST))
    if counts.sum() > limits.LAYERS:
        raise InputError("", "its density or its loss varies so much that it needs too many layers; smooth them")
    edges = np.concatenate(
        [np.linspace(*pair, max(int(count), 1) + 1) for pair, count in zip(pairwise(depths), counts)]
    )
    edges = np.unique(np.minimum(edges, bed))
    rows = [Row(*(float(np.interp((a + b) / 2, depths, column)) for column in table.T)) for a, b in pairwise(edges)]
    layers = [_Layer(float(bottom), row, medium.law) for bottom, row in zip(edges[1:], rows)]
    differs = [(a.row.density, a.row.loss) != (b.row.density, b.row.loss) for a, b in pairwise(layers)]
    return [layer for layer, ends_here in zip(layers, [*differs, True]) if ends_here]


def _absorption(environment: Environment, layer: _Layer, frequencies: np.ndarray) -> Any:
    """A number, Thorp's law by its name, or a table at the frequencies."""
    ascending = np.unique(frequencies).tolist()
    own = [losses.per_length(environment.unit, layer.row.loss, layer.law, environment.frequency, f) for f in ascending]
    if environment.added_loss is thorp and not any(own):
        return THORP
    added = environment.added_loss or (lambda _: 0.0)
    entries = [_rounded(loss + added(frequency)) for loss, frequency in zip(own, ascending)]
    is_constant = not environment.added_loss and (environment.unit in "NM" or not any(entries))
    return entries[0] if is_constant else {"frequency": ascending, "value": entries}


def _profile(environment: Environment, bed: float) -> dict[str, Any]:
    """From the first medium whose speed varies to the last."""
    varying = [n for n, medium in enumerate(environment.media) if len({row.speed for row in medium.rows}) > 1]
    if not varying:
        return {}
    media, interpolation = environment.media[varying[0] : varying[-1] + 1], INTERPOLATIONS[environment.options[0]]
    rows = [[0.0 - row.depth, row.speed] for medium in media for row in medium.rows]
    if rows[-1][0] < -bed:
        rows = _down_to(bed, rows, interpolation)
    return ({"interpolation": interpolation} if interpolation != "linear" else {}) | {"profile": rows}


def _down_to(bed: float, rows: list[list[float]], interpolation: str) -> list[list[float]]:
    """Any lower, it would replace the bottom's speed. A cubic gets more rows, so that it keeps its course."""
    profile, y = Profile(tuple(rows), interpolation, np.array([np.inf, -np.inf])), np.array(rows)[:, 0]
    y = np.append(y[y > -bed], -bed)
    if interpolation in ("spline", "pchip"):
        y = np.interp(np.arange(_ROWS_PER_ROW * (len(y) - 1) + 1) / _ROWS_PER_ROW, np.arange(len(y)), y)
    return np.c_[y, [_rounded(speed) for speed in profile.speed_at(y)]].tolist()
