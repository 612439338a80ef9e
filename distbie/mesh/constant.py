"""The paper's discretisation: straight elements of constant density, the midpoint rule, and a closed-form self term."""

import heapq
from functools import cache

import numpy as np

from distbie.errors import InputError
from distbie.green.contours import gauss_legendre
from distbie.mesh.arcs import offsets_along
from distbie.mesh.elements import element_type
from distbie.native.indices import holders, offsets
from distbie.parallel.comm import Comm
from distbie.problem.scene import Scene


def constant_elements(comm: Comm, scene: Scene, arcs: np.ndarray, total: int) -> np.ndarray:
    """This rank's even share of `total` elements. No rank makes the others'. Collective."""
    wet = np.flatnonzero(arcs["dry"] == 0)
    if not len(wet):
        return np.zeros(0, element_type(2))
    ruler = cache(lambda n: _Ruler(scene, arcs[wet[n : n + 1]]))
    lengths = comm.concatenate(np.array([ruler(n).length for n in np.arange(len(wet))[comm.share(len(wet))]]))
    curved = np.array([not scene.layout.outlines[obstacle].straight for obstacle in arcs["obstacle"][wet]])
    # Chords must stay off the interfaces at which a curved arc starts and ends, and enclose something.
    least = 1 + curved + (arcs["anchor"][wet, 0] == arcs["anchor"][wet, 1])
    counts = _apportion(lengths, least, total)
    start, share = offsets(counts), comm.share(total)
    elements = np.zeros(share.stop - share.start, element_type(2))
    for n in np.flatnonzero((start[:-1] < share.stop) & (start[1:] > share.start)):
        first, past = max(start[n], share.start), min(start[n + 1], share.stop)
        u = ruler(n).fractions((np.arange(first, past + 1) - start[n]) / counts[n])
        ends = offsets_along(scene, arcs[wet[n : n + 1]], np.zeros(1, int), u[None])[0][0]
        part, arc = elements[first - share.start : past - share.start], arcs[wet[n]]
        part["arc"], part["obstacle"], part["layer"], part["anchor"] = (
            wet[n],
            arc["obstacle"],
            arc["layer"],
            arc["anchor"][0],
        )
        part["u"], part["end_offset"] = np.c_[u[:-1], u[1:]], np.c_[ends[:-1], ends[1:]]
        part["shape"], part["length"] = np.c_[ends[1:] + ends[:-1], np.diff(ends)] / 2, abs(np.diff(ends))
    elements["end_anchor"], elements["tag"] = elements["anchor"][:, None], np.arange(share.start, share.stop)
    elements["region"], elements["charge"][:, 0] = elements["layer"], 1
    return elements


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

    def __init__(self, scene: Scene, arc: np.ndarray) -> None:
        outline = scene.layout.outlines[arc["obstacle"][0]]
        self.length, self._along = arc["length"][0], None
        if outline.straight:
            return
        first, span = arc["t"][0, 0], np.diff(arc["t"][0])[0]
        self._u = u = np.linspace(0, 1, 2 + int(4 * len(outline.samples) * span / outline.period))
        nodes, weights = gauss_legendre(4)
        speeds = span * abs(outline.at(first + span * (u[:-1, None] + u[1] * (nodes + 1) / 2), 1))
        self._along = np.concatenate([[0], np.cumsum(speeds @ weights * u[1] / 2)])
        self.length, self._slopes = self._along[-1], 1 / (span * abs(outline.at(first + span * u, 1)))

    def fractions(self, of_length: np.ndarray) -> np.ndarray:
        """Of the parameter, by cubic Hermite interpolation."""
        if self._along is None:
            return of_length
        n = np.minimum(holders(self._along, of_length * self.length), len(self._u) - 2)
        step, rise = self._along[n + 1] - self._along[n], self._u[n + 1] - self._u[n]
        x = (of_length * self.length - self._along[n]) / step
        bend = (1 - x) * (step * self._slopes[n] - rise) - x * (step * self._slopes[n + 1] - rise)
        return self._u[n] + x * (rise + (1 - x) * bend)


def self_terms(scene: Scene, elements: np.ndarray) -> np.ndarray:
    """The integral of the free-space kernel's logarithm over each element, at its midpoint."""
    k, length = scene.layers.k[elements["layer"]], elements["length"]
    return (0.25j - (np.euler_gamma + np.log(k * length / 4) - 1) / (2 * np.pi)) * length


def lies_on_a_face(scene: Scene, elements: np.ndarray) -> np.ndarray:
    """There the reaction field is singular too, and the paper's self term does not exist."""
    return np.isin(elements["anchor"].imag, scene.layers.levels) & (elements["shape"].imag == 0).all(axis=1)
