"""Plane waves in a stack of layers: what leaves each face for what reaches it.

Layer l has the faces 2l (its top) and 2l + 1 (its bottom). Arrays hold one horizontal wavenumber λ per last index.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distbie.green.layers import Layers, vertical_wavenumbers
from distbie.native.exponential import wave
from distbie.native.indices import run_edges
from distbie.native.jit import inline, kernel
from distbie.native.lanes import (
    LANES,
    cadd,
    cfma,
    cinverse,
    cload,
    cmul,
    csplat,
    cstore,
    csub,
    pack,
    unpack,
    upper_root,
)

# The coefficients of each held layer: a wave's factor across it; what comes back off its top and its bottom face, with
# all the layers beyond; what passes through each of them and on to the next held layer; and the sum of the echoes
# between the two.
_KINDS = 6
_ACROSS, _OFF_TOP, _OFF_BOTTOM, _UPWARD, _DOWNWARD, _REVERBERATION = range(_KINDS)
_GROUP = 2 * LANES  # doubles that hold one group of complex numbers


class _Medium(NamedTuple):
    k: np.ndarray
    eta: np.ndarray
    thickness: np.ndarray
    place: np.ndarray  # of each layer among the held ones, or −1


class Stack:
    """The face-to-face scattering matrix S(λ), kept as generalised reflection and transmission coefficients.

    Only the *held* layers take memory, and the faces are numbered among those. The rest act through them.
    """

    def __init__(self, layers: Layers, horizontal: np.ndarray, held: np.ndarray | None = None) -> None:
        """`held` are ascending; by default all."""
        held = np.arange(layers.count) if held is None else held
        place, self._nodes = np.full(layers.count, -1), len(horizontal)
        place[held] = np.arange(len(held))
        if padding := -len(horizontal) % LANES:
            horizontal = np.append(horizontal, np.full(padding, horizontal[-1]))
        walls = np.repeat(np.array(layers.wall_reflections, complex)[:, None], len(horizontal), axis=1)
        for wall, load in enumerate(layers.wall_loads):
            if load:
                gamma = vertical_wavenumbers(layers.k[[-wall]], horizontal)[0]
                walls[wall] = (gamma - load) / (gamma + load)
        self.vertical = np.empty((len(held), 2 * len(horizontal)))  # γ, in lanes
        self._packed = np.empty((len(held), _KINDS, 2 * len(horizontal)))
        medium = _Medium(np.array(layers.k, complex), np.array(layers.eta, complex), np.array(layers.thickness), place)
        _fill(medium, pack(horizontal), pack(walls), self.vertical, self._packed)

    @cached_property
    def gamma(self) -> np.ndarray:
        """(held layers, nodes)."""
        return unpack(self.vertical)[:, : self._nodes]

    def gamma_of(self, layer: int) -> np.ndarray:
        return unpack(self.vertical[layer])[: self._nodes]

    def respond(self, reaching: np.ndarray, leaving: np.ndarray) -> None:
        """leaving += S · reaching, both (cases, faces, 2·nodes) in lanes, in time proportional to the held layers."""
        _respond(self._packed, reaching, leaving)

    def entries(self, leaving: np.ndarray, reaching: np.ndarray) -> np.ndarray:
        """S[leaving[i], reaching[i]], (pairs, nodes)."""
        order = np.argsort(reaching, kind="stable")
        found = np.empty((len(order), self._packed.shape[2]))
        _entries(self._packed, leaving[order], reaching[order], run_edges(reaching[order]), order, found)
        return unpack(found)[:, : self._nodes]


@kernel
def _fill(medium: _Medium, horizontal: np.ndarray, walls: np.ndarray, vertical: np.ndarray, out: np.ndarray) -> None:
    """`walls` are the (2, 2·nodes) reflections of ceiling and floor, or zero. Each group of nodes is done alone."""
    layers, size = len(medium.k), len(horizontal)
    admittances, crossings = np.empty((2, layers * _GROUP))
    for q in range(0, size, _GROUP):
        along = cload(horizontal, q)
        for layer in range(layers):
            k, thickness = csplat(medium.k[layer]), medium.thickness[layer]
            gamma = upper_root(cmul(csub(k, along), cadd(k, along)))
            cstore(admittances, layer * _GROUP, cmul(gamma, csplat(medium.eta[layer])))
            cstore(crossings, layer * _GROUP, wave(gamma, thickness) if thickness < np.inf else csplat(0j))
            if medium.place[layer] >= 0:
                cstore(vertical, medium.place[layer] * size + q, gamma)
        for from_top in (True, False):
            wall = cload(walls, q if from_top else size + q)
            _away_from_wall(medium.place, admittances, crossings, wall, from_top, out, q)
        for at in range(q, len(out) * _KINDS * size, _KINDS * size):
            across = cload(out, at + _ACROSS * size)
            both = cmul(cload(out, at + _OFF_TOP * size), cload(out, at + _OFF_BOTTOM * size))
            cstore(out, at + _REVERBERATION * size, cinverse(csub(csplat(1 + 0j), cmul(both, cmul(across, across)))))


@inline
def _away_from_wall(
    place: np.ndarray,
    admittances: np.ndarray,
    crossings: np.ndarray,
    wall: Any,
    from_top: bool,
    out: np.ndarray,
    q: int,
) -> None:
    """Each layer's coefficients toward the ceiling, or toward the floor, from those of the layer before it."""
    layers, size = len(place), out.shape[2]
    off, onward, other, across = wall, csplat(0j), csplat(0j), csplat(0j)
    for step in range(layers):
        layer = step if from_top else layers - 1 - step
        own = cload(admittances, layer * _GROUP)
        if step:
            off, through = _at_interface(own, other, cmul(off, cmul(across, across)))
            onward = cmul(onward, through)
        other, across = own, cload(crossings, layer * _GROUP)
        if place[layer] >= 0:
            at = place[layer] * _KINDS * size + q
            cstore(out, at + _ACROSS * size, across)
            cstore(out, at + (_OFF_TOP if from_top else _OFF_BOTTOM) * size, off)
            cstore(out, at + (_UPWARD if from_top else _DOWNWARD) * size, onward)
            onward = csplat(1 + 0j)
        else:
            onward = cmul(onward, across)


@inline
def _at_interface(own: Any, other: Any, echo: Any) -> tuple:
    """Reflection and transmission between two admittances ηγ, where the other side sends back `echo` of what enters.

    The second is not taken from the first, which would cancel at a contrast like air over water.
    """
    both, contrast = cadd(own, other), csub(own, other)
    share = cinverse(cfma(contrast, echo, both))
    return cmul(cfma(both, echo, contrast), share), cmul(cadd(own, own), share)


@kernel
def _entries(
    coefficients: np.ndarray, a: np.ndarray, b: np.ndarray, edges: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    """out[rows[i]] = S[a[i], b[i]]. Each run of equal b visits only the layers between its faces."""
    size = coefficients.shape[2]
    for run in range(len(edges) - 1):
        first = last = b[edges[run]] >> 1
        for i in range(edges[run], edges[run + 1]):
            first, last = min(first, a[i] >> 1), max(last, a[i] >> 1)
        shape = 1, 2 * (last + 1 - first), size
        unit, leaving = np.zeros(shape), np.zeros(shape)
        for q in range(0, size, _GROUP):
            cstore(unit, (b[edges[run]] - 2 * first) * size + q, csplat(1 + 0j))
        _respond(coefficients[first : last + 1], unit, leaving)
        for i in range(edges[run], edges[run + 1]):
            for q in range(0, size, _GROUP):
                cstore(out, rows[i] * size + q, cload(leaving, (a[i] - 2 * first) * size + q))


@kernel
def _respond(coefficients: np.ndarray, reaching: np.ndarray, leaving: np.ndarray) -> None:
    layers, _, size = coefficients.shape
    for case in range(len(reaching)):
        for q in range(0, size, _GROUP):
            for downward in (True, False):  # what arrives at each bottom face, then at each top face
                entering = csplat(0j)
                for step in range(layers):
                    layer = step if downward else layers - 1 - step
                    at = _KINDS * layer * size + q
                    across = cload(coefficients, at + _ACROSS * size)
                    reverberation = cload(coefficients, at + _REVERBERATION * size)
                    off_behind = cload(coefficients, at + (_OFF_TOP if downward else _OFF_BOTTOM) * size)
                    off_ahead = cload(coefficients, at + (_OFF_BOTTOM if downward else _OFF_TOP) * size)
                    behind = ((case * layers + layer) * 2 + (0 if downward else 1)) * size + q
                    ahead = behind + (size if downward else -size)
                    own = cfma(cmul(off_behind, across), cload(reaching, behind), cload(reaching, ahead))
                    arriving = cfma(own, reverberation, cmul(across, entering))
                    cstore(leaving, behind, cadd(cload(leaving, behind), entering))
                    cstore(leaving, ahead, cfma(off_ahead, arriving, cload(leaving, ahead)))
                    entering = cmul(cload(coefficients, at + (_DOWNWARD if downward else _UPWARD) * size), arriving)
