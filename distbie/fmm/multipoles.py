"""The multipoles that one rank needs: those of its own tree, then ghosts.

Every rank with points in a box forms its part of the multipole. The box's keeper sums the parts and serves the ranks
that want it. A box that very many ranks want would swamp its keeper, and is summed over all ranks instead.
"""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from distbie.fmm.cloud import Cloud, boxes_among, distinct_boxes, find_boxes
from distbie.fmm.expansions import Expansions, Tree
from distbie.fmm.geometry import Geometry
from distbie.fmm.kernel import Kernel
from distbie.fmm.shifts import UP, Boxes, Shifts
from distbie.native.indices import runs
from distbie.parallel.exchange import COMPLEX_BYTES, Exchange
from distbie.parallel.hilbert import key_range
from distbie.parallel.partition import Partition

_FEWEST_CROWDED = 5  # ranks; a box's ordinary neighbours lie on fewer


def keepers(partition: Partition, boxes: np.ndarray) -> np.ndarray:
    """The owner of each box's middle key."""
    first, past = key_range(boxes["cell"], boxes["level"])
    return partition.owner(first + (past - first) // 2)


def is_crowded(askers: np.ndarray, ranks: int) -> np.ndarray:
    """The threshold weighs a keeper's messages against the length of the sum."""
    return askers > max(_FEWEST_CROWDED, math.isqrt(ranks))


class _Entries(NamedTuple):
    own: np.ndarray
    in_sum: np.ndarray


class Multipoles:
    def __init__(self, kernel: Kernel, geometry: Geometry, sources: Cloud, wanted: np.ndarray, top: np.ndarray) -> None:
        """Collective. `wanted` boxes are distinct, and `top` are this rank's top boxes."""
        self._comm = comm = sources.comm
        keeper = keepers(sources.partition, wanted)
        kept, asked = distinct_boxes(comm.route(keeper)(wanted))
        crowded = is_crowded(np.bincount(asked, minlength=len(kept)), comm.size)
        shared, sharer = sources.partition.sharers(*key_range(kept["cell"], kept["level"]))
        self._tree = tree = Tree(sources, np.concatenate([comm.route(sharer)(kept[shared]), top]))
        summed = Expansions.of(kernel, geometry, distinct_boxes(comm.concatenate(kept[crowded]))[0])
        is_summed = boxes_among(summed.boxes, wanted)[0]

        is_ghost = (keeper != comm.rank) | is_summed
        self.expansions = Expansions.of(kernel, geometry, np.concatenate([tree.boxes, wanted[is_ghost]]))
        self.from_points = tree.multipole_map(kernel, self.expansions)
        self.upward = Shifts(kernel, UP, Boxes(self.expansions, tree.children), Boxes(self.expansions, tree.parents))
        self.places = np.empty(len(wanted), np.int64)  # of the wanted boxes in `expansions`
        self.places[~is_ghost] = find_boxes(tree.boxes, wanted[~is_ghost])
        self.places[is_ghost] = len(tree.boxes) + np.arange(is_ghost.sum())
        self.top_places = find_boxes(tree.boxes, top)

        elsewhere = (sharer != comm.rank) & ~crowded[shared]
        self.parts = self._fetching(find_boxes(tree.boxes, kept[shared[elsewhere]]), sharer[elsewhere])
        served = is_ghost & ~is_summed
        self.ghosts = self._fetching(self.places[served], keeper[served])
        self._sum_size, self.summed_bytes = summed.size, COMPLEX_BYTES * summed.size
        self._to_sum = self._shared_entries(summed, np.arange(len(tree.boxes)))
        self._from_sum = self._shared_entries(summed, self.places)

    def _fetching(self, here: np.ndarray, ranks: np.ndarray) -> Exchange:
        """Adds to these of `expansions` what the same boxes hold in the trees of those ranks. Collective."""
        own = self.expansions
        there = self._comm.ask(own.boxes[here], ranks, lambda boxes: own.start[find_boxes(self._tree.boxes, boxes)])
        sizes = 2 * own.order[here] + 1
        return Exchange.fetching(self._comm, np.repeat(ranks, sizes), runs(there, sizes), own.entries(here))

    def _shared_entries(self, summed: Expansions, places: np.ndarray) -> _Entries:
        """Of those among some of `expansions` that are summed over all ranks."""
        is_summed, in_sum = boxes_among(summed.boxes, self.expansions.boxes[places])
        return _Entries(own=self.expansions.entries(places[is_summed]), in_sum=summed.entries(in_sum))

    def relays(self, multipoles: np.ndarray) -> list[Iterator[None]]:
        """Complete the multipoles. Each generator yields whenever messages are under way. Collective."""
        served = chain(self.parts.relay(multipoles, multipoles), self.ghosts.relay(multipoles, multipoles))
        return [served, self._sum_crowded(multipoles)] if self.summed_bytes else [served]

    def _sum_crowded(self, multipoles: np.ndarray) -> Iterator[None]:
        total = np.zeros((len(multipoles), self._sum_size), complex)
        total[:, self._to_sum.in_sum] = multipoles[:, self._to_sum.own]
        yield from self._comm.summing(total)
        multipoles[:, self._from_sum.own] = total[:, self._from_sum.in_sum]
