"""Free-space translations: M2M, M2L and L2L.

By Graf's theorem each is out[m] += Σₙ C[n − m]·in[n], where C are regular or outgoing waves at the gap between the
centres. The scales of the two boxes multiply that Toeplitz matrix by real weights, entry by entry. Only the
generator C and the weights are stored; pairs with the same gap are applied together, like a small GEMM.
"""

from typing import NamedTuple

import numpy as np

from distbie.fmm.bessel import Gaps
from distbie.fmm.expansions import Expansions
from distbie.fmm.kernel import Kernel
from distbie.native.indices import distinct, grouped, offsets
from distbie.native.jit import inline
from distbie.native.jit import kernel as compiled
from distbie.native.lanes import LANES, cadd, cfma, cload, csplat, cstore, interleave, load

UP, ACROSS, DOWN = range(3)  # M2M, M2L and L2L
_NEGLIGIBLE = 1e-3  # of the tolerance; a weight below it is dropped, and there are some thousand in a matrix
_TOGETHER = 4  # pairs that share each load of the matrix; more would not fit in the registers


class Boxes(NamedTuple):
    """One end of each pair."""

    expansions: Expansions
    chosen: np.ndarray


class _Families(NamedTuple):
    """A family is the pairs of one level and region. They share their weights."""

    in_order: np.ndarray
    out_order: np.ndarray
    in_scale: np.ndarray
    out_scale: np.ndarray


class _Weights(NamedTuple):
    """A chunk is one family's lane group of m. Its weights for n begin at values[start + stride·n]."""

    first_chunk: np.ndarray  # (families + 1,)
    first_n: np.ndarray  # (chunks,) the range of n that matters, counted from −order
    past_n: np.ndarray
    start: np.ndarray
    stride: np.ndarray  # zero where all weights are one
    values: np.ndarray


class _Groups(NamedTuple):
    """A group is the pairs of one family with the same gap."""

    family: np.ndarray
    first_pair: np.ndarray  # (groups + 1,)
    generator_start: np.ndarray
    generators: np.ndarray  # (real and imaginary, waves)
    source_at: np.ndarray  # (pairs,) where the coefficients begin
    target_at: np.ndarray


class Shifts:
    def __init__(self, kernel: Kernel, kind: int, origin: Boxes, goal: Boxes) -> None:
        """From each box of `origin` to its box of `goal`."""
        (source, s), (target, t) = origin, goal
        self.flops, self._is_empty = 0, len(s) == 0
        if self._is_empty:
            return
        gap, k, level = target.centre[t] - source.centre[s], source.k[s], source.boxes["level"][s]
        turn = -level if kind == UP else level  # the order in which they must run
        leader, family = distinct(turn, k.real, k.imag, source.order[s], target.order[t])
        self._families = _Families(
            source.order[s[leader]], target.order[t[leader]], source.scale[s[leader]], target.scale[t[leader]]
        )
        # Terms dropped between levels would outlast the field of a dipole, so there the tolerance is squared.
        negligible = _NEGLIGIBLE * (kernel.tolerance if kind == ACROSS else kernel.tolerance**2)
        self._weights = weights = _weights(self._families, kind, negligible)

        first, group = distinct(family, gap.real, gap.imag)
        order, first_pair = grouped(group, len(first))
        span = source.order[s[first]] + target.order[t[first]]
        scale = np.maximum(source.scale[s[first]], target.scale[t[first]])
        gaps = Gaps(gap[first], k[first], scale, span, offsets(2 * span + 1))
        generators = np.zeros((2, gaps.start[-1] + LANES))
        fill = kernel.fill_outgoing_generators if kind == ACROSS else kernel.fill_regular_generators
        fill(gaps, generators)
        self._groups = _Groups(
            family[first], first_pair, gaps.start, generators, source.start[s][order], target.start[t][order]
        )
        terms = np.add.reduceat((weights.past_n - weights.first_n).clip(0), weights.first_chunk[:-1])
        self.flops = int(8 * LANES * terms[family].sum())

    def apply(self, source: np.ndarray, target: np.ndarray) -> None:
        """Both are (vectors, coefficients), and may be the same array."""
        if not self._is_empty:
            _apply(self._families, self._weights, self._groups, source, target)


@inline
def _power(kind: int, m: int, n: int) -> int:
    """Of the larger scale, in the entry (m, n) between scaled coefficients."""
    if kind == ACROSS:
        return abs(m) + abs(n) - abs(m - n)
    if kind == UP:
        return abs(m - n) + abs(n) - abs(m)
    return abs(m - n) + abs(m) - abs(n)


@compiled
def _weights(families: _Families, kind: int, negligible: float) -> _Weights:
    count, size = len(families.in_order), LANES
    first_chunk, unscaled = np.zeros(count + 1, np.int64), np.empty(count, np.bool_)
    for f in range(count):  # as arrays, these would take seconds to compile
        chunks = (2 * families.out_order[f] + LANES) // LANES
        first_chunk[f + 1] = first_chunk[f] + chunks
        unscaled[f] = families.in_scale[f] == 1 and families.out_scale[f] == 1
        size += 0 if unscaled[f] else chunks * LANES * (2 * families.in_order[f] + 1)
    ranges, values = np.zeros((4, first_chunk[-1]), np.int64), np.ones(size)
    first_n, past_n, start, stride = ranges[0], ranges[1], ranges[2], ranges[3]
    at = LANES  # the first group stays as ones, for the unscaled families
    for f in range(len(unscaled)):
        p, q = families.in_order[f], families.out_order[f]
        if unscaled[f]:
            past_n[first_chunk[f] : first_chunk[f + 1]] = 2 * p + 1
            continue
        scale = max(families.in_scale[f], families.out_scale[f])
        powers = scale ** np.arange(2 * (p + q) + 1)
        shrink = (min(families.in_scale[f], families.out_scale[f]) / scale) ** np.arange(max(p, q) + 1)
        for chunk in range(first_chunk[f], first_chunk[f + 1]):
            first_m = (chunk - first_chunk[f]) * LANES - q
            first_n[chunk], start[chunk], stride[chunk] = 2 * p + 1, at, LANES
            for n in range(-p, p + 1):
                for m in range(first_m, first_m + LANES):
                    values[at] = 0.0
                    if m <= q and powers[_power(kind, m, n)] > negligible:
                        values[at] = powers[_power(kind, m, n)] * shrink[abs(n) if kind == UP else abs(m)]
                        first_n[chunk] = min(first_n[chunk], n + p)
                        past_n[chunk] = n + p + 1
                    at += 1
    return _Weights(first_chunk, first_n, past_n, start, stride, values)


@inline
def _add_lanes(target: np.ndarray, at: int, count: int, value: tuple, scratch: np.ndarray) -> None:
    if count == LANES:
        cstore(target, 2 * at, cadd(cload(target, 2 * at), interleave(value[0], value[1])))
    else:
        cstore(scratch, 0, value)
        for lane in range(count):
            target[np.uint64(at + lane)] += complex(scratch[lane], scratch[LANES + lane])


@compiled
def _apply(families: _Families, weights: _Weights, groups: _Groups, sources: np.ndarray, targets: np.ndarray) -> None:
    """out[m] += Σₙ weight·C[n − m]·in[n], for a lane group of m and for several pairs or vectors at once."""
    source, target = sources.reshape(-1), targets.reshape(-1)
    generators, factors = groups.generators, weights.values
    imaginary = generators.shape[1]
    scratch = np.empty(2 * LANES)
    longest = np.diff(groups.first_pair).max() * len(sources)
    read, write = np.empty(longest + _TOGETHER, np.int64), np.empty(longest, np.int64)
    for g in range(len(groups.family)):
        f, count = groups.family[g], 0
        for v in range(len(sources)):
            for pair in range(groups.first_pair[g], groups.first_pair[g + 1]):
                read[count] = v * sources.shape[1] + groups.source_at[pair]
                write[count] = v * targets.shape[1] + groups.target_at[pair]
                count += 1
        j = 0
        while j < count:
            four = j + _TOGETHER <= count
            read0, read1, read2, read3 = read[j], read[j + 1], read[j + 2], read[j + 3]
            for chunk in range(weights.first_chunk[f], weights.first_chunk[f + 1]):
                m = (chunk - weights.first_chunk[f]) * LANES
                at = groups.generator_start[g] + m + 2 * families.in_order[f]
                base, stride = weights.start[chunk], weights.stride[chunk]
                sum0 = sum1 = sum2 = sum3 = csplat(0j)
                for n in range(weights.first_n[chunk], weights.past_n[chunk]):
                    weight = load(factors, base + stride * n)
                    entry = load(generators, at - n) * weight, load(generators, imaginary + at - n) * weight
                    sum0 = cfma(entry, csplat(source[np.uint64(read0 + n)]), sum0)
                    if four:
                        sum1 = cfma(entry, csplat(source[np.uint64(read1 + n)]), sum1)
                        sum2 = cfma(entry, csplat(source[np.uint64(read2 + n)]), sum2)
                        sum3 = cfma(entry, csplat(source[np.uint64(read3 + n)]), sum3)
                lanes = min(LANES, 2 * families.out_order[f] + 1 - m)
                _add_lanes(target, write[j] + m, lanes, sum0, scratch)
                if four:
                    _add_lanes(target, write[j + 1] + m, lanes, sum1, scratch)
                    _add_lanes(target, write[j + 2] + m, lanes, sum2, scratch)
                    _add_lanes(target, write[j + 3] + m, lanes, sum3, scratch)
            j += _TOGETHER if four else 1
