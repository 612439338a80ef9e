"""Cylinder functions of all orders at once, scaled so that tiny boxes neither overflow nor underflow.

With s = min(1, |k|·width), kernels here give Jₙ/sⁿ and Hₙ·sⁿ. Rₙ(z) = Jₙ(k|z|)·exp(in arg z) are the regular waves.
Multipoles are Mₙ = Σ q·Rₙ(z̄), locals sum to Σ Lₙ·Rₙ(z), and both carry the scale.
"""

import cmath

import numpy as np

from distbie.native.jit import inline, kernel


@inline
def _series(quarter: complex, n: int) -> complex:
    """Jₙ(z) over its leading term, for quarter = z²/4."""
    term = value = 1 + 0j
    for j in range(1, 60):
        term *= quarter * (-1.0 / (j * (j + n)))
        value += term
        if abs(term.real) + abs(term.imag) < 1e-17:
            break
    return value


@kernel
def regular_waves(k: complex, scale: float, z: complex, order: int, out: np.ndarray) -> None:
    """out[order + n] = Rₙ(z)/s^|n|, for |n| ≤ order."""
    quarter = 0.25 * k * k * (z.real * z.real + z.imag * z.imag)
    if abs(quarter.real) + abs(quarter.imag) < 36:
        start = max(order, int(abs(quarter.real) + abs(quarter.imag)))
        above, value = _series(quarter, start + 1), _series(quarter, start)
        for n in range(start, 0, -1):
            if n <= order:
                out[order + n] = value
            above, value = value, value - quarter * (1.0 / (n * (n + 1))) * above
        out[order] = value
        forward, backward = k * z * (0.5 / scale), k * z.conjugate() * (-0.5 / scale)
        ahead = behind = 1 + 0j
        for n in range(1, order + 1):
            ahead, behind = ahead * (forward * (1.0 / n)), behind * (backward * (1.0 / n))
            out[order - n] = out[order + n] * behind
            out[order + n] *= ahead
        return
    # Miller's recurrence, normalised by exp(−ix) = Σ (−i)ⁿ Jₙ(x). Here the scale is 1.
    x = k * abs(z)
    above, value, norm = 0j, 1e-100 + 0j, 0j
    for n in range(int(max(order, abs(x)) + 20 + 9 * abs(x) ** (1 / 3)), 0, -1):
        if n <= order:
            out[order + n] = value
        norm += 2 * value * (1 + 0j, -1j, -1 + 0j, 1j)[n % 4]
        above, value = value, (2 * n / x) * value - above
        if abs(value.real) + abs(value.imag) > 1e100:
            above, value, norm = above * 1e-200, value * 1e-200, norm * 1e-200
            out[order + n : 2 * order + 1] *= 1e-200
    ahead = behind = cmath.exp(-1j * x) / (norm + value)
    out[order], turn = value * ahead, z / abs(z)
    for n in range(1, order + 1):
        ahead, behind = ahead * turn, -behind * turn.conjugate()
        out[order - n] = out[order + n] * behind
        out[order + n] *= ahead


@kernel
def outgoing_waves(k: complex, scale: float, z: complex, first: tuple, order: int, out: np.ndarray) -> None:
    """out[order + n] = (i/4)·Hₙ(k|z|)·exp(in arg z)·s^|n|, by recurrence from `first` = H₀, H₁."""
    value, above = 0.25j * first[0], 0.25j * first[1] * scale
    step, turn = 2 * scale / (k * abs(z)), z / abs(z)
    out[order], ahead = value, 1 + 0j
    for n in range(1, order + 1):
        value, above, ahead = above, n * step * above - scale * scale * value, ahead * turn
        out[order + n], out[order - n] = value * ahead, value * ahead.conjugate() * (1 - 2 * (n & 1))


@kernel
def fill_multipole_map(matrix: tuple, sources: np.ndarray, origin: complex, boxes: tuple) -> None:
    """Block b takes its sources to the multipole about a centre, with that box's k and scale."""
    _, row_start, columns, column_start, values, value_start = matrix
    centres, wavenumbers, scales = boxes
    for b in range(len(centres)):
        order, width = (row_start[b + 1] - row_start[b]) // 2, column_start[b + 1] - column_start[b]
        waves, k, s = np.empty(2 * order + 3, np.complex128), wavenumbers[b], scales[b]
        for j in range(width):
            source = sources[columns[column_start[b] + j]]
            regular_waves(k, s, (((source.anchor - origin) - centres[b]) + source.offset).conjugate(), order + 1, waves)
            lower, upper = 0.5 * k * source.dipole * source.normal.conjugate(), 0.5 * k * source.dipole * source.normal
            for n in range(-order, order + 1):
                entry = source.charge * waves[order + 1 + n]
                if source.dipole != 0:
                    entry += lower * waves[order + n] * (1 / s if n > 0 else s)
                    entry -= upper * waves[order + n + 2] * (1 / s if n < 0 else s)
                values[value_start[b] + (order + n) * width + j] = entry


@kernel
def fill_local_map(matrix: tuple, targets: np.ndarray, origin: complex, boxes: tuple) -> None:
    """Block b takes the local expansion about a centre to its targets."""
    rows, row_start, _, column_start, values, value_start = matrix
    centres, wavenumbers, scales = boxes
    for b in range(len(centres)):
        size = column_start[b + 1] - column_start[b]
        for i in range(row_start[b + 1] - row_start[b]):
            target = targets[rows[row_start[b] + i]]
            z = ((target.anchor - origin) - centres[b]) + target.offset
            regular_waves(wavenumbers[b], scales[b], z, size // 2, values[value_start[b] + i * size :])


@kernel
def fill_generators(shifts: tuple, hankels: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """For each shift, the waves of orders span, ..., −span: outgoing ones if (shifts, 2) `hankels` are given."""
    wavenumbers, scales, gaps, spans = shifts
    waves = np.empty(2 * spans.max() + 1, np.complex128)
    for i in range(len(gaps)):
        if len(hankels):
            outgoing_waves(wavenumbers[i], scales[i], gaps[i], (hankels[i, 0], hankels[i, 1]), spans[i], waves)
        else:
            regular_waves(wavenumbers[i], scales[i], gaps[i], spans[i], waves)
        for n in range(2 * spans[i] + 1):
            out[0, starts[i] + n], out[1, starts[i] + n] = waves[2 * spans[i] - n].real, waves[2 * spans[i] - n].imag
