"""Between the top boxes' expansions and the spectra of their strips."""

import numpy as np

from distbie.fmm.kernel import Waves
from distbie.fmm.ports import absorb, emit, port_flops
from distbie.fmm.top.probes import Probes
from distbie.fmm.top.sampling import COPY, Links, Sampling
from distbie.fmm.top.strips import Sides, Strips
from distbie.native.jit import kernel
from distbie.native.lanes import LANES, cadd, cfma, cload, cstore, splat
from distbie.native.scratch import Scratch


class Gates:
    """The ports of both sides, which work on samples of the waves. Spectra are (vectors, own slots, 2·nodes)."""

    def __init__(self, strips: Sides[Strips], waves: Waves, probes: Probes) -> None:
        sampling = Sampling(waves, probes, strips.sources.columns)
        self._size, self._scratch = 2 * sampling.waves.weights.shape[1], Scratch()
        self._ports = Sides(strips.sources.ports(sampling.waves, True), strips.targets.ports(sampling.waves, False))
        self._links = Sides(sampling.links(outgoing=True), sampling.links(outgoing=False))
        self._layers = Sides(*(side.own["face"] // 2 for side in strips))

    @property
    def flops(self) -> int:
        links = self._links.sources
        blocks_before = np.r_[0, np.cumsum(links.block != COPY)][links.starts]
        blocks = np.diff(blocks_before)[np.concatenate(self._layers)].sum()
        return sum(map(port_flops, self._ports)) + 8 * LANES**2 * int(blocks)

    def emit(self, multipoles: np.ndarray, spectra: np.ndarray) -> None:
        """Add to the spectra."""
        for vector, result in zip(multipoles, spectra):
            samples = self._scratch.zeros("samples", len(result), self._size)
            emit(self._ports.sources, vector, samples)
            _follow(self._links.sources, self._layers.sources, samples, result)

    def absorb(self, spectra: np.ndarray, locals_: np.ndarray) -> None:
        """Add to the locals."""
        for vector, result in zip(spectra, locals_) if len(self._layers.targets) else ():
            samples = self._scratch.zeros("samples", len(vector), self._size)
            _follow(self._links.targets, self._layers.targets, vector, samples)
            absorb(self._ports.targets, samples, result)


@kernel
def _follow(links: Links, layers: np.ndarray, given: np.ndarray, out: np.ndarray) -> None:
    """For slots in these layers."""
    flat, group = given.reshape(-1), 2 * LANES
    for slot in range(len(layers)):
        for n in range(links.starts[layers[slot]], links.starts[layers[slot] + 1]):
            source, goal = slot * given.shape[1] + group * links.source[n], slot * out.shape[1] + group * links.goal[n]
            found = cload(out, goal)
            if links.block[n] == COPY:
                found = cadd(found, cload(given, source))
            else:
                for lane in range(LANES):
                    value = splat(flat[np.uint64(source + lane)]), splat(flat[np.uint64(source + LANES + lane)])
                    found = cfma(value, cload(links.blocks, (links.block[n] * LANES + lane) * group), found)
            cstore(out, goal, found)
