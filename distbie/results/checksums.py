"""The CRC-32 of every dataset and attribute that distbie stores, listed in one attribute of the file.

HDF5's own Fletcher-32 guards each chunk for other readers too, but a chunk of zeros passes it, and lost writes are
zeros. What users add to a file later is not listed, and does no harm.
"""

import json
import math
import zlib
from collections.abc import Iterable
from typing import Any

import h5py
import numpy as np

from distbie.results.blocks import BLOCK_BYTES, blocks_of

ATTRIBUTE = "checksums"


def attribute_path(group: str, name: str) -> str:
    return f"{group}@{name}"


def seal(file: h5py.File, paths: Iterable[str], known: dict[str, int]) -> None:
    """For datasets, and for attributes as named by `attribute_path`. Those that are not `known` are read back."""
    table = {path: known[path] if path in known else _checksum(file, path) for path in paths}
    file.attrs[ATTRIBUTE] = json.dumps(table)


def of_value(value: Any) -> int:
    """Of an attribute's text or numbers, or of all of a dataset."""
    return zlib.crc32(value.encode() if isinstance(value, str) else _little_endian(np.asarray(value)))


def first_mismatch(file: h5py.File) -> str | None:
    """The path of something that is not as it was written. Damage may also raise whatever h5py and json do."""
    listed = json.loads(file.attrs[ATTRIBUTE])
    return next((path for path, checksum in listed.items() if _checksum(file, path) != checksum), None)


def _checksum(file: h5py.File, path: str) -> int:
    group, is_attribute, name = path.partition("@")
    if is_attribute:
        return of_value(file[group].attrs[name])
    dataset = h5py.h5d.open(file.id, path.encode())  # a sweep has thousands, and h5py's own objects are slow to make
    shape, dtype = dataset.shape, dataset.dtype
    if math.prod(shape) * dtype.itemsize <= BLOCK_BYTES:
        values = np.empty(shape, dtype)
        dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
        return of_value(values)
    checksum = 0
    for block in blocks_of(shape, dtype.itemsize):
        checksum = zlib.crc32(_little_endian(file[path][block]), checksum)
    return checksum


def _little_endian(values: np.ndarray) -> bytes:
    return np.asarray(values, values.dtype.newbyteorder("<")).tobytes()
