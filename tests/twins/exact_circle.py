"""A circle's series in forty digits, which neither a weak scatterer nor a sharp resonance can wear away."""

from dataclasses import dataclass

import mpmath
import numpy as np

import distbie as db

mp = mpmath.mp.clone()
mp.dps = 40


def regular(z, last):
    """J₀ to J_last, by the recurrence downward."""
    values = [mp.besselj(last + 1, z), mp.besselj(last, z)]
    for n in range(last, 0, -1):
        values.append(2 * n / z * values[-1] - values[-2])
    return np.array(values[:0:-1])


def outgoing(z, last):
    """H₀ to H_last, by the recurrence upward."""
    values = [2 / mp.pi * (-1j) ** (n + 1) * mp.besselk(n, -1j * z) for n in (0, 1)]
    for n in range(1, last):
        values.append(2 * n / z * values[-1] - values[-2])
    return np.array(values)


def with_slopes(functions, z, last):
    values = functions(z, last + 1)
    return values[:-1], np.array([n / z * values[n] - values[n + 1] for n in range(last + 1)])


@dataclass
class Circle:
    """Positions are complex. η is one outside."""

    k: complex
    radius: float
    boundary: str = "soft"
    admittance: complex = 0
    inner_k: complex = 0
    inner_eta: float = 1
    centre: complex = 0j

    @property
    def shape(self):
        return db.Circle((self.centre.real, self.centre.imag), self.radius)

    def problem(self):
        """As `solve` takes it."""
        keys = {"impedance": {"admittance": self.admittance}, "penetrable": {"k": self.inner_k, "eta": self.inner_eta}}
        obstacle = db.Scatterer(self.shape, self.boundary, **keys.get(self.boundary, {}))
        return {"medium": db.Medium(k=self.k), "scatterers": obstacle}

    def condition(self, last):
        """value·u + slope·∂u/∂(kr) = 0 on the outside, for each order."""
        if self.boundary != "penetrable":
            return (1, 0) if self.boundary == "soft" else (1j * mp.mpc(self.admittance), 1)
        inner, inner_slope = with_slopes(regular, mp.mpc(self.inner_k) * self.radius, last)
        return inner_slope * (mp.mpc(self.inner_k) * self.inner_eta / self.k), -inner

    def denominators(self, last):
        (value, slope), (h, h_slope) = self.condition(last), with_slopes(outgoing, mp.mpc(self.k) * self.radius, last)
        return h * value + h_slope * slope

    def fields(self, points, directions, angle=None, source=None):
        """The scattered field and the far field, of a plane wave at an angle in degrees or of a source outside."""
        k, z = mp.mpc(self.k), mp.mpc(self.k) * self.radius
        size = max(abs(self.k), abs(self.inner_k), abs(self.k * self.admittance)) * self.radius
        last = int(size + 15 * size ** (1 / 3) + 20)
        if source is None:
            axis = mp.radians(angle) - mp.pi / 2
            phase = mp.exp(1j * k * (mp.expj(-axis) * self.centre).real)
            incident = np.array([phase * mp.mpc(0, 1) ** n for n in range(last + 1)])
        else:
            distance, axis = mp.polar(mp.mpc(source) - self.centre)
            last += int(40 / mp.log(distance / self.radius))
            incident = outgoing(k * distance, last) * 0.25j
        (value, slope), (j, j_slope) = self.condition(last), with_slopes(regular, z, last)
        incident[1:] *= 2  # each order stands for its negative too
        over = incident / self.denominators(last)
        radiated = -over * (j * value + j_slope * slope)

        def summed(terms, theta):
            return sum(term * mp.cos(n * (theta - axis)) for n, term in enumerate(terms))

        def at(point):
            r, theta = mp.polar(mp.mpc(point) - self.centre)
            if r >= self.radius * (1 - 1e-13) or self.boundary != "penetrable":
                return summed(radiated * outgoing(k * r, last), theta)
            inside = over * (-2j / (mp.pi * z)) * regular(mp.mpc(self.inner_k) * r, last)  # by the Wronskian
            return summed(inside - incident * regular(k * r, last), theta)

        def toward(direction):
            theta = mp.radians(direction)
            shift = mp.exp(-1j * k * (mp.expj(-theta) * self.centre).real)
            terms = [c * mp.mpc(0, -1) ** n for n, c in enumerate(radiated)]
            return mp.sqrt(2 / (mp.pi * k)) * mp.expj(-mp.pi / 4) * shift * summed(terms, theta)

        return np.array([complex(at(p)) for p in points]), np.array([complex(toward(d)) for d in directions])


def whispering_gallery(order, index, eta):
    """The complex ka of a slow circle's lowest mode of this order."""

    def miss(x):
        h, h_slope = with_slopes(outgoing, x, order)
        inner, inner_slope = mp.besselj(order, index * x), mp.besselj(order, index * x, derivative=1)
        return inner * h_slope[-1] / h[-1] - index * eta * inner_slope

    # The mode lies between those of a hard and of a soft wall, and next to the real axis.
    hard, soft = (mp.besseljzero(order, 1, derivative) / index for derivative in (1, 0))
    near = mp.findroot(lambda x: miss(x).real, (hard, soft), solver="anderson")
    return complex(mp.findroot(miss, (mp.mpc(near), mp.mpc(near, -1e-9)), tol=1e-50))


def surface_wave(order, ka):
    """The admittance at which this order needs no incident wave. Its small real part is the resonance's width."""
    h, h_slope = with_slopes(outgoing, mp.mpc(ka), order)
    return complex(1j * h_slope[-1] / h[-1])
