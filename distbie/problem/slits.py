"""A slit as narrow as a slip of the last digit is closed, unless that would change the answer."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from distbie.errors import InputError
from distbie.geometry.layout import Layout
from distbie.geometry.outline import edge_at
from distbie.geometry.overlay import OUTER
from distbie.problem.scene import Scene
from distbie.values import place_of

_AUDIBLE = 1e-3  # of the wave that meets it; that is a hundredth of a decibel


def refuse_ambiguous_slits(layout: Layout, scenes: Iterable[Scene]) -> None:
    """`scenes` are those of all frequencies, and are made only if some slit is closed."""
    closed = [(pair, slit) for pair, met in layout.meetings.items() for slit in met.slits[met.slits["is_closed"]]]
    seals = {pair: _seals_a_fluid_off(layout, pair) for pair, _ in closed}
    for scene in scenes if closed else ():
        for pair, slit in closed:
            if _effect(scene, pair, slit, seals[pair]) > _AUDIBLE:
                place = place_of(layout.outlines[pair[0]].points(slit["t"][:1])[0])
                raise InputError(
                    " and ".join(layout.names[n] for n in pair),
                    f"they leave a slit of {slit['width']:.1e} near {place}, which is ambiguous: it may be a slip of "
                    "the last digit, but it changes the answer; to close it, give what they share the same digits or "
                    f"let them overlap as much; to keep it, widen it to {2 * layout.meetings[pair].snap:.0e} or more",
                )


def _effect(scene: Scene, pair: tuple[int, int], slit: np.void, seals: bool) -> float:
    """Roughly, on a wave of unit amplitude."""
    layout, outlines = scene.layout, np.array(pair)
    layer = scene.layers.layer_of(layout.outlines[pair[0]].points(slit["t"][:1]).imag)
    beside = np.concatenate([layout.overlay.of(n)["sides"][:, OUTER] for n in pair])
    regions = scene.region_of(beside, layer)
    regions = regions[scene.is_fluid(regions)]  # one of these fills it
    phase, admittance = abs(scene.region_k[regions]) * slit["width"], abs(scene.region_eta * scene.region_k)
    faces = scene.inner_region[outlines[scene.holds_fluid[outlines] & (outlines < layout.painter.obstacles)]]
    if faces.size:  # beside a fluid it is a sheet, of mass or a spring
        contrast = admittance[regions] / admittance[faces, None]
        return float((phase * np.maximum(contrast, 1 / contrast)).max(initial=0))
    if "soft" in scene.boundary[scene.surface(outlines, edge_at(slit["t"]))]:
        return 0.0
    detuning = abs(np.sin(scene.region_k[regions].real * slit["length"]))  # it is a pipe, open at both ends
    return float((phase / np.maximum(detuning, phase) + seals).max(initial=0))


def _seals_a_fluid_off(layout: Layout, pair: tuple[int, int]) -> bool:
    """Whether the two also touch by way of other obstacles or the walls, so that the slit is the only way through."""
    walls = len(layout.outlines)
    links = [other for other, met in layout.meetings.items() if other != pair and len(met.contacts)]
    links = [link for link in links if not layout.holds_fluid[list(link)].any()]
    links += [(n, walls) for n in np.flatnonzero(layout.touches_a_wall & ~layout.holds_fluid)]
    ends = np.array(links, np.int64).reshape(-1, 2).T
    label = connected_components(coo_matrix((np.ones(len(links)), tuple(ends)), (walls + 1,) * 2), directed=False)[1]
    return bool(label[pair[0]] == label[pair[1]])
