"""The reaction field between the top boxes, however far apart. It stays in λ, where the kernel separates.

The head couples all of them at once. The tail is swept left and right along x, over boxes two or more columns apart.
Each rank takes a share of the λ nodes.
"""

import numpy as np

from distbie.fmm.cloud import find_boxes
from distbie.fmm.expansions import Expansions
from distbie.fmm.geometry import Geometry
from distbie.fmm.kernel import LEFT, RIGHT, Kernel, Spectrum
from distbie.fmm.ports import absorb, emit, make_ports, port_flops
from distbie.native.jit import kernel as compiled
from distbie.native.lanes import LANES, cadd, cload, cmul, cstore, pack
from distbie.parallel.comm import Comm

_NODES_AT_ONCE = 2048  # keeps the tables of one part of the head in cache


class TopLevel:
    def __init__(self, comm: Comm, kernel: Kernel, geometry: Geometry, multipoles: tuple, locals_: tuple) -> None:
        """Collective. Each side is (this rank's expansions, its top boxes' places there, everyone's top boxes)."""
        self._comm = comm
        self._parts: list[_Head | _Sweep] = []
        self._sources, self._targets = (Expansions.of(kernel, geometry, side[2]) for side in (multipoles, locals_))
        self._gather, self._spread = (
            (own.entries(places), shared.entries(find_boxes(shared.boxes, own.boxes[places])))
            for (own, places, _), shared in ((multipoles, self._sources), (locals_, self._targets))
        )
        self._idle = not (self._sources.size and self._targets.size)
        if self._idle:
            return
        width = float(geometry.lattice.width(geometry.top))
        centres = np.concatenate([self._sources.centre, self._targets.centre])
        extent = np.ptp(centres.real) + width
        height = 2 * (np.ptp(np.r_[centres.imag, geometry.faces[np.isfinite(geometry.faces)]]) + width)
        nodes, weights = (part[comm.share(len(part))] for part in kernel.head_rule(extent, height))
        for start in range(0, len(nodes), _NODES_AT_ONCE):
            spectrum = kernel.spectrum(nodes[start : start + _NODES_AT_ONCE], weights[start : start + _NODES_AT_ONCE])
            self._parts.append(_Head(spectrum, geometry, self._sources, self._targets, centres.real.min() + extent / 2))
        for turn, direction in enumerate((LEFT, RIGHT)):
            if extent > 2.5 * width:
                nodes, weights = kernel.sweep_rule(width, extent, direction)
                mine = (np.arange(len(nodes)) // (2 * LANES) + turn * (comm.size // 2)) % comm.size == comm.rank
                if mine.any():
                    spectrum = kernel.spectrum(nodes[mine], weights[mine])
                    self._parts.append(
                        _Sweep(spectrum, geometry, self._sources, self._targets, direction, kernel.range)
                    )

    @property
    def summed_bytes(self) -> int:
        """The size of the two arrays that a product sums over all ranks, for one vector."""
        return 0 if self._idle else 16 * (self._sources.size + self._targets.size)

    @property
    def flops(self) -> int:
        return sum(port_flops(ports) for part in self._parts for ports in part.ports)

    def gather(self, multipoles: np.ndarray) -> np.ndarray:
        """This rank's part of the top multipoles. Take it before other ranks' parts are added in."""
        shared = np.zeros((len(multipoles), self._sources.size), complex)
        shared[:, self._gather[1]] = multipoles[:, self._gather[0]]
        return shared

    def apply(self, gathered: np.ndarray, locals_: np.ndarray) -> None:
        """Collective."""
        if self._idle:
            return
        multipoles, shared = self._comm.sum(gathered), np.zeros((len(gathered), self._targets.size), complex)
        for part in self._parts:
            for vector, result in zip(multipoles, shared):
                part.apply(vector, result)
        locals_[:, self._spread[0]] += self._comm.sum(shared)[:, self._spread[1]]


class _Head:
    def __init__(
        self, spectrum: Spectrum, geometry: Geometry, sources: Expansions, targets: Expansions, origin: float
    ) -> None:
        self._stack, self._shape = spectrum.stack, (len(geometry.faces), 2 * len(spectrum.nodes))
        self.ports = []
        for side in (sources, targets):
            boxes, faces = geometry.ports(side.boxes)
            self.ports.append(make_ports(spectrum, geometry, side, (boxes, faces, faces), side is sources, origin))

    def apply(self, multipoles: np.ndarray, locals_: np.ndarray) -> None:
        reaching = np.zeros(self._shape)
        emit(self.ports[0], multipoles, reaching)
        absorb(self.ports[1], self._stack.respond_packed(reaching[None])[0], locals_)


class _Sweep:
    def __init__(
        self,
        spectrum: Spectrum,
        geometry: Geometry,
        sources: Expansions,
        targets: Expansions,
        direction: int,
        reach: float,
    ) -> None:
        self._stack, self.ports, columns = spectrum.stack, [], []
        self._faces = len(geometry.faces)
        for side in (sources, targets):
            boxes, faces = geometry.ports(side.boxes, reach)
            present, column = np.unique(direction * geometry.extent(side.boxes[boxes])[0], return_inverse=True)
            ports = boxes, faces, column * self._faces + faces
            self.ports.append(make_ports(spectrum, geometry, side, ports, side is sources))
            columns.append(present)
        self._columns = len(columns[0])
        self._last = (
            np.searchsorted(columns[0], columns[1] - 2, "right") - 1
        )  # the last source column behind each target
        self._idle = not (self._last >= 0).any()
        if not self._idle:
            steps = np.r_[
                np.diff(columns[0], prepend=columns[0][0]), np.maximum(columns[1] - columns[0][self._last], 0)
            ]
            distances = direction * steps * geometry.lattice.width(geometry.top)
            self._phases = pack(np.exp(1j * spectrum.nodes * distances[:, None]))

    def apply(self, multipoles: np.ndarray, locals_: np.ndarray) -> None:
        if self._idle:
            return
        size = self._phases.shape[1]
        reaching = np.zeros((self._columns, self._faces, size))
        emit(self.ports[0], multipoles, reaching.reshape(-1, size))
        leaving = self._stack.respond_packed(_carry(reaching, self._phases, self._last))
        absorb(self.ports[1], leaving.reshape(-1, size), locals_)


@compiled
def _carry(reaching: np.ndarray, phases: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Accumulate the spectra from column to column, then carry the running sums to the target columns."""
    columns, faces, size = reaching.shape
    arriving = np.zeros((len(last), faces, size))
    for c in range(1, columns):
        for face in range(faces):
            for q in range(0, size, 2 * LANES):
                at = (c * faces + face) * size + q
                behind = cmul(cload(reaching, at - faces * size), cload(phases, c * size + q))
                cstore(reaching, at, cadd(cload(reaching, at), behind))
    for c in range(len(last)):
        for face in range(faces if last[c] >= 0 else 0):
            for q in range(0, size, 2 * LANES):
                behind = cmul(
                    cload(reaching, (last[c] * faces + face) * size + q), cload(phases, (columns + c) * size + q)
                )
                cstore(arriving, (c * faces + face) * size + q, behind)
    return arriving
