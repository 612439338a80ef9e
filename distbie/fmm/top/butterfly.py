"""The levels of the head's butterfly, and which blocks of one level add to which of the next.

A *block* is the spectrum of one strip and face on one panel. Every level has about equally many blocks, which the
ranks share evenly, so a rank's work and messages grow only with the number of levels.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distbie.fmm.top.spectral_panels import FIRST_HALF, SECOND_HALF, WHOLE, Panels
from distbie.native.indices import distinct, holders, join

_FAN_IN = 8  # where more ranks than this share a strip, stages that only add come first


class Level(NamedTuple):
    """Blocks are numbered by row and then by panel; layers with fewer panels than `stride` leave numbers unused.

    The final level is numbered by panel first, so that a rank holds all the faces of its panels.
    """

    strip: np.ndarray  # per row
    face: np.ndarray
    joins: int  # a strip is made of 2**joins of the narrowest
    panels: Panels
    cuts: np.ndarray  # (ranks + 1,) among the blocks
    final: bool = False

    def rows_and_places(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each block's row, and which of its layer's panels it lies on."""
        if self.final:
            return blocks % len(self.face), blocks // len(self.face)
        return np.divmod(blocks, self.panels.stride)

    def middles(self, rows: np.ndarray) -> np.ndarray:
        """Of their strips, in narrowest strips."""
        return (self.strip[rows] + 0.5) * 2**self.joins


class Links(NamedTuple):
    """Each adds a block of the level below to a block above."""

    below: np.ndarray
    above: np.ndarray
    kind: np.ndarray  # which of `interpolations`
    panel: np.ndarray  # of the block above
    shift: np.ndarray  # from the middle of the strip above to that of the one below, in narrowest strips


class Step(NamedTuple):
    below: Level
    above: Level
    row_above: np.ndarray  # of each row below

    def links(self, blocks: np.ndarray) -> Links:
        """Those that lead to some blocks above."""
        below, above = self.below, self.above
        row, place = above.rows_and_places(blocks)
        used = np.flatnonzero(place < np.diff(above.panels.starts)[above.face[row] // 2])
        link, row_below = join(self.row_above, row[used], row[used])
        blocks, row, place = (column[used[link]] for column in (blocks, row, place))
        layer = above.face[row] // 2
        panel = above.panels.starts[layer] + place
        parent, kind = _parents(below.panels, above.panels, panel)
        block_below = row_below * below.panels.stride + parent - below.panels.starts[layer]
        return Links(block_below, blocks, kind, panel, below.middles(row_below) - above.middles(row))


def _parents(old: Panels, new: Panels, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The old panel that covers each of some new ones, and which part of it that is."""
    first, past = new.first[chosen], new.first.max() + 1
    parent = holders(old.layer * past + old.first, new.layer[chosen] * past + first)
    half = np.where(first > old.first[parent], SECOND_HALF, FIRST_HALF)
    return parent, np.where(old.depth[parent] == new.depth[chosen], WHOLE, half)


class Butterfly(NamedTuple):
    panels: Panels  # of the narrowest strips
    halvings: int  # from the longest of those to the final panels
    joins: int  # from the narrowest strips to one that holds everything

    def steps(self, table: np.ndarray, ranks: int) -> Iterator[Step]:
        """From a table of all ranks' slots up to the final panels."""
        every = np.arange(ranks + 1)
        cuts = self.panels.stride * np.searchsorted(table["rank"], every)
        below = Level(table["strip"], table["face"], 0, self.panels, cuts)
        part = _parts(table)
        while not below.final:
            joins = below.joins + int(part.max() < _FAN_IN)
            panels = below.panels.halved(below.panels.depth > max(self.halvings - joins, 0))
            if joins < self.joins:
                strip = below.strip >> (joins - below.joins)
                first, row = distinct(strip, part // _FAN_IN, below.face)
                part = part[first] // _FAN_IN
                above = Level(
                    strip[first], below.face[first], joins, panels, every * len(first) * panels.stride // ranks
                )
            else:
                faces = np.arange(2 * (len(panels.starts) - 1))
                cuts = len(faces) * (every * panels.stride // ranks)
                above, row = Level(np.zeros_like(faces), faces, joins, panels, cuts, final=True), below.face
            yield Step(below, above, row)
            below = above


def _parts(table: np.ndarray) -> np.ndarray:
    """Numbers from 0 that tell apart the slots of one strip and face, which are yet to be added."""
    order = np.lexsort((table["rank"], table["face"], table["strip"]))
    first, group = distinct(table["strip"][order], table["face"][order])
    part = np.empty(len(table), np.int64)
    part[order] = np.arange(len(table)) - first[group]
    return part
