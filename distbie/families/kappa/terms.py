"""The terms of the sum over κ. Each stays with the subcommunicator that solved it, and its values go to whoever has the points."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from distbie.families.kappa.reach import Paths
from distbie.fmm.kernel import OPAQUE
from distbie.parallel.comm import Comm
from distbie.parallel.tasks import Need, pooled
from distbie.problem.requests import Places, Settings
from distbie.problem.scene import Scene
from distbie.solver import memory
from distbie.solver.solved import Solved

_MOST_REMEMBERED = 4000  # values of one term, on a rank; there may be thousands of terms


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
        decay = paths.decay(np.array([kappa]), paths.shortest(places.plane), paths.of_errors(places.plane))
        exponents = abs(kappa.imag) * paths.gaps_in_z(places) - decay
        is_heard = exponents.max(axis=0) > -OPAQUE  # far points would make a plane problem with a large κ very wide
        points, point = np.unique(places.plane[is_heard], return_inverse=True)
        radiated = replace(self.solved).radiated(Places(points, np.zeros(len(points))), both)  # a copy keeps the tables
        self.solved.scene.layers.tables.clear()
        found = np.zeros((1 + both, len(exponents), len(is_heard)), complex)
        found[..., is_heard] = np.array(radiated[: 1 + both])[..., point]
        if both and comm.max(found[0].size) <= _MOST_REMEMBERED:
            self.remembered.append((places, found))
        return found


def need_of_a_term(comm: Comm, scene: Scene, settings: Settings) -> Need:
    """They are all about alike. Collective."""
    needed = memory.forecast_bytes(scene, settings, memory.least_unknowns(scene, settings), 0, 0)
    return Need(1, int(memory.least_ranks(comm, np.array(needed))))


class _Seat(NamedTuple):
    """A subcommunicator, among the ranks of the whole sum."""

    first: int
    past: int


class Terms:
    """Collective throughout. `own` are those that this rank has a part in, by their numbers along the contour."""

    def __init__(self, comm: Comm, own: Mapping[int, Term]) -> None:
        self._comm, self.own = comm, dict(sorted(own.items()))
        subcomms = {n: term.solved.mesh.comm for n, term in own.items()}
        seats = pooled(
            comm, {n: _Seat(comm.rank, comm.rank + subcomm.size) for n, subcomm in subcomms.items() if not subcomm.rank}
        )
        self._count, busy_for = len(seats), np.zeros(comm.size, np.int64)
        self._rounds: dict[int, list[int]] = defaultdict(list)  # in each, no rank has more than one term
        for n, (first, past) in seats.items():
            self._rounds[int(busy_for[first:past].max())].append(n)
            busy_for[first:past] = busy_for[first:past].max() + 1

    def __len__(self) -> int:
        return self._count

    def values(self, paths: Paths, places: Places, both: bool) -> Iterator[tuple[int, np.ndarray]]:
        """Each term's number, and its `potentials` at this rank's points. They come in any order."""
        comm, nothing = self._comm, np.zeros((1 + both, len(paths.scene.waves), 0), complex)
        everyones, starts = Places(*map(comm.concatenate, places)), comm.starts(len(places.plane))
        for _, terms in sorted(self._rounds.items()):
            parcels = {}
            for n in self.own.keys() & terms:
                share = self.own[n].solved.mesh.comm.share(int(starts[-1]))
                found = self.own[n].potentials(paths, everyones.only(share), both)
                edges = np.clip(starts, share.start, share.stop) - share.start
                parcels = {int(r): (n, found[..., edges[r] : edges[r + 1]]) for r in np.flatnonzero(np.diff(edges))}
            arrived = defaultdict(list)
            for n, part in comm.deliver(parcels).values():
                arrived[n].append(part)
            yield from ((n, np.concatenate([nothing, *arrived[n]], axis=2)) for n in terms)
