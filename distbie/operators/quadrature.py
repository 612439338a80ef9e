"""Accurate integrals over one element at targets on it or near it, less what the plain Gauss rule gives.

The free part and each tail component are integrated separately, each toward its own singular point: the target, or
its image in the faces. The element is bisected until every piece is far enough from that point.
"""

import numpy as np

from distbie.green.function import FREE
from distbie.green.hankel import free_kernel
from distbie.green.tail import TailArrays, add_tail_row, height, set_factors, source_buffers
from distbie.native.jit import inline, kernel
from distbie.native.lanes import LANES, load, splat, store, total
from distbie.operators.rules import Rules, in_halo

_DEEPEST = 100  # bisections
_CAPACITY = 16 * (4 * _DEEPEST + 8)


@inline
def _divide(shape: np.ndarray, s: float, quotient: np.ndarray) -> None:
    """Coefficients of (z(t) − z(s))/(t − s). Differences taken through it keep their digits however close t is."""
    value = 0j
    for n in range(len(shape) - 1, 0, -1):
        value = value * s + shape[n]
        quotient[n - 1] = value


@inline
def _value(coefficients: np.ndarray, s: float) -> complex:
    value = 0j
    for n in range(len(coefficients) - 1, -1, -1):
        value = complex(value.real * s, value.imag * s) + coefficients[n]
    return value


@kernel
def foot(shape: np.ndarray, from_start: complex, from_end: complex, quotient: np.ndarray) -> tuple[float, complex]:
    """The parameter nearest to a point, given as seen from the two ends, and the point as seen from there."""
    chord = from_start - from_end
    s = min(max(((from_start + from_end) * chord.conjugate()).real / (chord.real**2 + chord.imag**2), -1.0), 1.0)
    for attempt in range(8):
        _divide(shape, s, quotient)
        end = 1.0 if s > 0 else -1.0  # measured from the end that the neighbour shares, both see one boundary
        gap = (from_end if s > 0 else from_start) + (end - s) * _value(quotient, end)
        velocity = _value(quotient, s)
        speed = velocity.real**2 + velocity.imag**2
        step = min(max(s + (gap * velocity.conjugate()).real / speed, -1.0), 1.0) - s
        if attempt == 7 or step * step * speed <= 1e-4 * (gap.real**2 + gap.imag**2):
            break
        s += step
    return s, gap


@kernel
def _nodes_near(
    rules: Rules,
    quotient: np.ndarray,
    bend: float,
    s: float,
    gap: complex,
    thinnest: float,
    work: np.ndarray,
    stack: np.ndarray,
) -> int:
    """Fill work[0] with parameters less s, and work[1] with their weights. Returns how many.

    `bend` is that of the element's halo. At the singular point itself, the images in a layer as thin as `thinnest`
    lie that close behind it.
    """
    count = 0
    if gap == 0:
        growth = (rules.near_piece + 1) / (rules.near_piece - 1)
        for reach in (-1 - s, 1 - s):
            sign, low = np.sign(reach), min(abs(reach), max(0.3 * thinnest / _size(quotient[0]), 1e-14))
            for q in range(rules.singular.shape[1] if reach else 0):
                work[0, count], work[1, count] = sign * low * rules.singular[0, q], low * rules.singular[1, q]
                count += 1
            while low < abs(reach):
                step = min(low * growth, abs(reach)) - low
                for q in range(rules.piece.shape[1]):
                    work[0, count], work[1, count] = sign * (low + step * rules.piece[0, q]), step * rules.piece[1, q]
                    count += 1
                low *= growth
        return count
    stack[0, 0], stack[0, 1], depth = -1 - s, 1 - s, 1
    while depth:
        depth -= 1
        low, high = stack[depth, 0], stack[depth, 1]
        first, last = low * _value(quotient, s + low), high * _value(quotient, s + high)
        # The piece's own halo lies within this of the ellipse around its chord.
        swelling = bend * (rules.near_piece * (high - low) / 2) ** 2
        room = depth < _DEEPEST and count + 16 * (depth + 3) < _CAPACITY
        too_near = _size(gap - first) + _size(gap - last) < rules.near_piece * _size(last - first) + 2 * swelling
        is_whole = low == -1 - s and high == 1 - s  # it is always cut, or both routes could use the same nodes
        if (too_near or is_whole) and room:
            if low < 0 < high and min(-low, high) > 0.05 * (high - low):
                middle = 0.0
            elif low == 0 or high == 0:
                middle = rules.toward_foot * (low + high)
            else:
                middle = low + rules.middle * (high - low)
            stack[depth, 1], stack[depth + 1, 0], stack[depth + 1, 1] = middle, middle, high
            depth += 2
        else:
            for q in range(rules.piece.shape[1]):
                work[0, count], work[1, count] = (
                    low + (high - low) * rules.piece[0, q],
                    (high - low) * rules.piece[1, q],
                )
                count += 1
    return count


@inline
def _size(z: complex) -> float:
    return np.sqrt(z.real * z.real + z.imag * z.imag)


@kernel
def _geometry(quotient: np.ndarray, s: float, gap: complex, count: int, work: np.ndarray) -> None:
    """work[2], work[3] = the singular point as seen from each node; work[4], work[5] = dz/ds there."""
    for q in range(0, count, LANES):
        away = load(work, q)
        t = away + splat(s)
        x = y = dx = dy = splat(0.0)
        for n in range(len(quotient) - 1, -1, -1):
            dx, dy = dx * t + x, dy * t + y
            x, y = x * t + splat(quotient[n].real), y * t + splat(quotient[n].imag)
        store(work, 2 * _CAPACITY + q, splat(gap.real) - away * x)
        store(work, 3 * _CAPACITY + q, splat(gap.imag) - away * y)
        store(work, 4 * _CAPACITY + q, x + away * dx)
        store(work, 5 * _CAPACITY + q, y + away * dy)


@kernel
def _add_moments(s: float, count: int, values: np.ndarray, work: np.ndarray, moments: np.ndarray) -> None:
    """Add Σ values·Pₙ to moments[n], which is real and imaginary lanes."""
    for q in range(count):
        work[2, q], work[3, q] = values[q].real, values[q].imag
    for q in range(0, count, LANES):
        t, real, imag = load(work, q) + splat(s), load(work, 2 * _CAPACITY + q), load(work, 3 * _CAPACITY + q)
        before, legendre = splat(0.0), splat(1.0)
        for n in range(len(moments)):
            store(moments, 2 * LANES * n, load(moments, 2 * LANES * n) + real * legendre)
            store(moments, 2 * LANES * n + LANES, load(moments, 2 * LANES * n + LANES) + imag * legendre)
            before, legendre = legendre, splat((2 * n + 1) / (n + 1)) * t * legendre - splat(n / (n + 1)) * before


@kernel
def integrate(
    free: tuple,
    tail: TailArrays,
    medium: tuple,
    rules: Rules,
    sheets: tuple,
    targets: np.ndarray,
    pairs: tuple,
    out: np.ndarray,
) -> bool:
    """out[pair] = (order,) corrections for each pair (sheet, target) that is not yet done.

    Returns False if tail tables were missing. A target on the element gets the limit from its side.
    """
    wavenumbers, table_of, tables = free
    reach, reflections, thinnest = medium
    elements, shapes, halos, sources, charge_of, dipole_of = sheets
    sheet_of, target_of, done = pairs
    order, faces = out.shape[1], tail.faces
    work, stack = np.empty((6, _CAPACITY)), np.empty((_DEEPEST + 2, 2))
    buffers, values = source_buffers(tail, _CAPACITY + order), np.empty(_CAPACITY + order, np.complex128)
    gaps, heights, factors, charges, dipoles, normals, _ = buffers
    moments, plain, room = (
        np.empty((order, 2 * LANES)),
        np.empty(order, np.complex128),
        np.empty(shapes.shape[1], np.complex128),
    )
    for pair in np.flatnonzero(~done):
        sheet, target = sheet_of[pair], targets[target_of[pair]]
        element, region, charge, dipole = (
            elements[sheet],
            sources[sheet * order].region,
            charge_of[sheet],
            dipole_of[sheet],
        )
        shape = shapes[sheet]
        while shape[-1] == 0:
            shape = shape[:-1]
        quotient, on, found = room[: len(shape) - 1], target.tag == element.tag, True
        moments[:], plain[:] = 0, 0
        jump = 0.5 * target.limit if on and region == target.region else 0.0
        for part in range(5):
            a, b = (FREE, FREE) if part == 0 else (2 * target.region + (part - 1) // 2, 2 * region + (part - 1) % 2)
            from_start = (target.anchor - element.end_anchor[0]) + (target.offset - element.end_offset[0])
            from_end = (target.anchor - element.end_anchor[1]) + (target.offset - element.end_offset[1])
            h = path = 0.0
            if part == 0:
                if region != target.region:
                    continue
            else:
                if max(a, b) >= len(faces) or np.isinf(faces[a]) or np.isinf(faces[b]):
                    continue
                h = height(faces, a, target.anchor, target.offset)
                path = h + abs(faces[a] - faces[b])
                beyond = -path if b & 1 else path  # the image lies this far past the source's face
                from_start = complex(
                    from_start.real, beyond - ((element.end_anchor[0].imag - faces[b]) + element.end_offset[0].imag)
                )
                from_end = complex(
                    from_end.real, beyond - ((element.end_anchor[1].imag - faces[b]) + element.end_offset[1].imag)
                )
            if path >= reach or not in_halo(halos.vertices[sheet], from_start):
                continue
            if on and path == 0:
                s, gap = target.s, 0j
                _divide(shape, s, quotient)
                jump -= 0.5 * reflections[b] if part else 0.0  # on an interface the image jumps too
            else:
                s, gap = foot(shape, from_start, from_end, quotient)
            count = _nodes_near(rules, quotient, halos.bend[sheet], s, gap, thinnest if part else np.inf, work, stack)
            _geometry(quotient, s, gap, count, work)
            k, table = wavenumbers[region], table_of[region]
            for q in range(count + order):
                if q < count:
                    speed = _size(complex(work[4, q], work[5, q]))
                    seen, normal = complex(work[2, q], work[3, q]), complex(work[5, q] / speed, -work[4, q] / speed)
                    point_charge, point_dipole = charge * (speed * work[1, q]), dipole * (speed * work[1, q]) + 0j
                    source_height = max(abs(seen.imag) - path, 0.0)
                else:  # the plain rule, in the very arithmetic of the FMM's near field, so that the two cancel
                    source = sources[sheet * order + q - count]
                    seen, normal = (target.anchor - source.anchor) + (target.offset - source.offset), source.normal
                    point_charge, point_dipole = source.charge, source.dipole
                    source_height = height(faces, b, source.anchor, source.offset) if part else 0.0
                if part == 0:
                    values[q] = free_kernel(tables, table, k, seen, point_charge, point_dipole, normal)
                else:
                    values[q], gaps[q], heights[q] = 0, seen.real, source_height
                    charges[q], dipoles[q], normals[q] = point_charge, point_dipole, normal
                    set_factors(tail.rates, b, min(source_height, reach), factors, 2 * tail.rates.shape[1] * q)
            if part:
                found &= add_tail_row(tail, a, b, h, reach - path, buffers, count + order, values)
            for q in range(order):
                left_out = part and a == b and h < -target.core and gaps[count + q] == 0 and heights[count + q] == h
                plain[q] += 0j if left_out else values[count + q]
            _add_moments(s, count, values, work, moments)
        done[pair] = found
        before, legendre = 0.0, 1.0
        for j in range(order):
            out[pair, j] = -plain[j]
        for n in range(order):
            moment = complex(total(load(moments, 2 * LANES * n)), total(load(moments, 2 * LANES * n + LANES)))
            moment += jump * dipole * legendre
            before, legendre = legendre, ((2 * n + 1) * target.s * legendre - n * before) / (n + 1)
            for j in range(order):
                out[pair, j] += complex(moment.real * rules.to_nodes[j, n], moment.imag * rules.to_nodes[j, n])
    return done.all()
