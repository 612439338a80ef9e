"""Choosing a group's skeleton: the few nodes from which the others' exchange with the outside can be interpolated."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from distbie.green.function import Green
from distbie.preconditioners.skeleton.groups import Group, Nodes, find
from distbie.preconditioners.skeleton.outside import Outside

# Beside diagonal entries of about one. At the first, each iteration gains two or three digits; below the second, the
# rough kernel's own error takes over.
_USUAL, _TIGHTEST = 1e-3, 1e-4
_PER_ROOT_ACCURACY = 0.15  # two iterations still reach a loose one
_FAR_END_WEIGHT = 2.0  # of a link's other end, as for a double layer


class Compressed(NamedTuple):
    skeleton: Group
    sending: np.ndarray  # (skeleton's sources, group's sources) the strengths that radiate the same
    hearing: np.ndarray  # (skeleton's targets, group's targets) the interpolation of a field from outside


class _Interpolation(NamedTuple):
    """Among the places of a group's nodes."""

    chosen: np.ndarray
    others: np.ndarray
    matrix: np.ndarray  # (chosen, others) for the weighted columns


def tolerance_for(accuracy: float, waves: int) -> float:
    """Each wave adds to the cost of an iteration, and to the residual that GMRES must bring down."""
    return max(max(_USUAL, _PER_ROOT_ACCURACY * math.sqrt(accuracy)) / math.sqrt(waves), _TIGHTEST)


def compress(green: Green, group: Group, outside: Outside, tolerance: float) -> Compressed:
    """What is in the layers has no exchange with what is in the bodies, so each is compressed on its own."""
    links, leaving = group.links, group.holds(group.links["source"])
    sending, hearing = [], []
    for side in (np.less, np.greater_equal):
        targets, sources, far_targets, far_sources = (
            np.flatnonzero(side(points["region"], green.layers.count))
            for points in (group.targets.points, group.sources.points, outside.targets, outside.sources)
        )
        own = group.sources.only(sources)
        sent = green.uncorrected(outside.targets.take(far_targets), own.points)
        sent *= outside.target_weights[far_targets, None]
        sending.append(_interpolation(tolerance, sources, own, sent, _rows(own, links[leaving], "source", "target")))
        own = group.targets.only(targets)
        heard = green.uncorrected(own.points, outside.sources.take(far_sources)).T
        by_links = _FAR_END_WEIGHT * _rows(own, links[~leaving], "target", "source")
        hearing.append(_interpolation(tolerance, targets, own, heard, by_links))
    (senders, to_sources), (hearers, to_targets) = _skeleton(group.sources, sending), _skeleton(group.targets, hearing)
    kept = np.where(leaving, find(senders.labels, links["source"])[0], find(hearers.labels, links["target"])[0])
    return Compressed(Group(group.places, hearers, senders, links[kept]), to_sources, to_targets)


def _rows(nodes: Nodes, links: np.ndarray, own_end: str, far_end: str) -> np.ndarray:
    """(far ends, nodes) the near correction. It is compressed apart from the kernel, so its ends may lie anywhere."""
    is_own, column = find(nodes.labels, links[own_end])
    far, row = np.unique(links[far_end][is_own], return_inverse=True)
    rows = np.zeros((len(far), len(nodes.labels)), complex)
    rows[row, column[is_own]] = links["value"][is_own]
    return rows


def _interpolation(tolerance: float, places: np.ndarray, nodes: Nodes, *blocks: np.ndarray) -> _Interpolation:
    """For blocks of one column per node, which has these places in its group.

    Pivoted Cholesky of the Gram matrix picks the columns that pivoted QR would, at the speed of a matrix product. It
    halves the digits, of which few are needed.
    """
    matrix = np.concatenate(blocks)
    matrix *= nodes.weights
    gram = blas.zherk(1.0, matrix.T) if matrix.size else np.zeros((0, 0))  # its conjugate, and so all below
    if gram.diagonal().real.max(initial=0) <= tolerance**2:
        return _Interpolation(places[:0], places, np.zeros((0, len(places))))
    triangle, pivots, rank, _ = lapack.zpstrf(gram, tol=tolerance**2, overwrite_a=True)
    rest = blas.ztrsm(1.0, triangle[:rank, :rank], triangle[:rank, rank:]).conj()
    return _Interpolation(places[pivots[:rank] - 1], places[pivots[rank:] - 1], rest)


def _skeleton(nodes: Nodes, parts: list[_Interpolation]) -> tuple[Nodes, np.ndarray]:
    """The chosen nodes, and T with block ≈ block[:, those] @ T."""
    chosen = np.sort(np.concatenate([part.chosen for part in parts]))
    weighted = np.zeros((len(chosen), len(nodes.labels)), complex)
    weighted[np.arange(len(chosen)), chosen] = 1
    for part in parts:
        weighted[np.ix_(np.searchsorted(chosen, part.chosen), part.others)] = part.matrix
    skeleton = nodes.only(chosen)
    sizes = np.sqrt(np.einsum("ij,ij->i", weighted.view(float), weighted.view(float)))
    weighted *= np.outer(skeleton.weights, 1 / nodes.weights)
    return skeleton._replace(weights=skeleton.weights * sizes), weighted
