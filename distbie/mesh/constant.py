"""The paper's mesh: straight elements of constant density, as equal in length as corners and crossings allow."""

import heapq
from functools import cache

import numpy as np

from distbie.errors import InputError
from distbie.green.contours import gauss_legendre
from distbie.mesh.arcs import is_wet, offsets_along
from distbie.mesh.elements import STRAIGHT_TERMS, blank_elements, element_type
from distbie.native.indices import holders, offsets
from distbie.parallel.comm import Comm
from distbie.problem.scene import Scene

_RULER_STEPS, _RULER_NODES = 4, 4  # per sample of the outline, and per step; far finer than equal lengths need


def constant_elements(comm: Comm, scene: Scene, arcs: np.ndarray, total: int) -> np.ndarray:
    """This rank's even share of `total` elements. No rank makes the others'. Collective."""
    wet = np.flatnonzero(is_wet(arcs))
    if not len(wet):
        return np.zeros(0, element_type(STRAIGHT_TERMS))
    ruler = cache(lambda n: _Ruler(scene, arcs[wet[n]]))
    lengths = comm.concatenate(np.array([ruler(n).length for n in np.arange(len(wet))[comm.share(len(wet))]]))
    # Chords must stay off the interfaces at which a curved arc starts and ends, and enclose something.
    is_closed = arcs["anchor"][wet, 0] == arcs["anchor"][wet, 1]
    counts = _apportion(lengths, 1 + ~arcs["straight"][wet] + is_closed, total)
    start, share = offsets(counts), comm.share(total)
    elements = blank_elements(share.stop - share.start, element_type(STRAIGHT_TERMS))
    for n in np.flatnonzero((start[:-1] < share.stop) & (start[1:] > share.start)):
        first, past = max(start[n], share.start), min(start[n + 1], share.stop)
        u = ruler(n).fractions((np.arange(first, past + 1) - start[n]) / counts[n])
        _fill_chords(elements[first - share.start : past - share.start], scene, arcs, wet[n], u)
    elements["tag"] = np.arange(share.start, share.stop)
    return elements


def _fill_chords(elements: np.ndarray, scene: Scene, arcs: np.ndarray, arc: int, u: np.ndarray) -> None:
    """Between consecutive fractions u of one arc."""
    ends = offsets_along(scene, arcs[[arc]], np.zeros(1, int), u[None])[0][0]
    elements["arc"] = arc
    elements["obstacle"], elements["layer"] = arcs["obstacle"][arc], arcs["layer"][arc]
    elements["sides"] = arcs["sides"][arc]
    elements["anchor"] = elements["end_anchor"] = arcs["anchor"][arc, 0]
    elements["u"] = np.c_[u[:-1], u[1:]]
    elements["end_offset"] = np.c_[ends[:-1], ends[1:]]
    elements["shape"] = np.c_[ends[1:] + ends[:-1], np.diff(ends)] / 2
    elements["length"] = abs(np.diff(ends))


def _apportion(lengths: np.ndarray, least: np.ndarray, total: int) -> np.ndarray:
    """Counts that add up to `total`, with element lengths as equal as whole numbers allow."""
    if total < least.sum():
        raise InputError(
            "solver.elements", f"corners and interface crossings need at least {least.sum()}; ask for more"
        )
    counts = np.maximum(np.floor(lengths * ((total - least.sum()) / lengths.sum())).astype(np.int64), least)
    waiting = [(-length / (count + 0.5), n) for n, (length, count) in enumerate(zip(lengths, counts))]
    heapq.heapify(waiting)
    for _ in range(total - counts.sum()):
        n = waiting[0][1]
        counts[n] += 1
        heapq.heapreplace(waiting, (-lengths[n] / (counts[n] + 0.5), n))
    return counts


class _Ruler:
    """Arc length along one arc, and its inverse."""

    def __init__(self, scene: Scene, arc: np.void) -> None:
        self.length, self._is_straight = arc["length"], arc["straight"]
        if self._is_straight:
            return
        outline = scene.layout.outlines[arc["obstacle"]]
        first, span = arc["t"][0], arc["t"][1] - arc["t"][0]
        self._u = u = np.linspace(0, 1, 2 + int(_RULER_STEPS * len(outline.samples) * span / outline.period))
        nodes, weights = gauss_legendre(_RULER_NODES)
        speeds = span * abs(outline.at(first + span * (u[:-1, None] + u[1] * (nodes + 1) / 2), 1, arc["edge"]))
        self._along = np.concatenate([[0], np.cumsum(speeds @ weights * u[1] / 2)])
        self._slopes = 1 / (span * abs(outline.at(first + span * u, 1, arc["edge"])))
        self.length = self._along[-1]

    def fractions(self, of_length: np.ndarray) -> np.ndarray:
        """Of the parameter, by cubic Hermite interpolation."""
        if self._is_straight:
            return of_length
        n = np.minimum(holders(self._along, of_length * self.length), len(self._u) - 2)
        step, rise = self._along[n + 1] - self._along[n], self._u[n + 1] - self._u[n]
        x = (of_length * self.length - self._along[n]) / step
        bend = (1 - x) * (step * self._slopes[n] - rise) - x * (step * self._slopes[n + 1] - rise)
        return self._u[n] + x * (rise + (1 - x) * bend)


def lies_on_a_face(scene: Scene, elements: np.ndarray) -> np.ndarray:
    """There the reaction field is singular too, and the paper's self term does not exist."""
    return np.isin(elements["anchor"].imag, scene.layers.levels) & (elements["shape"].imag == 0).all(axis=1)
