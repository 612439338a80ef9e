"""Between expansions and plane waves at a face.

A *conversion* is a box and one face of its layer. The wave exp(iλx + iγh) has the local coefficients ωⁿ, with
ω = (iλ ± γ)/k for a bottom (+) or top (−) face, and a multipole sends Σ Mₙ(−ω)ⁿ toward that face.
Spectra are arrays of (slots, 2·nodes) doubles in lanes; several conversions may share a slot.
"""

from typing import NamedTuple

import numpy as np

from distbie.fmm.expansions import Expansions
from distbie.fmm.kernel import Waves
from distbie.native.indices import distinct
from distbie.native.jit import inline, kernel
from distbie.native.lanes import LANES, cadd, cfma, cload, cmul, csplat, cstore, ctotal, pack


class Conversions(NamedTuple):
    middle: np.ndarray  # (conversions,) flat position of the coefficient of order 0
    order: np.ndarray
    slot: np.ndarray
    row: np.ndarray  # index into `rise`
    column: np.ndarray  # index into `phase`
    face: np.ndarray  # index into `chains`
    chains: np.ndarray  # (faces, 2, 2·nodes) the scaled ω and 1/ω, for the positive and the negative orders
    rise: np.ndarray  # (rows, 2·nodes) exp(iγh) at the box's centre, times the weights for a source
    phase: np.ndarray  # (columns, 2·nodes) exp(±iλx)


class Openings(NamedTuple):
    """Which conversions to make."""

    box: np.ndarray
    face: np.ndarray
    slot: np.ndarray


def make_conversions(
    waves: Waves,
    levels: np.ndarray,
    expansions: Expansions,
    openings: Openings,
    outgoing: bool,
    offsets: np.ndarray | None = None,
) -> Conversions:
    """For boxes of one level. `levels` are the y of the faces.

    Phases refer to each box's centre, or to a point that lies `offsets` to the left of it.
    """
    boxes, faces = openings.box, openings.face
    sign = -1 if outgoing else 1
    face, chains = _chains(waves, faces, sign * expansions.scale[boxes] / expansions.k[boxes])
    row, rise = _rises(waves, levels, faces, expansions.centre[boxes].imag, weighted=outgoing)
    if offsets is None or not offsets.any():
        column, phase = np.zeros(len(boxes), np.int64), np.ones((1, rise.shape[1]), complex)
    else:
        first, column = distinct(faces // 2, offsets)
        phase = np.exp(sign * 1j * waves.horizontal[faces[first] // 2] * offsets[first, None])
    order = expansions.order[boxes]
    middle = expansions.start[boxes] + order
    return Conversions(middle, order, openings.slot, row, column, face, pack(chains), pack(rise), pack(phase))


def _chains(waves: Waves, faces: np.ndarray, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each conversion's place among the distinct faces, and for those (faces, 2, nodes) its factor times ±γ ± iλ."""
    first, place = distinct(faces)
    layer, factor = faces[first] // 2, factors[first, None]
    upward = _inward(faces[first])[:, None] * waves.vertical[layer]
    onward = 1j * waves.horizontal[layer]
    return place, np.stack([factor * (upward + onward), factor * (upward - onward)], axis=1)


def _rises(
    waves: Waves, levels: np.ndarray, faces: np.ndarray, y: np.ndarray, weighted: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each conversion's place among the distinct heights, and for those (rows, nodes) exp(iγh)."""
    first, place = distinct(faces, y)
    layer = faces[first] // 2
    height = _inward(faces[first]) * (y[first] - levels[faces[first]])
    rise = np.exp(1j * waves.vertical[layer] * height[:, None])
    return place, rise * waves.weights[layer] if weighted else rise


def _inward(faces: np.ndarray) -> np.ndarray:
    """The way in y from each face into its layer."""
    return np.where(faces & 1, 1, -1)


def conversion_flops(conversions: Conversions) -> int:
    return int(4 * conversions.rise.shape[1] * (2 * conversions.order + 3).sum())


def emit_all(conversions: Conversions, multipoles: np.ndarray, spectra: np.ndarray) -> None:
    """`emit` and, below, `absorb` for arrays with one more axis in front, over vectors."""
    for vector, result in zip(multipoles, spectra):
        emit(conversions, vector, result)


def absorb_all(conversions: Conversions, spectra: np.ndarray, locals_: np.ndarray) -> None:
    for vector, result in zip(spectra, locals_) if len(conversions.slot) else ():
        absorb(conversions, vector, result)


@inline
def _factor(rise: np.ndarray, phase: np.ndarray, row: int, column: int, q: int) -> tuple:
    return cmul(cload(rise, row * rise.shape[1] + q), cload(phase, column * rise.shape[1] + q))


@kernel
def emit(conversions: Conversions, multipoles: np.ndarray, spectra: np.ndarray) -> None:
    """Add what the multipoles send toward their faces to the spectra."""
    size, chains, rise, phase = spectra.shape[1], conversions.chains, conversions.rise, conversions.phase
    for p in range(len(conversions.slot)):
        middle, chain = conversions.middle[p], 2 * size * conversions.face[p]
        for q in range(0, size, 2 * LANES):
            up, down = cload(chains, chain + q), cload(chains, chain + size + q)
            high = low = csplat(0j)
            for n in range(conversions.order[p], 0, -1):
                above, below = csplat(multipoles[np.uint64(middle + n)]), csplat(multipoles[np.uint64(middle - n)])
                high, low = cfma(high, up, above), cfma(low, down, below)
            at, centre = conversions.slot[p] * size, csplat(multipoles[middle])
            wave = cfma(high, up, cfma(low, down, centre))
            factor = _factor(rise, phase, conversions.row[p], conversions.column[p], q)
            cstore(spectra, at + q, cfma(wave, factor, cload(spectra, at + q)))


@kernel
def absorb(conversions: Conversions, spectra: np.ndarray, locals_: np.ndarray) -> None:
    """Add the waves that leave the faces to the local expansions."""
    size, chains, rise, phase = spectra.shape[1], conversions.chains, conversions.rise, conversions.phase
    sums = np.empty((2 * conversions.order.max() + 1) * 2 * LANES)
    for p in range(len(conversions.slot)):
        order, chain, at = conversions.order[p], 2 * size * conversions.face[p], conversions.slot[p] * size
        sums[:] = 0
        centre = order * 2 * LANES
        for q in range(0, size, 2 * LANES):
            up, down = cload(chains, chain + q), cload(chains, chain + size + q)
            high = low = cmul(
                cload(spectra, at + q), _factor(rise, phase, conversions.row[p], conversions.column[p], q)
            )
            cstore(sums, centre, cadd(cload(sums, centre), high))
            for step in range(2 * LANES, centre + 1, 2 * LANES):
                high, low = cmul(high, up), cmul(low, down)
                cstore(sums, centre + step, cadd(cload(sums, centre + step), high))
                cstore(sums, centre - step, cadd(cload(sums, centre - step), low))
        for n in range(2 * order + 1):
            locals_[conversions.middle[p] - order + n] += ctotal(cload(sums, 2 * LANES * n))
