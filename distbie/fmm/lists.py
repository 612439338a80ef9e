"""Interaction lists, by walking pairs of boxes down the tree.

A pair is translated if it is well separated, summed directly if it has few points, and otherwise split on both
sides. Only boxes of one level ever meet, so there are two lists, and the tree is whatever the walk visits. Decisions
rest on point counts over all ranks, so the lists do not depend on how many ranks there are.

The free-space part and each component of the tail walk separately: a component's separation is by way of its faces.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distbie.fmm.cloud import Cloud, boxes_at, distinct_boxes
from distbie.fmm.geometry import Geometry
from distbie.fmm.kernel import OPAQUE, Kernel
from distbie.fmm.top.level import TopLevel
from distbie.green.function import FREE
from distbie.native.indices import distinct, join, owners
from distbie.native.jit import kernel as compiled
from distbie.parallel.comm import Comm
from distbie.parallel.hilbert import DEPTH, decode

PAIR = np.dtype([(name, np.int64) for name in ("target", "source", "target_face", "source_face")])

# The most point pairs that are summed directly, for neighbours: in free space, and by the dearer tail tables.
_DIRECT_FREE, _DIRECT_TAIL = 900, 250
_CHEAPER_THAN_TAIL_TRANSLATION = 12
_DROP, _FAR, _NEAR, _SPLIT = range(4)


@dataclass
class Lists:
    """For this rank's targets. The pairs index `targets` and `sources`, which are boxes."""

    targets: np.ndarray
    sources: np.ndarray
    far: np.ndarray
    near: np.ndarray


def interaction_lists(kernel: Kernel, geometry: Geometry, targets: Cloud, sources: Cloud, top: TopLevel) -> Lists:
    """Of the pairs that `top` leaves. Collective."""
    tops = top.target_boxes, _sources_beside(targets.comm, geometry, top.target_boxes, top.source_boxes)
    roots = targets.occupied(0)
    target_boxes = source_boxes = roots
    pairs = _pairs(np.arange(len(roots)), np.arange(len(roots)), FREE, FREE)
    found: list[tuple[np.ndarray, ...]] = []
    seen_targets = seen_sources = 0
    for level in range(DEPTH + 1):
        if level == geometry.top:
            seeds = _tail_seeds(geometry, kernel.range, *tops)
            target_boxes, target_place = distinct_boxes(np.concatenate([target_boxes, tops[0]]))
            source_boxes, source_place = distinct_boxes(np.concatenate([source_boxes, tops[1]]))
            for side, place, added in (("target", target_place, tops[0]), ("source", source_place, tops[1])):
                pairs[side], seeds[side] = place[pairs[side]], place[len(place) - len(added) + seeds[side]]
            pairs = np.concatenate([pairs, seeds])
        target_counts, source_counts = targets.census(target_boxes), sources.census(source_boxes)
        width = float(geometry.lattice.width(level))
        regions = target_boxes["region"]
        cheaper = kernel.orders(np.full(len(regions), width), regions) ** 2 // 8
        cheaper[kernel.k[regions].imag * width > OPAQUE] = -1
        verdict = _judge(
            pairs,
            (*decode(target_boxes["cell"].copy(), target_boxes["level"].copy()), *geometry.extent(target_boxes)[1:]),
            (*decode(source_boxes["cell"].copy(), source_boxes["level"].copy()), *geometry.extent(source_boxes)[1:]),
            (target_counts, source_counts, cheaper, (regions < geometry.layers.count) & (level <= top.swept_level)),
            (geometry.faces, width, kernel.range, level == DEPTH),
        )
        far, near, pairs = pairs[verdict == _FAR], pairs[verdict == _NEAR], pairs[verdict == _SPLIT]
        for kept in (far, near):
            kept["target"] += seen_targets
            kept["source"] += seen_sources
        found.append((target_boxes, source_boxes, far, near))
        seen_targets, seen_sources = seen_targets + len(target_boxes), seen_sources + len(source_boxes)
        if level >= geometry.top and not targets.comm.any(len(pairs)):
            break
        target_boxes, target_children = _children(target_boxes, pairs["target"], lambda b: targets.local(b)[1])
        source_boxes, source_children = _children(source_boxes, pairs["source"], sources.census)
        pairs = _split(pairs, target_children, source_children)
    return Lists(*map(np.concatenate, zip(*found)))


def _pairs(*columns: np.ndarray | int) -> np.ndarray:
    pairs = np.empty(np.shape(columns[0]), PAIR)
    for name, column in zip(PAIR.names or (), columns):
        pairs[name] = column
    return pairs


def _sources_beside(comm: Comm, geometry: Geometry, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """All ranks' top source boxes that are within a column of this rank's top target boxes. Collective."""
    columns = comm.allgather(np.unique(geometry.extent(targets)[0]))
    own = geometry.extent(sources)[0]
    box, entry = join(np.concatenate(columns), own - 1, own + 1)
    rank = owners(np.array([len(part) for part in columns]))[entry]
    once = distinct(rank, box)[0]
    return distinct_boxes(comm.route(sources[box[once]], rank[once])[0])[0]


def _tail_seeds(geometry: Geometry, reach: float, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Top boxes in the same or the next column. Those further apart meet in the sweep along x."""
    (target, target_face), (source, source_face) = geometry.ports(targets, reach), geometry.ports(sources, reach)
    columns = geometry.extent(targets)[0][target]
    i, j = join(geometry.extent(sources)[0][source], columns - 1, columns + 1)
    return _pairs(target[i], source[j], target_face[i], source_face[j])


def _children(boxes: np.ndarray, splitting: np.ndarray, count: Callable) -> tuple[np.ndarray, np.ndarray]:
    """The occupied children of the boxes being split, and the (boxes + 1,) start of each box's among them."""
    parents = np.repeat(np.flatnonzero(np.bincount(splitting, minlength=len(boxes))), 4)
    split = boxes[parents]
    children = boxes_at(split["level"] + 1, split["region"], 4 * split["cell"] + np.arange(len(split)) % 4)
    occupied = count(children) > 0
    return children[occupied], np.searchsorted(parents[occupied], np.arange(len(boxes) + 1))


@compiled
def _judge(pairs: np.ndarray, targets: tuple, sources: tuple, counts: tuple, level: tuple) -> np.ndarray:
    target_column, target_row, target_low, target_high = targets
    source_column, source_row, source_low, source_high = sources
    target_counts, source_counts, cheaper, swept = counts
    faces, width, reach, deepest = level
    verdict = np.empty(len(pairs), np.int8)
    for i, pair in enumerate(pairs):
        t, s, a, b = pair.target, pair.source, pair.target_face, pair.source_face
        work = float(target_counts[t]) * source_counts[s]
        apart = abs(target_column[t] - source_column[s]) > 1
        if a == FREE and swept[t]:
            negligible, limit = apart, 0
        elif a == FREE:
            apart |= abs(target_row[t] - source_row[s]) > 1
            negligible = apart and cheaper[t] < 0
            limit = cheaper[t] if apart else _DIRECT_FREE
        else:
            path = abs(faces[a] - faces[b])
            path += target_low[t] - faces[a] if a & 1 else faces[a] - target_high[t]
            path += source_low[s] - faces[b] if b & 1 else faces[b] - source_high[s]
            apart |= path >= 0.999 * width
            negligible = path >= reach
            limit = _CHEAPER_THAN_TAIL_TRANSLATION if apart else _DIRECT_TAIL
        if negligible or work == 0:
            verdict[i] = _DROP
        elif work <= limit:
            verdict[i] = _NEAR
        else:
            verdict[i] = _FAR if apart else _NEAR if deepest else _SPLIT
    return verdict


@compiled
def _split(pairs: np.ndarray, target_children: np.ndarray, source_children: np.ndarray) -> np.ndarray:
    children, count = np.empty(16 * len(pairs), pairs.dtype), 0
    for pair in pairs:
        for t in range(target_children[pair.target], target_children[pair.target + 1]):
            for s in range(source_children[pair.source], source_children[pair.source + 1]):
                child = children[count]
                child.target, child.source = t, s
                child.target_face, child.source_face = pair.target_face, pair.source_face
                count += 1
    return children[:count]
