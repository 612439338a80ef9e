"""Splitting a table's text into rows and cells, and reading the number in a cell."""

import csv
import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from distbie.errors import InputError
from distbie.inputs.text import read_text
from distbie.problem import values

SAMPLED_ROWS = 200  # from which a table's form is judged; they far outnumber any title
_MOST_TITLE_ROWS = 100
_PLAIN_SEPARATORS = (";", "\t", "|")
_DOUBTFUL_SEPARATORS = (" ", ",")  # they also stand within labels and numbers
_COMMENT = re.compile(r"(^|(?<=[\s,;]))(#(?![A-Z/]+[!?0]|N/A)|%|!|//|```)")  # but not a spreadsheet's #DIV/0!
_DECIMAL_COMMA = re.compile(r"[+\-−]?\d*,\d+([eEdD][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2},\d{3}")
_ACCOUNTING = re.compile(r"\([\d.,]+\)|[\d.,]+-")  # a negative number as (1.5) or 1.5-
_GROUPED = re.compile(r"[+\-−]?[1-9]\d{0,2}([ '’.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")  # 1 525,5 or 1,525.5
_TORN = re.compile(r"\d,\d+[;|\s]+[+\-−]?[\d.]+,\d")  # commas would tear the two numbers 1.230,5;2.000,25 into three
_UNIT = re.compile(r"\s+(?=[(\[])")  # the space in "x (m)"


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(path: Path, most: int) -> tuple[list[Row], list[Row], str]:
    """The rows that are not empty, the comments before the first of them, and the separator."""
    lines: dict[int, str] = {}
    remarks: dict[int, str] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        mark = _COMMENT.search(line) if any(c in line for c in "#%!/`") else None
        content = line[: mark.start()] if mark else line
        if content.strip(' \t,;|"'):
            lines[number] = content
        elif mark and not lines:
            remarks[number] = line[mark.end() :]
    if len(lines) > most + _MOST_TITLE_ROWS:
        raise InputError("", f"has {len(lines):,} rows, past the limit of {most:,}; thin them out")
    separator = _separator(list(lines.values())[-SAMPLED_ROWS:])
    rows, comments = ([Row(n, _cells(line, separator)) for n, line in each.items()] for each in (lines, remarks))
    return rows, comments, separator


def _separator(lines: list[str]) -> str:
    """The one that suits the most rows, so that no title or damaged row decides."""
    votes = Counter(separator for line in lines for separator in _suitable_separators(line))
    return max(_PLAIN_SEPARATORS + _DOUBTFUL_SEPARATORS, key=votes.__getitem__)


def _suitable_separators(line: str) -> list[str]:
    """The likeliest of those that split the line into two or more numbers, and any that splits it alike."""
    splits = {}
    for separator in _PLAIN_SEPARATORS + _DOUBTFUL_SEPARATORS:
        cells = [cell for cell in _cells(line, separator) if cell]
        if sum(map(is_number, cells)) >= 2 and not (separator == "," and _TORN.search(line)):
            splits[separator] = cells

    def text_left_over(cells: list[str]) -> int:
        return sum(len(cell) for cell in cells if not is_number(cell))

    plain = [splits[separator] for separator in _PLAIN_SEPARATORS if separator in splits]
    likeliest = plain[0] if plain else min(splits.values(), key=text_left_over, default=None)
    return [separator for separator, cells in splits.items() if cells == likeliest]


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in _UNIT.sub("", line).split()]
    cells = [cell.strip() for cell in _split(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    filled = [cell for cell in cells if cell]
    is_aligned_by_tabs = separator == "\t" and "\t\t" in line and len(filled) == 2
    return filled if is_aligned_by_tabs else cells


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def number_in(cell: str) -> float | None:
    try:
        return float(cell) if "_" not in cell else None
    except ValueError:
        if _DECIMAL_COMMA.fullmatch(cell):
            cell = cell.replace(",", ".")
        elif _ACCOUNTING.fullmatch(cell) or _GROUPED.fullmatch(cell):
            return math.nan  # it holds its column, so that no other separator tears it, and is refused there
        number = values.parse_number(cell)
        return None if number is None or number.imag else number.real


def is_number(cell: str) -> bool:
    return number_in(cell) is not None


def coordinate(line: int, cell: str) -> float:
    number = number_in(cell)
    if number is not None and math.isfinite(number):
        return number
    if _GROUPED.fullmatch(cell):
        raise InputError(f"line {line}", f"{values.shown(cell)} has thousands marks; save the table without them")
    if not cell:
        problem = "a coordinate is missing"
    elif _ACCOUNTING.fullmatch(cell):
        problem = f"{values.shown(cell)} may be a negative number, which needs its minus sign in front"
    else:
        problem = f"{values.shown(cell)} is not a finite number"
    raise InputError(f"line {line}", f"{problem}; correct the row, or put # in front of it")


def check_decimal_marks(rows: list[Row], separator: str) -> None:
    commas = [(line, cell) for line, cells in rows for cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
    if not commas:
        return
    pointed = any("." in cell for row in rows for cell in row.cells)
    if all(_THOUSANDS.fullmatch(cell) for _, cell in commas) and (pointed or separator != ";"):
        problem = "its comma may mark decimals or thousands, which is ambiguous"
    elif pointed:
        problem = "other cells have decimal points, so its comma is ambiguous"
    else:
        return
    line, cell = commas[0]
    raise InputError(f"line {line}", f"{values.shown(cell)}: {problem}; use decimal points and no thousands marks")
