"""Values so faint that the sums' absolute error shows in them.

The reaction field is an integral of waves that are about as large as G is near its source. Where loss or interference
leaves far less than that, the waves cancel and their rounding stays. Two contours for the contours measure how much.
"""

from distbie.errors import warn
from distbie.green.layers import Layers

BEST_ACCURACY = 1e-15  # of sums; tighter ones round no better
SAFETY = 2.0  # the error over the difference of two contours, whose roundings may happen to agree
_FAINT = 5.0  # the exponent of a wave's decay; any less costs only two digits


def is_faint(layers: Layers, nearest: float) -> bool:
    """Whether all fields have decayed at this range. Sources are then summed in ways that keep their digits."""
    return layers.least_decay * nearest > _FAINT


def warn_of_rounding(what: str, error: float, size: float) -> None:
    warn(
        f"{what} are as faint as {size:.0e}, and rounding in double precision may leave an error of {error:.0e} in "
        "them; treat values below that as zero, or bring the points closer together"
    )
