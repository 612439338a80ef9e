"""Cutting the Hilbert curve among ranks, between subtrees and by work."""

from dataclasses import dataclass

import numpy as np

from distbie.native.indices import distinct, holders, offsets, owners, runs
from distbie.parallel.comm import Comm
from distbie.parallel.hilbert import DEPTH, END, Lattice, key_range

_SLACK = 0.02  # a cell with less than this part of one rank's work is not worth cutting
_BUNCH = 32  # discs that are first tested as one; few enough that most bunches lie within one rank
_ROUNDING_MARGIN = 1 + 1e-9


@dataclass(frozen=True)
class Partition:
    """Rank r owns the keys from cuts[r] up to cuts[r + 1]. That range may be empty."""

    lattice: Lattice
    cuts: np.ndarray

    @classmethod
    def balanced(
        cls, comm: Comm, lattice: Lattice, keys: np.ndarray, work: np.ndarray, leaf: int, parts: int | None = None
    ) -> "Partition":
        """Equal work for each of `parts` (default: the ranks). No cell of at most `leaf` items is cut. Collective.

        Each cut walks down the tree toward its share of the work, so nothing is sorted or gathered across ranks.
        """
        parts = parts or comm.size
        if parts == 1:
            return cls(lattice, np.array([0, END]))
        cuts = _walk_to_cuts(comm, keys, work, leaf, parts)
        return cls(lattice, np.concatenate([[0], np.sort(cuts), [END]]))

    def owner(self, keys: np.ndarray) -> np.ndarray:
        return holders(self.cuts, keys)

    def sharers(self, first: np.ndarray, past: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All pairs (range, rank) in which the rank owns part of the key range."""
        low = self.owner(first)
        counts = self.owner(past - 1) - low + 1
        which, ranks = owners(counts), runs(low, counts)
        occupied = self.cuts[ranks] < self.cuts[ranks + 1]
        return which[occupied], ranks[occupied]

    def reached(self, centres: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs (disc, rank), in order, that include every rank with a key inside the disc."""
        if len(self.cuts) == 2:
            return np.arange(len(centres)), np.zeros(len(centres), np.int64)
        # Neighbours in the list tend to be neighbours in the plane, so one larger disc settles most bunches.
        starts = np.arange(0, len(centres), _BUNCH)
        bunch = np.arange(len(centres)) // _BUNCH
        spans = np.maximum.reduceat(abs(centres - centres[starts][bunch]) + radii, starts)
        bunches, bunch_ranks = self._reached(centres[starts], _ROUNDING_MARGIN * spans)
        in_one_rank = (np.bincount(bunches) == 1)[bunch]
        settled, others = np.flatnonzero(in_one_rank), np.flatnonzero(~in_one_rank)
        found, other_ranks = self._reached(centres[others], radii[others])
        discs = np.r_[settled, others[found]]
        ranks = np.r_[bunch_ranks[np.searchsorted(bunches, bunch[settled])], other_ranks]
        order = np.argsort(discs, kind="stable")
        return discs[order], ranks[order]

    def _reached(self, centres: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cells at least as wide as a disc cover it, one at each corner of its bounding box."""
        level = np.clip(np.floor(np.log2(self.lattice.size / (2 * radii))), 0, DEPTH).astype(np.int64)
        corners = centres + radii * np.array([[1 + 1j], [1 - 1j], [-1 + 1j], [-1 - 1j]])
        levels = np.tile(level, len(corners))
        cells = self.lattice.keys(corners.ravel()) >> (2 * (DEPTH - levels))
        which, ranks = self.sharers(*key_range(cells, levels))
        discs = which % max(len(centres), 1)
        kept = distinct(discs, ranks)[0]
        return discs[kept], ranks[kept]

    def leaves(self, keys: np.ndarray, leaf: int) -> np.ndarray:
        """Starts, in one rank's sorted keys, of the largest cells that have at most `leaf` items and one owner."""
        counts = []
        cells = np.zeros(1, np.int64)
        for level in range(DEPTH + 1):
            first, past = key_range(cells, level)
            start = np.searchsorted(keys, first)
            count = np.searchsorted(keys, past) - start
            whole = ((count <= leaf) & (self.owner(first) == self.owner(past - 1))) | (level == DEPTH)
            counts.append(np.stack([start, count])[:, whole & (count > 0)])
            cells = (4 * cells[~whole & (count > 0), None] + np.arange(4)).ravel()
            if not len(cells):
                break
        start, count = np.concatenate(counts, axis=1)
        return offsets(count[np.argsort(start)])


def _walk_to_cuts(comm: Comm, keys: np.ndarray, work: np.ndarray, leaf: int, parts: int) -> np.ndarray:
    """(parts − 1,) keys. Each cut enters the child cell that holds its goal, until the cell is not worth cutting."""
    order = np.argsort(keys)
    keys = keys[order]
    running = np.concatenate([[0], np.cumsum(work[order])])
    share = comm.sum(running[-1]) / parts
    goals = share * np.arange(1, parts)
    cuts, cells = np.zeros((2, parts - 1), np.int64)
    walking = np.arange(parts - 1)
    for level in range(DEPTH + 1):
        edges = _edges_of_children(cells[walking], level)
        below = np.searchsorted(keys, edges)
        items_before, work_before = comm.sum(np.stack([below, running[below]]))
        goal = goals[walking]
        nearer_to_start = goal - work_before[:, 0] <= work_before[:, -1] - goal
        cuts[walking] = np.where(nearer_to_start, edges[:, 0], edges[:, -1])
        cells[walking] = 4 * cells[walking] + (work_before[:, 1:-1] <= goal[:, None]).sum(axis=1)
        has_many = items_before[:, -1] - items_before[:, 0] > leaf
        is_heavy = work_before[:, -1] - work_before[:, 0] > _SLACK * share
        walking = walking[has_many & is_heavy]
        if not len(walking):
            break
    return cuts


def _edges_of_children(cells: np.ndarray, level: int) -> np.ndarray:
    """(cells, 5) the first key of each child, and the first past the last. A deepest cell is its own first child."""
    if level == DEPTH:
        return cells[:, None] + np.array([0, 1, 1, 1, 1])
    return (cells[:, None] * 4 + np.arange(5)) << (2 * (DEPTH - level - 1))
