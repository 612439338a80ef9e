"""The boxes that carry expansions on one rank, and where their coefficients lie in one flat array."""

from dataclasses import dataclass

import numpy as np

from distbie.fmm.cloud import Cloud, boxes_at, distinct_boxes
from distbie.fmm.geometry import Geometry
from distbie.fmm.kernel import Kernel
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import grouped, offsets, runs


@dataclass
class Expansions:
    """Per box. Its 2·order + 1 coefficients begin at `start`."""

    boxes: np.ndarray
    centre: np.ndarray
    k: np.ndarray
    scale: np.ndarray
    order: np.ndarray
    start: np.ndarray
    size: int

    @classmethod
    def of(cls, kernel: Kernel, geometry: Geometry, boxes: np.ndarray) -> "Expansions":
        widths, regions = geometry.lattice.width(boxes["level"]), boxes["region"]
        order = kernel.orders(widths, regions)
        start = offsets(2 * order + 1)
        centre, scale = geometry.centres(boxes), kernel.scales(widths, regions)
        return cls(boxes, centre, kernel.k[regions], scale, order, start[:-1], int(start[-1]))

    def entries(self, chosen: np.ndarray) -> np.ndarray:
        """The flat positions of the coefficients of some boxes."""
        return runs(self.start[chosen], 2 * self.order[chosen] + 1)


class Tree:
    """The boxes that take part in translations, and those that link them to each other. Coarsest first."""

    def __init__(self, cloud: Cloud, needed: np.ndarray) -> None:
        self._cloud = cloud
        needed = distinct_boxes(needed)[0]
        levels = range(needed["level"].min(initial=99), needed["level"].max(initial=-1) + 1)
        rows, below = [], needed[:0]
        for level in reversed(levels):
            own = needed[slice(*np.searchsorted(needed["level"], [level, level + 1]))]
            parents = boxes_at(level, below["region"], below["cell"] >> 2)
            below, place = distinct_boxes(np.concatenate([parents, own]))
            wanted = np.zeros(len(below), bool)
            wanted[place[len(parents) :]] = True
            rows.append((below, wanted, place[: len(parents)]))
        kept_boxes, kept_parents, count = [needed[:0]], [np.zeros(0, np.int64)], 0
        # A point joins the deepest needed box, never a mere link: links differ with the number of ranks.
        self._box_of_point = np.full(len(cloud), -1)
        parent = np.full(len(below), -1)
        for boxes, wanted, parent_of_child in reversed(rows):
            kept = wanted | (parent >= 0)
            index = np.where(kept, count + np.cumsum(kept) - 1, -1)
            start, members = cloud.local(boxes[wanted])
            self._box_of_point[runs(start, members)] = np.repeat(index[wanted], members)
            kept_boxes.append(boxes[kept])
            kept_parents.append(parent[kept])
            count, parent = count + kept.sum(), index[parent_of_child]
        self.boxes, parents = np.concatenate(kept_boxes), np.concatenate(kept_parents)
        self.children = np.flatnonzero(parents >= 0)
        self.parents = parents[self.children]

    def point_map(self, kernel: Kernel, expansions: Expansions, to_boxes: bool) -> BlockMatrix:
        """Sources to multipoles (P2M), or else locals to targets (L2P)."""
        attached = np.flatnonzero(self._box_of_point >= 0)
        order, start = grouped(self._box_of_point[attached], len(self.boxes))
        holders = np.flatnonzero(np.diff(start))
        points = attached[order], np.diff(start)[holders]
        coefficients = expansions.entries(holders), 2 * expansions.order[holders] + 1
        boxes = expansions.centre[holders], expansions.k[holders], expansions.scale[holders]
        matrix = BlockMatrix(*coefficients, *points) if to_boxes else BlockMatrix(*points, *coefficients)
        fill = kernel.fill_multipole_map if to_boxes else kernel.fill_local_map
        fill(matrix, self._cloud.points, self._cloud.partition.lattice.origin, boxes)
        return matrix
