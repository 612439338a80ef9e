"""Plane waves in a stack of layers: what leaves each face for what reaches it.

Layer l has the faces 2l (its top) and 2l + 1 (its bottom). Arrays hold one horizontal wavenumber λ per last index.
"""

import cmath

import numpy as np

from distbie.green.layers import Layers, vertical_wavenumbers
from distbie.native.jit import inline, kernel
from distbie.native.lanes import LANES, cadd, cfma, cload, cmul, csplat, cstore, lane_place, pack, unpack

# The coefficients of each layer: a wave's factor across it; what comes back off its top and its bottom face, with all
# the layers beyond; what passes through each of them; and the sum of the echoes between the two.
_KINDS = 6
_ACROSS, _OFF_TOP, _OFF_BOTTOM, _UPWARD, _DOWNWARD, _REVERBERATION = range(_KINDS)


class Stack:
    """The face-to-face scattering matrix S(λ), kept as generalised reflection and transmission coefficients."""

    def __init__(self, layers: Layers, horizontal: np.ndarray) -> None:
        self.gamma = vertical_wavenumbers(layers.k, horizontal)
        walls = np.repeat(np.array(layers.wall_reflections, complex)[:, None], len(horizontal), axis=1)
        for wall, load in enumerate(layers.wall_loads):
            if load:
                walls[wall] = (self.gamma[-wall] - load) / (self.gamma[-wall] + load)
        self._packed = _coefficients(self.gamma, np.array(layers.eta), np.array(layers.thickness), walls)

    def respond(self, reaching: np.ndarray, leaving: np.ndarray) -> None:
        """leaving += S · reaching, both (cases, faces, 2·nodes) in lanes, in time proportional to the layers."""
        _respond(self._packed, reaching, leaving)

    def entries(self, leaving: np.ndarray, reaching: np.ndarray) -> np.ndarray:
        """S[leaving[i], reaching[i]], (pairs, nodes)."""
        faces, column = np.unique(reaching, return_inverse=True)
        units, responses = np.zeros((2, len(faces), 2 * len(self.gamma), self._packed.shape[2]))
        units[np.arange(len(faces)), faces] = pack(np.ones(units.shape[2] // 2, complex))
        self.respond(units, responses)
        return unpack(responses[column, leaving])[:, : self.gamma.shape[1]]


@kernel
def _coefficients(gamma: np.ndarray, eta: np.ndarray, thickness: np.ndarray, walls: np.ndarray) -> np.ndarray:
    """(layers, kinds, 2·nodes) in lanes. `walls` are the (2, nodes) reflections of ceiling and floor, or zero."""
    layers, nodes = gamma.shape
    packed = np.zeros((layers, _KINDS, 2 * (nodes + -nodes % LANES)))
    found = np.zeros((_KINDS, layers), np.complex128)
    across, off_top, off_bottom = found[_ACROSS], found[_OFF_TOP], found[_OFF_BOTTOM]
    upward, downward, reverberation = found[_UPWARD], found[_DOWNWARD], found[_REVERBERATION]
    for node in range(nodes):
        off_top[0], off_bottom[-1] = walls[0, node], walls[1, node]
        for layer in range(layers):
            if thickness[layer] < np.inf:
                across[layer] = cmath.exp(1j * gamma[layer, node] * thickness[layer])
        for below in range(1, layers):
            echo = off_top[below - 1] * across[below - 1] * across[below - 1]
            own, other = eta[below] * gamma[below, node], eta[below - 1] * gamma[below - 1, node]
            off_top[below], upward[below] = _at_interface(own, other, echo)
        for above in range(layers - 2, -1, -1):
            echo = off_bottom[above + 1] * across[above + 1] * across[above + 1]
            own, other = eta[above] * gamma[above, node], eta[above + 1] * gamma[above + 1, node]
            off_bottom[above], downward[above] = _at_interface(own, other, echo)
        lane = lane_place(node)
        for layer in range(layers):
            reverberation[layer] = _inverse(1 - off_top[layer] * off_bottom[layer] * across[layer] * across[layer])
            for kind in range(_KINDS):
                packed[layer, kind, lane] = found[kind, layer].real
                packed[layer, kind, lane + LANES] = found[kind, layer].imag
    return packed


@inline
def _at_interface(own: complex, other: complex, echo: complex) -> tuple[complex, complex]:
    """Reflection and transmission between two admittances ηγ, where the other side sends back `echo` of what enters.

    2·own/(own + other) is 1 + fresnel, without the cancellation that a contrast like air over water would bring.
    """
    share = _inverse(own + other)
    fresnel = (own - other) * share
    repeated = _inverse(1 + fresnel * echo)
    return (echo + fresnel) * repeated, 2 * own * share * repeated


@inline
def _inverse(z: complex) -> complex:
    """numba's own division raises an error at zero."""
    size = 1 / (abs(z.real) + abs(z.imag))
    real, imag = z.real * size, z.imag * size
    size /= real * real + imag * imag
    return complex(real * size, -imag * size)


@kernel
def _respond(coefficients: np.ndarray, reaching: np.ndarray, leaving: np.ndarray) -> None:
    layers, _, size = coefficients.shape
    for case in range(len(reaching)):
        for q in range(0, size, 2 * LANES):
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
