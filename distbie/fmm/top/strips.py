"""A rank's top boxes, gathered into strips of columns. Each strip has one spectrum per face, in a *slot*."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from distbie.fmm.conversions import Conversions, Openings, make_conversions
from distbie.fmm.expansions import Expansions
from distbie.fmm.geometry import Geometry
from distbie.fmm.kernel import Waves
from distbie.native.indices import distinct
from distbie.parallel.comm import Comm
from distbie.parallel.once import once

SLOT = np.dtype([(name, np.int64) for name in ("rank", "strip", "face")])
T = TypeVar("T")


class Sides(NamedTuple, Generic[T]):
    sources: T
    targets: T


class Strips:
    """Strip s has `columns` columns, from column first + s·columns on."""

    def __init__(
        self,
        comm: Comm,
        geometry: Geometry,
        top: Expansions,
        box: np.ndarray,
        face: np.ndarray,
        levels: np.ndarray,
        columns: int = 1,
        first: int = 0,
    ) -> None:
        """Each conversion is a `box` of `top` and a `face`. `levels` are the y of all faces."""
        self._comm, self._top, self._levels = comm, top, levels
        self._box, self._face = box, face
        strip, place = np.divmod(geometry.extent(top.boxes[box]).column - first, columns)
        box_width = float(geometry.lattice.width(geometry.top))
        self.width = columns * box_width
        self._offset = (place + (1 - columns) / 2) * box_width
        chosen, self._slot = distinct(strip, face)
        self.own = slots(comm.rank, strip[chosen], face[chosen])

    @once
    def table(self) -> np.ndarray:
        """All ranks' slots, in order. Collective on first use."""
        return self._comm.concatenate(self.own)

    @once
    def stops(self) -> np.ndarray:
        """The same with one row for each rank and strip, whatever its faces. A scan needs no more."""
        return self._comm.concatenate(slots(self._comm.rank, np.unique(self.own["strip"]), 0))

    def conversions(self, waves: Waves, outgoing: bool) -> Conversions:
        """Their phases refer to the middle of each strip."""
        openings = Openings(self._box, self._face, self._slot)
        return make_conversions(waves, self._levels, self._top, openings, outgoing, self._offset)


def slots(rank: int | np.ndarray, strip: np.ndarray, face: int | np.ndarray) -> np.ndarray:
    table = np.empty(len(strip), SLOT)
    table["rank"], table["strip"], table["face"] = rank, strip, face
    return table
