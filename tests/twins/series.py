"""Separation of variables for one circle: in free space, and above one interface."""

import numpy as np
from scipy.special import h1vp, hankel1, jv, jvp

from tests.twins.layered import gauss


def circle(k, radius, angle, points, boundary="soft", admittance=0, inner_k=None, inner_eta=1.0):
    """The scattered field of a plane wave at complex points, for a circle at the origin; and its far field function."""
    largest = max(abs(k), abs(inner_k or 0)) * radius
    n = np.arange(-(last := int(largest + 12 * largest ** (1 / 3) + 14)), last + 1)
    incident, z = 1j**n * np.exp(-1j * n * np.radians(angle - 90)), k * radius
    if boundary == "penetrable":
        value, slope = inner_eta * inner_k * jvp(n, inner_k * radius), -k * jv(n, inner_k * radius)
    else:
        value, slope = (1, 0) if boundary == "soft" else (1j * admittance, 1)
    outgoing = -incident * (value * jv(n, z) + slope * jvp(n, z)) / (value * hankel1(n, z) + slope * h1vp(n, z))
    r, turn = abs(points)[:, None], np.exp(1j * n * np.angle(points)[:, None])
    outside = r[:, 0] >= radius * (1 - 1e-14)
    field = np.full(len(points), np.nan + 0j)
    field[outside] = (hankel1(n, k * r[outside]) * turn[outside]) @ outgoing
    if boundary == "penetrable":
        inner = incident * (-2j / (np.pi * radius)) / (value * hankel1(n, z) + slope * h1vp(n, z))  # by the Wronskian
        field[~outside] = (
            (inner * jv(n, inner_k * r[~outside]) - incident * jv(n, k * r[~outside])) * turn[~outside]
        ).sum(1)

    def far_field(directions):
        phases = np.exp(1j * n * (np.radians(directions)[:, None] - np.pi / 2))
        return np.sqrt(2 / (np.pi * k)) * np.exp(-0.25j * np.pi) * phases @ outgoing

    return field, far_field


def hard_circle_over_interface(medium, height, radius, angle, points, last=60):
    """The scattered field, for a centre at (0, height) over two layers that meet at y = 0. The circle may touch."""
    k, n = medium.k[0], np.arange(-last, last + 1)
    nodes, weights, end = medium.head(2 * abs(points).max(), 2 * abs(points).max())
    tail, tail_weights = gauss(np.arange(end, (3 * last + 60) / height, 2.0))
    nodes, weights = np.r_[nodes, tail, -nodes, -tail], np.tile(np.r_[weights, tail_weights], 2)
    gamma, faces = medium.gamma(nodes), medium.faces(nodes)
    turn = np.where(nodes.real > 0, (nodes - 1j * gamma[:, 0]) / k, k / (nodes + 1j * gamma[:, 0]))
    # Unknowns are scaled by Hₙ(ka), which keeps every entry of modest size.
    reaching = np.exp(1j * gamma[:, :1] * height + n * np.log(-1j * turn)[:, None] - np.log(hankel1(n, k * radius)))
    reaching *= (weights / (np.pi * gamma[:, 0]))[:, None]
    ratio = jvp(n, k * radius) * hankel1(n, k * radius) / h1vp(n, k * radius)
    returning = (
        np.exp(1j * gamma[:, :1] * height + n * np.log(1j * turn)[:, None] + np.log(ratio)) * faces[:, 1, 1, None]
    )
    along, terms = medium.plane_wave_terms(angle)
    incident = sum(c * np.exp(1j * up * (height - y)) * (1j * (along - 1j * up) / k) ** n for c, up, y in terms[0])
    outgoing = np.linalg.solve(np.eye(len(n)) + returning.T @ reaching, -ratio * incident)
    spectrum, field = reaching @ outgoing, []
    for z in points:
        layer = int(z.imag < 0)
        value = (
            spectrum * faces[:, 1 + layer, 1] * np.exp(1j * (nodes * z.real + gamma[:, layer] * abs(z.imag)))
        ).sum()
        seen = z - 1j * height
        direct = hankel1(n, k * abs(seen)) / hankel1(n, k * radius) * np.exp(1j * n * np.angle(seen))
        field.append(value + (0 if layer else direct @ outgoing))
    return np.array(field)


def concentric(k, radii, inner_k, inner_eta, angle, points, core=None):
    """The total field of a plane wave at complex points, for fluid circles at the origin with descending radii.

    With `core`, the last circle is "soft" or "hard" instead, and needs no material.
    """
    ks, etas = np.array([k, *inner_k], complex), np.array([1, *inner_eta])
    largest = (abs(ks).max()) * radii[0]
    n = np.arange(-(last := int(largest + 10 * largest ** (1 / 3) + 10)), last + 1)

    def waves(layer, r):
        """(value and flux, regular and outgoing, orders)"""
        z, factor = ks[layer] * r, etas[layer] * ks[layer]
        return np.array([[jv(n, z), hankel1(n, z)], [factor * jvp(n, z), factor * h1vp(n, z)]])

    def matching(layer, r, value, flux):
        (j, h), (dj, dh) = waves(layer, r)
        return np.array([value * dh - flux * h, flux * j - value * dj]) / (j * dh - dj * h)

    ones = np.ones(len(n))
    amounts = [matching(-1, radii[-1], ones * (core == "hard"), ones * (core == "soft")) if core else [ones, 0 * ones]]
    for layer in range(len(ks) - 1, 0, -1):
        amounts.insert(0, matching(layer - 1, radii[layer - 1], *(waves(layer, radii[layer - 1]) * amounts[0]).sum(1)))
    scale = 1j**n * np.exp(-1j * n * np.radians(angle - 90)) / amounts[0][0]
    field = []
    for z in points:
        layer = min(sum(abs(z) < radius for radius in radii), len(ks) - 1)
        regular, outgoing = waves(layer, abs(z))[0] * amounts[layer] * scale * np.exp(1j * n * np.angle(z))
        incident = np.exp(1j * k * (z.real * np.sin(np.radians(angle)) - z.imag * np.cos(np.radians(angle))))
        field.append(outgoing.sum() + (regular.sum() if layer else incident))
    return np.array(field)
