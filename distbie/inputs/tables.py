"""Tables of outlines, reliefs, receivers, profiles, spectra and signals. One rule reads them, and guesses nothing.

A table is read by its header. With none that is understood, it has exactly the columns that are needed. Every line
below the header is a whole row or a comment, and no line above it looks like a row.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distbie import values
from distbie.errors import InputError, within
from distbie.input_file import InputFile
from distbie.inputs.cells import SEPARATORS, cells_of, check_decimal_marks, finite_number, is_number
from distbie.inputs.columns import (
    BULGE,
    TIME,
    Column,
    Quantity,
    columns_of,
    factor_of,
    is_understood,
    is_unit,
    name_them,
    usual_unit,
)
from distbie.inputs.text import label_of, read_text

_MOST_TITLE_ROWS = 500  # a probe writes hundreds
_SAMPLED_ROWS = 200  # by which the separators are ranked
_MARK = r"(?:#(?![A-Z/]+[!?0]|N/A)|%|!|//|```)"  # of a comment; but not a spreadsheet's #DIV/0!
_COMMENT, _REMARK = re.compile(rf"\s*{_MARK}+"), re.compile(rf"(?<=[\d.])[\s,;]+{_MARK}.*")
_RULED = ' \t,;|"-=:'  # a line of these alone is empty
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|min|max|count|std)[ :.]*")
_OTHER_UNITS = (  # than the usual one, of lengths and of times; and a header that would give it
    (r"mm|cm|km|ft|feet|inch(?:es)?|(?:milli|centi|kilo)met\w*", "x (mm)"),
    (r"[muµμ]s(?:ec)?\b|(?:milli|micro)sec\w*", "time (ms)"),
)
_TORN = re.compile(r"(?<![\d.])[1-9]\d{0,2}[, ]\d{3}(?!\d)")  # may be one number, with a thousands mark


class Table(NamedTuple):
    path: Path
    columns: dict[str, Column]  # by quantity
    numbers: dict[str, np.ndarray]  # the same, in metres and seconds

    def points(self, *quantities: str) -> np.ndarray:
        """(rows, those of them that it has)."""
        return np.transpose([self.numbers[name] for name in quantities if name in self.numbers])

    def with_depths(self) -> "Table":
        """Its y is a depth."""
        if self.numbers["y"].max() <= 0 > self.numbers["y"].min():
            raise InputError(
                "", "its depths are negative, which is ambiguous; name the column y, or make them positive"
            )
        column = self.columns["y"]._replace(is_negated=True)
        return Table(self.path, self.columns | {"y": column}, self.numbers | {"y": 0.0 - self.numbers["y"]})

    @property
    def file(self) -> InputFile:
        parts = [f"{label_of(self.path)}: {len(next(iter(self.numbers.values()))):,} rows"]
        for name, (place, written, unit, is_negated) in self.columns.items():
            usual = f" {usual_unit(name)}".rstrip()
            taken = f"{'minus ' * is_negated}column {place + 1}{f' {values.shown(written)}' * bool(written)}"
            extent = f"from {self.numbers[name].min():g} to {self.numbers[name].max():g}{usual}"
            parts.append(f"{name} is {taken}{f' in {unit or usual[1:]}' * bool(usual)}, {extent}")
        return InputFile.of(self.path, "; ".join(parts))


def read_table(path: Path, most: int, quantities: Sequence[Quantity]) -> Table:
    """Errors have no key but their line."""
    lines = [_Line(*line) for line in enumerate(read_text(path).split("\n"), 1) if line[1].strip(_RULED)]
    if len(lines) > most + _MOST_TITLE_ROWS:
        raise InputError("", f"has {len(lines):,} rows, past the limit of {most:,}; thin them out")
    header, refusals = _header_in(lines[:_MOST_TITLE_ROWS], quantities), []
    # A wrong separator cannot pass the rule. The likeliest comes first, so that the refusal is its own.
    for separator in sorted(SEPARATORS, key=lambda each: _unlikeliness(lines[-_SAMPLED_ROWS:], each)):
        try:
            layout = _under(header, lines, separator) if header else _without_header(lines, separator, quantities)
            table = Table(path, *layout.read(quantities))
        except InputError as refusal:
            refusals.append(refusal)
        else:
            return table.with_depths() if "y" in table.columns and table.columns["y"].is_depth else table
    raise refusals[0]


class _Line(NamedTuple):
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.text))

    def cells(self, separator: str) -> list[str]:
        """Without the mark of a comment at its start, and without one after its numbers."""
        mark = _COMMENT.match(self.text)
        return cells_of(self.text[mark.end() :] if mark else _REMARK.sub("", self.text), separator)

    def refusal(self, problem: str) -> InputError:
        return InputError(f"line {self.number}", problem)


def _unlikeliness(lines: list[_Line], separator: str) -> tuple[int, int]:
    """Most rows with two numbers are best, and then the least text that is left over."""
    rows = [line.cells(separator) for line in lines]
    left_over = sum(len(cell) for cells in rows for cell in cells if not is_number(cell))
    return -sum(sum(map(is_number, cells)) > 1 for cells in rows), left_over * (separator in " ,")


def _header_in(lines: list[_Line], quantities: Sequence[Quantity]) -> tuple[int, list[str]] | None:
    """The place and the names of one that is understood. A title may read like one, so it is the last before a row."""
    found = None
    for n, line in enumerate(lines):
        splits = [line.cells(separator) for separator in (*SEPARATORS[:3], ",", " ")]
        names = next((cells for cells in splits if is_understood(cells, quantities)), None)
        below = next((each for each in lines[n + 1 :] if not each.is_comment), line)
        if names and (not line.is_comment or any(len(below.cells(each)) == len(names) for each in SEPARATORS)):
            found = n, names
        elif found and not line.is_comment and any(is_number(cell) for cells in splits for cell in cells):
            break
    return found


class _Layout(NamedTuple):
    separator: str
    titles: list[_Line]
    names: list[str]  # blank ones, without a header
    units: list[str]
    rows: list[_Line]

    def read(self, quantities: Sequence[Quantity]) -> tuple[dict[str, Column], dict[str, np.ndarray]]:
        columns = columns_of(self.names, self.units, quantities)
        factors = {name: factor_of(name, column) for name, column in columns.items()}
        scaled = [column.unit for name, column in columns.items() if name in (*"xyz", TIME.name)]
        self._check_units(scaled, *_OTHER_UNITS[TIME in quantities])
        for line in self.titles + self.rows:
            self._refuse_a_lost_row(line, columns)
        rows = {line.number: self._taken(line, columns) for line in self.rows if not line.is_comment}
        if not rows:
            raise InputError("", "has no rows of numbers; add some")
        check_decimal_marks(rows, self.separator)
        table = np.array([list(map(finite_number, cells)) for cells in rows.values()])
        if len(table) > 3 and table.all() and np.allclose(table[-1], table[:-1].sum(0), atol=0):
            raise InputError(f"line {max(rows)}", "is the sum of the rows above; remove it, or if a point move it up")
        return columns, {
            name: each * float(factor.numerator) / float(factor.denominator)
            for (name, factor), each in zip(factors.items(), table.T)
        }

    def _check_units(self, units: list[str], other: str, example: str) -> None:
        """Of its lengths or times. Ranges in km usually go with depths in m, so there one unit is enough."""
        remedy = f"give each column its unit in the header, like {example}"
        if not all(units) and any(re.match("mm|cm|in|f|milli|centi", unit) for unit in units):
            raise InputError("", f"only some of its columns have a unit, which is ambiguous; {remedy}")
        if any(units):
            return
        if any(re.fullmatch(f"(?i){other}", cell) for cell in self.names + self.rows[0].cells(self.separator)):
            raise InputError("", f"a unit stands in a column of its own; {remedy}")
        for line in (*self.titles, *(line for line in self.rows if line.is_comment)):
            if re.search(rf"(?i)(?:\bin |\bunits?\W+|[(\[])(?:{other})", line.text):
                raise line.refusal(f"it names a unit, but the columns have none; {remedy}")

    def _refuse_a_lost_row(self, line: _Line, columns: dict[str, Column]) -> None:
        """One that would pass for a title, or for a comment since its label is like #1."""
        is_label = all(column.place for column in columns.values()) and re.match(r"\s*#\d", line.text)
        if not (is_label if line.is_comment else line.number < self.rows[0].number):
            return
        try:
            self._taken(line, columns)
        except InputError:
            return
        raise line.refusal("may be a row or a remark; put it below the header with no # in front, or remove it")

    def _taken(self, line: _Line, columns: dict[str, Column]) -> list[str]:
        """The cells of these columns. A mark within the line begins a comment only if it is no row otherwise."""
        with suppress(InputError):
            return self._checked(cells_of(line.text, self.separator), columns)
        with within(f"line {line.number}"):
            return self._checked(line.cells(self.separator), columns)

    def _checked(self, cells: list[str], columns: dict[str, Column]) -> list[str]:
        width, is_spaced = len(self.names), self.separator == " "
        ends_in_a_note = is_spaced and all(column.place < width - 1 for column in columns.values())
        is_too_long = len(cells) > width and not (ends_in_a_note and not any(map(is_number, cells[width:])))
        if is_too_long or (is_spaced and len(cells) < width):  # between spaces, an empty cell shifts the others
            remedy = "separate them by semicolons, which tear no labels, decimal commas or thousands marks"
            raise InputError("", f"has {len(cells)} cells, but the table has {width} columns; {remedy}")
        if len(columns) < width and any(map(_SUMMARY.fullmatch, cells)):
            raise InputError("", "sums up the other rows; remove it, or put # in front of it")
        cells += [""] * (width - len(cells))
        taken = [cells[column.place] or "0" * (name == BULGE.name) for name, column in columns.items()]
        for cell in taken:
            finite_number(cell)
        return taken


def _is_a_row_of_units(line: _Line, separator: str) -> bool:
    cells, enough = line.cells(separator), all if line.is_comment else any
    return bool(cells) and enough(map(is_unit, cells)) and not any(map(is_number, cells))


def _under(header: tuple[int, list[str]], lines: list[_Line], separator: str) -> _Layout:
    (at, names), units = header, []
    rows = lines[at + 1 :]
    if rows and _is_a_row_of_units(rows[0], separator):
        units = rows[0].cells(separator)
        if separator == " " and len(units) != len(names):
            raise rows[0].refusal(f"has {len(units)} units for {len(names)} columns; write - for a column with none")
        rows = rows[1:]
    if not rows:
        raise InputError("", "has no rows of numbers; add some")
    return _Layout(separator, lines[:at], names, units, rows)


def _without_header(lines: list[_Line], separator: str, quantities: Sequence[Quantity]) -> _Layout:
    """Names that are not understood may still give units, or name one of the columns."""
    splits = ((n, line.cells(separator)) for n, line in enumerate(lines[:_MOST_TITLE_ROWS]) if not line.is_comment)
    first, cells = next(((n, cells) for n, cells in splits if len(cells) > 1 and all(map(is_number, cells))), (0, []))
    if not cells:
        problem = "has no header that is understood, and no rows of numbers alone, without labels or thousands marks"
        raise InputError("", f"{problem}; {name_them(quantities)}")
    titles, rows, names, units = lines[:first], lines[first:], [""] * len(cells), []
    if titles and _is_a_row_of_units(titles[-1], separator) and len(titles[-1].cells(separator)) == len(cells):
        units = titles.pop().cells(separator)
    above = titles[-1].cells(separator) if titles and not titles[-1].is_comment else []
    if len(above) == len(cells) and not any(map(is_number, above)):
        names, titles = above, titles[:-1]
    data = [line for line in rows if not line.is_comment]
    for line in titles:
        if not line.is_comment and line.text.strip(_RULED) != str(len(data)) and _may_be_a_row(line, len(cells)):
            raise line.refusal(
                f"may be a title or a damaged row; put # in front of it, correct it, or {name_them(quantities)}"
            )
    if not any(names) and (doubt := _doubt_of(data[:_SAMPLED_ROWS], separator)):
        raise rows[0].refusal(f"{doubt}, which is ambiguous; {name_them(quantities)}")
    return _Layout(separator, titles, names, units, rows)


def _may_be_a_row(line: _Line, width: int) -> bool:
    """By any separator: it begins with a number, or has two together, or has one and is no longer than a row."""
    numeric = [is_number(word) for word in re.findall(r'[^\s,;|"]+', line.text)]
    return any(numeric[: None if len(numeric) <= width else 1]) or (True, True) in pairwise(numeric)


def _doubt_of(lines: list[_Line], separator: str) -> str:
    """Why these rows of numbers may hold more than the columns that are needed."""
    first, *rest = rows = [line.cells(separator) for line in lines]
    if any(len(cells) != len(first) for cells in rest):
        return ""  # the row itself is refused
    is_typed_alike = all(len({"." in cell for cell in column}) == 1 for column in zip(*rest))
    if rest and is_typed_alike and first == list(map(str, range(len(first)))):
        return "it may be the numbers that pandas gives to columns"
    counts = [list(map(str, range(start, start + len(rows)))) for start in (0, 1)]
    if len(first) > 2 and rest and [cells[0] for cells in rows] in counts:
        return "the first column may be a row number"
    if len(first) > 2 and separator in " ," and all(_TORN.search(line.text) for line in lines):
        return "its separators may be thousands marks"
    return ""
