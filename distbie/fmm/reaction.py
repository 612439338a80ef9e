"""M2L for the tail of the reaction field: multipoles to face spectra, a diagonal factor per pair, and back."""

from typing import NamedTuple

import numpy as np

from distbie.fmm.conversions import Conversions, Openings, absorb, conversion_flops, emit, make_conversions
from distbie.fmm.expansions import Expansions
from distbie.fmm.geometry import Geometry
from distbie.fmm.kernel import ACROSS, LEFT, RIGHT, Kernel, Spectrum
from distbie.native.indices import distinct
from distbie.native.jit import kernel as compiled
from distbie.native.lanes import LANES, cfma, cload, cstore, pack


class _Pass(NamedTuple):
    """Pairs of one level, on one stretch of the contour."""

    sources: Conversions
    targets: Conversions
    source_slot: np.ndarray  # (pairs,)
    target_slot: np.ndarray
    kind: np.ndarray  # (pairs,) index into `factors`
    factors: np.ndarray  # (kinds, 2·nodes) the medium's response between two faces, times exp(iλ·gap)

    @property
    def flops(self) -> int:
        return (
            conversion_flops(self.sources) + conversion_flops(self.targets) + 4 * len(self.kind) * self.factors.shape[1]
        )


class TailTranslations:
    def __init__(
        self, kernel: Kernel, geometry: Geometry, sources: Expansions, targets: Expansions, pairs: np.ndarray
    ) -> None:
        self._geometry, self._sources, self._targets = geometry, sources, targets
        self._passes: list[_Pass] = []
        levels = targets.boxes["level"][pairs["target"]]
        for level in np.unique(levels):
            self._add_level(kernel, pairs[levels == level], float(geometry.lattice.width(level)))

    @property
    def flops(self) -> int:
        return sum(each.flops for each in self._passes)

    def apply(self, multipoles: np.ndarray, locals_: np.ndarray) -> None:
        for each in self._passes:
            _apply(each, multipoles, locals_)

    def _add_level(self, kernel: Kernel, pairs: np.ndarray, width: float) -> None:
        gaps = (self._targets.centre[pairs["target"]] - self._sources.centre[pairs["source"]]).real
        columns_apart = np.rint(abs(gaps) / width)
        directions = np.where(columns_apart > 1, np.sign(gaps), ACROSS)
        for direction in (LEFT, ACROSS, RIGHT):
            if (served := directions == direction).any():
                self._add_pass(kernel.tail_on_rays(width, direction), pairs[served], gaps[served])
        if spectrum := kernel.tail_on_axis(width):
            self._add_pass(spectrum, pairs, gaps)

    def _add_pass(self, spectrum: Spectrum, pairs: np.ndarray, gaps: np.ndarray) -> None:
        def conversions(expansions: Expansions, boxes: np.ndarray, faces: np.ndarray, outgoing: bool) -> tuple:
            first, slot = distinct(boxes, faces)
            openings = Openings(boxes[first], faces[first], np.arange(len(first)))
            return make_conversions(spectrum.waves, self._geometry.faces, expansions, openings, outgoing), slot

        sources, source_slot = conversions(self._sources, pairs["source"], pairs["source_face"], outgoing=True)
        targets, target_slot = conversions(self._targets, pairs["target"], pairs["target_face"], outgoing=False)
        first, kind = distinct(pairs["target_face"], pairs["source_face"], gaps)
        steps, step = np.unique(gaps[first], return_inverse=True)
        response = spectrum.stack.entries(pairs["target_face"][first], pairs["source_face"][first])
        factors = pack(response * np.exp(1j * spectrum.nodes * steps[:, None])[step])
        self._passes.append(_Pass(sources, targets, source_slot, target_slot, kind, factors))


@compiled
def _apply(plan: _Pass, multipoles: np.ndarray, locals_: np.ndarray) -> None:
    factors, size = plan.factors, plan.factors.shape[1]
    reaching = np.empty((len(plan.sources.slot), size))
    leaving = np.empty((len(plan.targets.slot), size))
    for v in range(len(multipoles)):
        reaching[:] = 0
        leaving[:] = 0
        emit(plan.sources, multipoles[v], reaching)
        for p in range(len(plan.kind)):
            s, t, f = plan.source_slot[p] * size, plan.target_slot[p] * size, plan.kind[p] * size
            for q in range(0, size, 2 * LANES):
                cstore(leaving, t + q, cfma(cload(factors, f + q), cload(reaching, s + q), cload(leaving, t + q)))
        absorb(plan.targets, leaving, locals_[v])
