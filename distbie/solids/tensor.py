"""The Green's tensor of an unbounded solid in plane strain, and its traction.

With e the unit vector from a unit force to a point r away, μ times the displacement there is ψ·I + χ·e eᵀ. The traction
on a normal n, in direction i for a force in direction j, is

    (A·((e·n) δᵢⱼ + eᵢ nⱼ) + B·nᵢ eⱼ + C·(e·n) eᵢ eⱼ) / r.

In terms of g = (i/4)H₀(z) and S = (i/4)zH₁(z) for the shear wave s and the compressional wave p, and of κ = k_p/k_s:

    ψ = g_s − (S_s − S_p)/z_s²     A = 2χ − S_s     B = 2χ − (1 − 2κ²)S_p
    χ = κ²g_p + g_s − 2ψ           C = 2(S_s − κ²S_p − 4χ)

As r → 0, S and χ tend to Kelvin's constants. A small solid's inertia lies in how they differ from those, so that
*dynamic* part is kept apart, and at short range it comes from series in which nothing cancels.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distbie.green.hankel import SERIES_REACH, SERIES_TERMS, free_tables, power_series, radial_functions
from distbie.native.exponential import log
from distbie.native.jit import inline, subroutine
from distbie.native.lanes import (
    LANES,
    cadd,
    cfma,
    cload,
    cscale,
    csplat,
    cstore,
    csub,
    largest,
    load,
    splat,
    total,
    where_below,
)

RADIAL_PARTS = 4  # ψ, and the dynamic parts of χ, S_s and S_p
COMPLEX = 2 * LANES  # doubles in one group of complex lanes
# Of |kr|², up to which each count of terms is enough. The first that is left out is then 1e-17 of the one in r².
_REACH_OF_TERMS = np.array(
    [0, 0] + [4 * (1e-17 * math.factorial(n) ** 2) ** (1 / (n - 1)) for n in range(2, SERIES_TERMS)]
)


class ElasticTables(NamedTuple):
    """As kernels take them."""

    shear_k: complex
    compressional_k: complex
    ratio: complex  # κ²
    table_of: np.ndarray  # (2,) for the shear and the compressional wave
    tables: np.ndarray
    series: np.ndarray  # (radial parts, terms, 2) in powers of |k_s·r|², alone and times its logarithm


def elastic_tables(shear_k: complex, compressional_k: complex) -> ElasticTables:
    free, ratio = free_tables(np.array([shear_k, compressional_k])), (compressional_k / shear_k) ** 2
    (g_s, s_s, e_s), (g_p, s_p, e_p) = (power_series(k / abs(shear_k)) for k in free.k)
    psi = g_s - e_s + ratio * e_p
    chi = ratio * g_p + g_s - 2 * psi
    chi[0] = 0
    series = np.stack([psi, chi, s_s, s_p])
    return ElasticTables(complex(shear_k), complex(compressional_k), complex(ratio), *free[1:], series)


@subroutine
def fill_radial_parts(solid: ElasticTables, squares: np.ndarray, count: int, out: np.ndarray) -> None:
    """(groups, radial parts, complex lanes) at the first `count` of these r² > 0, which fill whole groups."""
    k, reach, zero = solid.shear_k, splat(SERIES_REACH), splat(0.0)
    size = k.real * k.real + k.imag * k.imag
    for q in range(count):
        if squares[q] * size >= SERIES_REACH:
            of_shear = radial_functions(solid.tables, solid.table_of[0], k, squares[q])
            found = of_shear + radial_functions(solid.tables, solid.table_of[1], solid.compressional_k, squares[q])
            group, lane = np.uint64(q) // np.uint64(LANES), np.uint64(q) % np.uint64(LANES)
            for n in range(RADIAL_PARTS):
                out[group, n, lane], out[group, n, np.uint64(LANES) + lane] = found[n].real, found[n].imag
    for q in range(0, count, LANES):
        x, at = load(squares, q) * splat(size), q // LANES * RADIAL_PARTS * COMPLEX
        short = total(where_below(x, reach, splat(1.0), zero))
        if short < LANES:
            _from_waves(solid.ratio, (k * k).conjugate() * (1 / size), x, out, at)
        if short:
            logarithm, terms = log(x), _terms_for(x)
            for n in range(RADIAL_PARTS):
                near, far = _by_series(solid.series, n, terms, x, logarithm), cload(out, at + n * COMPLEX)
                chosen = where_below(x, reach, near[0], far[0]), where_below(x, reach, near[1], far[1])
                cstore(out, at + n * COMPLEX, chosen)


@inline
def _from_waves(ratio: complex, turn: complex, x: Any, out: np.ndarray, at: int) -> None:
    """Turn one group of g_s, S_s, g_p and S_p into the radial parts. `turn` is x/z_s²."""
    g_s, s_s, g_p = cload(out, at), cload(out, at + COMPLEX), cload(out, at + 2 * COMPLEX)
    s_p, limit = cload(out, at + 3 * COMPLEX), csplat(1 / (2 * np.pi) + 0j)
    psi = cfma(cscale(csub(s_p, s_s), splat(1.0) / x), csplat(turn), g_s)
    cstore(out, at, psi)
    cstore(out, at + COMPLEX, csub(cfma(csplat(ratio), g_p, g_s), cadd(cadd(psi, psi), csplat(static_chi(ratio)))))
    cstore(out, at + 2 * COMPLEX, csub(s_s, limit))
    cstore(out, at + 3 * COMPLEX, csub(s_p, limit))


@inline
def _terms_for(x: Any) -> int:
    terms, most = SERIES_TERMS, largest(x)
    while most < _REACH_OF_TERMS[terms - 1]:
        terms -= 1
    return terms


@inline
def _by_series(series: np.ndarray, part: int, terms: int, x: Any, logarithm: Any) -> Any:
    plain = logarithmic = csplat(0j)
    for n in range(terms - 1, -1, -1):
        plain = cadd(cscale(plain, x), csplat(series[part, n, 0]))
        logarithmic = cadd(cscale(logarithmic, x), csplat(series[part, n, 1]))
    return cadd(plain, cscale(logarithmic, logarithm))


@inline
def static_chi(ratio: complex) -> complex:
    return (1 - ratio) * (1 / (4 * np.pi))


@inline
def traction(ratio: complex, chi: Any, s_s: Any, s_p: Any, e: Any, n: Any) -> tuple:
    """r times the traction, as (xx, xy, yx, yy) with the force's direction first. It is linear in χ, S_s and S_p.

    All but `ratio` are complex lanes.
    """
    twice, two = cadd(chi, chi), splat(2.0)
    a, b = csub(twice, s_s), cfma(csplat(2 * ratio - 1), s_p, twice)
    c = cscale(csub(cfma(csplat(-ratio), s_p, s_s), cscale(twice, two)), two)
    along = e[0] * n[0] + e[1] * n[1]
    mixed = cscale(c, along * e[0] * e[1])
    return (
        cadd(cadd(cscale(a, along + e[0] * n[0]), cscale(b, e[0] * n[0])), cscale(c, along * e[0] * e[0])),
        cadd(cadd(cscale(a, e[1] * n[0]), cscale(b, e[0] * n[1])), mixed),
        cadd(cadd(cscale(a, e[0] * n[1]), cscale(b, e[1] * n[0])), mixed),
        cadd(cadd(cscale(a, along + e[1] * n[1]), cscale(b, e[1] * n[1])), cscale(c, along * e[1] * e[1])),
    )


@inline
def static_traction(ratio: complex, e: Any, n: Any) -> tuple:
    """As `traction`, for Kelvin's constants. Then B = −A."""
    a, c = csplat(-ratio * (1 / (2 * np.pi))), csplat((ratio - 1) * (1 / np.pi))
    along = e[0] * n[0] + e[1] * n[1]
    plain, mixed, turning = cscale(a, along), cscale(c, along * e[0] * e[1]), cscale(a, e[1] * n[0] - e[0] * n[1])
    return (
        cadd(plain, cscale(c, along * e[0] * e[0])),
        cadd(mixed, turning),
        csub(mixed, turning),
        cadd(plain, cscale(c, along * e[1] * e[1])),
    )
