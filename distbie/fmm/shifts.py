"""Free-space translations: M2M, M2L and L2L.

By Graf's theorem each is out[m] += Σₙ C[n − m]·in[n], where C are regular or outgoing waves at the gap between the
centres. The scales of the two boxes multiply that Toeplitz matrix by real weights, entry by entry. Only the
generator C and the weights are stored; pairs with the same gap are applied together, like a small GEMM.
"""

from typing import Literal

import numpy as np

from distbie.fmm.expansions import Expansions
from distbie.fmm.kernel import Kernel
from distbie.native.indices import distinct, grouped, offsets
from distbie.native.jit import inline
from distbie.native.jit import kernel as compiled
from distbie.native.lanes import LANES, cadd, cfma, cload, csplat, cstore, interleave, load

Kind = Literal["up", "across", "down"]


class Shifts:
    def __init__(
        self, kernel: Kernel, kind: Kind, origin: tuple[Expansions, np.ndarray], goal: tuple[Expansions, np.ndarray]
    ) -> None:
        """From the boxes origin[1] of origin[0] to the boxes goal[1] of goal[0], pair by pair."""
        (source, s), (target, t) = origin, goal
        self.flops = 0
        if not len(s):
            return
        gaps, k = target.centre[t] - source.centre[s], source.k[s]
        level = source.boxes["level"][s] * (-1 if kind == "up" else 1)  # the order in which they must run
        family_first, family = distinct(level, k.real, k.imag, source.order[s], target.order[t])
        first, group = distinct(family, gaps.real, gaps.imag)
        order, group_start = grouped(group, len(first))
        spans = source.order[s[first]] + target.order[t[first]]
        generator_start = offsets(2 * spans + 1)
        generators = np.zeros((2, generator_start[-1] + LANES))
        scales = np.maximum(source.scale[s[first]], target.scale[t[first]])
        kernel.fill_generators((k[first], scales, gaps[first], spans), kind == "across", generator_start, generators)
        s_family, t_family = s[family_first], t[family_first]
        families = source.order[s_family], target.order[t_family], source.scale[s_family], target.scale[t_family]
        # Terms dropped between levels would outlast the field of a dipole, so there the tolerance is squared.
        negligible = 1e-3 * kernel.tolerance if kind == "across" else 1e-3 * kernel.tolerance**2
        self._weights = (*families[:2], *_weights(*families, ("up", "across", "down").index(kind) - 1, negligible))
        self._groups = family[first], group_start, generator_start, generators
        chunk_start, chunks = self._weights[2:4]
        self.flops = int(
            8 * LANES * np.add.reduceat((chunks[:, 1] - chunks[:, 0]).clip(0), chunk_start[:-1])[family].sum()
        )
        self._pairs = source.start[s][order], target.start[t][order]

    def apply(self, source: np.ndarray, target: np.ndarray) -> None:
        """Both are (vectors, coefficients), and may be the same array."""
        if self.flops:
            _apply(self._weights, self._groups, self._pairs, source, target)


@compiled
def _weights(
    in_orders: np.ndarray,
    out_orders: np.ndarray,
    in_scales: np.ndarray,
    out_scales: np.ndarray,
    sense: int,
    negligible: float,
) -> tuple:
    """Per family and lane group of m: the range of n that matters, and where its (n, lane) weights begin."""
    chunk_start = np.zeros(len(in_orders) + 1, np.int64)
    chunk_start[1:] = np.cumsum((2 * out_orders + LANES) // LANES)
    chunks = np.zeros((chunk_start[-1], 4), np.int64)
    plain = (in_scales == 1) & (out_scales == 1)
    weights = np.ones(LANES + np.sum(~plain * np.diff(chunk_start) * LANES * (2 * in_orders + 1)))
    at = LANES
    for f in range(len(in_orders)):
        p, q = in_orders[f], out_orders[f]
        scale = max(in_scales[f], out_scales[f])
        powers = scale ** np.arange(2 * (p + q) + 1)
        shrink = (min(in_scales[f], out_scales[f]) / scale) ** np.arange(max(p, q) + 1)
        for c in range(chunk_start[f + 1] - chunk_start[f]):
            chunk = chunks[chunk_start[f] + c]
            chunk[1] = 2 * p + 1
            if plain[f]:
                continue
            chunk[0], chunk[1], chunk[2], chunk[3] = 2 * p + 1, 0, at, LANES
            for n in range(-p, p + 1):
                for m in range(c * LANES - q, (c + 1) * LANES - q):
                    weight = 0.0
                    if m <= q:
                        if sense == 0:
                            weight = powers[abs(m) + abs(n) - abs(m - n)]
                        else:
                            weight = powers[abs(m - n) + sense * (abs(m) - abs(n))]
                    if weight > negligible:
                        chunk[0], chunk[1] = min(chunk[0], n + p), n + p + 1
                        weights[at] = weight * shrink[abs(n) if sense < 0 else abs(m)]
                    else:
                        weights[at] = 0.0
                    at += 1
    return chunk_start, chunks, weights


@inline
def _add_lanes(target: np.ndarray, at: int, count: int, value: tuple, scratch: np.ndarray) -> None:
    if count == LANES:
        cstore(target, 2 * at, cadd(cload(target, 2 * at), interleave(value[0], value[1])))
    else:
        cstore(scratch, 0, value)
        for lane in range(count):
            target[np.uint64(at + lane)] += complex(scratch[lane], scratch[LANES + lane])


@compiled
def _apply(families: tuple, groups: tuple, pairs: tuple, sources: np.ndarray, targets: np.ndarray) -> None:
    in_orders, out_orders, chunk_start, chunks, weights = families
    family, group_start, generator_start, generators = groups
    source_at, target_at = pairs
    source, target, imaginary = sources.reshape(-1), targets.reshape(-1), generators.shape[1]
    scratch = np.empty(2 * LANES)
    longest = np.diff(group_start).max() * len(sources)
    read, write = np.empty(longest + 3, np.int64), np.empty(longest, np.int64)
    for g in range(len(family)):
        f, count = family[g], 0
        for v in range(len(sources)):
            for pair in range(group_start[g], group_start[g + 1]):
                read[count] = v * sources.shape[1] + source_at[pair]
                write[count] = v * targets.shape[1] + target_at[pair]
                count += 1
        j = 0
        while j < count:
            four = j + 4 <= count
            read0, read1, read2, read3 = read[j], read[j + 1], read[j + 2], read[j + 3]
            for c in range(chunk_start[f + 1] - chunk_start[f]):
                chunk = chunk_start[f] + c
                at = generator_start[g] + c * LANES + 2 * in_orders[f]
                base, stride = chunks[chunk, 2], chunks[chunk, 3]
                lanes = min(LANES, 2 * out_orders[f] + 1 - c * LANES)
                sum0 = sum1 = sum2 = sum3 = csplat(0j)
                for n in range(chunks[chunk, 0], chunks[chunk, 1]):
                    weight = load(weights, base + stride * n)
                    entry = load(generators, at - n) * weight, load(generators, imaginary + at - n) * weight
                    sum0 = cfma(entry, csplat(source[np.uint64(read0 + n)]), sum0)
                    if four:
                        sum1 = cfma(entry, csplat(source[np.uint64(read1 + n)]), sum1)
                        sum2 = cfma(entry, csplat(source[np.uint64(read2 + n)]), sum2)
                        sum3 = cfma(entry, csplat(source[np.uint64(read3 + n)]), sum3)
                _add_lanes(target, write[j] + c * LANES, lanes, sum0, scratch)
                if four:
                    _add_lanes(target, write[j + 1] + c * LANES, lanes, sum1, scratch)
                    _add_lanes(target, write[j + 2] + c * LANES, lanes, sum2, scratch)
                    _add_lanes(target, write[j + 3] + c * LANES, lanes, sum3, scratch)
            j += 4 if four else 1
