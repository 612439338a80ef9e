"""How the tolerance is shared out among the mesh, the sums and GMRES."""

from distbie.green.function import LOOSEST_TABLES
from distbie.problem.requests import Settings

SOLVING_SHARE = 0.03  # of the goal, for GMRES and for the reported solution's sums
LOOSEST_GOAL = 1e-2  # on coarser meshes the two solutions may be equally wrong
FINEST_GOAL = 1e-13  # the sums and GMRES then work at about ten times rounding
BEST_ACCURACY = SOLVING_SHARE * FINEST_GOAL
SECOND_ACCURACY = 0.3  # of the second solution's sums, over the first's
_CONSTANT_SUMS = 3  # times the tolerance; on a curve, sums are a hundred times better than their worst pair


def first_accuracy(settings: Settings) -> float:
    """Of the sums in the first system that is solved."""
    if settings.scheme == "constant":
        return _CONSTANT_SUMS * min(settings.tolerance, LOOSEST_TABLES)
    return SOLVING_SHARE * min(settings.tolerance, LOOSEST_GOAL) / SECOND_ACCURACY
