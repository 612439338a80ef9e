"""Tables of the speed of sound against the height or the depth, as probes and spreadsheets write them."""

import re
from pathlib import Path

import numpy as np

from distbie.errors import InputError
from distbie.inputs.cells import Row
from distbie.inputs.tables import Table, metres_per
from distbie.problem import limits, values

_UNIT = r"(?:[ _/(\[.,-]+(.*?)[)\]]?)?"
_DEPTH = re.compile(rf"(?:\w+[ _.-])?(?:depths?|dep){_UNIT}")
_HEIGHT = re.compile(rf"(?:y|heights?|altitude|elevation){_UNIT}")
_EITHER = re.compile(rf"z{_UNIT}")
_SPEED = re.compile(
    rf"(?:speed[ _]of[ _]sound|sound[ _.-]?(?:speed|velocity|vel)|speed|velocity|celerity|ssp|svel|sv|cp|c){_UNIT}"
)
_METRES_PER_SECOND = {"": 1.0, "m": 1.0, "km": 1e3, "ft": 0.3048}
_PER_SECOND = re.compile(r"(?:in[ _])?(m|km|ft)[ _]?(?:/ ?s(?:ec)?|per[ _]s(?:ec|econd)?|p?s|s\^?-1|s⁻¹)")
_NAME_THEM = "add a header that names the columns depth (or y, which points up) and speed"


def read_speeds(path: Path, ceiling: float, floor: float) -> tuple[np.ndarray, str]:
    """(n, 2) y and the speed, and how they were read if that is worth saying. The walls settle which way is up."""
    table = Table(path, limits.TABLE_ROWS, _is_header)
    if not _is_header(Row(0, table.names)):
        return _without_names(table, ceiling, floor)
    (vertical, unit, pattern), (speed, speed_unit, _) = (
        _only_column(table.names, patterns) for patterns in ((_DEPTH, _HEIGHT, _EITHER), (_SPEED,))
    )
    factors = metres_per(table.names[vertical], unit), _metres_per_second(table.names[speed], speed_unit)
    rows = table.points([vertical, speed]) * factors
    is_depth = pattern is _DEPTH or (pattern is _EITHER and _is_depth(rows[:, 0], ceiling, floor, must_be_clear=True))
    if pattern is _DEPTH and rows[:, 0].max() <= 0:
        raise InputError("", "its depths are negative, which is ambiguous; name the column y, or make them positive")
    return _as_read(rows, is_depth, factors)


def _as_read(rows: np.ndarray, is_depth: bool, factors: tuple[float, float]) -> tuple[np.ndarray, str]:
    times = [f"{factor:g} × " * (factor != 1) for factor in factors]
    parts = [f"y = {'−' * is_depth}{times[0]}{'depth' if is_depth else 'height'}"] * bool(is_depth or times[0])
    parts += [f"speed = {times[1]}its own"] * bool(times[1])
    return rows * [-1 if is_depth else 1, 1] + 0.0, " and ".join(parts)


def _without_names(table: Table, ceiling: float, floor: float) -> tuple[np.ndarray, str]:
    columns = table.numeric_columns()
    if table.names:
        raise InputError("", f"its columns ({', '.join(table.names)}) are not known; {_NAME_THEM}")
    if len(columns) != 2:
        raise InputError("", f"has {len(columns)} columns of numbers and no names, which is ambiguous; {_NAME_THEM}")
    rows = table.points(columns)
    return _as_read(rows, _is_depth(rows[:, 0], ceiling, floor, must_be_clear=False), (1, 1))


def _is_depth(z: np.ndarray, ceiling: float, floor: float, must_be_clear: bool) -> bool:
    """It is where as heights they would all lie beyond the ceiling."""
    is_depth = z.min() >= ceiling and z.max() > -ceiling
    if must_be_clear and not (is_depth or z.max() <= 0 or -z.min() <= floor):
        raise InputError("", "z may be a depth or a height here, which is ambiguous; name the column depth or y")
    return bool(is_depth)


def _matches(names: list[str], patterns: tuple[re.Pattern, ...]) -> list[tuple[int, str, re.Pattern]]:
    """The column, the unit and the pattern of each name that fits one."""
    cleaned = [name.lower().strip("' ") for name in names]
    found = ((n, pattern.fullmatch(name), pattern) for n, name in enumerate(cleaned) for pattern in patterns)
    return [(n, match[1] or "", pattern) for n, match, pattern in found if match]


def _is_header(row: Row) -> bool:
    return bool(_matches(row.cells, (_DEPTH, _HEIGHT, _EITHER)) and _matches(row.cells, (_SPEED,)))


def _only_column(names: list[str], patterns: tuple[re.Pattern, ...]) -> tuple[int, str, re.Pattern]:
    found = _matches(names, patterns)
    if len({column for column, _, _ in found}) > 1:
        raise InputError("", f"several columns could be meant ({', '.join(names[n] for n, _, _ in found)}); keep one")
    return found[0]


def _metres_per_second(name: str, unit: str) -> float:
    if unit and not (found := _PER_SECOND.fullmatch(unit)):
        raise InputError("", f"the unit of the column {values.shown(name)} is not known; name it like speed (m/s)")
    return _METRES_PER_SECOND[found[1] if unit and found else ""]
