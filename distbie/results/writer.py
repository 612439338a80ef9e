"""What is to be stored, on its way from the ranks that hold it to rank 0, which alone writes.

NFS clients widen a write to whole cached pages, so two hosts that wrote parts of one file would destroy each other's
bytes.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from distbie.parallel.comm import Comm
from distbie.parallel.service import Service
from distbie.results.blocks import BLOCK_BYTES, blocks_of
from distbie.results.datasets import Datasets

_NUMBERED = re.compile(r"^(/(?:boundary|members|finished)/)(\d+)")


@dataclass
class Contents:
    """Datasets have named dimensions, which belong to their group."""

    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)  # by group
    datasets: Datasets = field(default_factory=dict)

    def add(self, path: str, dtype: Any, **dimensions: int) -> None:
        self.datasets[path] = dimensions, np.dtype(dtype)

    @classmethod
    def of(cls, parts: Iterable["Contents"]) -> "Contents":
        """Each with groups of its own."""
        whole = cls()
        for part in parts:
            whole.attributes |= part.attributes
            whole.datasets |= part.datasets
        return whole

    @property
    def nbytes(self) -> int:
        return sum(math.prod(sizes.values()) * dtype.itemsize for sizes, dtype in self.datasets.values())

    def renumbered(self, by: int) -> "Contents":
        """For a file in which their frequency, or their plane problem, has a higher number."""
        return Contents(
            {_renumbered(path, by): found for path, found in self.attributes.items()},
            {_renumbered(path, by): found for path, found in self.datasets.items()},
        )


class Hyperslab(NamedTuple):
    """A block of a dataset. Axes that `corner` leaves out start at 0."""

    dataset: str
    corner: tuple[int, ...]
    values: np.ndarray  # with as many axes as the dataset

    def renumbered(self, by: int) -> "Hyperslab":
        """As for `Contents`. Outside the numbered groups, that number is the first axis."""
        if not by or _NUMBERED.match(self.dataset):
            return self._replace(dataset=_renumbered(self.dataset, by))
        return self._replace(corner=(self.corner[0] + by, *self.corner[1:]))


def _renumbered(path: str, by: int) -> str:
    return _NUMBERED.sub(lambda found: f"{found[1]}{int(found[2]) + by}", path)


def whole_hyperslabs(arrays: dict[str, Any]) -> list[Hyperslab]:
    return [Hyperslab(name, (), np.asarray(array)) for name, array in arrays.items()]


class Kind(Enum):
    FREQUENCY = auto()  # a finished one, with its output
    SAMPLE = auto()  # the same, of one that bands or a signal have chosen
    PLANE = auto()  # a finished plane problem, where a frequency has several
    STATE = auto()  # of a solve that is under way


class Heading(NamedTuple):
    """Of a *record*: the contents and the hyperslabs of one such thing. Within it, its own number is 0."""

    kind: Kind
    f: int  # the number of its frequency
    name: str = ""  # of its plane problem
    ranks: int = 1
    seconds: float = 0  # that it took to solve
    nbytes: int = 0
    converged: bool = True


class Writer:
    """Takes a record to the service of an `Archive`. Every method is collective, over the ranks that hold it."""

    def __init__(self, comm: Comm, service: Service, heading: Heading, contents: Contents) -> None:
        """Only the `heading` and the `contents` of the first of those ranks count."""
        self._comm, self._service, self._heading = comm, service, heading
        self._unsent_bytes = 0
        if comm.rank == 0:
            service.note("open", heading, contents)
        self._agree(waits=False)

    def write(self, hyperslabs: Iterable[Hyperslab]) -> None:
        """This rank's hyperslabs. However large they are, no other rank holds more than a few megabytes of them."""
        for parcel in self._comm.funnel(_parcels(hyperslabs)):
            self._service.note("store", self._heading, parcel)
            self._unsent_bytes += sum(hyperslab.values.nbytes for hyperslab in parcel)
            if self._unsent_bytes >= BLOCK_BYTES:
                self._service.post()
                self._unsent_bytes = 0
        self._agree(waits=False)

    def end(self, profile: dict[str, np.ndarray], waits: bool = False) -> None:
        """Unless it `waits`, a failure to write may show only later."""
        if self._comm.rank == 0:
            self._service.note("end", self._heading, profile)
            self._service.post()
        self._agree(waits)

    def _agree(self, waits: bool) -> None:
        asks = self._comm.rank == 0 and (waits or self._service.is_here)
        if failure := self._comm.broadcast(self._service.call("failure") if asks else None):
            raise failure


def _parcels(hyperslabs: Iterable[Hyperslab]) -> Iterator[list[Hyperslab]]:
    """Large hyperslabs cut up and small ones put together, to make messages of bounded size."""
    parcel: list[Hyperslab] = []
    size = 0
    for name, corner, values in hyperslabs:
        corner += (0,) * (values.ndim - len(corner))
        for block in blocks_of(values.shape, values.itemsize):
            part = np.asarray(values[block])
            parcel.append(Hyperslab(name, tuple(start + axis.start for start, axis in zip(corner, block)), part))
            size += part.nbytes
            if size >= BLOCK_BYTES:
                yield parcel
                parcel, size = [], 0
    if parcel:
        yield parcel
