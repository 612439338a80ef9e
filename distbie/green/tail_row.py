"""Kernels that read the tail's tables, which tail.py explains and builds: one target and a row of sources at a time."""

import math
from typing import NamedTuple

import numpy as np

from distbie.native.exponential import cexp, exp
from distbie.native.jit import allocating, inline, kernel, subroutine
from distbie.native.lanes import LANES, at_least, cfma, cload, cmul, cscale, csplat, cstore, ctotal, load, splat, store

OCTAVES, LOWEST = 120, -80  # of Λ·|z|; from far below the thinnest layer to far beyond the tail's range
# An octave is a square of 4 × 4 cells, less the 2 × 2 next to z = 0, which are the octaves below.
CELL_CENTRES = np.array([complex(i + 0.5, j + 0.5) for i in range(4) for j in range(4) if max(i, j) >= 2])
CELLS = len(CELL_CENTRES)
PLAIN_OCTAVE = 1  # up to Λ·|z| = 2¹ the series hold exp(−Λz) as well, which saves an exponential per pair
MISSING, WANTED = -1, -2  # states of a table that has no slot yet
_SILENT = -1  # in place of an octave, for a source that gives nothing
_EXPONENT_SHIFT, _EXPONENT_BIAS = 52, 1023  # of a double
_SCATTERING, _KEPT_BITS = 2654435761, 16  # Knuth's multiplier for hashing, and the bits of its product to pass over
_MOST_PROBES = 32  # a hash table that needs more is too full


class TailArrays(NamedTuple):
    """The tables as kernels take them."""

    split: float
    faces: np.ndarray  # (faces,) their y
    rates: np.ndarray  # (layers, 2·nodes) λⱼ − κ(λⱼ), in lanes
    lossy: np.ndarray  # (layers,) whether those are complex
    terms: int  # of each Taylor series that are summed
    innermost: int  # the octave that stands for itself and all below, with a series at z = 0
    inner_terms: int  # of that one
    components: np.ndarray  # a hash table of those that have been asked for, as a·faces + b; else MISSING
    slots: np.ndarray  # (the same places, octaves) index into `series`, MISSING or WANTED
    series: np.ndarray  # (slots, cells, node groups, signs of Im z, terms, 2·LANES); without loss, one sign gives both


class SourceRow(NamedTuple):
    """The places of the sources that one target sees. Both densities of a panel share theirs."""

    gap: np.ndarray  # x − x'
    height: np.ndarray  # h'
    factors: np.ndarray  # (sources · 2·nodes,) their slow factors, in lanes
    normal: np.ndarray
    scratch: np.ndarray  # for the target's slow factors
    waves: np.ndarray  # (real and imaginary, sources) exp(−Λz)
    of_charge: np.ndarray  # the fields at the target, for strengths of one
    of_dipole: np.ndarray


@kernel
def place_of_component(components: np.ndarray, component: int) -> int:
    """It is entered if it is new. MISSING if there is no room for it."""
    start = (component * _SCATTERING) >> _KEPT_BITS
    for probe in range(_MOST_PROBES):
        place = (start + probe) % len(components)
        if components[place] == component or components[place] == MISSING:
            components[place] = component
            return place
    return MISSING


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
    """Φⱼ and its slope for one group of nodes. z is from the cell's centre."""
    step, at = csplat(z), first + (terms - 1) * 2 * LANES
    value, slope = cload(series, at), csplat(0j)
    for _ in range(terms - 1):
        at -= 2 * LANES
        slope = cfma(slope, step, value)
        value = cfma(value, step, cload(series, at))
    return value, slope


@inline
def _sums_at_zero(series: np.ndarray, first: int, stride: int, terms: int, z: complex) -> tuple:
    """The same for Φⱼ = E(z) − L(z)·log z. L's coefficients lie `stride` after E's."""
    regular, factor = _taylor_sums(series, first, terms, z), _taylor_sums(series, first + stride, terms, z)
    square = z.real * z.real + z.imag * z.imag
    log = csplat(complex(-0.5 * math.log(square), -math.atan2(z.imag, z.real)))
    slope = csplat(complex(-z.real / square, z.imag / square))
    return cfma(factor[0], log, regular[0]), cfma(factor[0], slope, cfma(factor[1], log, regular[1]))


@inline
def _octave_at(tail: TailArrays, path: float, sources: SourceRow, s: int, highest: float) -> tuple[int, float, complex]:
    """Of source s, or _SILENT; the inverse width of its cells; and z in such widths."""
    real, imag = tail.split * (path + sources.height[s]), tail.split * abs(sources.gap[s])
    octave, per_cell = _octave_of(max(real, imag), tail.innermost)
    is_silent = (real == 0 and imag == 0) or sources.height[s] >= highest
    return _SILENT if is_silent else octave, per_cell, complex(real * per_cell, imag * per_cell)


@subroutine
def has_tables(tail: TailArrays, a: int, b: int, h: float, highest: float, sources: SourceRow, count: int) -> bool:
    """All that `set_tail_row` needs. It flags those that are missing."""
    place, path = place_of_component(tail.components, a * len(tail.faces) + b), h + abs(tail.faces[a] - tail.faces[b])
    if place == MISSING:
        return False
    found = True
    for s in range(count):
        octave = _octave_at(tail, path, sources, s, highest)[0]
        if octave != _SILENT and tail.slots[place, octave] < 0:
            tail.slots[place, octave], found = WANTED, False
    return found


@subroutine
def set_tail_row(tail: TailArrays, a: int, b: int, h: float, highest: float, sources: SourceRow, count: int) -> None:
    """The first `count` fields of the component from face b to face a, at a target of height h.

    That is Σⱼ (both slow factors)·exp(−Λz)·Φⱼ(z), at z and at z̄. Sources at z = 0, or from the height `highest` on,
    give nothing.
    """
    split, series, slots, scratch, rates = tail.split, tail.series, tail.slots, sources.scratch, tail.rates
    gaps, waves, factors, normals = sources.gap, sources.waves, sources.factors, sources.normal
    groups, signs, length = series.shape[2], series.shape[3], series.shape[4] * 2 * LANES
    size, path = 2 * LANES * groups, h + abs(tail.faces[a] - tail.faces[b])
    place = place_of_component(tail.components, a * len(tail.faces) + b)
    set_factors(tail, a, h, scratch, 0)
    _set_waves(split, path, sources, count)
    for s in range(count):
        octave, per_cell, in_cells = _octave_at(tail, path, sources, s, highest)
        if octave == _SILENT:
            sources.of_charge[s] = sources.of_dipole[s] = 0
            continue
        slot, is_innermost = slots[place, octave], octave == tail.innermost
        cell, step = (0, in_cells) if is_innermost else _cell_of(in_cells.real, in_cells.imag)
        plain = octave + LOWEST <= PLAIN_OCTAVE
        wave, damping = (1 + 0j, 0.0) if plain else (complex(waves[0, s], waves[1, s]), -split)

        # The source's derivative is ∂z for Φ and its exponential, plus the rate of its own slow factor.
        rising = normals[s].imag if b & 1 else -normals[s].imag
        along = complex(rising, -normals[s].real if gaps[s] > 0 else normals[s].real)
        of_charge = of_dipole = csplat(0j)
        for group in range(groups):
            start, lane = ((slot * CELLS + cell) * groups + group) * signs * length, 2 * LANES * group
            field = change = csplat(0j)
            for sign in range(signs):
                z, turn, way = (step.conjugate(), wave.conjugate(), along.conjugate()) if sign else (step, wave, along)
                if is_innermost:
                    stride = groups * signs * length
                    value, slope = _sums_at_zero(series, start + sign * length, stride, tail.inner_terms, z)
                else:
                    value, slope = _taylor_sums(series, start + sign * length, tail.terms, z)
                to_slope, to_value = splat(split * per_cell), splat(damping)
                slope = slope[0] * to_slope + value[0] * to_value, slope[1] * to_slope + value[1] * to_value
                field, change = cfma(value, csplat(turn), field), cfma(slope, csplat(turn * way), change)
            if signs == 1:  # the other sign gives the conjugates
                field, change = (field[0] + field[0], splat(0.0)), (change[0] + change[0], splat(0.0))
            change = cfma(field, cscale(cload(rates, (b >> 1) * size + lane), splat(rising)), change)
            slow = cmul(cload(scratch, lane), cload(factors, s * size + lane))
            of_charge, of_dipole = cfma(field, slow, of_charge), cfma(change, slow, of_dipole)
        sources.of_charge[s], sources.of_dipole[s] = ctotal(of_charge), ctotal(of_dipole)


@inline
def field_of(sources: SourceRow, s: int, charge: complex, dipole: complex) -> complex:
    """Once the row is set: the field of these strengths at its place s."""
    return charge * sources.of_charge[s] + dipole * sources.of_dipole[s]


@allocating
def source_row(tail: TailArrays, capacity: int) -> SourceRow:
    """With room for so many sources."""
    size = tail.rates.shape[1]
    return SourceRow(
        gap=np.zeros(capacity + LANES),
        height=np.zeros(capacity + LANES),
        factors=np.empty(capacity * size),
        normal=np.empty(capacity, np.complex128),
        scratch=np.empty(size),
        waves=np.empty((2, capacity + LANES)),
        of_charge=np.empty(capacity, np.complex128),
        of_dipole=np.empty(capacity, np.complex128),
    )
