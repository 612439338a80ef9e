"""Band levels, pulses and incoherent lines, from exact fields and a plain adaptive quadrature on the real axis.

Independent of the product.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import hankel1, jve

from tests.twins.spatial import outgoing_over, ratios_of, regular_slopes

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
NEPERS = 1 / (40 * np.pi * np.log10(np.e))  # per radian, for one decibel per wavelength


def integral(function, edges, tolerance=1e-7, common=False):
    """Of a map from (nodes,) to (nodes, ...). Parts are halved until each entry, or the largest, has settled."""

    def on(parts):
        middle, half = parts.mean(axis=1)[:, None], np.diff(parts) / 2
        values = function((middle + half * NODES).ravel())
        return np.einsum("pq,pq...->p...", half * WEIGHTS, values.reshape(len(parts), len(NODES), *values.shape[1:]))

    parts = np.c_[edges[:-1], edges[1:]]
    coarse, total = on(parts), 0
    for _ in range(40):
        halves = np.c_[parts[:, 0], parts.mean(axis=1), parts.mean(axis=1), parts[:, 1]].reshape(-1, 2)
        fine = on(halves).reshape(len(parts), 2, *coarse.shape[1:])
        size = abs(total + fine.sum(axis=(0, 1)))
        is_rough = abs(fine.sum(axis=1) - coarse) > tolerance * (size.max() if common else size)
        is_rough = is_rough.reshape(len(parts), -1).any(axis=1)
        total = total + fine[~is_rough].sum(axis=(0, 1))
        if not is_rough.any():
            return total
        parts, coarse = halves.reshape(-1, 2, 2)[is_rough].reshape(-1, 2), fine[is_rough].reshape(-1, *coarse.shape[1:])
    raise ArithmeticError("the integral does not settle")


@dataclass
class Circle:
    """Around the origin, in open space or with its middle on a hard floor. Points are complex, and may be inside."""

    radius: float
    boundary: str
    source: complex | None = None  # or else a plane wave at the angle
    angle: float = 0.0
    speed: float = 1500.0
    inner: complex = 1.0  # its k over that outside
    eta: float = 1.0
    admittance: complex = 0.0
    on_floor: bool = False

    def fields(self, frequencies, points, along=0.0):
        """(background and scattered, frequencies, points), for a wavenumber along z of `along` times k."""
        k = 2 * np.pi * frequencies / self.speed + 0j * along
        flat, inner, a = k * np.sqrt(1 - along**2 + 0j), k * np.sqrt(self.inner**2 - along**2 + 0j), self.radius
        x, reach = flat * a, max(abs(k.max()) * max(abs(self.inner), abs(self.admittance), 1), abs(flat).max()) * a
        last = int(reach + 8 * reach ** (1 / 3) + 12 + (20 / np.log(abs(self.source) / a) if self.source else 0))
        n, steps = np.arange(last + 1)[:, None], ratios_of(hankel1(0, x), hankel1(1, x), x, last)
        h_slope, j_slope = flat * (n / x - steps), flat * regular_slopes(x, last)
        product = 2j / (np.pi * a * (h_slope - j_slope))  # Jₙ·Hₙ
        load = 1j * k * self.admittance
        if self.boundary == "penetrable":
            load = -self.eta * inner * regular_slopes(inner * a, last)
        answer = -product if self.boundary == "soft" else -product * (j_slope + load) / (h_slope + load)
        if self.source:
            axis, driving = np.angle(self.source), 0.25j * outgoing_over(flat, abs(self.source), a, last)
        else:
            axis, driving = np.radians(self.angle - 90), 1j**n * np.cumprod([1 / hankel1(0, x), *1 / steps[:-1]], 0)
        found = np.zeros((2, len(k), len(points)), complex)
        for p, point in enumerate(points):
            for z in (point, np.conj(point))[: 1 + self.on_floor]:
                turn, r = driving * np.where(n, 2, 1) * np.cos(n * (np.angle(z) - axis)), abs(z)
                own = (
                    0.25j * hankel1(0, flat * abs(z - self.source))
                    if self.source
                    else np.exp(1j * k * r * np.cos(np.angle(z) - axis))
                )
                if r >= a:
                    scattered = (turn * answer * outgoing_over(flat, r, a, last)).sum(axis=0)
                else:
                    below = jve(n, inner * a)
                    shape = jve(n, inner * r) / np.where(below == 0, 1, below) * np.exp(abs(inner.imag) * (r - a))
                    scattered = (turn * (product + answer) * shape).sum(axis=0) - own
                found[:, :, p] += own, scattered
        return found

    def unit(self, frequencies):
        return 0.25 * hankel1(0, 2 * np.pi * frequencies / self.speed) if self.source else 1 + 0 * frequencies

    def energies(self, frequencies, points, along=0.0):
        """(frequencies, total and background, points)."""
        background, scattered = self.fields(frequencies, points, along)
        return abs(np.stack([background + scattered, background], axis=1)) ** 2

    def of_a_line(self, frequency, points):
        """(total and background, points) ∫|4πu|² dz."""
        k, graded = 2 * np.pi * frequency / self.speed, np.r_[1e-7, 0.5 ** np.arange(20, 0, -1)]
        end = np.arcsinh(max(abs(self.inner), 1) + 20 / (k * max(abs(points - self.source).min(), 1e-9)))

        def within(angle):
            return self.energies(frequency + 0 * angle, points, np.cos(angle)) * np.sin(angle)[:, None, None]

        def beyond(angle):
            return self.energies(frequency + 0 * angle, points, np.cosh(angle)) * np.sinh(angle)[:, None, None]

        parts = (within, np.r_[graded, np.linspace(0.7, np.pi / 2, 5)]), (beyond, np.r_[graded * end, end])
        return 16 * np.pi * k * sum(integral(*part, 1e-6) for part in parts)


@dataclass
class Duct:
    """Under a soft ceiling at y = 0, over a hard floor. Points are rows of x, y and z."""

    depth: float
    source: float  # its y
    is_spatial: bool
    attenuation: float = 0.0
    speed: float = 1500.0

    def k(self, frequencies):
        return 2 * np.pi * frequencies / self.speed * (1 + 1j * self.attenuation * NEPERS)

    def unit(self, frequencies):
        return (
            np.exp(1j * self.k(frequencies)) / (4 * np.pi) if self.is_spatial else hankel1(0, self.k(frequencies)) / 4
        )

    def energies(self, frequencies, points):
        """By its modes."""
        k, ranges = self.k(frequencies)[:, None, None], np.hypot(points[:, 0], points[:, 2])[:, None]
        up = (np.arange(int((abs(k).max() + 25 / ranges.min()) * self.depth / np.pi) + 2) + 0.5) * np.pi / self.depth
        along, shapes = np.sqrt(k**2 - up**2), 2 / self.depth * np.sin(up * self.source) * np.sin(up * points[:, 1:2])
        waves = 0.25j * hankel1(0, along * ranges) if self.is_spatial else 0.5j * np.exp(1j * along * ranges) / along
        return np.repeat(abs((shapes * waves).sum(axis=2))[:, None] ** 2, 2, axis=1)

    def series(self, signal, times, points):
        """(points, times) of a point source with no loss, by its images."""
        found = []
        for x, y, z in points:
            count = int(np.sqrt(max((self.speed * times[-1]) ** 2 - x**2 - z**2, 0)) / (2 * self.depth)) + 3
            n = np.arange(-count, count + 1)
            ways = np.hypot(
                np.hypot(x, z), y - np.r_[2 * self.depth * n + self.source, 2 * self.depth * n - self.source]
            )
            found.append(signal(times[:, None] - ways / self.speed) @ (np.r_[(-1.0) ** n, -((-1.0) ** n)] / ways))
        return np.array(found) / (4 * np.pi)


def band_losses(scene, edges, points):
    """(transmission and insertion, bands, points)."""

    def relative(frequencies):
        return scene.energies(frequencies, points) / abs(scene.unit(frequencies))[:, None, None] ** 2

    return losses([integral(relative, np.linspace(a, b, 9)) / (b - a) for a, b in pairwise(edges)])


def losses(energies):
    """From (frequencies, total and background, points)."""
    total, background = -10 * np.log10(np.swapaxes(energies, 0, 1))
    return np.array([total, total - background])


def ricker(peak):
    """The signal, its spectrum of the frequency in Hz, and where that has ended."""

    def signal(t):
        a = (np.pi * peak * t - 1.5 * np.pi) ** 2
        return (1 - 2 * a) * np.exp(-a)

    return (
        signal,
        lambda f: 2 * f**2 / np.sqrt(np.pi) / peak**3 * np.exp(3j * np.pi * f / peak - (f / peak) ** 2),
        5 * peak,
    )


def chirp(first, last, length, highest):
    def signal(t):
        phase = 2 * np.pi * t * (first + (last - first) * t / (2 * length))
        return np.sin(phase) * (1 - np.cos(2 * np.pi * t / length)) / 2 * (t > 0) * (t < length)

    edges = np.linspace(0, length, int(length * highest) + 4)
    t, weights = (
        (edges[:-1, None] + edges[1] * (NODES + 1) / 2).ravel(),
        np.tile(edges[1] * WEIGHTS / 2, len(edges) - 1),
    )
    return signal, lambda f: np.exp(2j * np.pi * np.outer(f, t)) @ (weights * signal(t)), highest


def time_series(field, spectrum, highest, times, tolerance):
    """(..., times), from a map of (frequencies,) to (frequencies, ...)."""

    def waves(f):
        return (2 * spectrum(f) * field(f).T).T[..., None] * np.exp(-2j * np.pi * np.outer(f, times))[:, None]

    edges = np.r_[highest / 64 * 0.25 ** np.arange(8, 0, -1), np.linspace(highest / 64, highest, 64)]
    return integral(waves, edges, tolerance, common=True).real
