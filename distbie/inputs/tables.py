"""Tables of points (outlines, receivers) as spreadsheets, instruments and Fortran programs write them."""

import csv
import itertools
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from distbie.errors import InputError
from distbie.inputs.text import read_text
from distbie.problem import values

_COMMENT = re.compile(r"(^|(?<=[\s,;]))(#(?![A-Z/]+[!?0]|N/A)|%|!|//|```)")
_AXIS = re.compile(r"(?:(?:pos|position|coord|coordinate|point)[ _.-]?)?([xy])(?:[ _/(\[.-].*|coord\w*|pos\w*)?")
_DECIMAL_COMMA = re.compile(r"[+\-−]?\d*,\d+([eEdD][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2},\d{3}")
_ACCOUNTING = re.compile(r"\([\d.,]+\)|[\d.,]+-")
_UNIT = re.compile(r"\s+(?=[(\[])")

Row = tuple[int, list[str]]  # its line number and its cells


def read_points(path: Path, most: int) -> np.ndarray:
    """(n, 2) x and y: the columns of those names, or else the first two that hold numbers."""
    lines, remarks = [], []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        mark = _COMMENT.search(line) if any(c in line for c in "#%!/`") else None
        if (content := line[: mark.start()] if mark else line).strip(' \t,;|"'):
            lines.append((number, content))
        elif mark and not lines:
            remarks.append((number, line[mark.end() :]))
    if len(lines) > most + 100:
        raise InputError("", f"has {len(lines):,} rows, past the limit of {most:,}; thin them out")
    separator = _separator([line for _, line in lines[-200:]])
    rows = [(number, _cells(line, separator)) for number, line in lines]
    first, names = _header(rows, [(number, _cells(line, separator)) for number, line in remarks])
    if first == len(rows):
        raise InputError(
            "", "has no rows of two numbers; give x and y in each row, separated by a comma, a semicolon or a tab"
        )
    rows = rows[first:]
    columns = _columns(rows, names, separator)
    cells = [[row[c] if c < len(row) else "" for c in columns] for _, row in rows]
    _check_decimal_marks(rows, cells, separator)
    return np.array([[_coordinate(number, cell) for cell in pair] for (number, _), pair in zip(rows, cells)])


def _number(cell: str) -> float | None:
    try:
        return float(cell) if "_" not in cell else None
    except ValueError:
        if _ACCOUNTING.fullmatch(cell):
            return math.nan  # it holds its column, and is refused there
        number = values.parse_number(cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell)
        return None if number is None or number.imag else number.real


def _coordinate(line: int, cell: str) -> float:
    number = _number(cell)
    if number is None or not math.isfinite(number):
        found = f"{values.shown(cell)} is not a finite number" if cell else "a coordinate is missing"
        if _ACCOUNTING.fullmatch(cell):
            found = f"{values.shown(cell)} may be a negative number, which needs its minus sign in front"
        raise InputError(f"line {line}", f"{found}; correct the row, or put # in front of it")
    return number


def _separator(lines: list[str]) -> str:
    """The first candidate that splits as many rows into two or more numbers as any other does."""

    def score(separator: str) -> int:
        return sum(sum(_number(cell) is not None for cell in _cells(line, separator)) >= 2 for line in lines)

    return max((";", "\t", "|", " ", ","), key=score)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in _UNIT.sub("", line).split()]
    try:
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if '"' in line
            else line.split(separator)
        )
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return (
        [cell for cell in cells if cell]
        if separator == "\t" and "\t\t" in line and len(cells) - cells.count("") == 2
        else cells
    )


def _axes(cells: list[str]) -> list[str]:
    return [match[1] if (match := _AXIS.fullmatch(cell.lower().strip("' "))) else "" for cell in cells]


def _header(rows: list[Row], remarks: list[Row]) -> tuple[int, list[str]]:
    """Where the data begin, and the names above them."""

    def numeric(cells: list[str]) -> tuple[int, ...]:
        return tuple(column for column, cell in enumerate(cells) if _number(cell) is not None)

    patterns = Counter(pattern for _, cells in rows[-200:] if len(pattern := numeric(cells)) >= 2)
    if not patterns:
        return len(rows), []
    usual = patterns.most_common(1)[0][0]
    first = next(n for n, (_, cells) in enumerate(rows) if set(usual[:2]) <= set(numeric(cells)))
    width = len(rows[first][1])
    named = [n for n in range(first) if {"x", "y"} <= set(_axes(rows[n][1]))]
    for n in range(named[-1] + 1 if named else 0, first):  # a damaged first row must not pass for a title
        if len(rows[n][1]) <= width and (named or len(rows[n][1]) == width) and set(numeric(rows[n][1])) & set(usual):
            first = n
            break
    if named:
        return first, rows[named[-1]][1]
    above = [cells for _, cells in [*remarks, *rows[:first]][-1:] if len(cells) == width]
    return first, above[0] if above and (first or {"x", "y"} <= set(_axes(above[0]))) else []


def _columns(rows: list[Row], names: list[str], separator: str) -> list[int]:
    axes, (line, first) = _axes(names), rows[0]
    widths = [len(cells) for _, cells in rows]
    if separator == "," and all(cell.lstrip("+-").isdigit() for cell in max((cells for _, cells in rows), key=len)[:4]):
        unsigned = all(cells[1].isdigit() and cells[3].isdigit() for _, cells in rows if len(cells) == 4)
        whole = not any("." in cell for _, cells in rows for cell in cells)
        if whole and (
            max(widths) > len(names) > 0 or (not names and (len(set(widths)) > 1 or (widths[0] == 4 and unsigned)))
        ):
            problem = "commas may be both decimal commas and separators, which is ambiguous"
            raise InputError(
                f"line {rows[np.argmax(widths)][0]}", f"{problem}; separate with semicolons, or use decimal points"
            )
    if axes.count("x") > 1 or axes.count("y") > 1:
        raise InputError("", f"several columns could be x or y ({', '.join(names)}); keep one of each")
    if "x" in axes and "y" in axes:
        for number, cells in rows:
            if len(cells) > len(names) and _number(cells[-1]) is not None:
                raise InputError(f"line {number}", "has more numbers than the header has names; name every column")
        return [axes.index("x"), axes.index("y")]
    if any("depth" in name.lower() for name in names):
        raise InputError(
            "", "a depth column is ambiguous, since y points up; negate the depths and name the columns x and y"
        )
    numeric = [
        c
        for c in range(len(first))
        if 2 * sum(_number(cells[c]) is not None for _, cells in rows[:200] if c < len(cells)) >= len(rows[:200])
    ]
    if len(numeric) < 2:
        raise InputError(f"line {line}", "needs two numbers, x and y, in the same columns as the other rows")
    if len(numeric) > 2:
        leading = [_number(cells[numeric[0]]) for _, cells in rows if numeric[0] < len(cells)]
        counts = all(
            a is not None and b is not None and a == int(a) and b == a + 1
            for a, b in itertools.pairwise(leading)
            if a is None or math.isfinite(a)
        )
        if names or (counts and len(rows) > 1):
            cause = "none is named x and y" if names else "the first may be a row number"
            raise InputError(
                f"line {line}",
                f"has {len(numeric)} columns of numbers and {cause}, which is ambiguous; add a header with x and y",
            )
    return numeric[1::-1] if axes and (axes[numeric[0]] == "y" or axes[numeric[1]] == "x") else numeric[:2]


def _check_decimal_marks(rows: list[Row], cells: list[list[str]], separator: str) -> None:
    commas = [
        (number, cell) for (number, _), pair in zip(rows, cells) for cell in pair if _DECIMAL_COMMA.fullmatch(cell)
    ]
    if not commas:
        return
    pointed = any("." in cell for pair in cells for cell in pair)
    if all(_THOUSANDS.fullmatch(cell) for _, cell in commas) and (pointed or separator != ";"):
        problem = "its comma may mark decimals or thousands, which is ambiguous"
    elif pointed:
        problem = "other cells have decimal points, so its comma is ambiguous"
    else:
        return
    raise InputError(
        f"line {commas[0][0]}", f"{values.shown(commas[0][1])}: {problem}; use decimal points and no thousands marks"
    )
