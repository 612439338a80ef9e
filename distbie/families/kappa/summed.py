"""The solution in space: the plane solutions at the contour's nodes, and the sums over them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from distbie.families.kappa.legs import Leg
from distbie.families.kappa.reach import Paths
from distbie.families.members import Members
from distbie.fmm.kernel import OPAQUE
from distbie.observations.fields import Fields
from distbie.observations.observation import SAFETY, Observation, Radiated
from distbie.operators.summation import Densities
from distbie.problem.requests import Places
from distbie.solver.solved import Memo, Solved

_MOST_REMEMBERED = 4000  # values of one term, on a rank; there may be thousands of terms


@dataclass(frozen=True)
class Term(Solved):
    """The plane solution at one κ."""

    heard: Memo[np.ndarray] = field(default_factory=Memo)

    @classmethod
    def of(cls, solved: Solved) -> "Term":
        return cls(solved.waves, solved.on_boundary, solved.summary)

    def values(self, paths: Paths, fields: Observation, both: bool) -> np.ndarray:
        """(solutions, waves, points) what it radiates to points in space; with `both`, by the first solution too."""
        if (found := self.heard.recall(self.comm, fields)) is not None:
            return found[: 1 + both]
        kappa, places = self.scene.kappa, Places.of(fields.entries)
        decay = paths.decay(np.array([kappa]), paths.shortest(places.plane), paths.of_errors(places.plane))
        exponents = abs(kappa.imag) * paths.gaps_in_z(places) - decay
        is_heard = exponents.max(axis=0) > -OPAQUE  # far points would make a plane problem with a large κ very wide
        points, point = np.unique(places.plane[is_heard], return_inverse=True)
        in_plane = Fields.at(Places(points, np.zeros(len(points))))
        # A bare copy takes its tables with it.
        boundary = self.on_boundary if self.on_boundary.sums else self.on_boundary.bare()
        found = np.zeros((1 + both, len(exponents), len(is_heard)), complex)
        found[..., is_heard] = in_plane.radiated(boundary.solutions(both)).values[..., point]
        if both and self.comm.max(found[0].size) <= _MOST_REMEMBERED:
            self.heard.keep(fields, found)
        return found


class _Integral:
    """Over one leg, while its terms come in. `which` is (waves, points), and picks each one's distance from `z`."""

    def __init__(self, leg: Leg, z: np.ndarray, which: np.ndarray, solutions: int) -> None:
        self._functionals, self._which, self.missing = leg.functionals(z), which, leg.size
        self.checks = np.zeros((len(self._functionals.roughness), solutions, *which.shape), complex)
        self.beyond = np.zeros(which.shape, complex)

    def add(self, node: int, values: np.ndarray, sums: np.ndarray) -> None:
        """Both are (solutions, waves, points)."""
        weights, roughness, beyond = self._functionals
        sums += weights[node][self._which] * values
        if len(values) > 1:
            self.checks += roughness[:, node][:, None, self._which] * values
            self.beyond += beyond[node][self._which] * values[0]
        self.missing -= 1


@dataclass(frozen=True, kw_only=True)
class Summed(Solved):
    """Its own mesh is empty, and its own sums are those of the sources' fields."""

    legs: tuple[Leg, ...]
    terms: Members[Term]  # at the legs' nodes

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self.excitations)

    @property
    def plane_problems(self) -> int:
        return len(self.terms)

    @property
    def members(self) -> dict[str, Solved]:
        return {str(n): term for n, term in self.terms.own.items()}

    def _integrals(self, fields: Observation, sums: np.ndarray) -> Iterator[tuple[int, _Integral]]:
        """Add all terms to the sums. Each leg's number and its integral come when its last term has."""
        z, which = np.unique(self._paths.gaps_in_z(Places.of(fields.entries)), return_inverse=True)
        nodes = [(p, node) for p, leg in enumerate(self.legs) for node in range(leg.size)]
        under_way: dict[int, _Integral] = {}
        for n, parts in self.terms.values(fields, lambda term, own: term.values(self._paths, own, len(sums) > 1)):
            p, node = nodes[n]
            if p not in under_way:
                under_way[p] = _Integral(self.legs[p], z, which.reshape(sums.shape[1:]), len(sums))
            under_way[p].add(node, np.nan_to_num(np.concatenate([sums[..., :0], *parts], axis=2)), sums)
            if not under_way[p].missing:
                yield p, under_way.pop(p)

    def _radiated(self, observation: Observation, solutions: list[Densities]) -> Radiated:
        """Its causes of error are each leg's roughness, then each one's noise, and last what lies beyond the end."""
        own = observation.radiated(solutions)  # zero, or NaN where there is no field
        sums, (doubt, beyond) = np.zeros(own.values.shape, complex), np.zeros((2, *own.values.shape[1:]))
        judged = np.isfinite(own.values[0]) & self._paths.is_finite(Places.of(observation.entries))
        rough, noisy = np.zeros((2, len(self.legs), len(self.waves)))

        def worst(errors: np.ndarray) -> np.ndarray:
            return np.where(judged, errors, 0).max(axis=1, initial=0)

        for p, integral in self._integrals(observation, sums):
            roughness = abs(integral.checks[:, 0]).sum(axis=0)
            doubt += roughness
            rough[p], noisy[p] = (
                worst(roughness),
                worst(abs(integral.checks[:, 0] - integral.checks[:, -1]).sum(axis=0)),
            )
            if p == len(self.legs) - 1:
                beyond = abs(integral.beyond)
        sums[:, ~judged] = np.nan
        causes = np.array([*rough, *noisy, worst(beyond), worst(SAFETY * abs(sums[0] - sums[-1]))])
        return Radiated(sums, own.targets, doubt + beyond, causes)
