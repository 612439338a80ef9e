"""The places in a strip whose waves test an interpolation of its spectrum."""

from typing import NamedTuple

import numpy as np

_MARGIN = 0.03  # of the tolerance, for all interpolations together
_BEST_INTERPOLATION = 1e-14  # rounding keeps a test from showing less
_HEIGHTS_TRIED = 5  # in even ratios; the error varies slowly with the height
_PHASE_ROUNDING = 2e-15  # relative; a phase has this error however it is sampled


def interpolation_accuracy(tolerance: float) -> float:
    return max(_MARGIN * tolerance, _BEST_INTERPOLATION)


class Probes(NamedTuple):
    """They lie on both edges of the strip."""

    width: float
    heights: np.ndarray  # (tried, layers) from a face
    accuracy: float
    largest_k: float  # of any layer

    @classmethod
    def up_to(cls, reach: np.ndarray, width: float, accuracy: float, largest_k: float) -> "Probes":
        """For points as far as reach[layer] from a face."""
        shortest = 1 / largest_k
        heights = np.minimum(np.geomspace(shortest, np.maximum(reach, shortest), _HEIGHTS_TRIED), reach)
        return cls(width, heights, accuracy, largest_k)

    def mirrored(self) -> "Probes":
        """With as many on the other side of the face."""
        return self._replace(heights=np.concatenate([self.heights, -self.heights]))

    @property
    def allowed(self) -> np.ndarray:
        """(layers,) the error of a wave of size one."""
        return self.accuracy + _PHASE_ROUNDING * self.largest_k * (self.width + self.heights.max(axis=0))
