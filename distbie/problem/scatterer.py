"""An obstacle: a shape and what sound does at its boundary."""

from dataclasses import dataclass
from typing import Any

from distbie.errors import InputError
from distbie.problem import values
from distbie.problem.material import MATERIAL_KEYS, checked_material
from distbie.problem.shapes import Shape

# Each kind of boundary, and the keys that it takes.
BOUNDARIES: dict[str, tuple[str, ...]] = {
    "soft": (),
    "hard": (),
    "impedance": ("admittance",),
    "penetrable": MATERIAL_KEYS,
}


@dataclass(frozen=True)
class Scatterer:
    """`impedance` needs `admittance`; `penetrable` needs a material, in the same terms as the medium."""

    shape: Shape
    boundary: str = "soft"
    admittance: Any = None
    k: Any = None
    eta: Any = None
    speed: Any = None
    density: Any = None
    attenuation: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Shape):
            raise InputError(
                "shape", f"needs a Circle, Ellipse, Star, Polygon or Curve, not {values.shown(self.shape)}"
            )
        values.settle(self, boundary=values.choice("boundary", self.boundary, BOUNDARIES))
        self._refuse_foreign_keys()
        if self.boundary == "impedance":
            self._settle_admittance()
        if self.holds_fluid:
            self._settle_material()

    @property
    def holds_fluid(self) -> bool:
        return self.boundary == "penetrable"

    def _refuse_foreign_keys(self) -> None:
        for owner, keys in BOUNDARIES.items():
            for key in keys:
                if getattr(self, key) is not None and key not in BOUNDARIES[self.boundary]:
                    problem = f'has no meaning on a {self.boundary} obstacle; remove it, or set boundary = "{owner}"'
                    raise InputError(key, problem)

    def _settle_admittance(self) -> None:
        if self.admittance is None:
            raise InputError("admittance", "is missing; an impedance boundary needs it")
        values.settle(self, admittance=values.complex_number("admittance", self.admittance))
        if self.admittance.real < 0:
            raise InputError("admittance", "a negative real part amplifies; an absorbing surface has a positive one")

    def _settle_material(self) -> None:
        for key, entries in checked_material(self).items():
            if len(entries) != 1:
                raise InputError(key, "an obstacle has one material; give one number, not a list")
            values.settle(self, **{key: entries[0]})
