"""Points spread over ranks along the Hilbert curve, and the boxes that group them."""

import numpy as np

from distbie.native.indices import distinct, offsets, starts_anew
from distbie.native.jit import kernel
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import Exchange
from distbie.parallel.hilbert import DEPTH, END, key_range
from distbie.parallel.partition import Partition

_MOST_ASKED = 6  # ranks, about one box; most boxes lie on fewer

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
        # (2, regions + 1) the least and the greatest key of each over all ranks. The last stands for any beyond.
        extremes = np.full((2, comm.max(len(self._region_start))), -END)
        held = np.flatnonzero(np.diff(self._region_start))
        extremes[:, held] = -self.keys[self._region_start[held]], self.keys[self._region_start[held + 1] - 1]
        self._region_keys = comm.max(extremes) * [[-1], [1]]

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
        which, ranks = self.partition.sharers(*self._key_ranges(boxes))
        start, count = self.comm.ask(boxes[which], ranks, lambda asked: np.stack(self.local(asked), axis=1)).T
        return which, self.starts[ranks] + start, count

    def _key_ranges(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the boxes, within those of their regions. A large cell spans many ranks that know nothing of a body."""
        first, past = key_range(boxes["cell"], boxes["level"])
        least, most = self._region_keys[:, np.minimum(boxes["region"], self._region_keys.shape[1] - 1)]
        first = np.clip(least, first, past - 1)
        return first, np.clip(most + 1, first + 1, past)

    def census(self, boxes: np.ndarray) -> np.ndarray:
        """How many points each box holds over all ranks. They are of one level, the same on all ranks. Collective.

        About the widest boxes every rank would ask every other. Their counts are gathered once instead.
        """
        counts, is_wide = np.zeros(len(boxes), np.int64), self._are_wide(boxes)
        which, _, count = self.locate(boxes[~is_wide])
        counts[~is_wide] = np.bincount(which, count, (~is_wide).sum())
        if self.comm.size > _MOST_ASKED and (level := int(self.comm.max(boxes["level"][is_wide].max(initial=-1)))) >= 0:
            own = self.occupied(level)
            own = own[self._are_wide(own)]
            wide, place = distinct_boxes(self.comm.concatenate(own))
            totals = np.bincount(place, self.comm.concatenate(self.local(own)[1]), len(wide))
            is_held, where = boxes_among(wide, boxes[is_wide])
            counts[np.flatnonzero(is_wide)[is_held]] = totals[where]
        return counts

    def _are_wide(self, boxes: np.ndarray) -> np.ndarray:
        if self.comm.size <= _MOST_ASKED:
            return np.zeros(len(boxes), bool)
        first, past = self._key_ranges(boxes)
        return self.partition.owner(past - 1) - self.partition.owner(first) >= _MOST_ASKED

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
