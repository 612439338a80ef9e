"""A medium at one frequency, as the numerical code sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Layers:
    """Layer l, counted from the top, has the faces 2l (its top) and 2l + 1 (its bottom)."""

    k: np.ndarray  # (layers,) complex
    eta: np.ndarray  # (layers,)
    faces: np.ndarray  # (2·layers,) their y; infinite where a half-space has none
    wall_reflections: tuple[float, float]  # of ceiling and floor: −1 soft, 1 hard, 0 open

    @property
    def count(self) -> int:
        return len(self.k)

    @property
    def interfaces(self) -> np.ndarray:
        return self.faces[1:-1:2]

    @cached_property
    def levels(self) -> np.ndarray:
        """The y of every interface and wall, ascending."""
        return np.unique(self.faces[np.isfinite(self.faces)])

    @cached_property
    def thickness(self) -> np.ndarray:
        return self.faces[0::2] - self.faces[1::2]

    @cached_property
    def largest_k(self) -> float:
        return float(abs(self.k).max())

    @property
    def reflects(self) -> bool:
        return len(self.levels) > 0

    @property
    def is_duct(self) -> bool:
        return all(self.wall_reflections)

    def layer_of(self, y: np.ndarray | float) -> np.ndarray:
        """A point on an interface belongs to the layer above it."""
        return np.searchsorted(-self.interfaces, -np.asarray(y), "left")

    def on_soft_wall(self, y: np.ndarray) -> np.ndarray:
        """There every field is zero."""
        return np.isin(y, self.faces[[0, -1]][np.array(self.wall_reflections) < 0])

    def static_reflection(self, face: int) -> float:
        """The strength of the Laplace image in a face, which is the reflection coefficient as λ → ∞."""
        if face in (0, 2 * self.count - 1):
            return self.wall_reflections[1 if face else 0]
        own, other = self.eta[face // 2], self.eta[face // 2 + (1 if face & 1 else -1)]
        return float((own - other) / (own + other))

    def upside_down(self) -> "Layers":
        """The mirror image in y = 0."""
        return Layers(self.k[::-1], self.eta[::-1], -self.faces[::-1], self.wall_reflections[::-1])
