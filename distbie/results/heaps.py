"""A look at HDF5's heaps of strings before the library reads them.

They are the one record in a file that has no checksum, and a run of zeros in one sends the library into an endless
loop. The layout is the "global heap" of the HDF5 file format specification.
"""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from distbie.results.blocks import BLOCK_BYTES

_SIGNATURE = b"GCOL\x01\0\0\0"
_HEAP_HEADER = struct.Struct("<8xQ")  # the heap's size
_ITEM_HEADER = struct.Struct("<H6xQ")  # the item's index and size
_FREE_SPACE = 0  # the index of the last item, whose size includes its header
_ALIGNMENT = 8


def heaps_are_sound(path: Path) -> bool:
    with path.open("rb") as file:
        return all(_is_sound(file, start) for start in list(_starts(file)))


def _starts(file: BinaryIO) -> Iterator[int]:
    offset = 0
    while block := file.read(BLOCK_BYTES + len(_SIGNATURE) - 1):
        yield from (offset + found.start() for found in re.finditer(_SIGNATURE, block))
        offset = file.seek(offset + BLOCK_BYTES)


def _is_sound(file: BinaryIO, start: int) -> bool:
    """Whether the items follow one another to the heap's end."""
    try:
        (size,) = _read(file, start, _HEAP_HEADER)
        used = _HEAP_HEADER.size
        while size - used >= _ITEM_HEADER.size:
            index, length = _read(file, start + used, _ITEM_HEADER)
            step = length if index == _FREE_SPACE else _ITEM_HEADER.size + length + -length % _ALIGNMENT
            if not _ITEM_HEADER.size <= step <= size - used:
                return False
            used += step
    except (struct.error, OverflowError):  # past the end of the file
        return False
    return True


def _read(file: BinaryIO, offset: int, layout: struct.Struct) -> tuple[int, ...]:
    file.seek(offset)
    return layout.unpack(file.read(layout.size))
