"""The series of an elastic cylinder in a fluid, solid, empty or filled, in forty digits. Units are physical."""

from dataclasses import dataclass, replace

import numpy as np

import distbie as db
from tests.twins.exact_circle import Circle, mp, outgoing, regular, with_slopes

WATER = {"speed": 1500.0, "density": 1000.0}
AIR = {"speed": 343.0, "density": 1.2}
OIL = {"speed": 1350.0, "density": 850.0}
STEEL = {"speed": 5900.0, "shear_speed": 3200.0, "density": 7850.0}
ALUMINIUM = {"speed": 6320.0, "shear_speed": 3130.0, "density": 2700.0}
PLASTIC = {"speed": 2300.0, "shear_speed": 1000.0, "density": 1380.0, "attenuation": 0.5, "shear_attenuation": 0.9}
RUBBER = {"speed": 1600.0, "shear_speed": 200.0, "density": 1100.0, "attenuation": 0.3, "shear_attenuation": 2.0}


def determinant(rows):
    if len(rows) == 1:
        return rows[0][0]
    minors = (determinant([[*row[:n], *row[n + 1 :]] for row in rows[1:]]) for n in range(len(rows)))
    return sum((-1) ** n * rows[0][n] * minor for n, minor in enumerate(minors))


@dataclass
class Cylinder(Circle):
    """`k` is that of the fluid around it. With a `bore` it is empty, or holds the fluid `filling`."""

    boundary: str = "elastic"
    solid: dict | None = None
    around: dict | None = None
    bore: float = 0.0
    filling: dict | None = None

    def problem(self):
        obstacles = [db.Scatterer(self.shape, "elastic", **self.solid)]
        if self.bore:
            inside = {"boundary": "penetrable", **self.filling} if self.filling else {}
            obstacles.append(db.Scatterer(db.Circle(self.shape.center, self.bore), **inside))
        frequency = self.k * self.around["speed"] / (2 * np.pi)
        return {"medium": db.Medium(**self.around), "scatterers": obstacles, "frequency": frequency}

    def wavenumber(self, material, prefix=""):
        loss = mp.mpf(material.get(f"{prefix}attenuation", 0)) / (40 * mp.pi * mp.log10(mp.e))
        return mp.mpc(self.k) * self.around["speed"] / material[f"{prefix}speed"] * (1 + 1j * loss)

    def waves(self, r, last):
        """(pressure, ω²·radial displacement, shear stress), each (waves, orders), of the cylindrical waves."""
        slow, fast, n = self.wavenumber(self.solid, "shear_"), self.wavenumber(self.solid), np.arange(last + 1)
        r, mu, columns = mp.mpf(r), self.solid["density"] / slow**2, []
        for functions in (regular, outgoing)[: 1 + bool(self.bore)]:
            for k in (fast, slow):
                z, slope = with_slopes(functions, k * r, last)
                slope = slope * k
                bend, twist = z * (n * n / r**2 - k**2) - slope / r, (slope / r - z / r**2) * n * (2 * mu)
                if k is fast:
                    columns.append([z * (self.solid["density"] - 2 * mu * k**2) - bend * (2 * mu), slope, -twist])
                else:
                    columns.append([-twist, z * n / r, (slope / r - z * (n * n) / r**2 - bend) * mu])
        return np.array(columns).transpose(1, 0, 2)

    def condition(self, last):
        pressure, motion, shear = self.waves(self.radius, last)
        constraints = [shear]
        if self.bore:
            inner_pressure, inner_motion, inner_shear = self.waves(self.bore, last)
            if self.filling:
                k = self.wavenumber(self.filling)
                value, slope = with_slopes(regular, k * self.bore, last)
                inner_pressure = inner_pressure * slope * (k / self.filling["density"]) - inner_motion * value
            constraints += [inner_shear, inner_pressure]
        flux = determinant([motion, *constraints]) * (self.around["density"] / mp.mpc(self.k))
        return flux, -determinant([pressure, *constraints])

    def resonance(self, order):
        """The complex ka of the lowest mode of this order: a Rayleigh wave's, or the bending of an empty shell."""
        shear, density, wall = self.solid["shear_speed"], self.solid["density"], 1 - self.bore / self.radius
        stiffness = density * shear**2 * (1 - (shear / self.solid["speed"]) ** 2) * wall**3 / 3
        mass = density * wall * (1 + order**-2) + self.around["density"] / order
        speed = (order**2 - 1) * np.sqrt(stiffness / mass) if self.bore else shear * (1.1 * order + 0.15)
        near = speed / self.around["speed"]

        def miss(ka):
            trial = replace(self, k=ka / self.radius)
            h, h_slope = with_slopes(outgoing, mp.mpc(ka), order)
            value, slope = trial.condition(order)
            return value[-1] + slope[-1] * h_slope[-1] / h[-1]

        return complex(mp.findroot(miss, (mp.mpc(near), mp.mpc(near * 1.001)), tol=1e-50, verify=False, maxsteps=60))
