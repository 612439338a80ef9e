"""A file that a case was read from."""

from pathlib import Path
from typing import NamedTuple


class InputFile(NamedTuple):
    path: Path  # absolute; no output may take its place
    reading: str = ""  # of a table: its rows, the columns taken, their units and their extent
