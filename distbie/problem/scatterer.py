"""An obstacle: a shape and what sound does at its boundary."""

from dataclasses import dataclass
from typing import Any

from distbie.errors import InputError
from distbie.problem import values
from distbie.problem.material import MATERIAL_KEYS, checked_material
from distbie.problem.shapes import Polygon, Shape

# Each kind of boundary, and the keys that it takes.
BOUNDARIES: dict[str, tuple[str, ...]] = {
    "soft": (),
    "hard": (),
    "impedance": ("admittance",),
    "penetrable": MATERIAL_KEYS,
}


@dataclass(frozen=True)
class Scatterer:
    """`impedance` needs `admittance`; `penetrable` needs a material, in the same terms as the medium.

    On a polygon, `boundary` and `admittance` may be lists with an entry for each edge.
    """

    shape: Shape
    boundary: Any = "soft"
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
        self._settle_boundary()
        self._refuse_foreign_keys()
        self._settle_admittance()
        if self.holds_fluid:
            self._settle_material()

    @property
    def holds_fluid(self) -> bool:
        return self.boundary == "penetrable"

    @property
    def linings(self) -> list[tuple[str, complex]]:
        """The boundary and the admittance on each edge of the outline, in its own order; or one for all of it."""
        if not isinstance(self.boundary, tuple) and not isinstance(self.admittance, tuple):
            return [(self.boundary, self.admittance or 0j)]
        assert isinstance(self.shape, Polygon)
        pairs = [(_entry(self.boundary, edge), _entry(self.admittance, edge)) for edge in self.shape.edges]
        return [(boundary, admittance if boundary == "impedance" else 0j) for boundary, admittance in pairs]

    def _per_edge(self, key: str) -> tuple:
        if not isinstance(self.shape, Polygon):
            raise InputError(key, "a list needs the edges of a polygon; give one value, or draw a polygon with bulge")
        return self.shape.per_edge(key, getattr(self, key))

    def _settle_boundary(self) -> None:
        if not values.is_list(self.boundary):
            values.settle(self, boundary=values.choice("boundary", self.boundary, BOUNDARIES))
            return
        entries = enumerate(self._per_edge("boundary"), 1)
        values.settle(self, boundary=tuple(values.choice(f"boundary[{n}]", entry, BOUNDARIES) for n, entry in entries))
        if "penetrable" in self.boundary:
            problem = 'a whole obstacle is penetrable, or none of it; set boundary = "penetrable" with no list'
            raise InputError("boundary", f"{problem}, and lay a second obstacle along the edge that differs")

    def _refuse_foreign_keys(self) -> None:
        is_listed = isinstance(self.boundary, tuple)
        allowed = BOUNDARIES["impedance" if is_listed else self.boundary]
        what = "an obstacle with a boundary per edge" if is_listed else f"a {self.boundary} obstacle"
        for owner, keys in BOUNDARIES.items():
            for key in keys:
                if getattr(self, key) is not None and key not in allowed:
                    raise InputError(key, f'has no meaning on {what}; remove it, or set boundary = "{owner}"')

    def _settle_admittance(self) -> None:
        if self.admittance is None:
            if "impedance" in (self.boundary if isinstance(self.boundary, tuple) else [self.boundary]):
                raise InputError("admittance", "is missing; an impedance boundary needs it")
        elif values.is_list(self.admittance):
            entries = self._per_edge("admittance")
            assert isinstance(self.shape, Polygon)
            used = {n for n in self.shape.edges if _entry(self.boundary, n) == "impedance"}
            checked = (_admittance(f"admittance[{n + 1}]", each) if n in used else 0j for n, each in enumerate(entries))
            values.settle(self, admittance=tuple(checked))
        else:
            values.settle(self, admittance=_admittance("admittance", self.admittance))

    def _settle_material(self) -> None:
        for key, entries in checked_material(self).items():
            if len(entries) != 1:
                raise InputError(key, "an obstacle has one material; give one number, not a list")
            values.settle(self, **{key: entries[0]})


def _entry(value: Any, edge: int) -> Any:
    return value[edge] if isinstance(value, tuple) else value


def _admittance(key: str, value: Any) -> complex:
    admittance = values.complex_number(key, value)
    if admittance.real < 0:
        raise InputError(key, "a negative real part amplifies; an absorbing surface has a positive one")
    return admittance
