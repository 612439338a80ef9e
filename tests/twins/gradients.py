"""Exact fields where the speed varies with the height. Independent of the product, and with no steps."""

from itertools import pairwise

import numpy as np
from scipy.special import airy, hankel1


def plane_wave(rows, frequency, angle, points, below):
    """From a half-space above the first row, with 1/c² linear between rows of (y, speed), from the top down.

    At the last row lies a "hard" or "soft" floor, or else the fluid goes on. Points lie between the rows.
    """
    (y, speed), points = np.transpose(rows), np.asarray(points, float)
    k = 2 * np.pi * frequency / speed
    along = k[0] * np.sin(np.radians(angle))
    squares = k**2 - along**2
    state = {"hard": [1, 0], "soft": [0, 1]}.get(below, [1, -1j * np.sqrt(squares[-1] + 0j)])  # u and ∂u/∂y
    found = np.zeros(len(points), complex)
    for lower, upper in pairwise(range(len(y) - 1, -1, -1)):
        rate = np.cbrt((squares[upper] - squares[lower]) / (y[upper] - y[lower]))
        inside = (points[:, 1] >= y[lower]) & (points[:, 1] <= y[upper])
        rise = np.r_[y[lower], y[upper], points[inside, 1]] - y[lower]
        ai, ai_slope, bi, bi_slope = airy(-squares[lower] / rate**2 - rate * rise)
        solutions = np.array([[ai, bi], [-rate * ai_slope, -rate * bi_slope]]).transpose(2, 0, 1)
        carried = solutions @ np.linalg.solve(solutions[0], state)
        state, found[inside] = carried[1], carried[2:, 0]
    down = np.sqrt(squares[0])
    return found * 2 * np.exp(-1j * down * y[0]) / (state[0] + 1j * state[1] / down) * np.exp(1j * along * points[:, 0])


def duct(k, depth, floor, source, points, is_spatial):
    """Under a soft surface at y = 0, over a "soft" or "hard" floor, as the sum of modes that Galerkin's method finds.

    `k` is a function of y, and `source` a height at x = 0. No point may be much closer to it than the depth.
    """
    points = np.asarray(points, float)
    count = int(2 * abs(k(np.linspace(-depth, 0, 99))).max() * depth / np.pi) + 80
    vertical = (np.arange(1, count + 1) - (floor == "hard") / 2) * np.pi / depth
    nodes, weights = np.polynomial.legendre.leggauss(8)
    y = -depth * ((np.arange(4 * count)[:, None] + (nodes + 1) / 2) / (4 * count)).ravel()

    def basis(at):
        return np.sqrt(2 / depth) * np.sin(np.outer(at, vertical))

    weights = np.tile(weights, 4 * count) * depth / (8 * count) * k(y) ** 2
    squares, shapes = np.linalg.eig((basis(y).T * weights) @ basis(y) - np.diag(vertical**2))
    along = 1j * np.sqrt(-squares - 1e-300j)
    strengths, ranges = np.linalg.solve(shapes, basis([source])[0]), abs(points[:, :1])
    spreading = 0.25j * hankel1(0, along * ranges) if is_spatial else 0.5j / along * np.exp(1j * along * ranges)
    return (basis(points[:, 1]) @ shapes * np.nan_to_num(spreading)) @ strengths
