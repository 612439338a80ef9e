"""The solution in space: the plane solutions at the contour's nodes, and the sums over them."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from distbie.families.kappa.legs import Leg
from distbie.families.kappa.reach import Paths
from distbie.families.kappa.terms import Terms
from distbie.observations.targets import Probe
from distbie.solver.assessment import SAFETY
from distbie.solver.solved import Radiated, Solved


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
    terms: Terms  # for the legs' nodes

    @classmethod
    def of(cls, empty: Solved, legs: tuple[Leg, ...], terms: Terms) -> "Summed":
        return cls(**{each.name: getattr(empty, each.name) for each in fields(empty)}, legs=legs, terms=terms)

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self.scene)

    @property
    def plane_problems(self) -> int:
        return len(self.terms)

    @property
    def plane_solutions(self) -> dict[int, Solved]:
        return {n: term.solved for n, term in self.terms.own.items()}

    @property
    def _ranks_to_a_point_set(self) -> int:
        return 1  # a term's subcommunicator takes all the points, and may be a single rank

    def _integrals(self, probe: Probe, sums: np.ndarray) -> Iterator[tuple[int, _Integral]]:
        """Add all terms to the sums. Each leg's number and its integral come when its last term has."""
        z, which = np.unique(self._paths.gaps_in_z(probe.places), return_inverse=True)
        nodes = [(p, node) for p, leg in enumerate(self.legs) for node in range(leg.size)]
        under_way: dict[int, _Integral] = {}
        for n, values in self.terms.values(self._paths, probe.places, both=len(sums) > 1):
            p, node = nodes[n]
            if p not in under_way:
                under_way[p] = _Integral(self.legs[p], z, which.reshape(sums.shape[1:]), len(sums))
            under_way[p].add(node, np.nan_to_num(values), sums)
            if not under_way[p].missing:
                yield p, under_way.pop(p)

    def _radiated_at(self, probe: Probe, both: bool) -> Radiated:
        """Its causes of error are each leg's roughness, then each one's noise, and last what lies beyond the end."""
        shape = len(self.density), len(probe.points)
        sums, doubt, beyond = np.zeros((1 + both, *shape), complex), np.zeros(shape), np.zeros(shape)
        judged = probe.valid & ~(self.scene.in_line_with_sources(probe.points) & self.scene.source_on_boundary[:, None])
        rough, noisy = np.zeros((2, len(self.legs), len(self.density)))

        def worst(errors: np.ndarray) -> np.ndarray:
            return np.where(judged, errors, 0).max(axis=1, initial=0)

        for p, integral in self._integrals(probe, sums):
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
        return Radiated(sums[0], sums[-1], doubt + beyond, causes)
