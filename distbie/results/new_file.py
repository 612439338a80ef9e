"""An HDF5 file that one process writes. It takes its name only when it is whole."""

import errno
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from distbie.results import checksums
from distbie.results.datasets import Datasets, chunks_of, create_all, store
from distbie.results.files import open_hdf5, put_in_place, target_of, temporary_name, write_failure
from distbie.results.writer import Contents, Hyperslab

# The oldest file layout with checksums on HDF5's own records. No chunk cache, so that a failed write shows at once.
_FILE_OPTIONS = {"libver": ("v110", "v110"), "rdcc_nbytes": 0}
_RECORD_BYTES, _CHUNK_RECORD_BYTES, _FILE_RECORD_BYTES = 2000, 40, 2**14  # more than HDF5 takes to describe each


class NewFile:
    """A method that fails raises OutputError, and leaves nothing behind."""

    def __init__(self, path: Path, contents: Contents, scratch: Path | None = None) -> None:
        """Until it is published it lies beside `path`, or in the folder `scratch`."""
        self.path, self._temporary = path, temporary_name(scratch / path.name if scratch else target_of(path))
        self._file: Any = None
        self._datasets: Datasets = {}
        self._checksums: dict[str, int] = {}  # of the attributes, and of the datasets that came in one go
        with self._guarded():
            # HDF5 copes badly with a full disk. So find out first whether the file fits, and then keep that room.
            self._reserved = 0
            self._reserve(_FILE_RECORD_BYTES + _room_for(contents))
            self._file, self._reserved = open_hdf5(self._temporary, "w", **_FILE_OPTIONS), 0
            self._reserve(_FILE_RECORD_BYTES)
        self.extend(contents)

    def extend(self, contents: Contents) -> None:
        """By whole groups, or by attributes."""
        with self._guarded():
            self._reserve(_room_for(contents))
            create_all(self._file, contents.datasets)
            self._datasets |= contents.datasets
            for group, attributes in contents.attributes.items():
                stored = self._file.require_group(group).attrs
                stored.update(attributes)
                self._checksums |= {
                    checksums.attribute_path(group, name): checksums.of_value(stored[name]) for name in attributes
                }

    def store(self, hyperslabs: Iterable[Hyperslab]) -> None:
        with self._guarded():
            for name, corner, values in hyperslabs:
                sizes, dtype = self._datasets[name]
                values = np.asarray(values, dtype, order="C")
                store(self._file, name, corner + (0,) * (values.ndim - len(corner)), values)
                if values.shape == tuple(sizes.values()):
                    self._checksums[name] = checksums.of_value(values)

    def publish(self) -> None:
        with self._guarded():
            checksums.seal(self._file, self._checksums | self._datasets, self._checksums)
            self._file.close()
            open_hdf5(
                self._temporary, "r+", **_FILE_OPTIONS
            ).close()  # only now does HDF5 see the spare room, and cut it
            with self._temporary.open("r+b") as file:
                os.fsync(file.fileno())
            put_in_place(self._temporary, self.path)

    def discard(self) -> None:
        """Unless it has been published."""
        with suppress(OSError, RuntimeError):
            if self._file is not None:
                self._file.close()
        with suppress(OSError):
            self._temporary.unlink()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.discard()
            if isinstance(error, OSError | RuntimeError):
                raise write_failure(self.path, error) from None
            raise

    def _reserve(self, more: int) -> None:
        if not hasattr(os, "posix_fallocate"):
            return
        # Not in append mode, in which glibc cannot stand in for a file system that has no such call.
        descriptor = os.open(self._temporary, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            os.posix_fallocate(descriptor, self._reserved, more)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                raise
        finally:
            os.close(descriptor)
        self._reserved += more


def _room_for(contents: Contents) -> int:
    size = _RECORD_BYTES + sum(
        len(value) for value in contents.attributes.get("/", {}).values() if isinstance(value, str)
    )
    for sizes, dtype in contents.datasets.values():
        shape = tuple(sizes.values())
        chunks = chunks_of(shape, dtype) or (1,) * len(shape)
        count = math.prod(math.ceil(length / chunk) for length, chunk in zip(shape, chunks))
        size += _RECORD_BYTES + count * (math.prod(chunks) * dtype.itemsize + _CHUNK_RECORD_BYTES)
    return size
