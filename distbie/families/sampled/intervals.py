"""A straight part of the path of a family's parameter, and the nodes on it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Interval:
    """Its regular nodes are the inner extrema of a Chebyshev polynomial, so twice the degree keeps them all.

    None lies at an end, where the values may be singular. A *place* runs from −1 at its start to 1 at its end.
    """

    start: complex
    end: complex
    tolerance: float  # of the members at its nodes
    degree: int = 8
    extra: tuple[complex, ...] = ()  # nodes, for a rational fit

    @property
    def middle(self) -> complex:
        return (self.start + self.end) / 2

    @property
    def half(self) -> complex:
        return (self.end - self.start) / 2

    def at(self, places: np.ndarray) -> np.ndarray:
        return self.middle + self.half * places

    def places_of(self, nodes: np.ndarray) -> np.ndarray:
        return ((nodes - self.middle) / self.half).real

    @cached_property
    def nodes(self) -> np.ndarray:
        """The regular ones in order, and then the others."""
        regular = self.at(np.sin(np.pi * (np.arange(1, self.degree) / self.degree - 0.5)))
        return np.r_[regular, np.setdiff1d(self.extra, regular)] + 0j

    @cached_property
    def places(self) -> np.ndarray:
        return self.places_of(self.nodes)

    def doubled(self) -> "Interval":
        return replace(self, degree=2 * self.degree)

    def with_more(self, places: Iterable[float]) -> "Interval":
        return replace(self, extra=(*self.extra, *self.at(np.array(places)).tolist()))

    def halves(self, keeps_nodes: bool) -> list["Interval"]:
        """Either they begin again, with its nodes as extra ones, or each has as many regular nodes as it has."""
        sides = (self.start, self.middle, self.places < 0), (self.middle, self.end, self.places > 0)
        if not keeps_nodes:
            return [Interval(start, end, self.tolerance, self.degree) for start, end, _ in sides]
        return [
            Interval(start, end, self.tolerance, extra=tuple(self.nodes[own].tolist())) for start, end, own in sides
        ]
