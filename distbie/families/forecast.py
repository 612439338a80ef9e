"""How many plane problems a case takes, and how long.

It needs no compiled kernel, and is right to a factor of three or so.
Times are in seconds on one core of the machine in docs/performance.md, and are fitted to runs there.
"""

import math
from typing import NamedTuple

import numpy as np

from distbie import limits
from distbie.excitations.excitations import Excitations
from distbie.families.kappa import contour
from distbie.families.kappa.legs import Ray
from distbie.families.kappa.reach import Paths, Reach
from distbie.families.steps import stepping_of
from distbie.materials.profile import TooManySteps
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.problem.fineness import MOST_TARGETS
from distbie.problem.scene import Scene
from distbie.solver import memory
from distbie.solver.accuracy import LOOSEST_GOAL
from distbie.solver.survey import stand_ins

_PER_PROBLEM, _PER_UNKNOWN, _PER_CONSTANT_UNKNOWN = 0.012, 1e-4, 4e-5
_DOUBLING_DIGITS, _DOUBLING_WAVES = 6, 50  # so many of either double the time for an unknown
_PER_GROUP_BYTE = 1e-12  # to the power 3/2, as a factorisation goes with its matrix: of skeletons, and of solids
_PER_HELD_LAYER, _PER_HELD_WAVELENGTH = 0.008, 1.5e-5  # that an obstacle crosses; and for each wavelength of the width
_PER_CROSSING = 100  # unknowns, for each step that goes on into a relief
_PER_POINT, _PER_MAPPED_WAVELENGTH = 5e-6, 1e-4  # the second in each layer that holds rows of a grid
# In wavenumber integration: nodes to a wavelength, and each one's own time, a layer's, and a row's or column's.
_NODES_PER_WAVELENGTH, _PER_NODE, _PER_LAYER, _PER_LINE = 2.5, 1e-7, 1.2e-8, 6e-9
_SPARED_BY_SLABS = 25  # of the layers that hold no point, one in so many counts
_PASSES, _TRIAL_PASSES = 2, 7  # of that integral, in the finest steps
_USUAL_LEVEL, _WAVELENGTHS_AT_IT = 2, 3000  # of the steps, for a range so long; each level serves 16 times further
_SETS_OF_STEPS = 2.5  # two, and every other time one more
_FEWEST_TERMS, _TERMS_PER_MODE, _TERMS_PER_RADIAN = 40, 3.0, 0.6  # on segments, for two digits
_GRAZING_SHARE = 0.3  # of the unknowns, that an incoherent line's terms have on average
_PER_OCTAVE, _PER_PERIOD = 8, 1.5  # frequencies that are chosen; the second for each period of their ripples
# The spread of the arrivals: in an obstacle's sizes, in a guide's lengths, and at most in records.
_RINGING, _DISPERSION, _RECORDS = 3, 0.15, 3


class Forecast(NamedTuple):
    """Arrays are (frequencies,), where those that bands or a signal choose are taken together as one."""

    problems: np.ndarray  # plane ones, each for all the waves
    seconds: np.ndarray
    members: np.ndarray  # that its progress counts


def forecast(case: Case, unknowns: int) -> Forecast:
    """For so many at the highest frequency. Between that and the lowest, all grows like a power of the frequency."""
    highest, frequencies = case.scenes.highest, np.array(case.frequencies if case.is_physical else [1.0])
    ends = [_at(case, max(case.frequencies), highest, unknowns)] * 2
    if frequencies.min() < frequencies.max():
        lowest = case.scenes.at(frequencies.min())
        least = [max(memory.least_unknowns(scene, case.solver), 1) for scene in (lowest, highest)]
        ends[0] = _at(case, frequencies.min(), lowest, unknowns * least[0] // least[1])
    chosen = _likely_frequencies(case) if case.is_broadband else frequencies
    between = np.log(chosen), np.log([frequencies.min(), frequencies.max()])
    problems, seconds = (np.exp(np.interp(*between, np.log(each))) for each in zip(*ends))
    if case.is_broadband:
        return Forecast(problems.sum(keepdims=True), seconds.sum(keepdims=True), np.array([len(chosen)]))
    return Forecast(problems, seconds, problems)


def _likely_frequencies(case: Case) -> np.ndarray:
    """Some in every octave, and more in proportion to the time over which the arrivals are spread."""
    scene, lowest, highest = case.scenes.highest, case.frequencies[0], case.frequencies[-1]
    layers, is_a_guide = scene.layers, len(scene.layers.levels) > 1
    way = _size(scene) * (_RINGING if scene.may_trap else 1) + _DISPERSION * case.extent().real * is_a_guide
    spread = way * layers.k.real.min() / (2 * np.pi * highest) * (not case.is_incoherent)
    if case.signal:
        length = _RECORDS * (case.signal.duration + max(case.signal.start, 0))
        spread = _RECORDS * case.signal.duration if layers.is_duct else min(_digits(case) / 2 * spread, length)
    at_least = _PER_OCTAVE * math.log2(highest / lowest) * (_digits(case) / 2 if case.signal else 1)
    of_spread = np.linspace(lowest, highest, min(round(_PER_PERIOD * spread * (highest - lowest)), limits.FREQUENCIES))
    return np.r_[np.geomspace(lowest, highest, max(round(at_least), _PER_OCTAVE)), of_spread]


def _size(scene: Scene) -> float:
    """Across all its obstacles."""
    corners = np.r_[scene.layout.low, scene.layout.high]
    return float(np.hypot(np.ptp(corners.real), np.ptp(corners.imag))) if len(corners) else 0.0


def finest_scene(case: Case, frequency: float | None, scene: Scene) -> Scene:
    """In the steps that a profile will likely need."""
    if not (frequency and case.medium.profile):
        return scene
    wanted = _wavelengths(case, scene) / _WAVELENGTHS_AT_IT * LOOSEST_GOAL / case.solver.steps_tolerance
    return _stepped(case, frequency, scene, _USUAL_LEVEL + max(round(math.log(max(wanted, 1), 16)), 0))


def _wavelengths(case: Case, scene: Scene) -> float:
    return case.extent().real * scene.layers.largest_k / (2 * np.pi)


def _at(case: Case, frequency: float | None, scene: Scene, unknowns: int) -> tuple[float, float]:
    """Its problems and its seconds."""
    wavelengths, fine = _wavelengths(case, scene), finest_scene(case, frequency, scene)
    problems = _terms(case, scene) if case.is_spatial and scene.obstacles else 1
    if case.is_incoherent:
        problems = (
            _FEWEST_TERMS + _TERMS_PER_MODE * _modes(scene) + _TERMS_PER_RADIAN * _size(scene) * scene.layers.largest_k
        )
        unknowns = round(_GRAZING_SHARE * unknowns)
    of_sources = _of_sources(case, fine, wavelengths, _PASSES)
    if case.medium.profile:
        unknowns += _PER_CROSSING * (len(fine.layout.outlines) - len(scene.layout.outlines))
        problems = _SETS_OF_STEPS * problems if scene.obstacles else 2 * problems
        of_sources += _of_sources(case, fine, wavelengths, 1) + _of_sources(case, fine, wavelengths, _TRIAL_PASSES, 0)
    return problems, problems * _of_plane(case, fine, unknowns, wavelengths) + of_sources


def _stepped(case: Case, frequency: float, coarsest: Scene, level: int) -> Scene:
    try:
        return case.scenes.at(frequency, cuts=stepping_of(case, frequency).cuts(level)) if level else coarsest
    except TooManySteps:
        return _stepped(case, frequency, coarsest, level - 1)


def _digits(case: Case) -> float:
    return -math.log10(min(case.solver.tolerance, LOOSEST_GOAL))


def _terms(case: Case, scene: Scene) -> float:
    """Along z. On segments they follow the layers' modes, and the spread of the ways around the obstacles."""
    waves, layers = Excitations(scene, case.waves), scene.layers
    output = case.output.thinned(MOST_TARGETS) if case.output.point_sets else stand_ins(waves)
    legs = contour.first_legs(Reach.of(Comm(), Paths(waves), output), 10 ** -_digits(case))
    if isinstance(legs[0], Ray):
        return legs[0].size
    spread = layers.largest_k * _size(scene)
    return (_FEWEST_TERMS + _TERMS_PER_MODE * _modes(scene) + _TERMS_PER_RADIAN * spread) * _digits(case) / 2


def _modes(scene: Scene) -> float:
    return scene.layers.largest_k * np.ptp(scene.layers.levels) / np.pi if scene.layers.reflects else 0


def _of_plane(case: Case, scene: Scene, unknowns: int, wavelengths: float) -> float:
    """With its fields."""
    points = sum(count for count, _ in case.output.point_sets.values())
    if not unknowns:
        return _PER_PROBLEM + _PER_POINT * points * len(case.waves) / 2
    layers, layout, waves = scene.layers, scene.layout, len(case.waves)
    each = _PER_CONSTANT_UNKNOWN if case.solver.scheme == "constant" else _PER_UNKNOWN
    solving = each * unknowns * (1 + _digits(case) / _DOUBLING_DIGITS) * (1 + waves / _DOUBLING_WAVES)
    solving += _PER_GROUP_BYTE * memory.factored_bytes(scene, case.solver, unknowns) ** 1.5
    held = 1 + layers.layer_of(layout.low.imag.min()) - layers.layer_of(layout.high.imag.max())
    of_layers = layers.reflects * held * (_PER_HELD_LAYER + _PER_HELD_WAVELENGTH * wavelengths) * _digits(case) / 2
    if grid := case.output.grid:
        of_layers += _PER_MAPPED_WAVELENGTH * wavelengths * (min(grid.y[2], layers.count) - 1)
    return _PER_PROBLEM + solving + of_layers + _PER_POINT * points * (1 + waves / _DOUBLING_DIGITS)


def _of_sources(case: Case, scene: Scene, wavelengths: float, passes: int, most: int | None = None) -> float:
    """Their own fields, at all the points or at so many of them."""
    layers, output = scene.layers, case.output
    if not (len(case.sources.plane) and layers.reflects):
        return 0.0
    rows, columns = (len(np.unique(part)) for part in output.receivers.T[1::-1]) if len(output.receivers) else (0, 0)
    rows += output.grid.y[2] if output.grid and most is None else 1
    held = min(rows, layers.count)
    per_node = _PER_NODE + _PER_LAYER * (held + (layers.count - held) / _SPARED_BY_SLABS)
    per_node += _PER_LINE * (rows + columns) * len(case.sources.plane)
    return passes * _NODES_PER_WAVELENGTH * wavelengths * (1 + _digits(case) / _DOUBLING_DIGITS) * per_node
