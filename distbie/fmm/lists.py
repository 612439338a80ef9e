"""Interaction lists, by walking pairs of boxes down the tree.

A pair is translated if it is well separated, summed directly if it has few points, and otherwise split on both
sides. Only boxes of one level ever meet, so there are two lists, and the tree is whatever the walk visits. Decisions
rest on point counts over all ranks, so the lists do not depend on how many ranks there are.

The free-space part and each component of the tail walk separately: a component's separation is by way of its faces.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distbie.fmm.cloud import Cloud, boxes_at, distinct_boxes
from distbie.fmm.geometry import Extent, Geometry
from distbie.fmm.kernel import OPAQUE, Kernel
from distbie.fmm.top.level import TopLevel
from distbie.green.pieces import FREE
from distbie.native.indices import distinct, holders, join
from distbie.native.jit import inline
from distbie.native.jit import kernel as compiled
from distbie.parallel.comm import Comm
from distbie.parallel.hilbert import DEPTH

PAIR = np.dtype([(name, np.int64) for name in ("target", "source", "target_face", "source_face")])

# The most point pairs that are summed directly, for neighbours. It balances the near field against one more level of
# translations. The tail's entries are dearer than free space's, but so are its translations.
_MOST_DIRECT = 900
_CHEAPER_THAN_TAIL_TRANSLATION = 12  # point pairs
_CHEAPER_THAN_A_LEVEL = 100_000  # point pairs, in all; planning one more level of translations takes as long
_TERMS_PER_PAIR = 8  # a free translation costs as much as order²/8 point pairs, which are read from memory
_ONE_WIDTH = 0.999  # a path of exactly one box must count as well separated, however it is rounded
# Per order, a translation's error falls by both diagonals over the squared distance: by a half for whole boxes.
_SLOWEST_RATE = 0.52
_DROP, _FAR, _NEAR, _SPLIT = range(4)


@dataclass
class Lists:
    """For this rank's targets. The pairs index `targets` and `sources`, which are boxes."""

    targets: np.ndarray
    sources: np.ndarray
    far: np.ndarray
    near: np.ndarray


class _Front(NamedTuple):
    """The pairs that have come down to one level, and the boxes that they index."""

    targets: np.ndarray
    sources: np.ndarray
    pairs: np.ndarray


class _Costs(NamedTuple):
    """What decides between summing, translating and dropping. All but `source_count` are per target box."""

    target_count: np.ndarray  # of points, over all ranks
    source_count: np.ndarray
    translation: np.ndarray  # the cost of a free one, in point pairs
    opaque: np.ndarray  # nothing crosses one box's width in its region
    scanned: np.ndarray  # the top level has its free-space part, from two columns on


class _Level(NamedTuple):
    faces: np.ndarray
    width: float
    reach: float  # of the tail
    is_deepest: bool


def interaction_lists(kernel: Kernel, geometry: Geometry, targets: Cloud, sources: Cloud, top: TopLevel) -> Lists:
    """Of the pairs that `top` leaves. Collective."""
    roots = targets.occupied(0)
    front = _Front(roots, roots, _pairs(np.arange(len(roots)), np.arange(len(roots)), FREE, FREE))
    found: list[tuple[np.ndarray, ...]] = []
    seen_targets = seen_sources = 0
    source_count = sources.census(roots)
    for level in range(DEPTH + 1):
        if level == geometry.top:
            front = _merged(front, _tail_seeds(targets.comm, geometry, kernel.range, top))
            source_count = sources.census(front.sources)
        verdict = _verdicts(kernel, geometry, top, front, level, targets, source_count)
        far, near = front.pairs[verdict == _FAR], front.pairs[verdict == _NEAR]
        for kept in (far, near):
            kept["target"] += seen_targets
            kept["source"] += seen_sources
        found.append((front.targets, front.sources, far, near))
        seen_targets += len(front.targets)
        seen_sources += len(front.sources)
        splitting = front.pairs[verdict == _SPLIT]
        if level >= geometry.top and not targets.comm.any(len(splitting)):
            break
        target_boxes, target_children, _ = _children(front.targets, splitting["target"], lambda b: targets.local(b)[1])
        source_boxes, source_children, source_count = _children(front.sources, splitting["source"], sources.census)
        front = _Front(target_boxes, source_boxes, _split(splitting, target_children, source_children))
    return Lists(*map(np.concatenate, zip(*found)))


def _verdicts(
    kernel: Kernel,
    geometry: Geometry,
    top: TopLevel,
    front: _Front,
    level: int,
    targets: Cloud,
    source_count: np.ndarray,
) -> np.ndarray:
    """Collective."""
    width, regions = float(geometry.lattice.width(level)), front.targets["region"]
    costs = _Costs(
        target_count=targets.census(front.targets),
        source_count=source_count,
        translation=kernel.orders(np.full(len(regions), width), regions) ** 2 // _TERMS_PER_PAIR,
        opaque=kernel.k[regions].imag * width > OPAQUE,
        scanned=(regions < geometry.layers.count) & (level < top.scanned_levels),
    )
    here = _Level(geometry.faces, width, kernel.range, level == DEPTH)
    verdict = _judge(front.pairs, geometry.extent(front.targets), geometry.extent(front.sources), costs, here)
    if level > geometry.top:
        left = front.pairs[(verdict == _FAR) | (verdict == _SPLIT)]
        own_counts = targets.local(front.targets)[1][left["target"]]
        if targets.comm.sum(int(own_counts @ costs.source_count[left["source"]])) <= _CHEAPER_THAN_A_LEVEL:
            verdict[verdict != _DROP] = _NEAR
    return verdict


def _merged(first: _Front, second: _Front) -> _Front:
    targets, target_place = distinct_boxes(np.concatenate([first.targets, second.targets]))
    sources, source_place = distinct_boxes(np.concatenate([first.sources, second.sources]))
    pairs = np.concatenate([first.pairs, second.pairs])
    pairs["target"] = target_place[np.r_[first.pairs["target"], len(first.targets) + second.pairs["target"]]]
    pairs["source"] = source_place[np.r_[first.pairs["source"], len(first.sources) + second.pairs["source"]]]
    return _Front(targets, sources, pairs)


def _pairs(*columns: np.ndarray | int) -> np.ndarray:
    pairs = np.empty(np.shape(columns[0]), PAIR)
    for name, column in zip(PAIR.names or (), columns):
        pairs[name] = column
    return pairs


def _sources_beside(comm: Comm, geometry: Geometry, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """All ranks' top source boxes that are within a column of this rank's top target boxes. Collective."""
    columns, own = np.unique(geometry.extent(targets).column), geometry.extent(sources).column
    box, entry = join(comm.concatenate(columns), own - 1, own + 1)
    rank = holders(comm.starts(len(columns)), entry)
    once = distinct(rank, box)[0]
    return distinct_boxes(comm.route(rank[once])(sources[box[once]]))[0]


def _tail_seeds(comm: Comm, geometry: Geometry, reach: float, top: TopLevel) -> _Front:
    """Top boxes in the same or the next column. Those further apart meet in the scan along x. Collective."""
    targets = top.target_boxes
    sources = _sources_beside(comm, geometry, targets, top.source_boxes)
    target, target_face = geometry.conversions(targets, reach)
    source, source_face = geometry.conversions(sources, reach)
    columns = geometry.extent(targets).column[target]
    i, j = join(geometry.extent(sources).column[source], columns - 1, columns + 1)
    return _Front(targets, sources, _pairs(target[i], source[j], target_face[i], source_face[j]))


def _children(boxes: np.ndarray, splitting: np.ndarray, count: Callable) -> tuple[np.ndarray, ...]:
    """The occupied children of the boxes being split, the (boxes + 1,) start of each box's, and their counts."""
    parents = np.repeat(np.flatnonzero(np.bincount(splitting, minlength=len(boxes))), 4)
    split = boxes[parents]
    children = boxes_at(split["level"] + 1, split["region"], 4 * split["cell"] + np.arange(len(split)) % 4)
    counts = count(children)
    occupied = counts > 0
    return children[occupied], np.searchsorted(parents[occupied], np.arange(len(boxes) + 1)), counts[occupied]


@compiled
def _judge(pairs: np.ndarray, targets: Extent, sources: Extent, costs: _Costs, level: _Level) -> np.ndarray:
    """(pairs,) what to do with each."""
    faces = level.faces
    verdict = np.empty(len(pairs), np.int8)
    for i, pair in enumerate(pairs):
        t, s, a, b = pair.target, pair.source, pair.target_face, pair.source_face
        columns = abs(targets.column[t] - sources.column[s])
        apart = columns > 1
        target_height, source_height = targets.high[t] - targets.low[t], sources.high[s] - sources.low[s]
        if a == FREE and costs.scanned[t]:
            left_out, most_direct = apart, 0
        elif a == FREE:
            path = max(targets.low[t] - sources.high[s], sources.low[s] - targets.high[t])
            if abs(targets.row[t] - sources.row[s]) > 1:
                apart |= _converges(level.width, target_height, source_height, columns * level.width, path)
            left_out = apart and costs.opaque[t]
            most_direct = costs.translation[t] if apart else _MOST_DIRECT
        else:
            path = abs(faces[a] - faces[b])
            path += targets.low[t] - faces[a] if a & 1 else faces[a] - targets.high[t]
            path += sources.low[s] - faces[b] if b & 1 else faces[b] - sources.high[s]
            if path >= _ONE_WIDTH * level.width:  # these waves decay only in y, so a step in x is no help
                apart |= _converges(level.width, target_height, source_height, 0.0, path)
            left_out = path >= level.reach
            most_direct = _CHEAPER_THAN_TAIL_TRANSLATION if apart else _MOST_DIRECT
        work = float(costs.target_count[t]) * costs.source_count[s]
        if left_out or work == 0:
            verdict[i] = _DROP
        elif work <= most_direct:
            verdict[i] = _NEAR
        elif apart:
            verdict[i] = _FAR
        else:
            verdict[i] = _NEAR if level.is_deepest else _SPLIT
    return verdict


@inline
def _converges(width: float, target_height: float, source_height: float, across: float, path: float) -> bool:
    """Whether a translation does, as fast as its order assumes. `path` is the vertical one between the boxes' edges.

    A face may have cut a box, and so moved its centre toward the other.
    """
    diagonals = math.hypot(width, target_height) * math.hypot(width, source_height)
    return diagonals <= _SLOWEST_RATE * (across**2 + (path + (target_height + source_height) / 2) ** 2)


@compiled
def _split(pairs: np.ndarray, target_children: np.ndarray, source_children: np.ndarray) -> np.ndarray:
    children = np.empty(4 * 4 * len(pairs), pairs.dtype)
    count = 0
    for pair in pairs:
        for t in range(target_children[pair.target], target_children[pair.target + 1]):
            for s in range(source_children[pair.source], source_children[pair.source + 1]):
                child = children[count]
                child.target, child.source = t, s
                child.target_face, child.source_face = pair.target_face, pair.source_face
                count += 1
    return children[:count]
