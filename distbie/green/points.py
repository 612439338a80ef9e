"""Targets and sources as every kernel takes them.

A position is anchor + offset, both x + iy. Points that crowd toward a corner share it as their anchor, so the gap
between them keeps full precision however small it is, and however far from the origin the corner lies.

A region is a layer, or (from the number of layers on) the unbounded medium of a penetrable obstacle's material.

A quadrature node very close to a face sees a huge field from its own image, which its correction would have to cancel.
Within a target's `core` of a face, direct sums leave that term out, and set `image_left_out` to say so.
"""

import numpy as np

_PLACE = [("anchor", complex), ("offset", complex), ("region", np.int64)]
TARGET = np.dtype([*_PLACE, ("core", float), ("image_left_out", np.int64)])  # a bool would misalign the records
SOURCE = np.dtype([*_PLACE, ("charge", complex), ("dipole", complex), ("normal", complex)])


def targets_at(anchor: np.ndarray, region: np.ndarray | int, offset: np.ndarray | complex = 0j) -> np.ndarray:
    targets = np.zeros(len(anchor), TARGET)
    targets["anchor"], targets["offset"], targets["region"] = anchor, offset, region
    return targets


def sources_at(
    targets: np.ndarray,
    charge: np.ndarray | complex = 1,
    dipole: np.ndarray | complex = 0,
    normal: np.ndarray | complex = 0,
) -> np.ndarray:
    """Sources of the field charge·G + dipole·∂G/∂normal per unit strength."""
    sources = np.zeros(len(targets), SOURCE)
    for name in ("anchor", "offset", "region"):
        sources[name] = targets[name]
    sources["charge"], sources["dipole"], sources["normal"] = charge, dipole, normal
    return sources


def positions(points: np.ndarray) -> np.ndarray:
    return points["anchor"] + points["offset"]
