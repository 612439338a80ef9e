"""The Toolbox's media as the table [medium]."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from distbie import limits
from distbie.errors import InputError
from distbie.inputs.toolbox import losses
from distbie.inputs.toolbox.environment import INTERPOLATIONS, RIGID, VACUUM, Environment, Stratum
from distbie.materials import profile
from distbie.materials.absorption import DECIBELS_PER_NEPER, THORP, thorp

_WALLS = {VACUUM: "soft", RIGID: "hard"}
_KILOGRAMS_PER_CUBIC_METRE = 1e3
# A density or a loss that varies within a medium becomes layers. It changes by at most the first part of its largest
# value from one to the next, unless they are thinner than the second part of a wavelength.
_LARGEST_STEP, _THINNEST = 0.005, 1 / 16
_HEAVY_LOSS = 1.7  # dB per wavelength; from here on, a complex speed is 0.1% faster than its real part
_DIGITS = 12  # a converted unit is written as the round number that it is


class _Layer(NamedTuple):
    bottom: float  # a depth
    speed: float
    density: float
    loss: float  # in dB per wavelength, or in the file's unit if that counts per length
    law: losses.PowerLaw


class Layering(NamedTuple):
    keys: dict[str, Any]
    notes: list[str]


def layering_of(environment: Environment, frequencies: np.ndarray, bed: float) -> Layering:
    """`bed` is the depth at which the last medium ends, if that is less than its own."""
    surface, notes, is_per_wavelength = environment.rows[0].depth, [], environment.unit in losses.PER_WAVELENGTH
    strata = [*filter(None, [environment.above]), *environment.media, *filter(None, [environment.below])]
    bottoms = [surface] * bool(environment.above) + [min(each.rows[-1].depth, bed) for each in environment.media]
    layers: list[_Layer] = []
    for n, (stratum, bottom) in enumerate(zip(strata, [*bottoms, math.inf])):
        neighbours = [each.rows[0].speed for each in strata[max(n - 1, 0) : n + 2] if not _varies(each)]
        own = _layers_of(environment, stratum, _own_speed(stratum, neighbours), frequencies.max(), bottom)
        layers += own
        if len(own) > 1:
            number = n + 1 - bool(environment.above)
            notes.append(f"the density or the loss of medium {number} varies, so it is written as {len(own)} layers")
    if is_per_wavelength and (loss := max(layer.loss for layer in layers)) > _HEAVY_LOSS:
        gain = (loss / (2 * math.pi * DECIBELS_PER_NEPER)) ** 2
        notes.append(f"the Toolbox's complex speed makes a wave with {loss:.3g} dB per wavelength {gain:.1%} faster")

    keys: dict[str, Any] = {
        "interfaces": [0.0 - layer.bottom for layer in layers[:-1]],
        "speed": [layer.speed for layer in layers],
        "density": [_rounded(_KILOGRAMS_PER_CUBIC_METRE * layer.density) for layer in layers],
        "attenuation": [_rounded(layer.loss * is_per_wavelength) for layer in layers],
        "absorption": [_absorption(environment, layer, frequencies) for layer in layers],
    }
    keys = {key: entries for key, entries in keys.items() if key == "interfaces" or any(entries)}
    for key, letter, depth in (
        ("ceiling", environment.options[1], surface),
        ("floor", environment.bottom_options[0], bed),
    ):
        if letter in _WALLS:
            keys[key] = {"y": 0.0 - depth, "boundary": _WALLS[letter]}
    return Layering(keys | _profile(environment), notes)


def _rounded(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}")


def _varies(stratum: Stratum) -> bool:
    return len({row.speed for row in stratum.rows}) > 1


def _own_speed(stratum: Stratum, neighbours: list[float]) -> float:
    """One that varies is unlike its neighbours', or else its profile would go on into them."""
    speeds = [row.speed for row in stratum.rows]
    candidates = (*speeds, (min(speeds) + max(speeds)) / 2)
    return next((speed for speed in candidates if speed not in neighbours), speeds[0])


def _layers_of(
    environment: Environment, stratum: Stratum, speed: float, frequency: float, bottom: float
) -> list[_Layer]:
    depths, speeds, _, density, loss, _ = np.array(stratum.rows).T
    if environment.unit in losses.PER_WAVELENGTH:
        loss = np.array([losses.per_wavelength(environment.unit, each) for each in loss.tolist()])
    if not (np.ptp(density) or np.ptp(loss)):
        return [_Layer(bottom, speed, float(density[0]), float(loss[0]), stratum.law)]
    changes = np.maximum(abs(np.diff(density)) / density.max(), abs(np.diff(loss)) / (loss.max() or 1))
    counts = np.ceil(np.minimum(changes / _LARGEST_STEP, np.diff(depths) * frequency / speeds.min() / _THINNEST))
    if environment.options[0] == "S":  # it also swings between rows that are alike
        counts = np.maximum(counts, np.minimum(counts.max(), np.ceil(np.diff(depths) * frequency / speeds.min())))
    if not counts.sum() <= limits.LAYERS:
        raise InputError("", "its density or its loss varies so much that it needs too many layers; smooth them")
    edges = np.concatenate(
        [np.linspace(*pair, max(int(count), 1) + 1) for pair, count in zip(pairwise(depths), counts)]
    )
    edges = np.unique(np.minimum(edges, bottom))
    found = _between_rows(environment, depths, (speeds, density, loss), (edges[1:] + edges[:-1]) / 2)
    ends_here = np.append(~np.isclose(found[1:], found[:-1], rtol=10.0**-_DIGITS, atol=0).all(axis=1), True)
    return [_Layer(end, speed, rho, own, stratum.law) for end, rho, own in np.c_[edges[1:], found][ends_here].tolist()]


def _between_rows(environment: Environment, depths: np.ndarray, columns: tuple, at: np.ndarray) -> np.ndarray:
    """(at, 2) the density and the loss, from the rows' speeds, densities and losses.

    The Toolbox interpolates a complex speed, or under the option N its inverse square. The imaginary part of either
    is the loss times a power of the speed.
    """
    speeds, density, loss = columns
    name, power = INTERPOLATIONS[environment.options[0]], 1 + (environment.unit not in losses.PER_WAVELENGTH)
    speed = profile.INTERPOLATIONS[name](depths, speeds)(at)
    if name == "n2_linear":
        name, power = "linear", power - 3
    curve = profile.INTERPOLATIONS[name]
    loss = curve(depths, loss * speeds**power)(at) / speed**power if np.ptp(loss) else np.full(len(at), loss[0])
    return np.c_[curve(depths, density)(at), np.maximum(loss, 0)]


def _absorption(environment: Environment, layer: _Layer, frequencies: np.ndarray) -> Any:
    """A number, Thorp's law by its name, or a table at the frequencies."""
    ascending = np.unique(frequencies).tolist()
    own = [losses.per_length(environment.unit, layer.loss, layer.law, environment.frequency, f) for f in ascending]
    if environment.added_loss is thorp and not any(own):
        return THORP
    added = environment.added_loss or (lambda _: 0.0)
    entries = [_rounded(loss + added(frequency)) for loss, frequency in zip(own, ascending)]
    is_constant = not environment.added_loss and (environment.unit in "NM" or not any(entries))
    return entries[0] if is_constant else {"frequency": ascending, "value": entries}


def _profile(environment: Environment) -> dict[str, Any]:
    """From the first medium whose speed varies to the last. It passes each interface with two rows."""
    varying = [n for n, medium in enumerate(environment.media) if _varies(medium)]
    if not varying:
        return {}
    media, interpolation = environment.media[varying[0] : varying[-1] + 1], INTERPOLATIONS[environment.options[0]]
    rows = [[0.0 - row.depth, row.speed] for medium in media for row in medium.rows]
    return ({"interpolation": interpolation} if interpolation != "linear" else {}) | {"profile": rows}
