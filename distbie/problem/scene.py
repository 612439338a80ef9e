"""A case at one frequency, in the numbers that the solver works with."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distbie.errors import InputError
from distbie.problem.incident import PointSource, Wave
from distbie.problem.layers import Layers
from distbie.problem.layout import OUTSIDE, Layout


@dataclass(frozen=True, eq=False)
class Scene:
    """Arrays have one entry per obstacle."""

    layers: Layers
    layout: Layout
    boundary: np.ndarray  # the names
    admittance: np.ndarray  # zero unless impedance
    k: np.ndarray  # zero unless penetrable
    eta: np.ndarray  # one unless penetrable
    waves: tuple[Wave, ...]

    def with_obstacles(self, chosen: np.ndarray) -> "Scene":
        layout = Layout([self.layout.outlines[n] for n in chosen])
        return Scene(
            self.layers,
            layout,
            self.boundary[chosen],
            self.admittance[chosen],
            self.k[chosen],
            self.eta[chosen],
            self.waves,
        )

    @cached_property
    def penetrable(self) -> np.ndarray:
        return self.boundary == "penetrable"

    @cached_property
    def inner_region(self) -> np.ndarray:
        """The region that stands for each penetrable obstacle's inside."""
        return self.layers.count + np.cumsum(self.penetrable) - 1

    @cached_property
    def source_waves(self) -> np.ndarray:
        """Which of the waves are point sources."""
        return np.flatnonzero([isinstance(wave, PointSource) for wave in self.waves])

    @cached_property
    def source_positions(self) -> np.ndarray:
        return np.array([complex(*wave.position) for wave in self.waves if isinstance(wave, PointSource)], complex)

    @cached_property
    def host(self) -> np.ndarray:
        """(waves,) the obstacle that holds each wave's source, or OUTSIDE."""
        host = np.full(len(self.waves), OUTSIDE)
        host[self.source_waves] = self.layout.locate(self.source_positions)[0]
        return host

    @cached_property
    def largest_k(self) -> np.ndarray:
        """The largest |k| in or around each obstacle."""
        top, bottom = self.layers.layer_of(self.layout.high.imag), self.layers.layer_of(self.layout.low.imag)
        around = [abs(self.layers.k[first : last + 1]).max() for first, last in zip(top, bottom)]
        return np.maximum(around, abs(self.k))


def check_directions(layers: Layers, directions: np.ndarray) -> None:
    """Refuse the directions, in degrees, in which no far field exists."""
    turned = np.mod(directions, 360)
    for side, chosen in ((0, (turned > 0) & (turned < 180)), (-1, turned > 180), (None, turned % 180 == 0)):
        if not chosen.any():
            continue
        if layers.is_duct:
            reason = "sound stays between ceiling and floor; use receivers"
        elif side is None:
            reason = "" if layers.count == 1 else "it runs along the interfaces; use a direction above or below them"
        elif layers.wall_reflections[side]:
            reason = f"it points into the {'floor' if side else 'ceiling'}; use directions on the open side"
        elif layers.count > 1 and layers.k[side].imag:
            reason = f"the {'bottom' if side else 'top'} half-space absorbs; use receivers there, or remove its loss"
        else:
            reason = ""
        if reason:
            raise InputError(
                "output.far_field", f"no far field exists in direction {directions[chosen][0]:g}°: {reason}"
            )
