"""Point sources in space beside a circular cylinder, by its series at each κ and a plain quadrature over κ.

Independent of the product. The contour dips under the real axis by so little that cos κz stays small.
"""

import numpy as np
from scipy.special import hankel1e, jve

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


def free(k, source, points):
    distance = np.linalg.norm(np.asarray(points, float) - source, axis=1)
    return np.exp(1j * k * distance) / (4 * np.pi * distance)


def _contour(k, reach, end):
    depth = min(1 / reach, k / 4)
    breaks = np.r_[0, np.linspace(depth, end, int(end / (1.5 * depth)) + 2) - 1j * depth]
    middle, half = (breaks[1:] + breaks[:-1])[:, None] / 2, np.diff(breaks)[:, None] / 2
    return (middle + half * NODES).ravel(), (half * WEIGHTS).ravel()


def ratios_of(first, second, z, last):
    """Hₙ₊₁/Hₙ for n up to `last`, from H₀ and H₁; the recurrence is stable upward."""
    ratios = [second / first]
    for n in range(1, last + 1):
        ratios.append(2 * n / z - 1 / ratios[-1])
    return np.array(ratios)


def regular_slopes(z, last):
    """Jₙ′/Jₙ, by the recurrence downward."""
    ratio, ratios = 0 * z, []
    for n in range(last + 40 + int(2 * abs(z).max()), 0, -1):
        ratio = 1 / (2 * n / z - ratio)
        ratios.append(ratio)
    return np.arange(last + 1)[:, None] / z - np.array(ratios[::-1][: last + 1])


def outgoing_over(k, r, radius, last):
    """Hₙ(kr)/Hₙ(ka), (orders, nodes)."""
    far, near = (ratios_of(hankel1e(0, k * each), hankel1e(1, k * each), k * each, last) for each in (r, radius))
    return np.cumprod(
        [np.exp(1j * k * (r - radius)) * hankel1e(0, k * r) / hankel1e(0, k * radius), *(far / near)[:-1]], axis=0
    )


def beside_circle(k, radius, source, points, boundary, admittance=0, inner_k=0, inner_eta=1):
    """The scattered field at (n, 3) points outside a circle around the origin."""
    source, points = np.asarray(source, float), np.asarray(points, float)
    at, of = points[:, 0] + 1j * points[:, 1], complex(*source[:2])
    gaps, shortest = points[:, 2] - source[2], abs(at).min() + abs(of) - 2 * radius
    largest = max(abs(k), abs(inner_k), abs(k * admittance))
    kappa, weights = _contour(abs(k), abs(gaps).max() + abs(at).max() + abs(of), 1.5 * largest + 32 / shortest)
    last = int(largest * radius + 15 + 32 / np.log(abs(at).min() * abs(of) / radius**2))
    orders, flat = np.arange(last + 1)[:, None], np.sqrt(k**2 - kappa**2 + 0j)
    x = flat * radius
    h_slope = flat * (orders / x - ratios_of(hankel1e(0, x), hankel1e(1, x), x, last))
    j_slope = flat * regular_slopes(x, last)
    product = 2j / (np.pi * radius * (h_slope - j_slope))  # Jₙ·Hₙ, by the Wronskian
    assert np.allclose(product[0], jve(0, x) * hankel1e(0, x) * np.exp(1j * x.real))
    if boundary == "soft":
        answer = -product
    else:
        inner = np.sqrt(inner_k**2 - kappa**2 + 0j)
        is_filled = boundary == "penetrable"
        load = -inner_eta * inner * regular_slopes(inner * radius, last) if is_filled else 1j * k * admittance
        answer = -product * (j_slope + load) / (h_slope + load)
    answer = 0.25j * answer * outgoing_over(flat, abs(of), radius, last) * np.where(orders, 2, 1)
    found = []
    for point, gap in zip(at, gaps):
        terms = answer * outgoing_over(flat, abs(point), radius, last) * np.cos(orders * np.angle(point / of))
        found.append(terms.sum(axis=0) * np.cos(kappa * gap) @ weights / np.pi)
    return np.array(found)
