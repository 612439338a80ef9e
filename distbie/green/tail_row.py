"""Kernels that read the tail's tables, which tail.py explains and builds: one target and a row of sources at a time."""

import math
from typing import NamedTuple

import numpy as np

from distbie.native.exponential import cexp, exp
from distbie.native.jit import inline, kernel
from distbie.native.lanes import LANES, at_least, cadd, cfma, cload, cmul, csplat, cstore, ctotal, load, splat, store

OCTAVES, LOWEST = 120, -80  # of Λ·|z|; from far below the thinnest layer to far beyond the tail's range
# An octave is a square of 4 × 4 cells, less the 2 × 2 next to z = 0, which are the octaves below.
CELL_CENTRES = np.array([complex(i + 0.5, j + 0.5) for i in range(4) for j in range(4) if max(i, j) >= 2])
CELLS = len(CELL_CENTRES)
PLAIN_OCTAVE = 1  # up to Λ·|z| = 2¹ the series hold exp(−Λz) as well, which saves an exponential per pair
MISSING, WANTED = -1, -2  # states of a table that has no slot yet
_EXPONENT_SHIFT, _EXPONENT_BIAS = 52, 1023  # of a double


class TailArrays(NamedTuple):
    """The tables as kernels take them."""

    split: float
    faces: np.ndarray  # (faces,) their y
    rates: np.ndarray  # (layers, 2·nodes) λⱼ − κ(λⱼ), in lanes
    lossy: np.ndarray  # (layers,) whether those are complex
    terms: int  # of each Taylor series that are summed
    innermost: int  # the octave that stands for itself and all below, with a series at z = 0
    inner_terms: int  # of that one
    slots: np.ndarray  # (faces, faces, octaves) index into `series`, MISSING or WANTED
    series: np.ndarray  # (slots, cells, node groups, terms, 2 signs of Im z, 2·LANES)


class SourceRow(NamedTuple):
    """The sources that one target sees, as `add_tail_row` takes them."""

    gap: np.ndarray  # x − x'
    height: np.ndarray  # h'
    factors: np.ndarray  # (sources · 2·nodes,) their slow factors, in lanes
    charge: np.ndarray
    dipole: np.ndarray
    normal: np.ndarray
    scratch: np.ndarray  # for the target's slow factors
    waves: np.ndarray  # (real and imaginary, sources) exp(−Λz)


@inline
def height(faces: np.ndarray, face: int, anchor: complex, offset: complex) -> float:
    """A point's distance from a face of its layer."""
    above = (anchor.imag - faces[face]) + offset.imag
    return max(above if face & 1 else -above, 0.0)


@inline
def set_factors(tail: TailArrays, face: int, h: float, factors: np.ndarray, at: int) -> None:
    """Write the slow factors exp(rate·h) into the flat array `factors`, in lanes, from position `at`."""
    size = tail.rates.shape[1]
    for q in range(0, size, 2 * LANES):
        real, imag = cload(tail.rates, (face >> 1) * size + q)
        if tail.lossy[face >> 1]:
            cstore(factors, at + q, cexp((real * splat(h), imag * splat(h))))
        else:
            cstore(factors, at + q, (exp(real * splat(h)), splat(0.0)))


@inline
def _set_waves(split: float, path: float, sources: SourceRow, count: int) -> None:
    for s in range(0, count, LANES):
        gap = load(sources.gap, s)
        gap = at_least(gap, splat(0.0) - gap)
        wave = cexp(((load(sources.height, s) + splat(path)) * splat(-split), gap * splat(-split)))
        store(sources.waves, s, wave[0])
        store(sources.waves, sources.waves.shape[1] + s, wave[1])


@inline
def _cell_of(x: float, y: float) -> tuple[int, complex]:
    """For a point of an octave, in widths of its cells: its place in CELL_CENTRES, and the step from that centre."""
    i, j = int(x), int(y)
    return 2 * i + max(j - 2, 0) if i < 2 else 4 * i + j - 4, complex(x - i - 0.5, y - j - 0.5)


@inline
def _octave_of(size: float, innermost: int) -> tuple[int, np.float64]:
    """The octave that holds this Λ·max(Re z, |Im z|), and the inverse width of its cells; both from the exponent."""
    exponent = (int(np.float64(size).view(np.int64)) >> _EXPONENT_SHIFT) - _EXPONENT_BIAS + 1
    octave = max(exponent - LOWEST, innermost)
    return octave, np.int64((_EXPONENT_BIAS + 2 - LOWEST - octave) << _EXPONENT_SHIFT).view(np.float64)


@inline
def _taylor_sums(series: np.ndarray, first: int, terms: int, z: complex) -> tuple:
    """Φⱼ and its slope at z, and the same at z̄, for one group of nodes. z is from the cell's centre."""
    step, mirrored = csplat(z), csplat(z.conjugate())
    at = first + (terms - 1) * 4 * LANES
    value, other = cload(series, at), cload(series, at + 2 * LANES)
    slope = other_slope = csplat(0j)
    for _ in range(terms - 1):
        at -= 4 * LANES
        slope = cfma(slope, step, value)
        other_slope = cfma(other_slope, mirrored, other)
        value = cfma(value, step, cload(series, at))
        other = cfma(other, mirrored, cload(series, at + 2 * LANES))
    return value, slope, other, other_slope


@inline
def _sums_at_zero(series: np.ndarray, first: int, stride: int, terms: int, z: complex) -> tuple:
    """The same for Φⱼ = E(z) − L(z)·log z. L's coefficients lie `stride` after E's."""
    regular, factor = _taylor_sums(series, first, terms, z), _taylor_sums(series, first + stride, terms, z)
    square = z.real * z.real + z.imag * z.imag
    minus_log, slope = complex(-0.5 * math.log(square), -math.atan2(z.imag, z.real)), -z.conjugate() * (1 / square)
    log, mirrored = csplat(minus_log), csplat(minus_log.conjugate())
    return (
        cfma(factor[0], log, regular[0]),
        cfma(factor[0], csplat(slope), cfma(factor[1], log, regular[1])),
        cfma(factor[2], mirrored, regular[2]),
        cfma(factor[2], csplat(slope.conjugate()), cfma(factor[3], mirrored, regular[3])),
    )


@kernel
def add_tail_row(
    tail: TailArrays, a: int, b: int, h: float, highest: float, sources: SourceRow, count: int, out: np.ndarray
) -> bool:
    """Add the component from face b to face a, at a target of height h, to out[:count]; one entry per source.

    That is Σⱼ (both slow factors)·exp(−Λz)·Φⱼ(z), at z and at z̄. Sources at z = 0, or from the height `highest` on,
    add nothing. Returns False, having flagged them, if tables were missing.
    """
    split, series, slots, scratch = tail.split, tail.series, tail.slots, sources.scratch
    groups, terms = series.shape[2], series.shape[3]
    size, path = 2 * LANES * groups, h + abs(tail.faces[a] - tail.faces[b])
    set_factors(tail, a, h, scratch, 0)
    _set_waves(split, path, sources, count)
    found = True
    for s in range(count):
        real = split * (path + sources.height[s])
        imag = split * abs(sources.gap[s])
        if (real == 0 and imag == 0) or sources.height[s] >= highest:
            continue
        octave, per_cell = _octave_of(max(real, imag), tail.innermost)
        slot = slots[a, b, octave]
        if slot in (MISSING, WANTED):
            slots[a, b, octave] = WANTED
            found = False
        if not found:
            continue

        in_cells, is_innermost = complex(real * per_cell, imag * per_cell), octave == tail.innermost
        cell, step = (0, in_cells) if is_innermost else _cell_of(in_cells.real, in_cells.imag)
        plain = octave + LOWEST <= PLAIN_OCTAVE
        wave, damping = (1 + 0j, 0.0) if plain else (complex(sources.waves[0, s], sources.waves[1, s]), -1.0)

        # The source's derivative is ∂z for Φ and its exponential, plus the rate of its own slow factor.
        dipole, normal = sources.dipole[s], sources.normal[s]
        rising = normal.imag if b & 1 else -normal.imag
        along = dipole * split * complex(rising, -normal.real if sources.gap[s] > 0 else normal.real)
        along_mirrored = dipole * (2 * split * rising) - along
        result = csplat(0j)
        for group in range(groups):
            start = ((slot * CELLS + cell) * groups + group) * terms * 4 * LANES
            if is_innermost:
                stride = groups * terms * 4 * LANES
                value, slope, other, other_slope = _sums_at_zero(series, start, stride, tail.inner_terms, step)
            else:
                value, slope, other, other_slope = _taylor_sums(series, start, tail.terms, step)
            lane = 2 * LANES * group
            own = cfma(cload(tail.rates, (b >> 1) * size + lane), csplat(dipole * rising), csplat(sources.charge[s]))
            first = cfma(value, cadd(own, csplat(damping * along)), cmul(slope, csplat(along * per_cell)))
            second = cmul(other_slope, csplat(along_mirrored * per_cell))
            second = cfma(other, cadd(own, csplat(damping * along_mirrored)), second)
            both = cfma(first, csplat(wave), cmul(second, csplat(wave.conjugate())))
            slow = cmul(cload(scratch, lane), cload(sources.factors, s * size + lane))
            result = cfma(both, slow, result)
        out[s] += ctotal(result)
    return found


@kernel
def source_row(tail: TailArrays, capacity: int) -> SourceRow:
    """With room for so many sources."""
    size = tail.rates.shape[1]
    return SourceRow(
        gap=np.zeros(capacity + LANES),
        height=np.zeros(capacity + LANES),
        factors=np.empty(capacity * size),
        charge=np.empty(capacity, np.complex128),
        dipole=np.empty(capacity, np.complex128),
        normal=np.empty(capacity, np.complex128),
        scratch=np.empty(size),
        waves=np.empty((2, capacity + LANES)),
    )
