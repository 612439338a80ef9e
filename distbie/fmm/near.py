"""The pairs of points that are summed directly, stored as one dense block per target box."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from distbie.fmm.cloud import Cloud
from distbie.fmm.kernel import Kernel
from distbie.fmm.lists import Lists
from distbie.green.pieces import PIECE
from distbie.native.blocks import BlockMatrix
from distbie.native.indices import distinct, holders, offsets, run_edges, runs, starts_anew
from distbie.parallel.exchange import Exchange


class _Members(NamedTuple):
    """The sources of each box, as columns."""

    columns: np.ndarray
    start: np.ndarray  # (boxes + 1,) in `columns`
    has_ghosts: np.ndarray  # (boxes,)
    ghosts: np.ndarray  # their global indices, ascending


def _members(sources: Cloud, boxes: np.ndarray) -> _Members:
    """Collective."""
    own_start = sources.starts[sources.comm.rank]
    which, first, count = sources.locate(boxes)
    columns = runs(first, count) - own_start
    remote = (columns < 0) | (columns >= len(sources))
    ghosts, ghost = np.unique(columns[remote] + own_start, return_inverse=True)
    columns[remote] = len(sources) + ghost
    start = offsets(np.bincount(which, count, len(boxes)).astype(np.int64))
    return _Members(columns, start, np.diff(offsets(remote)[start]) > 0, ghosts)


class NearField:
    """Columns number this rank's sources first and its ghosts after them. Blocks before `interior` need no ghost."""

    def __init__(self, kernel: Kernel, lists: Lists, targets: Cloud, sources: Cloud) -> None:
        """Collective."""
        boxes, box_of_pair = np.unique(lists.near["source"], return_inverse=True)
        members = _members(sources, lists.sources[boxes])
        points = self._fetch_ghosts(sources, members.ghosts)
        pieces = self._lay_out(lists, targets, members, box_of_pair)
        kernel.fill_near(self.matrix, pieces, targets.points, points)

    def _fetch_ghosts(self, sources: Cloud, ghosts: np.ndarray) -> np.ndarray:
        """Returns the source of every column. Collective."""
        ranks = holders(sources.starts, ghosts)
        there = ghosts - sources.starts[ranks]
        points = sources.comm.ask(there, ranks, lambda asked: sources.points[asked])
        self.ghosts = Exchange.fetching(sources.comm, ranks, there, len(sources) + np.arange(len(ghosts)))
        self.columns = len(sources) + len(ghosts)
        return np.concatenate([sources.points, points])

    def _lay_out(self, lists: Lists, targets: Cloud, members: _Members, box_of_pair: np.ndarray) -> np.ndarray:
        """Make the empty matrix, and return the piece that each pair adds to it.

        A *link* is a target box with one source box. Several pairs, one per component, may share it.
        """
        pairs, sizes = lists.near, np.diff(members.start)
        waits = np.bincount(pairs["target"], members.has_ghosts[box_of_pair], len(lists.targets)) > 0
        first_pair, link = distinct(waits[pairs["target"]], pairs["target"], box_of_pair)
        link_target, link_box = pairs["target"][first_pair], box_of_pair[first_pair]
        link_start = offsets(sizes[link_box])
        opens_block = starts_anew(link_target)
        block_start = link_start[run_edges(link_target)]
        start, heights = targets.local(lists.targets[link_target[opens_block]])
        columns = members.columns[runs(members.start[link_box], sizes[link_box])]
        self.matrix = BlockMatrix(runs(start, heights), heights, columns, np.diff(block_start))
        self.interior = int((~waits[link_target[opens_block]]).sum())

        pieces = np.empty(len(pairs), PIECE)
        pieces["block"] = (np.cumsum(opens_block) - 1)[link]
        pieces["first"] = link_start[link] - block_start[pieces["block"]]
        pieces["count"] = sizes[box_of_pair]
        pieces["target_face"], pieces["source_face"] = pairs["target_face"], pairs["source_face"]
        return pieces

    def slices(self, count: int) -> list[tuple[int, int]]:
        """The interior blocks, in ranges of about equal work."""
        starts = self.matrix.value_start[: self.interior + 1]
        cuts = np.searchsorted(starts, np.linspace(0, starts[-1], count + 1)[:-1])
        return list(pairwise([*cuts.tolist(), self.interior]))
