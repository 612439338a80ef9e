"""M2L for the tail of the reaction field: multipoles to face spectra, a diagonal factor per pair, and back."""

import numpy as np

from distbie.fmm.expansions import Expansions
from distbie.fmm.geometry import Geometry
from distbie.fmm.kernel import ACROSS, EVERY, LEFT, RIGHT, Kernel, Spectrum
from distbie.fmm.ports import Ports, absorb, emit, make_ports, port_flops
from distbie.native.indices import distinct
from distbie.native.jit import kernel as compiled
from distbie.native.lanes import LANES, cfma, cload, cstore, pack


class TailTranslations:
    def __init__(
        self, kernel: Kernel, geometry: Geometry, sources: Expansions, targets: Expansions, pairs: np.ndarray
    ) -> None:
        self._passes = []
        levels = targets.boxes["level"][pairs["target"]]
        for level in np.unique(levels):
            chosen, width = pairs[levels == level], float(geometry.lattice.width(level))
            gaps = (targets.centre[chosen["target"]] - sources.centre[chosen["source"]]).real
            directions = np.where(abs(gaps) > 1.5 * width, np.sign(gaps), ACROSS)
            for direction in (LEFT, ACROSS, RIGHT, EVERY):
                served = (directions == direction) | (direction == EVERY)
                if served.any() and (spectrum := kernel.tail_spectrum(width, direction)):
                    self._passes.append(_plan(spectrum, geometry, sources, targets, chosen[served], gaps[served]))

    @property
    def flops(self) -> int:
        return sum(port_flops(a) + port_flops(b) + 4 * len(pairs[0]) * a.rise.shape[1] for a, b, pairs in self._passes)

    def apply(self, multipoles: np.ndarray, locals_: np.ndarray) -> None:
        for plan in self._passes:
            _apply(*plan, multipoles, locals_)


def _plan(
    spectrum: Spectrum,
    geometry: Geometry,
    sources: Expansions,
    targets: Expansions,
    pairs: np.ndarray,
    gaps: np.ndarray,
) -> tuple:
    ports, slots = [], []
    for side, expansions in (("source", sources), ("target", targets)):
        first, slot = distinct(pairs[side], pairs[side + "_face"])
        chosen = pairs[side][first], pairs[side + "_face"][first], np.arange(len(first))
        ports.append(make_ports(spectrum.waves, geometry.faces, expansions, chosen, outgoing=side == "source"))
        slots.append(slot)
    first, kind = distinct(pairs["target_face"], pairs["source_face"], gaps)
    steps, step = np.unique(gaps[first], return_inverse=True)
    response = spectrum.stack.entries(pairs["target_face"][first], pairs["source_face"][first])
    return *ports, (*slots, kind, pack(response * np.exp(1j * spectrum.nodes * steps[:, None])[step]))


@compiled
def _apply(sources: Ports, targets: Ports, pairs: tuple, multipoles: np.ndarray, locals_: np.ndarray) -> None:
    source_slot, target_slot, kind, factors = pairs
    size = factors.shape[1]
    reaching, leaving = np.empty((len(sources.slot), size)), np.empty((len(targets.slot), size))
    for v in range(len(multipoles)):
        reaching[:], leaving[:] = 0, 0
        emit(sources, multipoles[v], reaching)
        for p in range(len(kind)):
            s, t, f = source_slot[p] * size, target_slot[p] * size, kind[p] * size
            for q in range(0, size, 2 * LANES):
                cstore(leaving, t + q, cfma(cload(factors, f + q), cload(reaching, s + q), cload(leaving, t + q)))
        absorb(targets, leaving, locals_[v])
