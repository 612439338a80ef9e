"""The checks that involve more than one part of a case. Messages count obstacles, reliefs and waves from 1."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import shapely

from distbie.errors import InputError, within
from distbie.geometry.layout import Layout
from distbie.geometry.relief import Relief
from distbie.green.layers import Layers
from distbie.native.floats import SAME_PLACE
from distbie.problem.directions import check_angles
from distbie.problem.incident import PlaneWave, Wave, sources_of
from distbie.problem.medium import Medium
from distbie.problem.placing import require_between_walls
from distbie.problem.scatterer import Scatterer
from distbie.problem.scene import Scene
from distbie.values import place_of


def check_materials(scatterers: Sequence[Scatterer], medium: Medium) -> None:
    for n, scatterer in enumerate(scatterers, 1):
        if scatterer.is_solid and medium.k is not None:
            problem = "an elastic obstacle needs physical units; give the medium by speed and density, not by k"
            raise InputError(f"scatterer[{n}].boundary", problem)
        if scatterer.holds_fluid and (scatterer.k is None) != (medium.k is None):
            given, wanted = ("speed", "k and eta") if scatterer.k is None else ("k", "speed and density")
            raise InputError(f"scatterer[{n}].{given}", f"give the material in the medium's own terms: {wanted}")


def check_walls(scatterers: Sequence[Scatterer], layers: Layers) -> None:
    """One that no sound enters may be sunk into a wall, but not wholly."""
    top, bottom = layers.walls
    for n, scatterer in enumerate(scatterers):
        outline = scatterer.shape.outline
        if bottom <= outline.bounds[0].imag and outline.bounds[1].imag <= top:
            continue
        y = outline.origin.imag + outline.at(outline.turning_points).imag
        for name, wall, beyond in (("ceiling", top, y - top), ("floor", bottom, bottom - y)):
            if beyond.min() >= -outline.level_rounding:
                problem = f"lies wholly beyond the {name} wall at y = {wall:g}; y points up, so depths are negative"
                raise InputError(f"scatterer[{n + 1}]", problem)
            if beyond.max() > outline.level_rounding and scatterer.is_filled:
                problem = f"reaches {beyond.max():.3g} beyond the {name} wall at y = {wall:g}"
                raise InputError(f"scatterer[{n + 1}]", f"{problem}; move it, or draw it up to the wall")


def check_receivers(points: np.ndarray, layers: Layers) -> None:
    (ceiling, floor), slack = layers.walls, SAME_PLACE * abs(points.imag)
    require_between_walls("output.receivers", points, (points.imag - slack > ceiling) | (points.imag + slack < floor))


def check_for_constant_elements(scatterers: Sequence[Scatterer], has_relief: bool, layout: Layout) -> None:
    def refuse(key: str, what: str) -> None:
        problem = "the constant scheme solves only soft obstacles that lie apart"
        raise InputError(key, f'{problem}; use scheme = "panel" for {what}')

    for n, scatterer in enumerate(scatterers, 1):
        for boundary in {surface.boundary for surface in scatterer.surfaces} - {"soft"}:
            refuse(f"scatterer[{n}].boundary", f"{boundary} ones")
    if has_relief:
        refuse("relief[1]", "a relief")
    for n in np.flatnonzero(~layout.is_alone):
        refuse(f"scatterer[{n + 1}]", "those that touch")
    for n in np.flatnonzero(layout.is_sunk):
        refuse(f"scatterer[{n + 1}]", "those that are sunk into a wall")


def check_waves(waves: Sequence[Wave], scene: Scene) -> None:
    layers, found = scene.layers, scene.layout.locate(sources_of(waves).plane)
    sources = zip(found.on, scene.is_on_soft_edge(found), found.body)
    for n, wave in enumerate(waves, 1):
        if isinstance(wave, PlaneWave):
            with within(f"incident[{n}]"):
                check_angles(layers, wave)
        for position, (on, is_soft, host) in zip(wave.sources, sources):
            key = f"incident[{n}].position"
            if not layers.faces[-1] <= position[1] <= layers.faces[0]:
                raise InputError(key, "lies beyond a wall; y points up, so depths are negative")
            if is_soft:
                problem = f"lies on the boundary of scatterer[{on + 1}], which is soft, so it would radiate nothing"
                raise InputError(key, f"{problem}; move it off, or choose another boundary")
            if np.append(scene.layout.is_solid, False)[host]:
                problem = f"lies inside scatterer[{host + 1}], which is a solid"
                raise InputError(key, f"{problem}; a point_source needs a fluid, so move it")


def check_reliefs(reliefs: Sequence[Relief], medium: Medium) -> None:
    """Against the medium and each other."""
    for n, relief in enumerate(reliefs, 1):
        with within(f"relief[{n}]"):
            _check_in(medium, relief)
    lines = [relief.traced(medium.interfaces[relief.interface - 1]) for relief in reliefs]
    for i, j in combinations(range(len(lines)), 2):
        left, right = max(lines[i][0].real, lines[j][0].real), min(lines[i][-1].real, lines[j][-1].real)
        if right - left <= min(reliefs[i].rounding, reliefs[j].rounding):
            continue
        key = f"relief[{i + 1}] and relief[{j + 1}]"
        if reliefs[i].interface == reliefs[j].interface:
            problem = f"both draw interface {reliefs[i].interface} from x = {left:g} to {right:g}, so they cross"
            raise InputError(key, f"{problem}; join them into one line, or move them apart")
        upper, lower = sorted((i, j), key=lambda n: reliefs[n].interface)
        if (place := _crossing(lines[upper], lines[lower], left, right, reliefs[upper].rounding)) is not None:
            problem = f"they cross near {place_of(place)}; keep interface {reliefs[upper].interface} above the other"
            raise InputError(key, f"{problem}, or let the two run together where the layer between them ends")


def _check_in(medium: Medium, relief: Relief) -> None:
    if relief.interface > len(medium.interfaces):
        problem = f"the medium has {len(medium.interfaces)} interfaces, and they count from 1 at the top"
        raise InputError("interface", f"{problem}; choose one of them, or add one to medium.interfaces")
    level = medium.interfaces[relief.interface - 1]
    z = relief.on_level(level)
    for end, name, beyond in ((z[0], "starts", "before"), (z[-1], "ends", "after")):
        if end.imag != level:
            raise InputError(
                "points",
                f"the line {name} at y = {end.imag:.10g}, but both ends must return to the level of interface "
                f"{relief.interface}, y = {level:.10g} (y points up, so depths are negative); add a point on that "
                f"level {beyond} x = {end.real:g}, far enough from the receivers not to matter",
            )
    y = relief.traced(level).imag
    for name, wall, sign in (("ceiling", medium.ceiling, 1), ("floor", medium.floor, -1)):
        if wall and (excess := (sign * (y - wall.y)).max()) > relief.rounding:
            remedy = "keep the points within the wall" + ", or set smooth = false" * relief.smooth
            raise InputError("points", f"the line reaches {excess:.3g} beyond the {name} at y = {wall.y:g}; {remedy}")


def _string(z: np.ndarray) -> shapely.LineString:
    return shapely.linestrings(z.real, z.imag)


def _crossing(upper: np.ndarray, lower: np.ndarray, left: float, right: float, rounding: float) -> complex | None:
    """A point at which `lower` is above `upper`, between those x."""
    sky = max(upper.imag.max(), lower.imag.max()) + (right - left)
    corners = np.array([upper[-1].real, upper[0].real]) + 1j * sky
    above = shapely.Polygon(_string(np.append(upper, corners)).coords).buffer(-rounding)
    found = shapely.get_coordinates(above.intersection(_string(lower))).view(complex)
    return complex(found[0, 0]) if len(found) else None
