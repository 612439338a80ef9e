"""A file that a case was read from. No output may take its place."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from distbie import limits


class InputFile(NamedTuple):
    path: Path  # absolute
    digest: str  # by which it is known when it has been moved
    reading: str = ""  # of a table: its rows, the columns taken, their units and their extent

    @classmethod
    def of(cls, path: Path, reading: str = "") -> "InputFile":
        return cls(Path(os.path.realpath(path)), _digest_of(path), reading)

    @classmethod
    def at(cls, path: Path) -> "InputFile":
        """Known by its place alone."""
        return cls(Path(os.path.realpath(path)), "")

    def is_same(self, other: "InputFile") -> bool:
        return self.path == other.path or bool(self.digest and self.digest == other.digest)


def _digest_of(path: Path) -> str:
    """Blank for what is no case and no table."""
    try:
        is_small = path.is_file() and path.stat().st_size <= limits.FILE_BYTES
        return hashlib.sha256(path.read_bytes()).hexdigest() if is_small else ""
    except OSError:
        return ""
