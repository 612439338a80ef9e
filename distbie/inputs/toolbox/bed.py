"""A bathymetry as a relief, which must start and end on the level of its interface."""

import math
from typing import NamedTuple

import numpy as np

from distbie.errors import InputError

# Beyond the sources and the receivers the bed goes on for so many depths or wavelengths, whichever is more. Then it
# sinks to its level at this slope, which sends little sound back.
_MARGIN_IN_DEPTHS, _MARGIN_IN_WAVELENGTHS, _RETURN_SLOPE = 2, 10, 0.1


class Bed(NamedTuple):
    level: float  # a depth, and the greatest
    points: np.ndarray  # (n, 2) ranges and depths; none if it is flat
    notes: list[str]


def bed_of(points: np.ndarray, used: tuple[float, float], surface: float, deepest: float, wavelength: float) -> Bed:
    """`used` are the least and the greatest range of sources and receivers, and `deepest` is the profile's end.

    As in BELLHOP, the first and the last depth hold beyond the points.
    """
    margin = max(_MARGIN_IN_DEPTHS * (deepest - surface), _MARGIN_IN_WAVELENGTHS * wavelength)
    ends = np.array([used[0] - margin, used[1] + margin])
    x = np.r_[ends[0], points[(points[:, 0] > ends[0]) & (points[:, 0] < ends[1]), 0], ends[1]]
    depths = np.interp(x, *points.T)
    if depths.max() > deepest:
        raise InputError(
            "", f"it goes down to {depths.max():g} m, below the profile's {deepest:g} m; extend the profile"
        )
    if depths.min() < surface or depths.max() <= surface:
        raise InputError(
            "", f"it rises to {depths.min():g} m, above the surface; end it at the shore, at {surface:g} m"
        )
    level, line = float(depths.max()), np.c_[x, depths]
    if not (raised := np.flatnonzero(depths < level)).size:
        return Bed(level, line[:0], [])
    line, notes = line[max(raised[0] - 1, 0) : raised[-1] + 2], []
    for end, way in ((0, -1), (-1, 1)):
        if line[end, 1] < level:
            foot = np.array([[line[end, 0] + way * math.ceil((level - line[end, 1]) / _RETURN_SLOPE), level]])
            notes.append(f"from x = {line[end, 0]:g} to {foot[0, 0]:g} m")
            line = np.concatenate([foot, line] if way < 0 else [line, foot])
    note = f"a relief must return to its level, so the bed is made to sink to {level:g} m {', and '.join(notes)}"
    return Bed(level, line, [note] * bool(notes))
