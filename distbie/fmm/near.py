"""The pairs of points that are summed directly, stored as one dense block per target box."""

from itertools import pairwise

import numpy as np

from distbie.fmm.cloud import Cloud
from distbie.fmm.kernel import Kernel
from distbie.fmm.lists import Lists
from distbie.green.function import PIECE
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import distinct, holders, offsets, runs
from distbie.parallel.exchange import Exchange


class NearField:
    """Columns number this rank's sources first and its ghosts after them. Blocks before `interior` need no ghost."""

    def __init__(self, kernel: Kernel, lists: Lists, targets: Cloud, sources: Cloud) -> None:
        """Collective."""
        comm, pairs = sources.comm, lists.near
        boxes, box_of_pair = np.unique(pairs["source"], return_inverse=True)
        which, first, count = sources.locate(lists.sources[boxes])
        members = runs(first, count) - sources.starts[comm.rank]
        remote = (members < 0) | (members >= len(sources))
        ghosts, ghost = np.unique(members[remote] + sources.starts[comm.rank], return_inverse=True)
        members[remote] = len(sources) + ghost
        sizes = np.bincount(which, count, len(boxes)).astype(np.int64)
        member_start = offsets(sizes)
        needs_ghosts = np.diff(offsets(remote)[member_start]) > 0

        ranks = holders(sources.starts, ghosts)
        there = ghosts - sources.starts[ranks]
        points = np.concatenate([sources.points, comm.ask(there, ranks, lambda asked: sources.points[asked])])
        self.ghosts = Exchange.fetching(comm, ranks, there, len(sources) + np.arange(len(ghosts)))
        self.columns = len(points)

        waits = np.bincount(pairs["target"], needs_ghosts[box_of_pair], len(lists.targets)) > 0
        link_first, link = distinct(waits[pairs["target"]], pairs["target"], box_of_pair)
        link_target, link_box = pairs["target"][link_first], box_of_pair[link_first]
        fresh = np.diff(link_target, prepend=-1) != 0
        block, link_start = np.cumsum(fresh) - 1, offsets(sizes[link_box])
        block_start = np.r_[link_start[:-1][fresh], link_start[-1]]
        start, heights = targets.local(lists.targets[link_target[fresh]])
        columns = members[runs(member_start[link_box], sizes[link_box])]
        self.matrix = BlockMatrix(runs(start, heights), heights, columns, np.diff(block_start))
        self.interior = int((~waits[link_target[fresh]]).sum())

        pieces = np.empty(len(pairs), PIECE)
        pieces["block"], pieces["count"] = block[link], sizes[box_of_pair]
        pieces["first"] = link_start[link] - block_start[block[link]]
        pieces["target_face"], pieces["source_face"] = pairs["target_face"], pairs["source_face"]
        kernel.fill_near(self.matrix, pieces, targets.points, points)

    def slices(self, count: int) -> list[tuple[int, int]]:
        """The interior blocks, in ranges of about equal work."""
        starts = self.matrix.value_start[: self.interior + 1]
        cuts = np.searchsorted(starts, np.linspace(0, starts[-1], count + 1)[:-1])
        return list(pairwise([*cuts.tolist(), self.interior]))
