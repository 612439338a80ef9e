"""Values so faint that the sums' absolute error shows in them.

The reaction field is an integral of waves that are about as large as G is near its source. Where loss or interference
leaves far less than that, the waves cancel and their rounding stays. Two contours for the contours measure how much.
"""

from distbie.errors import warn

BEST_ACCURACY = 1e-15  # of sums; tighter ones round no better
SAFETY = 2.0  # the error over the difference of two contours, whose roundings may happen to agree


def warn_of_rounding(what: str, error: float, size: float) -> None:
    warn(
        f"{what} are as faint as {size:.0e}, and rounding in double precision may leave an error of {error:.0e} in "
        "them; treat values below that as zero, or bring the points closer together"
    )
