"""A case at one frequency, in the numbers that the solver works with."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from distbie.green.layers import Layers
from distbie.native.floats import SAME_PLACE
from distbie.problem.incident import PointSource, Wave
from distbie.problem.layout import OUTSIDE, Layout

_SAME_MATERIAL = 1e-14  # relative; k from a speed is rounded a few times


@dataclass(frozen=True, eq=False)
class Scene:
    """Arrays have one entry per obstacle."""

    layers: Layers
    layout: Layout
    boundary: np.ndarray  # the names; the numerical code asks equations/conditions.py what they mean
    admittance: np.ndarray  # zero unless impedance
    holds_fluid: np.ndarray  # whether its inside is a region of its own
    k: np.ndarray  # of that fluid, or zero
    eta: np.ndarray  # of that fluid, or one
    waves: tuple[Wave, ...]

    @property
    def obstacles(self) -> int:
        return len(self.boundary)

    def with_obstacles(self, chosen: np.ndarray) -> "Scene":
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict = {name: value[chosen] for name, value in given.items() if isinstance(value, np.ndarray)}
        return replace(self, layout=Layout([self.layout.outlines[n] for n in chosen]), **arrays)

    @cached_property
    def inner_region(self) -> np.ndarray:
        """The region that stands for the inside of each obstacle that holds a fluid."""
        return self.layers.count + np.cumsum(self.holds_fluid) - 1

    @property
    def inner_k(self) -> np.ndarray:
        """Of those regions, in order."""
        return self.k[self.holds_fluid]

    @cached_property
    def source_waves(self) -> np.ndarray:
        """Which of the waves are point sources."""
        return np.flatnonzero([isinstance(wave, PointSource) for wave in self.waves])

    @cached_property
    def source_positions(self) -> np.ndarray:
        return np.array([complex(*wave.position) for wave in self.waves if isinstance(wave, PointSource)], complex)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """(waves,) A source on a soft wall radiates nothing."""
        amplitudes = np.array([wave.amplitude for wave in self.waves], complex)
        amplitudes[self.source_waves[self.layers.on_soft_wall(self.source_positions.imag)]] = 0
        return amplitudes

    @cached_property
    def _source_places(self) -> np.ndarray:
        """(2, waves) the obstacle that each wave's source is inside, and the one that it is on; or OUTSIDE."""
        places = np.full((2, len(self.waves)), OUTSIDE)
        found = self.layout.locate(self.source_positions)
        places[:, self.source_waves] = found.inside, found.on
        return places

    @property
    def host(self) -> np.ndarray:
        """(waves,) the obstacle that holds each wave's source, or OUTSIDE. One on a boundary counts as outside."""
        return self._source_places[0]

    @property
    def source_on_boundary(self) -> np.ndarray:
        """(waves,)"""
        return self._source_places[1] != OUTSIDE

    def sources_on(self, obstacle: int) -> np.ndarray:
        """The positions of the sources on its boundary."""
        return self.source_positions[self._source_places[1, self.source_waves] == obstacle]

    def at_sources(self, points: np.ndarray) -> np.ndarray:
        """(waves, points) where a complex point is the wave's source, to rounding."""
        found = np.zeros((len(self.waves), len(points)), bool)
        for wave, position in zip(self.source_waves, self.source_positions):
            found[wave] = abs(points - position) <= SAME_PLACE * abs(position)
        return found

    @cached_property
    def largest_k(self) -> np.ndarray:
        """The largest |k| in or around each obstacle."""
        top, bottom = self.layers.layer_of(self.layout.high.imag), self.layers.layer_of(self.layout.low.imag)
        around = [abs(self.layers.k[first : last + 1]).max() for first, last in zip(top, bottom)]
        return np.maximum(around, abs(self.k))

    @cached_property
    def detail(self) -> np.ndarray:
        """The length over which fields change on each obstacle, away from its corners."""
        return 1 / np.maximum(self.largest_k, 2 / self.layout.diagonal)

    @cached_property
    def is_transparent(self) -> bool:
        """Whether nothing scatters: every obstacle, if there is any, is of the very material around it."""
        if not self.holds_fluid.all():
            return False
        layers, layout = self.layers, self.layout
        margin = np.array([2 * outline.sagitta + outline.rounding for outline in layout.outlines])
        low, high = (layout.low.imag + margin)[:, None], (layout.high.imag - margin)[:, None]
        touched = (layers.faces[0::2] > low) & (layers.faces[1::2] < high)
        same_k = np.isclose(layers.k, self.k[:, None], rtol=_SAME_MATERIAL, atol=0)
        same_eta = np.isclose(layers.eta, self.eta[:, None], rtol=_SAME_MATERIAL, atol=0)
        return bool(((same_k & same_eta) | ~touched).all())
