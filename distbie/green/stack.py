"""Plane waves in a stack of layers: what leaves each face for what reaches it.

Layer l has the faces 2l (its top) and 2l + 1 (its bottom). Arrays hold one horizontal wavenumber λ per last index.
"""

import numpy as np

from distbie.problem.layers import Layers


def vertical_wavenumbers(k: np.ndarray, horizontal: np.ndarray) -> np.ndarray:
    """γ = √(k² − λ²), (layers, nodes), on the branch with Im γ ≥ 0, which all our contours stay on."""
    gamma = np.sqrt((k[:, None] - horizontal) * (k[:, None] + horizontal))
    return np.where(gamma.imag < 0, -gamma, gamma)


class Stack:
    """The face-to-face scattering matrix S(λ), kept as generalised reflection and transmission coefficients."""

    def __init__(self, layers: Layers, horizontal: np.ndarray) -> None:
        self.gamma = vertical_wavenumbers(layers.k, horizontal)
        bounded = np.isfinite(layers.thickness)[:, None]
        self._across = bounded * np.exp(1j * self.gamma * np.where(bounded, layers.thickness[:, None], 0))
        admittance = layers.eta[:, None] * self.gamma
        fresnel = (admittance[:-1] - admittance[1:]) / (admittance[:-1] + admittance[1:])
        self._off_top, self._off_bottom, self._upward, self._downward = np.zeros((4, *self.gamma.shape), complex)
        self._off_top[0], self._off_bottom[-1] = layers.wall_reflections
        # 1 ± fresnel, without the cancellation that a contrast like air over water would bring
        into_lower, into_upper = 2 * np.stack([admittance[:-1], admittance[1:]]) / (admittance[:-1] + admittance[1:])
        for upper in range(layers.count - 1):
            echo = self._off_top[upper] * self._across[upper] ** 2
            self._upward[upper + 1] = into_upper[upper] / (1 - fresnel[upper] * echo)
            self._off_top[upper + 1] = (echo - fresnel[upper]) / (1 - fresnel[upper] * echo)
        for upper in range(layers.count - 2, -1, -1):
            echo = self._off_bottom[upper + 1] * self._across[upper + 1] ** 2
            self._downward[upper] = into_lower[upper] / (1 + fresnel[upper] * echo)
            self._off_bottom[upper] = (echo + fresnel[upper]) / (1 + fresnel[upper] * echo)
        self._reverberation = 1 / (1 - self._off_top * self._off_bottom * self._across**2)

    def respond(self, reaching: np.ndarray) -> np.ndarray:
        """S · reaching, both (..., faces, nodes), in time proportional to the number of layers."""
        top, bottom = reaching[..., 0::2, :], reaching[..., 1::2, :]
        at_top = (top + self._off_bottom * self._across * bottom) * self._reverberation
        at_bottom = (bottom + self._off_top * self._across * top) * self._reverberation
        leaving = np.zeros(reaching.shape, complex)
        from_above, from_below = leaving[..., 0::2, :], leaving[..., 1::2, :]
        for layer in range(1, len(self.gamma)):
            from_above[..., layer, :] = self._downward[layer - 1] * at_bottom[..., layer - 1, :]
            at_bottom[..., layer, :] += self._across[layer] * from_above[..., layer, :]
        for layer in range(len(self.gamma) - 2, -1, -1):
            from_below[..., layer, :] = self._upward[layer + 1] * at_top[..., layer + 1, :]
            at_top[..., layer, :] += self._across[layer] * from_below[..., layer, :]
        from_above += self._off_top * at_top
        from_below += self._off_bottom * at_bottom
        return leaving

    def entries(self, leaving: np.ndarray, reaching: np.ndarray) -> np.ndarray:
        """S[leaving[i], reaching[i]], (pairs, nodes)."""
        faces, column = np.unique(reaching, return_inverse=True)
        units = np.zeros((len(faces), 2 * len(self.gamma), self.gamma.shape[1]), complex)
        units[np.arange(len(faces)), faces] = 1
        return self.respond(units)[column, leaving]
