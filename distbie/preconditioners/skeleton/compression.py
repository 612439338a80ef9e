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
_LOOSEST, _TIGHTEST = 1e-3, 1e-4
_FAR_END_WEIGHT = 2.0  # of a link's other end, as for a double layer


class Compressed(NamedTuple):
    skeleton: Group
    sending: np.ndarray  # (skeleton's sources, group's sources) the strengths that radiate the same
    hearing: np.ndarray  # (skeleton's targets, group's targets) the interpolation of a field from outside


def tolerance_for(waves: int) -> float:
    """Each wave adds to the cost of an iteration, and to the residual that GMRES must bring down."""
    return max(_LOOSEST / math.sqrt(waves), _TIGHTEST)


def compress(green: Green, group: Group, outside: Outside, tolerance: float) -> Compressed:
    targets, sources, links = group.targets, group.sources, group.links
    sent = green.uncorrected(outside.targets, sources.points) * outside.target_weights[:, None]
    heard = green.uncorrected(targets.points, outside.sources).T
    leaving = group.holds(links["source"])
    sources, sending = _interpolation(tolerance, sources, sent, _rows(sources, links[leaving], "source", "target"))
    targets, hearing = _interpolation(
        tolerance, targets, heard, _FAR_END_WEIGHT * _rows(targets, links[~leaving], "target", "source")
    )
    kept = np.where(leaving, find(sources.labels, links["source"])[0], find(targets.labels, links["target"])[0])
    return Compressed(Group(group.places, targets, sources, links[kept]), sending, hearing)


def _rows(nodes: Nodes, links: np.ndarray, own_end: str, far_end: str) -> np.ndarray:
    """(far ends, nodes) the near correction. It is compressed apart from the kernel, so its ends may lie anywhere."""
    far, row = np.unique(links[far_end], return_inverse=True)
    rows = np.zeros((len(far), len(nodes.labels)), complex)
    rows[row, np.searchsorted(nodes.labels, links[own_end])] = links["value"]
    return rows


def _interpolation(tolerance: float, nodes: Nodes, *blocks: np.ndarray) -> tuple[Nodes, np.ndarray]:
    """Some of the nodes, and T with block ≈ block[:, those] @ T, for blocks of one column per node.

    Pivoted Cholesky of the Gram matrix picks the columns that pivoted QR would, at the speed of a matrix product. It
    halves the digits, of which few are needed.
    """
    matrix, count = np.concatenate(blocks), len(nodes.weights)
    matrix *= nodes.weights
    gram = blas.zherk(1.0, matrix.T) if matrix.size else matrix.T @ matrix  # its conjugate, and so all below
    if gram.diagonal().real.max(initial=0) <= tolerance**2:
        return nodes.only(slice(0)), np.zeros((0, count), complex)
    triangle, pivots, rank, _ = lapack.zpstrf(gram, tol=tolerance**2, overwrite_a=True)
    pivots -= 1
    weighted = np.zeros((rank, count), complex)
    weighted[np.arange(rank), pivots[:rank]] = 1
    weighted[:, pivots[rank:]] = blas.ztrsm(1.0, triangle[:rank, :rank], triangle[:rank, rank:]).conj()
    order = np.argsort(pivots[:rank])
    skeleton, weighted = nodes.only(pivots[:rank][order]), weighted[order]
    interpolation = skeleton.weights[:, None] * weighted / nodes.weights
    return skeleton._replace(weights=skeleton.weights * np.linalg.norm(weighted, axis=1)), interpolation
