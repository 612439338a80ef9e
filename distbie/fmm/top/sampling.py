"""A few waves from which a strip's spectrum follows at all the nodes of a rule.

The wider the domain, the more a rule's nodes crowd toward branch points and toward the start of a ray. But what one
strip sends is smooth there in the angle θ of λ = k cos θ, γ = k sin θ, whatever the domain. So in each crowded *zone*
of nodes the ports take only some *samples*, and a trigonometric polynomial in θ gives the rest.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import ztrsm

from distbie.fmm.kernel import Waves
from distbie.fmm.top.probes import Probes
from distbie.native.indices import offsets
from distbie.native.jit import kernel
from distbie.native.lanes import LANES, pack

COPY = -1  # in place of a block of coefficients
_MOST_SAMPLES = 56  # in a zone; with more, the larger matrix costs what the ports would save
_TERMS_PER_COLUMN = 30  # of the ports in one column of a strip, for each node: about one expansion
_LEAST_SAVING = 0.3  # of a zone's work, which also has to repay the search
_FEWEST_NODES = 32  # in a zone; fewer are hardly crowded


class Links(NamedTuple):
    """Each adds one group of lanes to another, in the spectra of one layer."""

    starts: np.ndarray  # (layers + 1,)
    source: np.ndarray  # (links,) groups
    goal: np.ndarray
    block: np.ndarray  # which of the blocks, or COPY
    blocks: np.ndarray  # (blocks, source's lanes, 2·goal's lanes)


class _Zone(NamedTuple):
    groups: np.ndarray  # of lanes, among the rule's nodes
    samples: np.ndarray  # nodes
    matrix: np.ndarray | None  # (samples, nodes of its groups), unless all of those are samples


class Sampling:
    """It depends on nothing of a rank's own. Groups of nodes without any weight are left out."""

    def __init__(self, waves: Waves, probes: Probes, columns: int) -> None:
        """For strips of so many columns."""
        self._all_weights = waves.weights
        self._zones = [_Search(waves, probes, columns, layer).zones() for layer in range(len(waves.weights))]
        counts = [sum(len(zone.samples) for zone in zones) for zones in self._zones]
        self.waves = Waves(*np.zeros((3, len(counts), max(*counts, LANES)), complex))
        for layer, zones in enumerate(self._zones):
            for zone, own in _with_places(zones):
                for sampled, whole in zip(self.waves, waves):
                    sampled[layer, own] = whole[layer, zone.samples]
                if zone.matrix is not None:
                    self.waves.weights[layer, own] = 1  # the matrix takes those of its nodes

    def links(self, outgoing: bool) -> Links:
        """From the samples to all nodes, with a source's weights; or else the transpose without them."""
        rows, blocks, counts, stored = [np.zeros((3, 0), np.int64)], [np.zeros((0, LANES, LANES), complex)], [], 0
        for weights, zones in zip(self._all_weights, self._zones):
            counts.append(0)
            for zone, own in _with_places(zones):
                own_groups = np.arange(own.start // LANES, own.stop // LANES)
                if zone.matrix is None:
                    rows.append(np.stack([own_groups, zone.groups, np.full(len(own_groups), COPY)]))
                else:
                    blocks.append(_in_blocks(zone.matrix * weights[_nodes(zone.groups)] if outgoing else zone.matrix))
                    pairs = np.repeat(own_groups, len(zone.groups)), np.tile(zone.groups, len(own_groups))
                    rows.append(np.stack([*pairs, stored + np.arange(len(blocks[-1]))]))
                    stored += len(blocks[-1])
                counts[-1] += rows[-1].shape[1]
        (few, many, block), coefficients = np.hstack(rows), np.concatenate(blocks)
        if outgoing:
            return Links(offsets(np.array(counts)), few, many, block, pack(coefficients))
        return Links(offsets(np.array(counts)), many, few, block, pack(coefficients.transpose(0, 2, 1)))


def _with_places(zones: list[_Zone]) -> Iterator[tuple[_Zone, slice]]:
    """Among their layer's samples."""
    first = 0
    for zone in zones:
        yield zone, slice(first, first := first + len(zone.samples))


def _nodes(groups: np.ndarray) -> np.ndarray:
    return (LANES * groups[:, None] + np.arange(LANES)).ravel()


def _in_blocks(matrix: np.ndarray) -> np.ndarray:
    """(blocks, LANES, LANES), row by row."""
    return matrix.reshape(len(matrix) // LANES, LANES, -1, LANES).transpose(0, 2, 1, 3).reshape(-1, LANES, LANES)


class _Search:
    """For the zones of one layer."""

    def __init__(self, waves: Waves, probes: Probes, columns: int, layer: int) -> None:
        self._horizontal, self._vertical = waves.horizontal[layer], waves.vertical[layer]
        self._used = np.flatnonzero(waves.weights[layer].reshape(-1, LANES).any(axis=1))
        self._width, self._heights, self._accuracy = probes.width, probes.heights[:, layer], probes.allowed[layer]
        self._port_terms = _TERMS_PER_COLUMN * columns
        # (3, groups) the exponents of a wave from the strip's far corner, which tell the groups apart
        along, up = self._horizontal * self._width / 2, self._vertical.real * self._heights.max()
        self._exponents = np.stack([along.real, along.imag, up]).reshape(3, -1, LANES).mean(axis=2)

    def zones(self) -> list[_Zone]:
        """A zone that needs too many samples is halved. The last has all the groups that gain nothing."""
        found, plain, waiting = [], [], [self._used]
        while waiting:
            groups = waiting.pop()
            if LANES * len(groups) < _FEWEST_NODES:
                plain.append(groups)
                continue
            exponents, most = self._exponents[:, groups], self._worthwhile(LANES * len(groups))
            low, high = exponents.min(axis=1), exponents.max(axis=1)
            widest = (high - low).argmax()
            if self._may_follow((high - low)[widest], most) and (zone := self._sampled(groups, most)):
                found.append(zone)
            elif (is_first := exponents[widest] < (low + high)[widest] / 2).any():
                waiting += [groups[is_first], groups[~is_first]]
            else:
                plain.append(groups)
        rest = np.concatenate([self._used[:0], *plain])
        return [*found, _Zone(rest, _nodes(rest), None)]

    def _worthwhile(self, nodes: int) -> int:
        """The most samples for so many nodes. Each costs a term for every node, besides those of its ports."""
        most = (1 - _LEAST_SAVING) * nodes * self._port_terms / (nodes + self._port_terms)
        return int(min(most, _MOST_SAMPLES)) // LANES * LANES

    def _may_follow(self, span: float, samples: int) -> bool:
        """Whether so many could hold even a plain exponential, whose exponent has this span. It spares most trials."""
        return span / 4 <= (self._accuracy * math.factorial(samples)) ** (1 / samples)

    def _sampled(self, groups: np.ndarray, most: int) -> _Zone | None:
        """Newton's terms past the samples, for waves from both edges of the strip, show the error."""
        nodes = _nodes(groups)
        horizontal, vertical = self._horizontal[nodes], self._vertical[nodes]
        basis, chosen = np.empty((most + LANES, len(nodes)), complex), np.empty(most + LANES, np.int64)
        if not _leja(horizontal, vertical, basis, chosen):
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            rises = np.exp(1j * vertical[chosen] * self._heights[:, None])
            edge = np.exp(0.5j * self._width * horizontal[chosen])
            terms = ztrsm(1, basis[:, chosen], np.concatenate([rises * edge, rises / edge]), side=1)
            is_enough = abs(terms).reshape(len(terms), -1, LANES).sum(axis=2).max(axis=0)[1:] <= self._accuracy
        if not is_enough[-1:].any():
            return None
        count = LANES * (np.flatnonzero(~is_enough).max(initial=-1) + 2)
        return _Zone(groups, nodes[chosen[:count]], ztrsm(1, basis[:count, chosen[:count]], basis[:count]))


@kernel
def _leja(horizontal: np.ndarray, vertical: np.ndarray, basis: np.ndarray, chosen: np.ndarray) -> bool:
    """Newton's basis in powers of exp(±iθ). Each row peaks at its chosen node, where later rows are zero.

    Returns whether there were enough distinct nodes.
    """
    for n in range(len(chosen)):
        turn, peak = 1j if n % 2 else -1j, 0.0
        for q in range(len(horizontal)):
            value = 1 + 0j
            if n:
                last = chosen[n - 1]
                value = basis[n - 1, q] * ((horizontal[q] - horizontal[last]) + turn * (vertical[q] - vertical[last]))
            basis[n, q], square = value, value.real * value.real + value.imag * value.imag
            if square > peak:
                chosen[n], peak = q, square
        if peak == 0:
            return False
        scale = basis[n, chosen[n]].conjugate() * (1 / peak)
        for q in range(len(horizontal)):
            basis[n, q] *= scale
    return True
