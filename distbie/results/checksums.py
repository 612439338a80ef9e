"""The CRC-32 of every dataset and attribute that distbie stores, listed in one attribute of the file.

HDF5's own Fletcher-32 guards each chunk for other readers too, but a chunk of zeros passes it, and lost writes are
zeros. What users add to a file later is not listed, and does no harm.
"""

import json
import zlib
from collections.abc import Iterable

import h5py
import numpy as np

from distbie.results.blocks import blocks_of

ATTRIBUTE = "checksums"


def attribute_path(group: str, name: str) -> str:
    return f"{group}@{name}"


def seal(file: h5py.File, paths: Iterable[str]) -> None:
    """For datasets, and for attributes as named by `attribute_path`."""
    file.attrs[ATTRIBUTE] = json.dumps({path: _checksum(file, path) for path in paths})


def first_mismatch(file: h5py.File) -> str | None:
    """The path of something that is not as it was written. Damage may also raise whatever h5py and json do."""
    listed = json.loads(file.attrs[ATTRIBUTE])
    return next((path for path, checksum in listed.items() if _checksum(file, path) != checksum), None)


def _checksum(file: h5py.File, path: str) -> int:
    group, is_attribute, name = path.partition("@")
    if is_attribute:
        value = file[group].attrs[name]
        return zlib.crc32(value.encode() if isinstance(value, str) else _little_endian(value))
    dataset, checksum = file[path], 0
    for block in blocks_of(dataset.shape, dataset.dtype.itemsize):
        checksum = zlib.crc32(_little_endian(dataset[block]), checksum)
    return checksum


def _little_endian(values: np.ndarray) -> bytes:
    return np.asarray(values, values.dtype.newbyteorder("<")).tobytes()
