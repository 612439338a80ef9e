"""Plane waves in a stack of layers: what leaves each face for what reaches it.

Layer l has the faces 2l (its top) and 2l + 1 (its bottom). Arrays hold one horizontal wavenumber λ per last index.
"""

import numpy as np

from distbie.native.jit import kernel
from distbie.native.lanes import LANES, cadd, cfma, cload, cmul, csplat, cstore, pack, unpack
from distbie.problem.layers import Layers


def vertical_wavenumbers(k: np.ndarray, horizontal: np.ndarray) -> np.ndarray:
    """γ = √(k² − λ²), (layers, nodes), on the branch with Im γ ≥ 0, which all our contours stay on."""
    gamma = np.sqrt((k[:, None] - horizontal) * (k[:, None] + horizontal))
    return np.where(gamma.imag < 0, -gamma, gamma)


class Stack:
    """The face-to-face scattering matrix S(λ), kept as generalised reflection and transmission coefficients."""

    def __init__(self, layers: Layers, horizontal: np.ndarray) -> None:
        self.gamma = vertical_wavenumbers(layers.k, horizontal)
        coefficients = np.zeros((layers.count, 6, len(horizontal) + -len(horizontal) % LANES), complex)
        across, off_top, off_bottom, upward, downward, reverberation = coefficients[..., : len(horizontal)].swapaxes(
            0, 1
        )
        bounded = np.isfinite(layers.thickness)
        across[bounded] = np.exp(1j * self.gamma[bounded] * layers.thickness[bounded, None])
        admittance = layers.eta[:, None] * self.gamma
        both = admittance[:-1] + admittance[1:]
        fresnel = (admittance[:-1] - admittance[1:]) / both
        off_top[0], off_bottom[-1] = layers.wall_reflections
        # 2·admittance/both is 1 ± fresnel, without the cancellation that a contrast like air over water would bring.
        for upper in range(layers.count - 1):
            echo = off_top[upper] * across[upper] ** 2
            upward[upper + 1] = 2 * admittance[upper + 1] / both[upper] / (1 - fresnel[upper] * echo)
            off_top[upper + 1] = (echo - fresnel[upper]) / (1 - fresnel[upper] * echo)
        for upper in range(layers.count - 2, -1, -1):
            echo = off_bottom[upper + 1] * across[upper + 1] ** 2
            downward[upper] = 2 * admittance[upper] / both[upper] / (1 + fresnel[upper] * echo)
            off_bottom[upper] = (echo + fresnel[upper]) / (1 + fresnel[upper] * echo)
        reverberation[:] = 1 / (1 - off_top * off_bottom * across**2)
        self._packed = pack(coefficients)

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
def _respond(coefficients: np.ndarray, reaching: np.ndarray, leaving: np.ndarray) -> None:
    layers, _, size = coefficients.shape
    for case in range(len(reaching)):
        for q in range(0, size, 2 * LANES):
            for downward in (True, False):  # what arrives at each bottom face, then at each top face
                entering = csplat(0j)
                for step in range(layers):
                    layer = step if downward else layers - 1 - step
                    at = 6 * layer * size + q
                    across, reverberation = cload(coefficients, at), cload(coefficients, at + 5 * size)
                    off_behind = cload(coefficients, at + (1 if downward else 2) * size)
                    off_ahead = cload(coefficients, at + (2 if downward else 1) * size)
                    behind = ((case * layers + layer) * 2 + (0 if downward else 1)) * size + q
                    ahead = behind + (size if downward else -size)
                    own = cfma(cmul(off_behind, across), cload(reaching, behind), cload(reaching, ahead))
                    arriving = cfma(own, reverberation, cmul(across, entering))
                    cstore(leaving, behind, cadd(cload(leaving, behind), entering))
                    cstore(leaving, ahead, cfma(off_ahead, arriving, cload(leaving, ahead)))
                    entering = cmul(cload(coefficients, at + (4 if downward else 3) * size), arriving)
