"""The boxes that carry expansions on one rank, and where their coefficients lie in one flat array."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distbie.fmm.bessel import Centres
from distbie.fmm.cloud import Cloud, boxes_at, distinct_boxes
from distbie.fmm.geometry import Geometry
from distbie.fmm.kernel import Kernel
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import grouped, offsets, runs

_NO_BOX = -1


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


class _Level(NamedTuple):
    """The needed boxes of one level, and the ancestors of the deeper ones."""

    boxes: np.ndarray
    needed: np.ndarray  # a mask
    parent_of_child: np.ndarray  # for each box of the next finer level, its place in `boxes`


def _levels(needed: np.ndarray) -> list[_Level]:
    """From the coarsest needed box to the finest."""
    needed = distinct_boxes(needed)[0]
    levels: list[_Level] = []
    below = needed[:0]
    for level in range(needed["level"][-1], needed["level"][0] - 1, -1) if len(needed) else ():
        own = needed[slice(*np.searchsorted(needed["level"], [level, level + 1]))]
        parents = boxes_at(level, below["region"], below["cell"] >> 2)
        below, place = distinct_boxes(np.concatenate([parents, own]))
        is_needed = np.zeros(len(below), bool)
        is_needed[place[len(parents) :]] = True
        levels.append(_Level(below, is_needed, place[: len(parents)]))
    return levels[::-1]


class Tree:
    """The boxes that take part in translations, and those that link them to each other. Coarsest first."""

    def __init__(self, cloud: Cloud, needed: np.ndarray) -> None:
        self._cloud = cloud
        # A point joins the deepest needed box, never a mere link: links differ with the number of ranks.
        self._box_of_point = np.full(len(cloud), _NO_BOX)
        kept_boxes, kept_parents = [needed[:0]], [np.zeros(0, np.int64)]
        levels = _levels(needed)
        parent = np.full(len(levels[0].boxes) if levels else 0, _NO_BOX)
        for level in levels:
            kept = level.needed | (parent != _NO_BOX)
            index = np.where(kept, sum(map(len, kept_boxes)) + np.cumsum(kept) - 1, _NO_BOX)
            start, members = cloud.local(level.boxes[level.needed])
            self._box_of_point[runs(start, members)] = np.repeat(index[level.needed], members)
            kept_boxes.append(level.boxes[kept])
            kept_parents.append(parent[kept])
            parent = index[level.parent_of_child]
        self.boxes = np.concatenate(kept_boxes)
        parents = np.concatenate(kept_parents)
        self.children = np.flatnonzero(parents != _NO_BOX)
        self.parents = parents[self.children]

    def multipole_map(self, kernel: Kernel, expansions: Expansions) -> BlockMatrix:
        """From sources to multipoles (P2M)."""
        points, coefficients, centres = self._blocks(expansions)
        matrix = BlockMatrix(*coefficients, *points)
        kernel.fill_multipole_map(matrix, self._cloud.points, self._cloud.partition.lattice.origin, centres)
        return matrix

    def local_map(self, kernel: Kernel, expansions: Expansions) -> BlockMatrix:
        """From locals to targets (L2P)."""
        points, coefficients, centres = self._blocks(expansions)
        matrix = BlockMatrix(*points, *coefficients)
        kernel.fill_local_map(matrix, self._cloud.points, self._cloud.partition.lattice.origin, centres)
        return matrix

    def _blocks(self, expansions: Expansions) -> tuple[tuple, tuple, Centres]:
        """For the boxes that points have joined: those points and the coefficients, each as (indices, counts)."""
        attached = np.flatnonzero(self._box_of_point != _NO_BOX)
        order, start = grouped(self._box_of_point[attached], len(self.boxes))
        holders = np.flatnonzero(np.diff(start))
        points = attached[order], np.diff(start)[holders]
        coefficients = expansions.entries(holders), 2 * expansions.order[holders] + 1
        centres = Centres(expansions.centre[holders], expansions.k[holders], expansions.scale[holders])
        return points, coefficients, centres
