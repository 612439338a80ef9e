"""The solution in space: the plane solutions at the contour's nodes, and the sums over them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from distbie.fmm.kernel import OPAQUE
from distbie.problem.requests import Places
from distbie.solver.along_z.pieces import Piece
from distbie.solver.along_z.reach import Paths
from distbie.solver.assessment import SAFETY
from distbie.solver.probe import Probe
from distbie.solver.solved import Radiated, Solved

_MOST_REMEMBERED = 4000  # values of one term, on a rank; there may be thousands of terms
_WEIGHTS_AT_ONCE = 2**15  # distinct distances along z


@dataclass(frozen=True)
class Term:
    solved: Solved
    remembered: list[tuple[Places, np.ndarray]] = field(default_factory=list)

    def potentials(self, paths: Paths, places: Places, both: bool) -> np.ndarray:
        """(solutions, waves, points) of the reported solution, and with `both` of the first. Collective."""
        comm, kappa = self.solved.mesh.comm, self.solved.scene.kappa
        for known, found in self.remembered:
            if not comm.any(not known.equals(places)):
                return found[: 1 + both]
        exponents = abs(kappa.imag) * paths.gaps_in_z(places) - paths.decay(np.array([kappa])) * paths.shortest(
            places.plane
        )
        is_heard = exponents.max(axis=0) > -OPAQUE  # far points would make a plane problem with a large κ very wide
        points, point = np.unique(places.plane[is_heard], return_inverse=True)
        radiated = replace(self.solved).radiated(Places(points, np.zeros(len(points))), both)  # a copy keeps the tables
        self.solved.scene.layers.tables.clear()
        found = np.zeros((1 + both, len(exponents), len(is_heard)), complex)
        found[..., is_heard] = np.array(radiated[: 1 + both])[..., point]
        if both and comm.max(found[0].size) <= _MOST_REMEMBERED:
            self.remembered.append((places, found))
        return found


@dataclass(frozen=True)
class Summed(Solved):
    """Its own mesh is empty, and its own sums are those of the sources' fields."""

    pieces: tuple[Piece, ...] = ()
    terms: tuple[Term, ...] = ()  # for the pieces' nodes, in order

    @classmethod
    def of(cls, empty: Solved, pieces: tuple[Piece, ...], terms: tuple[Term, ...]) -> "Summed":
        return cls(**{each.name: getattr(empty, each.name) for each in fields(empty)}, pieces=pieces, terms=terms)

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self.scene)

    @property
    def plane_solutions(self) -> list[Solved]:
        return [term.solved for term in self.terms]

    def _each_piece(self) -> Iterator[tuple[Piece, list[Term]]]:
        terms = iter(self.terms)
        return ((piece, [next(terms) for _ in range(piece.size)]) for piece in self.pieces)

    def _radiated_at(self, probe: Probe, both: bool) -> Radiated:
        """Its causes of error are each piece's roughness, then each one's noise, and last what lies beyond the end."""
        places, shape = probe.places, (len(self.density), len(probe.points))
        z, which = np.unique(self._paths.gaps_in_z(places), return_inverse=True)
        which, sums, doubt = which.reshape(shape), np.zeros((1 + both, *shape), complex), np.zeros(shape)
        judged = probe.valid & ~(self.scene.in_line_with_sources(places.plane) & self.scene.source_on_boundary[:, None])
        rough, noisy, beyond = [], [], np.zeros(shape, complex)

        def worst(errors: np.ndarray) -> np.ndarray:
            return np.where(judged, errors, 0).max(axis=1, initial=0)

        for piece, terms in self._each_piece():
            functionals = piece.functionals(z)
            checks, beyond = np.zeros((len(functionals.roughness), *sums.shape), complex), 0 * beyond
            for n, term in enumerate(terms):
                values = np.nan_to_num(term.potentials(self._paths, places, both))
                sums += functionals.weights[n][which] * values
                if both:
                    checks += functionals.roughness[:, n][:, None, which] * values
                    beyond += functionals.beyond[n][which] * values[0]
            roughness = abs(checks[:, 0]).sum(axis=0)
            doubt += roughness
            rough.append(worst(roughness))
            noisy.append(worst(abs(checks[:, 0] - checks[:, -1]).sum(axis=0)))
        sums[:, ~judged] = np.nan
        causes = np.array([*rough, *noisy, worst(abs(beyond)), worst(SAFETY * abs(sums[0] - sums[-1]))])
        return Radiated(sums[0], sums[-1], doubt + abs(beyond), causes)
