"""Points spread over ranks along the Hilbert curve, and the boxes that group them."""

import numpy as np

from distbie.native.indices import distinct, offsets, starts_anew
from distbie.native.jit import kernel
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import Exchange
from distbie.parallel.hilbert import DEPTH, key_range
from distbie.parallel.partition import Partition

# The part of a lattice cell that lies in one region.
BOX = np.dtype([("level", np.int64), ("region", np.int64), ("cell", np.int64)])


def boxes_at(level: int | np.ndarray, region: np.ndarray, cell: np.ndarray) -> np.ndarray:
    boxes = np.empty(len(cell), BOX)
    boxes["level"], boxes["region"], boxes["cell"] = level, region, cell
    return boxes


def distinct_boxes(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct boxes, coarsest first, and the place of each given one among them."""
    first, place = distinct(boxes["level"], boxes["region"], boxes["cell"])
    return boxes[first], place


def find_boxes(table: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Where each box stands in `table`, which is ordered as by `distinct_boxes` and holds them all."""
    return distinct_boxes(np.concatenate([table, boxes]))[1][len(table) :]


def boxes_among(table: np.ndarray, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which boxes are in `table`, as a mask, and where those stand in it. It is ordered as by `distinct_boxes`."""
    if not len(table):
        return np.zeros(len(boxes), bool), np.zeros(0, np.int64)
    place = distinct_boxes(np.concatenate([table, boxes]))[1]
    rows, sought = place[: len(table)], place[len(table) :]
    present = np.isin(sought, rows)
    return present, np.searchsorted(rows, sought[present])


class Cloud:
    """This rank's share of a set of points, ordered by region and key: the points of a box are consecutive."""

    def __init__(self, comm: Comm, partition: Partition, given: np.ndarray) -> None:
        """Collective. The points may be `given` on any ranks."""
        self.comm, self.partition, self.given = comm, partition, len(given)
        keys = partition.lattice.keys(given["anchor"], given["offset"])
        to_owners = comm.route(partition.owner(keys))
        points, keys, index = map(to_owners, (given, keys, np.arange(len(given))))
        order = np.lexsort((keys, points["region"]))
        self.points, self.keys = points.take(order), keys[order]
        self.from_given = Exchange.fetching(comm, to_owners.senders[order], index[order], np.arange(len(order)))
        self.starts = comm.starts(len(order))
        self._region_start = offsets(np.bincount(self.points["region"]))

    def __len__(self) -> int:
        return len(self.points)

    def in_own_order(self, labels: np.ndarray) -> np.ndarray:
        """Whole numbers that go with the given points, as they go with `points`. Collective."""
        return self.from_given(labels[None].astype(complex), len(self))[0].real.astype(np.int64)

    def local(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Start and count of this rank's points in each box."""
        return _ranges(self.keys, self._region_start, boxes)

    def locate(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every rank's points in the boxes, as runs: the box, the first global index, the count. Collective."""
        if self.comm.size == 1:
            return np.arange(len(boxes)), *self.local(boxes)
        which, ranks = self.partition.sharers(*key_range(boxes["cell"], boxes["level"]))
        start, count = self.comm.ask(boxes[which], ranks, lambda asked: np.stack(self.local(asked), axis=1)).T
        return which, self.starts[ranks] + start, count

    def census(self, boxes: np.ndarray) -> np.ndarray:
        """How many points each box holds over all ranks. Collective."""
        which, _, count = self.locate(boxes)
        return np.bincount(which, count, len(boxes)).astype(np.int64)

    def occupied(self, level: int) -> np.ndarray:
        """The boxes of a level that hold points on this rank."""
        region, cell = self.points["region"], self.keys >> 2 * (DEPTH - level)
        fresh = np.flatnonzero(starts_anew(region) | starts_anew(cell))
        return boxes_at(level, region[fresh], cell[fresh])


@kernel
def _ranges(keys: np.ndarray, region_start: np.ndarray, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    start, count = np.zeros(len(boxes), np.int64), np.zeros(len(boxes), np.int64)
    for i, box in enumerate(boxes):
        if box.region < len(region_start) - 1:
            own = keys[region_start[box.region] : region_start[box.region + 1]]
            shift = 2 * (DEPTH - box.level)
            first = np.searchsorted(own, box.cell << shift)
            start[i] = region_start[box.region] + first
            count[i] = np.searchsorted(own, (box.cell + 1) << shift) - first
    return start, count
