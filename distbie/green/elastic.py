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
from distbie.native.jit import inline
from distbie.native.lanes import LANES, cadd, cfma, cscale, csplat, csub, load, splat, store


class ElasticTables(NamedTuple):
    """As kernels take them."""

    shear_k: complex
    compressional_k: complex
    ratio: complex  # κ²
    table_of: np.ndarray  # (2,) for the shear and the compressional wave
    tables: np.ndarray
    series: np.ndarray  # (terms, 2, LANES): in |k_s·r|², alone and times its logarithm; four complex numbers in lanes


def elastic_tables(shear_k: complex, compressional_k: complex) -> ElasticTables:
    free, ratio = free_tables(np.array([shear_k, compressional_k])), (compressional_k / shear_k) ** 2
    (g_s, s_s, e_s), (g_p, s_p, e_p) = (power_series(k / abs(shear_k)) for k in free.k)
    psi = g_s - e_s + ratio * e_p
    chi = ratio * g_p + g_s - 2 * psi
    chi[0] = 0
    series = np.stack([psi, chi, s_s, s_p], axis=2).view(float)
    return ElasticTables(complex(shear_k), complex(compressional_k), complex(ratio), *free[1:], series)


@inline
def radial_parts(solid: ElasticTables, square: float, scratch: np.ndarray) -> tuple[complex, complex, complex, complex]:
    """At this r²: ψ, and the dynamic parts of χ, S_s and S_p. `scratch` has room for LANES numbers."""
    k = solid.shear_k
    x = square * (k.real * k.real + k.imag * k.imag)
    if x < SERIES_REACH:
        plain = logarithmic = splat(0.0)
        for at in range(2 * LANES * (SERIES_TERMS - 1), -1, -2 * LANES):
            plain = plain * splat(x) + load(solid.series, at)
            logarithmic = logarithmic * splat(x) + load(solid.series, at + LANES)
        store(scratch, 0, plain + logarithmic * splat(math.log(x)))
        psi, chi = complex(scratch[0], scratch[1]), complex(scratch[2], scratch[3])
        return psi, chi, complex(scratch[4], scratch[5]), complex(scratch[6], scratch[7])
    g_s, s_s = radial_functions(solid.tables, solid.table_of[0], k, square)
    g_p, s_p = radial_functions(solid.tables, solid.table_of[1], solid.compressional_k, square)
    psi = g_s - (s_s - s_p) * (k * k).conjugate() * (square / (x * x))
    chi = solid.ratio * g_p + g_s - 2 * psi - static_chi(solid.ratio)
    return psi, chi, s_s - 1 / (2 * np.pi), s_p - 1 / (2 * np.pi)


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
