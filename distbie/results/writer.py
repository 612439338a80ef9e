"""An HDF5 file that rank 0 alone writes, from pieces that all ranks send it.

NFS clients widen a write to whole cached pages, so two hosts that wrote parts of one file would destroy each other's
bytes. The file takes its name only when it is whole.
"""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distbie.errors import OutputError
from distbie.parallel.comm import Comm
from distbie.results import checksums
from distbie.results.blocks import BLOCK_BYTES, blocks_of
from distbie.results.datasets import Datasets, chunks_of, create_all, store
from distbie.results.files import open_hdf5, temporary_name, write_failure

# The oldest file layout with checksums on HDF5's own records. No chunk cache, so that a failed write shows at once.
_FILE_OPTIONS = {"libver": ("v110", "v110"), "rdcc_nbytes": 0}
_RECORD_BYTES, _CHUNK_RECORD_BYTES, _FILE_RECORD_BYTES = 2000, 40, 2**14  # more than HDF5 takes to describe each


@dataclass
class Contents:
    """Datasets have named dimensions, which belong to their group."""

    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)  # by group
    datasets: Datasets = field(default_factory=dict)

    def add(self, path: str, dtype: Any, **dimensions: int) -> None:
        self.datasets[path] = dimensions, np.dtype(dtype)


class Piece(NamedTuple):
    """A block of a dataset. Axes that `corner` leaves out start at 0."""

    dataset: str
    corner: tuple[int, ...]
    values: np.ndarray  # with as many axes as the dataset


class Writer:
    """Use as a context manager. Every method is collective."""

    def __init__(self, comm: Comm, path: Path, contents: Contents) -> None:
        self._comm, self._path, self._contents = comm, path, contents
        self._temporary = temporary_name(path)
        self._file: Any = None  # open on rank 0 alone
        self._checksums: dict[str, int] = {}  # of the datasets that came in one piece
        self._failure: OutputError | None = None

    def __enter__(self) -> "Writer":
        try:
            self._on_root(self._lay_out)
        except BaseException:
            self._discard()
            raise
        return self

    def write(self, pieces: Iterable[Piece]) -> None:
        """This rank's pieces. However large they are, rank 0 holds only a few megabytes of them at a time."""
        for parcel in self._comm.funnel(_parcels(pieces)):
            self._guarded(self._store, parcel)
        self._agree()

    def write_whole(self, arrays: dict[str, Any]) -> None:
        """Whole datasets, as rank 0 has them."""
        self.write(Piece(name, (), np.asarray(array)) for name, array in arrays.items() if self._comm.rank == 0)

    def __exit__(self, kind: Any, *_: Any) -> None:
        try:
            if kind is None:
                self._on_root(self._publish)
        finally:
            self._discard()

    def _on_root(self, action: Callable[[], None]) -> None:
        if self._comm.rank == 0:
            self._guarded(action)
        self._agree()

    def _guarded(self, action: Callable[..., None], *arguments: Any) -> None:
        """After a failure rank 0 still takes what the others send, so that none of them is left waiting."""
        if self._failure is None:
            try:
                action(*arguments)
            except (OSError, RuntimeError) as error:
                self._failure = write_failure(self._path, error)

    def _agree(self) -> None:
        if failure := self._comm.on_root(lambda: self._failure, ()):
            raise failure

    def _lay_out(self) -> None:
        # HDF5 copes badly with a full disk. So find out first whether the file fits, and then keep that room for it.
        self._reserve()
        with open_hdf5(self._temporary, "w", **_FILE_OPTIONS) as file:
            create_all(file, self._contents.datasets)
            for group, attributes in self._contents.attributes.items():
                file.require_group(group).attrs.update(attributes)
        self._reserve()
        self._file = open_hdf5(self._temporary, "r+", **_FILE_OPTIONS)

    def _reserve(self) -> None:
        size = _FILE_RECORD_BYTES + sum(len(str(value)) for value in self._contents.attributes["/"].values())
        for sizes, dtype in self._contents.datasets.values():
            shape = tuple(sizes.values())
            chunks = chunks_of(shape, dtype) or (1,) * len(shape)
            count = math.prod(math.ceil(length / chunk) for length, chunk in zip(shape, chunks))
            size += _RECORD_BYTES + count * (math.prod(chunks) * dtype.itemsize + _CHUNK_RECORD_BYTES)
        with self._temporary.open("ab") as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)

    def _store(self, parcel: list[Piece]) -> None:
        for name, corner, values in parcel:
            sizes, dtype = self._contents.datasets[name]
            values = np.asarray(values, dtype, order="C")
            store(self._file, name, corner, values)
            if values.shape == tuple(sizes.values()):
                self._checksums[name] = checksums.of_value(values)

    def _publish(self) -> None:
        groups = self._contents.attributes
        attributes = [checksums.attribute_path(group, name) for group in groups for name in groups[group]]
        checksums.seal(self._file, [*attributes, *self._contents.datasets], self._checksums)
        self._file.close()
        with self._temporary.open("r+b") as file:
            os.fsync(file.fileno())
        os.replace(self._temporary, self._path)

    def _discard(self) -> None:
        if self._comm.rank == 0:
            with suppress(OSError, RuntimeError):
                if self._file is not None:
                    self._file.close()
            with suppress(OSError):
                self._temporary.unlink()


def _parcels(pieces: Iterable[Piece]) -> Iterator[list[Piece]]:
    """Large pieces cut up and small ones put together, to make messages of bounded size."""
    parcel: list[Piece] = []
    size = 0
    for name, corner, values in pieces:
        corner += (0,) * (values.ndim - len(corner))
        for block in blocks_of(values.shape, values.itemsize):
            part = np.asarray(values[block])
            parcel.append(Piece(name, tuple(start + axis.start for start, axis in zip(corner, block)), part))
            size += part.nbytes
            if size >= BLOCK_BYTES:
                yield parcel
                parcel, size = [], 0
    if parcel:
        yield parcel
