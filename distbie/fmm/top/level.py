"""The far field between the top boxes. It stays in plane waves, in which the kernel separates.

The head of the reaction field couples all top boxes. Its tail is swept left and right, over boxes two or more columns
apart. In a wide and flat domain so is the free-space part, whose expansions would grow with the width.
"""

import math
from collections.abc import Iterator

import numpy as np

from distbie.fmm.cloud import Cloud
from distbie.fmm.expansions import Expansions
from distbie.fmm.geometry import Bounds, Geometry
from distbie.fmm.kernel import LEFT, RIGHT, Kernel
from distbie.fmm.top.head import Head
from distbie.fmm.top.strips import Strips
from distbie.fmm.top.sweep import Sweep
from distbie.parallel.exchange import Flow

_NARROWEST_FREE_STRIP = 64  # columns; the expansions of narrower boxes are cheap enough
_FEWEST_FREE_STRIPS = 4
_SCRATCH_BYTES = 2**26  # for the spectra of several vectors at once


class TopLevel:
    """Collective throughout. Boxes of `swept_level` in the layers meet here if they are two or more columns apart."""

    def __init__(self, kernel: Kernel, geometry: Geometry, sources: Cloud, targets: Cloud) -> None:
        self._comm, self._kernel, self._geometry, layers = sources.comm, kernel, geometry, geometry.layers
        self._width, self.swept_level = float(geometry.lattice.width(geometry.top)), -1
        self._parts: list[Head | Sweep] = []
        sides = [cloud.occupied(geometry.top) for cloud in (sources, targets)]
        sides = [boxes[boxes["region"] < layers.count] for boxes in sides]
        if all(self._comm.max([len(boxes) for boxes in sides])):
            self._tops = tuple(Expansions.of(kernel, geometry, boxes) for boxes in sides)
            bounds = geometry.bounds(self._comm, np.concatenate(sides))
            if layers.reflects:
                self._parts += [Head(self._comm, kernel, geometry, self._tops, bounds), *self._tail_sweeps(bounds)]
            self._parts += self._free_sweeps(bounds)
        self.source_boxes, self.target_boxes = (boxes if self._parts else boxes[:0] for boxes in sides)
        self._batch = max(_SCRATCH_BYTES // int(self._comm.max(1 + sum(part.scratch_bytes for part in self._parts))), 1)

    def _tail_sweeps(self, bounds: Bounds) -> Iterator[Sweep]:
        kernel, geometry, columns = self._kernel, self._geometry, bounds.last - bounds.first + 1
        if columns < 3:
            return
        sources, targets = (
            Strips(self._comm, geometry, top, (*geometry.ports(top.boxes, kernel.range), geometry.faces))
            for top in self._tops
        )
        for direction in (LEFT, RIGHT) if len(sources.table) and len(targets.table) else ():
            spectrum = kernel.spectrum(*kernel.sweep_rule(self._width, columns * self._width, direction))
            respond = spectrum.stack.respond
            yield Sweep(self._comm, spectrum.waves, (sources, targets), direction, len(geometry.faces), respond)

    def _free_sweeps(self, bounds: Bounds) -> Iterator[Sweep]:
        """The waves leave through an imagined top face, and come back through a bottom face, in mid-layer."""
        low, high = np.nan_to_num([bounds.low, bounds.high])
        heights, columns = np.maximum(high - low, self._width), bounds.last - bounds.first + 1
        doublings = math.ceil(math.log2(max(3 * heights.max() / self._width, _NARROWEST_FREE_STRIP)))
        if columns < _FEWEST_FREE_STRIPS * 2**doublings:
            return
        self.swept_level, levels = self._geometry.top - doublings, np.repeat((low + high) / 2, 2)
        sources, targets = (
            Strips(self._comm, self._geometry, top, (np.arange(len(layer)), 2 * layer + side, levels), 2**doublings)
            for side, top in enumerate(self._tops)
            for layer in [top.boxes["region"]]
        )
        waves = self._kernel.sideways_waves(sources.width, columns * self._width, heights)
        for direction in (LEFT, RIGHT):
            turned = waves._replace(horizontal=direction * waves.horizontal)
            yield Sweep(self._comm, turned, (sources, targets), direction, len(heights))

    @property
    def rounds(self) -> int:
        """Of messages, for one vector."""
        return max((part.rounds for part in self._parts), default=0)

    @property
    def flops(self) -> int:
        return sum(part.flops for part in self._parts)

    @property
    def traffic(self) -> np.ndarray:
        """Messages and bytes that this rank sends for one vector."""
        return sum((part.traffic for part in self._parts), np.zeros(2, np.int64))

    def flows(self, holdings: list[tuple[np.ndarray, np.ndarray]], ranks: int) -> list[Flow]:
        """The messages on other ranks, given pairs (top box, rank with points in it) for sources and for targets."""
        return [flow for part in self._parts for flow in part.flows(holdings, ranks)]

    def relays(self, multipoles: np.ndarray, locals_: np.ndarray) -> list[Iterator[None]]:
        """Add to the locals of `target_boxes`. Each generator yields whenever messages are under way."""

        def relay(part: Head | Sweep) -> Iterator[None]:
            for start in range(0, len(multipoles), self._batch):
                yield from part.relay(multipoles[start : start + self._batch], locals_[start : start + self._batch])

        return [relay(part) for part in self._parts]
