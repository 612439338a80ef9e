"""A table's line as cells, and a cell as a number."""

import csv
import math
import re

from distbie import values
from distbie.errors import InputError

SEPARATORS = (";", "\t", "|", " ", ",")  # the last two also stand within labels and numbers
_DECIMAL_COMMA = re.compile(r"[+\-−]?\d*,\d+([eEdD][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2},\d{3}")
_ACCOUNTING = re.compile(r"\([\d.,]+\)|[\d.,]+-")  # a negative number as (1.5) or 1.5-
_GROUPED = re.compile(r"[+\-−]?[1-9]\d{0,2}([ '’.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")  # 1 525,5 or 1,525.5
# Between spaces, a name goes on through these words and through a unit in brackets.
_WORD = re.compile(
    r'(?i)"[^"]*"|[(\[]\S*|(?:speed of |sound |water )?\S+(?: (?:coord\w*|position)\b)?(?: *[(\[][^)\]\d]*[)\]])?'
)


def cells_of(line: str, separator: str) -> list[str]:
    """Without the empty ones at its end."""
    if separator == " ":
        return [cell.strip('"') for cell in _WORD.findall(line)]
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number_in(cell: str) -> float | None:
    """NaN for one that is written in a way that is refused."""
    try:
        return float(cell) if "_" not in cell else None
    except ValueError:
        if _DECIMAL_COMMA.fullmatch(cell):
            cell = cell.replace(",", ".")
        elif _ACCOUNTING.fullmatch(cell) or _GROUPED.fullmatch(cell):
            return math.nan
        number = values.parse_number(cell)
        return None if number is None or number.imag else number.real


def is_number(cell: str) -> bool:
    return number_in(cell) is not None


def finite_number(cell: str) -> float:
    number = number_in(cell)
    if number is not None and math.isfinite(number):
        return number
    if _GROUPED.fullmatch(cell):
        raise InputError("", f"{values.shown(cell)} has thousands marks; save the table without them")
    if not cell:
        problem = "a number is missing"
    elif _ACCOUNTING.fullmatch(cell):
        problem = f"{values.shown(cell)} may be a negative number, which needs its minus sign in front"
    else:
        problem = f"{values.shown(cell)} is not a finite number"
    raise InputError("", f"{problem}; correct the row, or put # in front of it")


def check_decimal_marks(rows: dict[int, list[str]], separator: str) -> None:
    """For the cells that are taken, by their lines."""
    commas = [(line, cell) for line, cells in rows.items() for cell in cells if "," in cell]
    if not commas:
        return
    pointed = any("." in cell for cells in rows.values() for cell in cells)
    if all(_THOUSANDS.fullmatch(cell) for _, cell in commas) and (pointed or separator != ";"):
        problem = "its comma may mark decimals or thousands, which is ambiguous"
    elif pointed:
        problem = "other cells have decimal points, so its comma is ambiguous"
    else:
        return
    line, cell = commas[0]
    raise InputError(f"line {line}", f"{values.shown(cell)}: {problem}; use decimal points and no thousands marks")
