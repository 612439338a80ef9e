"""The multipoles that one rank needs: those of its own tree, then ghosts.

Every rank with points in a box forms its part of the multipole. The box's keeper sums the parts and serves the ranks
that want it. A box that very many ranks want would swamp its keeper, and is summed over all ranks instead.
"""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from distbie.fmm.cloud import Cloud, distinct_boxes, find_boxes
from distbie.fmm.expansions import Expansions, Tree
from distbie.fmm.geometry import Geometry
from distbie.fmm.kernel import Kernel
from distbie.fmm.shifts import Shifts
from distbie.native.indices import runs
from distbie.parallel.exchange import Exchange
from distbie.parallel.hilbert import key_range
from distbie.parallel.partition import Partition


def keepers(partition: Partition, boxes: np.ndarray) -> np.ndarray:
    """The owner of each box's middle key."""
    first, past = key_range(boxes["cell"], boxes["level"])
    return partition.owner(first + (past - first) // 2)


def is_crowded(askers: np.ndarray, ranks: int) -> np.ndarray:
    """The threshold weighs a keeper's messages against the length of the sum."""
    return askers > max(5, math.isqrt(ranks))


class Multipoles:
    def __init__(self, kernel: Kernel, geometry: Geometry, sources: Cloud, wanted: np.ndarray, top: np.ndarray) -> None:
        """Collective. `wanted` boxes are distinct, and `top` are this rank's top boxes."""
        self._comm = comm = sources.comm
        keeper = keepers(sources.partition, wanted)
        kept, asked = distinct_boxes(comm.route(wanted, keeper)[0])
        crowded = is_crowded(np.bincount(asked, minlength=len(kept)), comm.size)
        which, sharer = sources.partition.sharers(*key_range(kept["cell"], kept["level"]))
        tree = Tree(sources, np.concatenate([comm.route(kept[which], sharer)[0], top]))
        summed = Expansions.of(kernel, geometry, distinct_boxes(comm.concatenate(kept[crowded]))[0])
        wanted_sum, own_sum = _places_in(summed.boxes, wanted), _places_in(summed.boxes, tree.boxes)
        ghost = (keeper != comm.rank) | (wanted_sum >= 0)
        self.expansions = layout = Expansions.of(kernel, geometry, np.concatenate([tree.boxes, wanted[ghost]]))
        self.from_points = tree.point_map(kernel, layout, to_boxes=True)
        self.upward = Shifts(kernel, "up", (layout, tree.children), (layout, tree.parents))
        self.places = np.empty(len(wanted), np.int64)  # of the wanted boxes
        self.places[~ghost], self.places[ghost] = (
            find_boxes(tree.boxes, wanted[~ghost]),
            len(tree.boxes) + np.arange(ghost.sum()),
        )
        self.top_places = find_boxes(tree.boxes, top)

        def fetching(here: np.ndarray, ranks: np.ndarray) -> Exchange:
            there = comm.ask(layout.boxes[here], ranks, lambda boxes: layout.start[find_boxes(tree.boxes, boxes)])
            sizes = 2 * layout.order[here] + 1
            return Exchange.fetching(comm, np.repeat(ranks, sizes), runs(there, sizes), layout.entries(here))

        parts, served = (sharer != comm.rank) & ~crowded[which], ghost & (wanted_sum < 0)
        self.parts = fetching(find_boxes(tree.boxes, kept[which[parts]]), sharer[parts])
        self.ghosts = fetching(self.places[served], keeper[served])
        self.summed_bytes = 16 * summed.size
        self._to_sum = layout.entries(np.flatnonzero(own_sum >= 0)), summed.entries(own_sum[own_sum >= 0])
        self._from_sum = layout.entries(self.places[wanted_sum >= 0]), summed.entries(wanted_sum[wanted_sum >= 0])

    def relays(self, multipoles: np.ndarray) -> list[Iterator[None]]:
        """Complete the multipoles. Each generator yields whenever messages are under way. Collective."""
        served = chain(self.parts.relay(multipoles, multipoles), self.ghosts.relay(multipoles, multipoles))
        return [served, self._sum_crowded(multipoles)] if self.summed_bytes else [served]

    def _sum_crowded(self, multipoles: np.ndarray) -> Iterator[None]:
        shared = np.zeros((len(multipoles), self.summed_bytes // 16), complex)
        shared[:, self._to_sum[1]] = multipoles[:, self._to_sum[0]]
        yield from self._comm.summing(shared)
        multipoles[:, self._from_sum[0]] = shared[:, self._from_sum[1]]


def _places_in(table: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Like `find_boxes`, with −1 for those that are not there."""
    if not len(table):
        return np.full(len(boxes), -1)
    every, place = distinct_boxes(np.concatenate([table, boxes]))
    row = np.full(len(every), -1)
    row[place[: len(table)]] = np.arange(len(table))
    return row[place[len(table) :]]
