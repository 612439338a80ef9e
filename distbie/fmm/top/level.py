"""The far field between the top boxes. It stays in plane waves, in which the kernel separates.

The head of the reaction field couples all top boxes. Its tail is scanned left and right, over boxes two or more columns
apart. In a wide and flat domain so is the free-space part, whose expansions would grow with the width.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distbie.fmm.cloud import Cloud
from distbie.fmm.expansions import Expansions
from distbie.fmm.geometry import Bounds, Geometry
from distbie.fmm.kernel import LEFT, RIGHT, Kernel
from distbie.fmm.top.head import Head
from distbie.fmm.top.scan import Scan
from distbie.fmm.top.strips import Sides, Strips

_NARROWEST_FREE_STRIP = 64  # columns; the expansions of narrower boxes are cheap enough
_FEWEST_FREE_STRIPS = 4  # with fewer, hardly any are two apart
_FLATNESS = 3  # a strip's width over a layer's height, which keeps the fan of angles narrow
_FEWEST_IN_A_BAND, _BAND_PER_MARGIN = 8, 4  # layers; the margin is those beyond it that the tail reaches
_SCRATCH_BYTES = 2**26  # for the spectra of several vectors at once


class TopLevel:
    """Collective throughout.

    On the tree's first `scanned_levels`, boxes in the layers meet here if they are two or more columns apart.
    """

    def __init__(self, kernel: Kernel, geometry: Geometry, sources: Cloud, targets: Cloud) -> None:
        self._comm = sources.comm
        self._width = float(geometry.lattice.width(geometry.top))
        self.scanned_levels = 0
        self.parts: list[Head | Scan] = []
        sides = [cloud.occupied(geometry.top) for cloud in (sources, targets)]
        sides = [boxes[boxes["region"] < geometry.layers.count] for boxes in sides]
        if all(self._comm.max([len(boxes) for boxes in sides])):
            self._among_occupied_layers(kernel, geometry, sides)
            bounds = self._geometry.bounds(self._comm, np.concatenate([top.boxes for top in self._tops]))
            if geometry.layers.reflects:
                height = _height(geometry, bounds)
                self.parts.append(Head(self._comm, self._kernel, self._geometry, self._tops, bounds, height))
                self.parts += self._tail_scans(bounds)
            self.parts += self._free_scans(bounds)
        self.source_boxes, self.target_boxes = (boxes if self.parts else boxes[:0] for boxes in sides)
        per_vector = int(self._comm.max(1 + sum(part.scratch_bytes for part in self.parts)))
        self._batch = max(_SCRATCH_BYTES // per_vector, 1)

    def _among_occupied_layers(self, kernel: Kernel, geometry: Geometry, sides: list[np.ndarray]) -> None:
        """Spectra are as long as the domain is wide, so only the layers that hold boxes get any."""
        counts = np.bincount(np.concatenate(sides)["region"], minlength=geometry.layers.count)
        held = np.flatnonzero(self._comm.max(counts))
        self._whole_kernel, self._held, self._kernel = kernel, held, kernel.among(held)
        self._geometry = Geometry(geometry.lattice, self._kernel.layers)

        def renumbered(boxes: np.ndarray) -> Expansions:
            among_held = boxes.copy()
            among_held["region"] = np.searchsorted(held, boxes["region"])
            return replace(Expansions.of(kernel, geometry, boxes), boxes=among_held)

        self._tops = Sides(*map(renumbered, sides))

    def _tail_scans(self, bounds: Bounds) -> Iterator[Scan]:
        """Each stop of a scan has all its faces. A slope's boxes have only a few, so the layers go in bands."""
        if bounds.columns < 3:  # no two are two apart
            return
        faces, reach = self._geometry.faces.reshape(-1, 2), self._kernel.range
        first = 0
        while first < len(faces):
            top = np.searchsorted(-faces[:, 1], -faces[first, 0] - reach)
            past = min(first + max(_FEWEST_IN_A_BAND, _BAND_PER_MARGIN * (first - top)), len(faces))
            bottom = np.searchsorted(-faces[:, 0], reach - faces[past - 1, 1])
            yield from self._scans_of_band(bounds, slice(top, bottom), slice(first, past))
            first = past

    def _scans_of_band(self, bounds: Bounds, sending: slice, hearing: slice) -> Iterator[Scan]:
        """From some of the held layers to some of those."""
        kernel = self._whole_kernel.among(self._held[sending])
        geometry = Geometry(self._geometry.lattice, kernel.layers)

        def strips_of(top: Expansions, own: slice) -> Strips:
            box, face = self._geometry.conversions(top.boxes, kernel.range)
            chosen, boxes = (face >= 2 * own.start) & (face < 2 * own.stop), top.boxes.copy()
            boxes["region"] = np.clip(boxes["region"] - sending.start, 0, kernel.layers.count - 1)
            face = face[chosen] - 2 * sending.start
            return Strips(self._comm, geometry, replace(top, boxes=boxes), box[chosen], face, geometry.faces)

        strips = Sides(strips_of(self._tops.sources, sending), strips_of(self._tops.targets, hearing))
        if not all(len(side.stops) for side in strips):
            return
        for direction in (LEFT, RIGHT):
            spectrum = kernel.spectrum(*kernel.scan_rule(self._width, bounds.columns * self._width, direction))
            respond = spectrum.stack.respond
            yield Scan(self._comm, spectrum.waves, strips, direction, len(geometry.faces), respond)

    def _free_scans(self, bounds: Bounds) -> Iterator[Scan]:
        """The waves leave through an imagined top face, and come back through a bottom face, in mid-layer."""
        heights = np.maximum(bounds.high - bounds.low, self._width)
        doublings = math.ceil(math.log2(max(_FLATNESS * heights.max() / self._width, _NARROWEST_FREE_STRIP)))
        if bounds.columns < _FEWEST_FREE_STRIPS * 2**doublings:
            return
        self.scanned_levels = self._geometry.top - doublings + 1
        levels = np.repeat((bounds.low + bounds.high) / 2, 2)

        def strips_of(top: Expansions, face_in_layer: int) -> Strips:
            faces = 2 * top.boxes["region"] + face_in_layer
            return Strips(self._comm, self._geometry, top, np.arange(len(faces)), faces, levels, 2**doublings)

        strips = Sides(strips_of(self._tops.sources, 0), strips_of(self._tops.targets, 1))
        waves = self._kernel.sideways_waves(strips.sources.width, bounds.columns * self._width, heights)
        for direction in (LEFT, RIGHT):
            turned = waves._replace(horizontal=direction * waves.horizontal)
            yield Scan(self._comm, turned, strips, direction, len(heights))

    @property
    def rounds(self) -> int:
        """Of messages, for one vector."""
        return max((part.rounds for part in self.parts), default=0)

    @property
    def flops(self) -> int:
        return sum(part.flops for part in self.parts)

    @property
    def traffic(self) -> np.ndarray:
        """Messages and bytes that this rank sends for one vector."""
        return sum((part.traffic for part in self.parts), np.zeros(2, np.int64))

    def relays(self, multipoles: np.ndarray, locals_: np.ndarray) -> list[Iterator[None]]:
        """Add to the locals of `target_boxes`. Each generator yields whenever messages are under way."""

        def relay(part: Head | Scan) -> Iterator[None]:
            for start in range(0, len(multipoles), self._batch):
                yield from part.relay(multipoles[start : start + self._batch], locals_[start : start + self._batch])

        return [relay(part) for part in self.parts]


def _height(geometry: Geometry, bounds: Bounds) -> float:
    """Of all the boxes and faces together."""
    return np.ptp(np.r_[bounds.low, bounds.high, geometry.faces[np.isfinite(geometry.faces)]])
