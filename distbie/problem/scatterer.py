"""An obstacle: a shape and what sound does at its boundary."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from distbie import values
from distbie.errors import InputError
from distbie.geometry.shapes import Polygon, Shape
from distbie.materials.material import FLUID_KEYS, SHEAR_KEYS, SOLID_KEYS, checked_material
from distbie.materials.surface import IMPEDANCE_CHECKS, Surface

# Each kind of boundary, and the keys that it takes.
BOUNDARIES: dict[str, tuple[str, ...]] = {
    "soft": (),
    "hard": (),
    "impedance": tuple(IMPEDANCE_CHECKS),
    "penetrable": FLUID_KEYS,
    "elastic": SOLID_KEYS,
}
_FILLED = ("penetrable", "elastic")  # with a material that sound enters


@dataclass(frozen=True)
class Scatterer:
    """`impedance` needs `admittance` or `flow_resistivity`; `penetrable` needs a fluid, in the medium's terms;
    `elastic` needs `speed`, `shear_speed` and `density`.

    On a polygon, `boundary` and the keys of an impedance may be lists with an entry for each edge.
    """

    shape: Shape
    boundary: Any = "soft"
    admittance: Any = None
    k: Any = None
    eta: Any = None
    speed: Any = None
    density: Any = None
    attenuation: Any = None
    flow_resistivity: Any = None
    thickness: Any = None
    shear_speed: Any = None
    shear_attenuation: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Shape):
            raise InputError(
                "shape", f"needs a Circle, Ellipse, Star, Polygon or Curve, not {values.shown(self.shape)}"
            )
        self._settle_boundary()
        self._refuse_foreign_keys()
        if self.is_solid:
            self._require_a_solid()
        if self.is_filled:
            self._settle_material()
        else:
            self._settle_impedance()

    @property
    def holds_fluid(self) -> bool:
        return self.boundary == "penetrable"

    @property
    def is_solid(self) -> bool:
        return self.boundary == "elastic"

    @property
    def is_filled(self) -> bool:
        """With a fluid or a solid."""
        return self.boundary in _FILLED

    @property
    def description(self) -> tuple:
        """All but its shape."""
        return tuple(getattr(self, key) for key in _DESCRIBING)

    @cached_property
    def surfaces(self) -> list[Surface]:
        """That of each edge of the outline, in its own order; or one for all of it."""
        if not any(isinstance(getattr(self, key), tuple) for key in Surface._fields):
            return [self._surface(0)]
        assert isinstance(self.shape, Polygon)
        return [self._surface(edge) for edge in self.shape.edges]

    def _surface(self, edge: int) -> Surface:
        """Edges are numbered as they were written."""
        surface = Surface(*(_entry(getattr(self, key), edge) for key in Surface._fields))
        return surface if surface.boundary == "impedance" else Surface(surface.boundary)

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
        for name in _FILLED:
            if name in self.boundary:
                problem = f'a whole obstacle is {name}, or none of it; set boundary = "{name}" with no list'
                raise InputError("boundary", f"{problem}, and lay a second obstacle along the edge that differs")

    def _refuse_foreign_keys(self) -> None:
        is_listed = isinstance(self.boundary, tuple)
        allowed = BOUNDARIES["impedance" if is_listed else self.boundary]
        article = "an" if is_listed or self.boundary[0] in "aeiou" else "a"
        what = f"{article} obstacle with a boundary per edge" if is_listed else f"{article} {self.boundary} obstacle"
        for key in SHEAR_KEYS:
            if getattr(self, key) is not None and not self.is_solid:
                remedy = 'set boundary = "elastic", which needs speed, shear_speed and density, or remove it'
                raise InputError(key, f"{what} carries no shear; for a solid, {remedy}")
        for owner, keys in BOUNDARIES.items():
            for key in keys:
                if getattr(self, key) is not None and key not in allowed:
                    remedy = "give speed, shear_speed and density" if self.is_solid else f'set boundary = "{owner}"'
                    raise InputError(key, f"has no meaning on {what}; remove it, or {remedy}")

    def _require_a_solid(self) -> None:
        for key in ("speed", "shear_speed", "density"):
            if getattr(self, key) is None:
                raise InputError(key, "is missing; an elastic obstacle needs speed, shear_speed and density")

    def _settle_impedance(self) -> None:
        is_listed = any(values.is_list(getattr(self, key)) for key in Surface._fields)
        edges = self.shape.edges.tolist() if is_listed and isinstance(self.shape, Polygon) else [0]
        used = {edge for edge in edges if _entry(self.boundary, edge) == "impedance"}
        for key, check in IMPEDANCE_CHECKS.items():
            if values.is_list(given := getattr(self, key)):
                entries = enumerate(self._per_edge(key))
                checked = tuple(check(f"{key}[{n + 1}]", entry if n in used else 0) for n, entry in entries)
                values.settle(self, **{key: checked})
            elif given is not None:
                values.settle(self, **{key: check(key, given)})
        for edge in sorted(used):
            self._surface(edge).require_one_description(f"[{edge + 1}]" * is_listed)

    def _settle_material(self) -> None:
        for key, entries in checked_material(self).items():
            if len(entries) != 1:
                raise InputError(key, "an obstacle has one material; give one number, not a list")
            values.settle(self, **{key: entries[0]})


_DESCRIBING = tuple(key.name for key in fields(Scatterer) if key.name != "shape")


def _entry(value: Any, edge: int) -> Any:
    return value[edge] if isinstance(value, tuple) else value
