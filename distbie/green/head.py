"""The head of the reaction field between points, summed directly over its nodes in λ."""

import math
from typing import NamedTuple

import numpy as np

from distbie.green import contours
from distbie.green.layers import Layers
from distbie.green.stack import Stack
from distbie.native.exponential import cexp
from distbie.native.jit import allocating, inline, kernel, subroutine
from distbie.native.lanes import LANES, at_least, cfma, cload, cmul, csplat, cstore, pack, splat

ROUGH_TOLERANCE = 1e-3  # from here on single precision will do, which is twice as fast
# Points times nodes in one batch. The first keeps it in the cache. But a product needs
# so many nodes to run at full speed, as long as they fit the second, which is some 40 MB.
_USUAL_WAVES, _FEWEST_NODES, _MOST_WAVES = 2**16, 256, 2**19
_MOST_KEPT = 2**18  # entries of the medium's response that a rule keeps for the next block
_DEEPEST_DECAY = {np.float32: 18.0, np.float64: np.inf}  # nothing to a rough sum, and smaller products are slow


class _Spectrum(NamedTuple):
    """Some nodes in λ, for the layers that hold points. The last axes are in lanes."""

    horizontal: np.ndarray  # (2·nodes,) iλ
    vertical: np.ndarray  # (layers, 2·nodes) iγ
    faces: np.ndarray  # (layers, 2) their y
    radiating: np.ndarray  # those of the layers that hold sources
    responses: np.ndarray  # (one of those, its face, target's layer, its face, 2·nodes) S, weighted


class _Side(NamedTuple):
    points: np.ndarray
    layer: np.ndarray  # each one's place among the spectrum's layers, or −1 inside an obstacle


class DirectHead:
    def __init__(self, layers: Layers, contour: contours.Contour, tolerance: float) -> None:
        self._layers, self._contour, self._tolerance = layers, contour, tolerance
        self._precision = np.float32 if tolerance >= ROUGH_TOLERANCE else np.float64
        self._rules: dict[tuple[float, ...], contours.Rule] = {}
        self._spectra: dict[tuple, _Spectrum] = {}

    def add(self, result: np.ndarray, targets: np.ndarray, sources: np.ndarray, extent: complex = 0j) -> None:
        """To a (T, S) block. The contour suits the width + i·height `extent`, or else the points and faces."""
        layers = self._layers
        if not (layers.reflects and len(targets) and len(sources)):
            return
        present, target_layer, source_layer, low, high = _survey(layers.count, targets, sources)
        if not len(present):
            return
        height = max(high.imag, layers.levels[-1]) - min(low.imag, layers.levels[0])
        extent = extent or complex(high.real - low.real, height)
        sizes = tuple(_rounded_up(max(size, 1 / layers.largest_k)) for size in (extent.real, 2 * extent.imag))
        radiating = np.flatnonzero(np.bincount(source_layer + 1)[1:])
        rows = len(targets) + len(sources) + len(present) * len(radiating)
        step = LANES * max(min(max(_USUAL_WAVES // rows, _FEWEST_NODES), _MOST_WAVES // rows) // LANES, 1)
        sides = _Side(targets, target_layer), _Side(sources, source_layer)
        limits = (low.real + high.real) / 2, _DEEPEST_DECAY[self._precision], np.empty(0, self._precision)
        count = len(self._rule(sizes)[0])
        for start in range(0, count, step):
            _add(self._spectrum(sizes, present, radiating, start, min(start + step, count)), *sides, *limits, result)

    def _rule(self, sizes: tuple[float, ...]) -> contours.Rule:
        """Both halves of the contour, padded to whole lanes."""
        if sizes not in self._rules:
            problem = self._layers, self._contour, sizes[0], sizes[1], self._tolerance
            half, weights = contours.head(*problem)
            if self._tolerance >= ROUGH_TOLERANCE:  # a wide skeleton's blocks are nearly all head
                half, weights = min((half, weights), contours.joined(*contours.even_head(*problem)[:2]), key=_nodes)
            self._rules[sizes] = contours.with_both_signs(half, weights)
        return self._rules[sizes]

    def _spectrum(
        self, sizes: tuple[float, ...], present: np.ndarray, radiating: np.ndarray, first: int, past: int
    ) -> _Spectrum:
        key = sizes, present.tobytes(), radiating.tobytes(), first, past
        if key in self._spectra:
            return self._spectra[key]
        nodes, weights = (part[first:past] for part in self._rule(sizes))
        stack = Stack(self._layers, nodes, present)
        b, a = np.divmod(np.arange(4 * len(radiating) * len(present)), 2 * len(present))
        b = 2 * radiating[b // 2] + b % 2
        responses = stack.entries(a, b) * (weights * (0.25j / np.pi) / stack.gamma)[b // 2]
        spectrum = _Spectrum(
            pack(1j * nodes),
            pack(1j * stack.gamma),
            self._layers.faces.reshape(-1, 2)[present],
            radiating,
            pack(responses).reshape(len(radiating), 2, len(present), 2, 2 * len(nodes)),
        )
        if responses.size // len(nodes) * len(self._rule(sizes)[0]) <= _MOST_KEPT:
            self._spectra[key] = spectrum
        return spectrum


def _nodes(rule: contours.Rule) -> int:
    return len(rule[0])


def _rounded_up(size: float) -> float:
    """To quarter octaves, so that similar blocks share a rule."""
    return 2 ** (math.ceil(4 * math.log2(size)) / 4)


@kernel
def _survey(layers: int, targets: np.ndarray, sources: np.ndarray) -> tuple:
    """The layers that hold points, each side's places among those, and the corners of the box around the points."""
    place = np.full(layers + 1, -1)
    bounds = np.array([np.inf, np.inf, -np.inf, -np.inf])
    for target in targets:
        _note(target.region, target.anchor + target.offset, place, bounds)
    for source in sources:
        _note(source.region, source.anchor + source.offset, place, bounds)
    present, count = np.empty(layers, np.int64), 0
    for layer in range(layers):
        if place[layer] == 0:
            present[count], place[layer] = layer, count
            count += 1
    of_targets, of_sources = np.empty(len(targets), np.int64), np.empty(len(sources), np.int64)
    for i in range(len(targets)):
        of_targets[i] = place[min(targets[i].region, layers)]
    for j in range(len(sources)):
        of_sources[j] = place[min(sources[j].region, layers)]
    return present[:count], of_targets, of_sources, complex(bounds[0], bounds[1]), complex(bounds[2], bounds[3])


@inline
def _note(region: int, z: complex, place: np.ndarray, bounds: np.ndarray) -> None:
    if region < len(place) - 1:
        place[region] = 0
        bounds[0], bounds[1] = min(bounds[0], z.real), min(bounds[1], z.imag)
        bounds[2], bounds[3] = max(bounds[2], z.real), max(bounds[3], z.imag)


@subroutine
def _fill_waves(
    spectrum: _Spectrum, layer: int, side: int, x: float, y: float, deepest: float, out: np.ndarray
) -> None:
    """exp(iλx + iγ|y|)."""
    size = len(spectrum.horizontal)
    for q in range(0, size, 2 * LANES):
        along, up = cload(spectrum.horizontal, q), cload(spectrum.vertical, layer * size + q)
        decay = at_least(along[0] * splat(x) + up[0] * splat(abs(y)), splat(-deepest))
        cstore(out, side * size + q, cexp((decay, along[1] * splat(x) + up[1] * splat(abs(y)))))


@kernel
def _add(
    spectrum: _Spectrum,
    targets: _Side,
    sources: _Side,
    middle: float,
    deepest: float,
    like: np.ndarray,
    out: np.ndarray,
) -> None:
    """Waves go from the sources to each face b, through the medium to each face a, and on to the targets.

    x is measured from `middle`. The product is a real one, in the precision of `like`: each source has two rows, which
    give the real and the imaginary part against a target's lanes.
    """
    size, faces = len(spectrum.horizontal), spectrum.faces
    rows = _those_with(targets.layer, -1, False)
    incoming, work = np.zeros((len(rows), 2 * size)), np.empty(2 * size)
    for i in range(len(rows)):
        target, layer = targets.points[rows[i]], targets.layer[rows[i]]
        for side in range(2):
            if np.isfinite(faces[layer, side]):
                z = (target.anchor - complex(middle, faces[layer, side])) + target.offset
                _fill_waves(spectrum, layer, side, z.real, z.imag, deepest, incoming[i])

    for n in range(len(spectrum.radiating) if len(rows) else 0):
        layer = spectrum.radiating[n]
        columns = _those_with(sources.layer, layer, True)
        first, past = int(np.isinf(faces[layer, 0])), 1 + int(np.isfinite(faces[layer, 1]))
        arriving = np.empty((len(rows), (past - first) * size), like.dtype)
        sent = np.empty((2 * len(columns), (past - first) * size), like.dtype)
        for side in range(first, past):
            at = (side - first) * size
            for i in range(len(rows)):
                _mix(spectrum.responses[n, side, targets.layer[rows[i]]], incoming[i], work)
                for q in range(size):
                    arriving[i, np.uint64(at + q)] = work[q]
            for j in range(len(columns)):
                source = sources.points[columns[j]]
                z = (source.anchor - complex(middle, faces[layer, side])) + source.offset
                _fill_waves(spectrum, layer, 0, -z.real, z.imag, deepest, work)
                _weigh(spectrum, layer, side, source, work)
                for q in range(size):
                    sent[2 * j, np.uint64(at + q)] = work[q]
                    sent[2 * j + 1, np.uint64(at + q)] = work[np.uint64(size + q)]
        product = np.dot(arriving, sent.T)
        for i in range(len(rows)):
            for j in range(len(columns)):
                out[rows[i], columns[j]] += complex(product[i, 2 * j], product[i, 2 * j + 1])


@allocating
def _those_with(labels: np.ndarray, label: int, wanted: bool) -> np.ndarray:
    found, count = np.empty(len(labels), np.int64), 0
    for i in range(len(labels)):
        if (labels[i] == label) == wanted:
            found[count] = i
            count += 1
    return found[:count]


@inline
def _mix(responses: np.ndarray, waves: np.ndarray, out: np.ndarray) -> None:
    """Sum over the two faces of a target's layer."""
    size = responses.shape[1]
    for q in range(0, size, 2 * LANES):
        from_top = cmul(cload(responses, q), cload(waves, q))
        cstore(out, q, cfma(cload(responses, size + q), cload(waves, size + q), from_top))


@inline
def _weigh(spectrum: _Spectrum, layer: int, side: int, source: np.record, waves: np.ndarray) -> None:
    """Multiply a source's waves by what its charge and dipole make of them, and lay them out as its two rows."""
    size = len(spectrum.horizontal)
    along = csplat(-source.dipole * source.normal.real)
    up = csplat(source.dipole * source.normal.imag * (1 if side else -1))
    for q in range(0, size, 2 * LANES):
        strength = cfma(cload(spectrum.horizontal, q), along, csplat(source.charge))
        strength = cfma(cload(spectrum.vertical, layer * size + q), up, strength)
        real, imag = cmul(strength, cload(waves, q))
        cstore(waves, q, (real, splat(0.0) - imag))
        cstore(waves, size + q, (imag, real))
