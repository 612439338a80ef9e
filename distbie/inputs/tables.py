"""Tables of points (outlines, reliefs, receivers) as spreadsheets, instruments and Fortran programs write them."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from distbie.errors import InputError
from distbie.inputs.cells import SAMPLED_ROWS, Row, check_decimal_marks, coordinate, is_number, number_in, read_rows
from distbie.problem import values

_AXIS = re.compile(r"(?:(?:pos|position|coord|coordinate|point)[ _.-]?)?([xyz])(?:[ _/(\[.-].*|coord\w*|pos\w*)?")
_RANGE, _DEPTH = (re.compile(rf"(?:\w+[ _.-])?{name}s?(?:[ _/(\[.,-]+(.*?)[)\]]?)?") for name in ("range", "depth"))
_METRES = {"": 1.0, "m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_METRES |= dict.fromkeys(("ft", "feet"), 0.3048)


def read_points(path: Path, most: int, with_z: bool = False) -> np.ndarray:
    """(n, 2) x and y: the columns of those names, or else the first two that hold numbers.

    `with_z`, a column of that name makes it (n, 3); and so does a third where there are no names.
    """
    table = Table(path, most, _names_both_axes)
    columns = _named_columns(table.names) or _leading_columns(table)
    if with_z and _axes(table.names).count("z") > 1:
        raise InputError("", f"several columns could be z ({', '.join(table.names)}); keep one")
    if with_z:
        columns += (
            [n for n, axis in enumerate(_axes(table.names)) if axis == "z"]
            if table.names
            else table.numeric_columns()[2:3]
        )
    return table.points(columns)


def read_profile(path: Path, most: int) -> tuple[np.ndarray, str]:
    """As `read_points`, but the columns may be named range and depth. Then it also says how it has read them."""
    table = Table(path, most, lambda row: _names_both_axes(row) or bool(_range_and_depth(row.cells)))
    if (columns := _named_columns(table.names)) or not (found := _range_and_depth(table.names)):
        return table.points(columns or _leading_columns(table)), ""
    factors = [metres_per(table.names[column], unit) for column, unit in found]
    x, y = (f"{factor:g} × " * (factor != 1) + name for factor, name in zip(factors, ("range", "depth")))
    return table.points([column for column, _ in found]) * factors * [1, -1] + 0.0, f"x = {x} and y = −{y}"


def _range_and_depth(names: list[str]) -> list[tuple[int, str]]:
    """The column and the unit of each; empty unless the names have both."""
    found = [
        [(n, match[1] or "") for n, name in enumerate(names) if (match := pattern.fullmatch(name.lower().strip("' ")))]
        for pattern in (_RANGE, _DEPTH)
    ]
    if all(found) and max(map(len, found)) > 1:
        raise InputError("", f"several columns could be range or depth ({', '.join(names)}); keep one of each")
    return [columns[0] for columns in found] if all(found) else []


def metres_per(name: str, unit: str) -> float:
    unit = unit.removeprefix("in").strip(" _").removesuffix("s")
    if unit not in _METRES:
        problem = f"the unit of the column {values.shown(name)} is not known"
        raise InputError("", f"{problem}; convert it to m or km, and name it like range (km) or depth (m)")
    return _METRES[unit]


class Table:
    def __init__(self, path: Path, most: int, is_header: Callable[[Row], bool]) -> None:
        rows, remarks, self._separator = read_rows(path, most)
        first, self.names = _header(rows, remarks, is_header)
        self.rows = rows[first:]
        if self._separator == ",":
            _refuse_commas_in_both_roles(self.rows, self.names)
        if is_header(Row(0, self.names)):
            _require_a_name_for_each(self.rows, self.names)

    def numeric_columns(self) -> list[int]:
        """Those that hold numbers in at least half of the rows."""
        sample = self.rows[:SAMPLED_ROWS]
        counts = Counter(column for row in sample for column in _numeric(row))
        return [column for column in range(len(self.rows[0].cells)) if 2 * counts[column] >= len(sample)]

    def points(self, columns: list[int]) -> np.ndarray:
        pairs = [Row(row.line, [row.cells[c] if c < len(row.cells) else "" for c in columns]) for row in self.rows]
        check_decimal_marks(pairs, self._separator)
        return np.array([[coordinate(line, cell) for cell in cells] for line, cells in pairs])


def _axes(cells: list[str]) -> list[str]:
    """For each cell the axis that it names, or an empty string."""
    return [match[1] if (match := _AXIS.fullmatch(cell.lower().strip("' "))) else "" for cell in cells]


def _names_both_axes(row: Row) -> bool:
    return {"x", "y"} <= set(_axes(row.cells))


def _numeric(row: Row) -> tuple[int, ...]:
    """Its columns that hold numbers."""
    return tuple(column for column, cell in enumerate(row.cells) if is_number(cell))


def _header(rows: list[Row], remarks: list[Row], is_header: Callable[[Row], bool]) -> tuple[int, list[str]]:
    """Where the data begin, and the names above them."""
    patterns = Counter(pattern for row in rows[-SAMPLED_ROWS:] if len(pattern := _numeric(row)) >= 2)
    if not patterns:
        raise InputError("", "has no rows of two numbers; separate them by commas, semicolons or tabs")
    usual = patterns.most_common(1)[0][0]
    first = next(n for n, row in enumerate(rows) if set(usual[:2]) <= set(_numeric(row)))
    width = len(rows[first].cells)
    named = [n for n in range(first) if is_header(rows[n])]

    def is_damaged_data(row: Row) -> bool:  # it must not pass for a title
        fits = len(row.cells) <= width if named else len(row.cells) == width
        return fits and bool(set(_numeric(row)) & set(usual))

    first = next((n for n in range(named[-1] + 1 if named else 0, first) if is_damaged_data(rows[n])), first)
    if named:
        return first, rows[named[-1]].cells
    if first and len(rows[first - 1].cells) == width:
        return first, rows[first - 1].cells
    if not first and remarks and len(remarks[-1].cells) == width and is_header(remarks[-1]):
        return first, remarks[-1].cells
    return first, []


def _refuse_commas_in_both_roles(rows: list[Row], names: list[str]) -> None:
    """1,5,2,25 may be two numbers with decimal commas, or four whole ones."""
    widest = max(rows, key=lambda row: len(row.cells))
    starts_whole = all(cell.lstrip("+-").isdigit() for cell in widest.cells[:4])
    if not starts_whole or any("." in cell for row in rows for cell in row.cells):
        return
    widths = {len(row.cells) for row in rows}
    if names:
        ambiguous = max(widths) > len(names)
    else:
        ambiguous = len(widths) > 1 or (widths == {4} and all(c[1].isdigit() and c[3].isdigit() for _, c in rows))
    if ambiguous:
        problem = "commas may be both decimal commas and separators, which is ambiguous"
        raise InputError(f"line {widest.line}", f"{problem}; separate with semicolons, or use decimal points")


def _named_columns(names: list[str]) -> list[int]:
    """Empty unless the header names both."""
    axes = _axes(names)
    if axes.count("x") > 1 or axes.count("y") > 1:
        raise InputError("", f"several columns could be x or y ({', '.join(names)}); keep one of each")
    return [axes.index("x"), axes.index("y")] if "x" in axes and "y" in axes else []


def _require_a_name_for_each(rows: list[Row], names: list[str]) -> None:
    for line, cells in rows:
        if len(cells) > len(names) and is_number(cells[-1]):
            raise InputError(f"line {line}", "has more numbers than the header has names; name every column")


def _leading_columns(table: Table) -> list[int]:
    """The first two that hold numbers."""
    rows, names = table.rows, table.names
    if any("depth" in name.lower() for name in names):
        problem = "a depth column is ambiguous, since y points up; negate the depths and name the columns x and y"
        raise InputError("", problem)
    place, numeric = f"line {rows[0].line}", table.numeric_columns()
    if len(numeric) < 2:
        raise InputError(place, "needs two numbers, x and y, in the same columns as the other rows")
    if len(numeric) > 2 and (names or _counts_the_rows(rows, numeric[0])):
        cause = "none is named x and y" if names else "the first may be a row number"
        problem = f"has {len(numeric)} columns of numbers and {cause}, which is ambiguous; add a header with x and y"
        raise InputError(place, problem)
    first, second = numeric[:2]
    axes = _axes(names)
    return [second, first] if axes and (axes[first] == "y" or axes[second] == "x") else [first, second]


def _counts_the_rows(rows: list[Row], column: int) -> bool:
    numbers = [number_in(row.cells[column]) for row in rows if column < len(row.cells)]
    steps = [(a, b) for a, b in itertools.pairwise(numbers) if a is None or math.isfinite(a)]
    return len(rows) > 1 and all(a is not None and a == int(a) and b == a + 1 for a, b in steps)
