"""A rank's top boxes, gathered into strips of columns. Each strip has one spectrum per face, in a *slot*."""

import numpy as np

from distbie.fmm.expansions import Expansions
from distbie.fmm.geometry import Geometry
from distbie.fmm.kernel import Waves
from distbie.fmm.ports import Ports, make_ports
from distbie.native.indices import distinct, join
from distbie.parallel.comm import Comm

SLOT = np.dtype([(name, np.int64) for name in ("rank", "strip", "face")])


class Strips:
    """Strip s has `columns` columns, from column first + s·columns on. `table` lists all ranks' slots, in order."""

    def __init__(
        self, comm: Comm, geometry: Geometry, top: Expansions, ports: tuple, columns: int = 1, first: int = 0
    ) -> None:
        """Collective. `ports` holds boxes of `top`, a face for each, and the y of all faces."""
        self._top, (self._boxes, self._faces, self._levels) = top, ports
        width = float(geometry.lattice.width(geometry.top))
        self._strip, place = np.divmod(geometry.extent(top.boxes[self._boxes])[0] - first, columns)
        self.width, self._offset = columns * width, (place + (1 - columns) / 2) * width
        chosen, self._slot = distinct(self._strip, self._faces)
        self.own = _slots(comm.rank, self._strip[chosen], self._faces[chosen])
        self.table = comm.concatenate(self.own)

    def ports(self, waves: Waves, outgoing: bool) -> Ports:
        """Their phases refer to the middle of each strip."""
        ports = self._boxes, self._faces, self._slot
        return make_ports(waves, self._levels, self._top, ports, outgoing, self._offset)

    def table_if_held(self, boxes: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """What `table` would be if ranks[i] had points in boxes[i]. For a plan on one process."""
        visit, port = join(self._boxes, boxes, boxes)
        slots = _slots(ranks[visit], self._strip[port], self._faces[port])
        return slots[distinct(slots["rank"], slots["strip"], slots["face"])[0]]


def _slots(rank: int | np.ndarray, strip: np.ndarray, face: np.ndarray) -> np.ndarray:
    slots = np.empty(len(strip), SLOT)
    slots["rank"], slots["strip"], slots["face"] = rank, strip, face
    return slots
