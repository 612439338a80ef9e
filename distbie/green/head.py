"""The head of the reaction field between points, summed directly over its nodes in λ."""

from typing import NamedTuple

import numpy as np

from distbie.green import contours
from distbie.green.layers import Layers
from distbie.green.points import positions
from distbie.green.stack import Stack
from distbie.native.floats import TINY

ROUGH_TOLERANCE = 1e-2  # from here on single precision will do, which is ten times as fast
_WAVES_AT_ONCE = 2**21  # points times nodes; 32 MB
_FEWEST_NODES_AT_ONCE = 16
_DEEPEST_DECAY = 30  # exp(−30) is nothing to a rough sum, and smaller single-precision products are slow


class _Rule(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray
    stack: Stack


class _FaceWaves(NamedTuple):
    points: np.ndarray  # which of them lie in the face's layer
    waves: np.ndarray  # (those points, nodes) exp(iλx + iγh)


class DirectHead:
    def __init__(self, layers: Layers, route: contours.Route, tolerance: float) -> None:
        self._layers, self._route, self._tolerance = layers, route, tolerance
        self._rules: dict[tuple[float, float], _Rule] = {}

    def __call__(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """(T, S)."""
        layers = self._layers
        result = np.zeros((len(targets), len(sources)), complex)
        if not (layers.reflects and result.size):
            return result
        z = np.concatenate([positions(targets), positions(sources)])
        rule = self._rule(width=np.ptp(z.real), height=2 * np.ptp(np.concatenate([z.imag, layers.levels])))
        step = max(_FEWEST_NODES_AT_ONCE, _WAVES_AT_ONCE // (len(z) + len(layers.faces) ** 2))
        for start in range(0, len(rule.nodes), step):
            nodes, weights = rule.nodes[start : start + step], rule.weights[start : start + step]
            stack = rule.stack if len(rule.nodes) <= step else Stack(layers, nodes)
            self._add(result, _Rule(nodes, weights, stack), targets, sources, z.real.mean())
        return result

    def _rule(self, width: float, height: float) -> _Rule:
        """Sizes are rounded up to half octaves, so that similar blocks share a rule."""
        width, height = (2 ** (np.ceil(2 * np.log2(max(size, TINY))) / 2) for size in (width, height))
        if (width, height) not in self._rules:
            half, weights = contours.head(self._layers, self._route, width, height, self._tolerance)
            nodes = np.r_[half, -half]
            self._rules[width, height] = _Rule(nodes, np.r_[weights, weights], Stack(self._layers, nodes))
        return self._rules[width, height]

    def _add(self, result: np.ndarray, rule: _Rule, targets: np.ndarray, sources: np.ndarray, middle: float) -> None:
        """Waves go from the sources to each face b, through the medium to each face a, and on to the targets."""
        outgoing = self._face_waves(sources, middle, -rule.nodes, rule.stack.gamma)
        incoming = self._face_waves(targets, middle, rule.nodes, rule.stack.gamma)
        if not (outgoing and incoming):
            return
        a, b = np.meshgrid(list(incoming), list(outgoing))
        responses = rule.stack.entries(a.ravel(), b.ravel()).reshape(*a.shape, -1)
        weights = rule.weights * 0.25j / np.pi
        for (face, (columns, waves)), response in zip(outgoing.items(), responses):
            gamma = rule.stack.gamma[face // 2]
            sent = waves * _strengths(sources[columns], rule.nodes, gamma if face & 1 else -gamma, waves.dtype)
            factors = (response * (weights / gamma)).astype(waves.dtype)
            arriving = np.zeros((len(targets), len(rule.nodes)), waves.dtype)
            for (rows, wave), factor in zip(incoming.values(), factors):
                arriving[rows] += wave * factor
            result[:, columns] += arriving @ sent.T

    def _face_waves(
        self, points: np.ndarray, middle: float, horizontal: np.ndarray, gamma: np.ndarray
    ) -> dict[int, _FaceWaves]:
        """For each face whose layer holds some of the points. x is measured from `middle`."""
        found = {}
        for face in np.flatnonzero(np.isfinite(self._layers.faces)):
            chosen = np.flatnonzero(points["region"] == face // 2)
            if len(chosen):
                z = (points["anchor"][chosen] - complex(middle, self._layers.faces[face])) + points["offset"][chosen]
                waves = self._waves(np.c_[z.real, abs(z.imag)], np.stack([horizontal, gamma[face // 2]]))
                found[face] = _FaceWaves(chosen, waves)
        return found

    def _waves(self, places: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
        """exp(i·places·wavenumbers), for (points, 2) and (2, nodes)."""
        phase, decay = places @ wavenumbers.real, places @ wavenumbers.imag
        if self._tolerance < ROUGH_TOLERANCE:
            return np.exp(1j * phase - decay)
        phase = phase.astype(np.float32)
        size = np.exp(-np.minimum(decay, _DEEPEST_DECAY).astype(np.float32))
        waves = np.empty(phase.shape, np.complex64)
        waves.real = size * np.cos(phase)
        waves.imag = size * np.sin(phase)
        return waves


def _strengths(sources: np.ndarray, horizontal: np.ndarray, vertical: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """(sources, nodes) the factor by which each charge and dipole multiplies the wave exp(−iλx + i·vertical·y)."""
    dipole, normal = sources["dipole"], sources["normal"]
    moments = np.c_[sources["charge"], dipole * normal.real, dipole * normal.imag]
    slopes = np.stack([np.ones(len(vertical)), -1j * horizontal, 1j * vertical])
    return moments.astype(dtype) @ slopes.astype(dtype)
