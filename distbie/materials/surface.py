"""What covers a wall, an edge or a whole outline: its boundary condition, and the admittance of an impedance."""

from typing import Any, NamedTuple

import numpy as np

from distbie import values
from distbie.errors import InputError
from distbie.materials.porous import Model, impedance_and_index
from distbie.materials.varying import or_varying, value_at


def _admittance(key: str, value: Any) -> complex:
    admittance = values.complex_number(key, value)
    if admittance.real < 0:
        raise InputError(key, "a negative real part amplifies; an absorbing surface has a positive one")
    return admittance


IMPEDANCE_CHECKS = {
    "admittance": or_varying(_admittance),
    "flow_resistivity": or_varying(values.not_negative),
    "thickness": or_varying(values.not_negative),
}
# A surface at one frequency. `depth` is n times the thickness of a porous layer on a rigid back, and else zero.
ADMITTANCE = np.dtype([("admittance", complex), ("depth", complex)])


class Surface(NamedTuple):
    """Its values are checked ones, and None where they are not given."""

    boundary: str
    admittance: Any = None
    flow_resistivity: Any = None
    thickness: Any = None

    def require_one_description(self, where: str = "") -> None:
        """Of an impedance. `where` is an edge's place in the lists, such as [2]."""
        if self.admittance is None and not self.flow_resistivity:
            key = "admittance" if self.flow_resistivity is None else f"flow_resistivity{where}"
            state = "is missing" if self.flow_resistivity is None else "is zero"
            raise InputError(key, f"{state}; an impedance boundary needs an admittance or a positive flow_resistivity")
        if self.admittance and self.flow_resistivity:
            remedy = "make one of them 0 on this edge" if where else "remove one of them"
            raise InputError(f"admittance{where}", f"flow_resistivity gives the admittance too; {remedy}")
        if self.thickness and self.flow_resistivity is None:
            raise InputError("thickness", "is that of a porous layer; give its flow_resistivity, or remove it")

    def admittance_at(self, frequency: float | None, model: Model) -> tuple[complex, complex]:
        """The fields of ADMITTANCE."""
        if not (resistivity := value_at("flow_resistivity", self.flow_resistivity, frequency)):
            if self.admittance is None and self.boundary == "impedance":
                raise InputError(
                    "flow_resistivity", f"is zero at {frequency:g} Hz; a porous surface has a positive one"
                )
            return value_at("admittance", self.admittance, frequency) or 0j, 0j
        if frequency is None:
            raise InputError("flow_resistivity", "needs a frequency; give the medium by speed and density, not by k")
        impedance, index = impedance_and_index(model, frequency, resistivity)
        return complex(1 / impedance), complex(index * (value_at("thickness", self.thickness, frequency) or 0))


def admittance_of(admittances: np.ndarray, k: np.ndarray) -> np.ndarray:
    """β, where they touch fluids of these wavenumbers."""
    return admittances["admittance"] * np.where(admittances["depth"] == 0, 1, -1j * np.tan(admittances["depth"] * k))
