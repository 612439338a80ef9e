"""The head of the reaction field between all top boxes, by a butterfly.

A domain W wide needs a number of λ nodes in proportion to W, but the spectrum of a narrow strip is smooth, and few
nodes sample it. So each stage joins pairs of strips and halves the panels, until one strip holds everything on the
final panels. There the medium responds, and the same stages, transposed, lead down to the targets.
"""

from collections.abc import Iterator

import numpy as np

from distbie.fmm.conversions import absorb_all, conversion_flops, emit_all
from distbie.fmm.expansions import Expansions
from distbie.fmm.geometry import Bounds, Geometry
from distbie.fmm.kernel import Kernel, Waves
from distbie.fmm.top.butterfly import Butterfly
from distbie.fmm.top.spectral_panels import HeadRule, Panels
from distbie.fmm.top.stage import Stage
from distbie.fmm.top.strips import Sides, Strips
from distbie.native.indices import ceil_divide
from distbie.native.scratch import Scratch
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import COMPLEX_BYTES

_LEVELS_HELD = 3  # in scratch at once: the blocks, those that are fetched, and those that leave the medium


class Head:
    """Collective throughout."""

    def __init__(
        self, comm: Comm, kernel: Kernel, geometry: Geometry, tops: Sides[Expansions], bounds: Bounds, height: float
    ) -> None:
        """`tops` are this rank's top boxes, and `height` is that of all boxes and faces together."""
        width = float(geometry.lattice.width(geometry.top))
        rule = kernel.head_rule(bounds.columns * width, 2 * (height + width))
        self.nodes, self._faces = rule.nodes.shape[1], len(geometry.faces)
        self._scratch = Scratch()

        per_strip = int(max(min(rule.strip / width, ceil_divide(bounds.columns, 2**rule.halvings)), 1))
        panels = rule.coarsest(kernel.layers, geometry.reach(bounds), per_strip * width)
        joins = max(((bounds.columns - 1) // per_strip).bit_length(), rule.halvings, 1)
        self.butterfly = Butterfly(panels, rule.halvings, joins)

        def strips_of(top: Expansions) -> Strips:
            return Strips(
                comm, geometry, top, *geometry.conversions(top.boxes), geometry.faces, per_strip, bounds.first
            )

        self.strips = sources, targets = Sides(*map(strips_of, tops))
        waves = _waves_on(kernel, rule, panels)
        self._conversions = Sides(sources.conversions(waves, outgoing=True), targets.conversions(waves, outgoing=False))

        own = comm.share(len(rule.nodes))
        spectrum = kernel.spectrum(rule.nodes[own].ravel(), rule.weights[own].ravel())
        self._stack = spectrum.stack
        weights = spectrum.waves.weights.reshape(kernel.layers.count, -1, self.nodes)
        self._rising = [
            Stage(comm, rule, step, -1j * sources.width, weights if step.above.final else None)
            for step in self.butterfly.steps(sources.table, comm.size)
        ]
        self._falling = [
            Stage(comm, rule, step, 1j * targets.width, None) for step in self.butterfly.steps(targets.table, comm.size)
        ]

    @property
    def rounds(self) -> int:
        return len(self._rising) + len(self._falling)

    @property
    def scratch_bytes(self) -> int:
        """Per vector."""
        blocks = max(max(stage.below, stage.above) for stage in self._rising + self._falling)
        return _LEVELS_HELD * COMPLEX_BYTES * self.nodes * blocks

    @property
    def flops(self) -> int:
        return sum(map(conversion_flops, self._conversions)) + sum(
            stage.flops for stage in self._rising + self._falling
        )

    @property
    def traffic(self) -> np.ndarray:
        exchanges = [stage.fetch for stage in self._rising] + [stage.hand_back for stage in self._falling]
        return np.sum([exchange.traffic(self.nodes) for exchange in exchanges], axis=0)

    def relay(self, multipoles: np.ndarray, locals_: np.ndarray) -> Iterator[None]:
        """Add to the top boxes' locals, yielding whenever messages are under way."""
        vectors, size = len(multipoles), 2 * self.nodes
        slot_size = self.butterfly.panels.stride * size
        spectra = self._scratch.zeros("blocks", vectors, len(self.strips.sources.own), slot_size)
        emit_all(self._conversions.sources, multipoles, spectra)
        spectra = spectra.reshape(vectors, -1, size)
        for stage in self._rising:
            spectra = yield from stage.up(spectra, self._scratch)
        reaching, spectra = spectra, self._scratch.zeros("leaving", *spectra.shape)
        self._stack.respond(reaching.reshape(vectors, self._faces, -1), spectra.reshape(vectors, self._faces, -1))
        for stage in reversed(self._falling):
            spectra = yield from stage.down(spectra, self._scratch)
        absorb_all(
            self._conversions.targets, spectra.reshape(vectors, len(self.strips.targets.own), slot_size), locals_
        )


def _waves_on(kernel: Kernel, rule: HeadRule, panels: Panels) -> Waves:
    """At the nodes of each layer's panels. A layer with fewer than the most repeats its last."""
    first, last = panels.starts[:-1, None], panels.starts[1:, None] - 1
    padded = np.minimum(first + np.arange(panels.stride), last).ravel()
    return kernel.waves(rule.nodes_of(panels.first[padded], panels.depth[padded]).reshape(len(first), -1))
