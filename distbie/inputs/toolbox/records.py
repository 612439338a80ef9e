"""Fortran's list-directed input, in which all of the Toolbox's files are written.

One read takes values from as many lines as it needs, and drops the rest of the last one, which is where comments stand.
A slash ends it early. Values that it does not get keep what they had.
"""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distbie import values
from distbie.errors import InputError
from distbie.inputs.text import read_text

_TOKEN = re.compile(
    r"""\s*(?:(?P<mark>[,;/])|(?P<repeat>\d{1,9}\*)?(?P<value>'(?:[^']|'')*'?|"(?:[^"]|"")*"?|!|[^\s,;/!]*))"""
)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d+))?", re.IGNORECASE)
_WORD = re.compile(r"""\s*('[^']*'|"[^"]*"|[\d.,+-][\d.,eEdD+-]*)[\s;]*""")  # a value, or several between commas
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?")
_QUOTES = str.maketrans("‘’“”−", "''\"\"-")  # as word processors change them


class Axis(NamedTuple):
    """A list of depths, ranges or frequencies."""

    points: np.ndarray

    @property
    def is_even(self) -> bool:
        even = np.linspace(self.points[0], self.points[-1], len(self.points))
        return bool(np.allclose(self.points, even, rtol=1e-12, atol=1e-12 * abs(even).max()))


class Records:
    """Errors name the line."""

    def __init__(self, path: Path) -> None:
        self._lines = read_text(path).translate(_QUOTES).split("\n")
        self.line = 0  # how many have been read

    def error(self, problem: str) -> InputError:
        return InputError(f"line {self.line}", problem)

    def ahead(self) -> list[str]:
        """The lines still to come that hold more than a comment."""
        return [line.strip() for line in self._lines[self.line :] if line.partition("!")[0].strip()]

    def has_a_marked_title(self, following: str) -> bool:
        """One that begins like a comment. It shows by the next line, which then matches what follows a title."""
        first = next((line.strip() for line in self._lines[self.line :] if line.strip()), "")
        return first.startswith("!") and any(re.match(following, line) for line in self.ahead()[:1])

    def title(self, following: str) -> str:
        if not self.has_a_marked_title(following):
            return unquoted(next(self._values("the title"), None))
        self.line += 1 + next(n for n, line in enumerate(self._lines[self.line :]) if line.strip())
        return self._lines[self.line - 1].strip("! \t")

    def _refuse_decimal_commas(self, count: int) -> None:
        """To Fortran 1,8 is two numbers. That was not meant if spaces part the others, or if one is wanted."""
        words: list[str] = []
        line, at = self._lines[self.line - 1], 0
        while len(words) < count and (found := _WORD.match(line, at)):
            words.append(found[1])
            at = found.end()
        for word in filter(_DECIMAL_COMMA.fullmatch, words) if len(words) > 1 or count == 1 else ():
            problem = f"{values.shown(word)} may have a decimal comma, but the Toolbox reads it as two numbers"
            raise self.error(f"{problem}; write a decimal point, or a space between the two")

    def _values(self, what: str, count: int = 0) -> Iterator[str | None]:
        """As written; None for one that is left out between commas. It ends at a slash."""
        follows_a_value = False
        while self.line < len(self._lines):
            self.line += 1
            self._refuse_decimal_commas(count)
            for token in _TOKEN.finditer(self._lines[self.line - 1]):
                if token["mark"] == "/":
                    return
                if token["mark"]:
                    yield from [None] * (not follows_a_value)
                    follows_a_value = False
                elif token["value"] == "!":
                    break  # Fortran would stumble on it, but its meaning is plain
                elif token["value"] or token["repeat"]:
                    for _ in range(int(token["repeat"][:-1]) if token["repeat"] else 1):
                        yield token["value"] or None
                    follows_a_value = True
        raise InputError("", f"ends before {what}; add it, or close the last list with a /")

    def read(self, what: str, count: int) -> list[str | None]:
        found = [value for _, value in zip(range(count), self._values(what, count))]
        return found + [None] * (count - len(found))

    def text(self, what: str) -> str:
        return unquoted(self.read(what, 1)[0])

    def number(self, written: str | None, what: str, before: float | None = None) -> float:
        """`before` is what it keeps if it is left out."""
        if written is None:
            if before is None:
                raise self.error(f"{what} is missing; give it before the /")
            return before
        if not (found := _NUMBER.fullmatch(written)):
            problem = f"{values.shown(written)} stands where {what} should be a number"
            raise self.error(f"{problem}; correct it, or end a short line before it with a /")
        number = float(f"{found[1]}e{found[2] or found[3] or 0}")
        if not abs(number) < math.inf:
            raise self.error(f"{what} is too large; check its exponent")
        return number

    def numbers(self, what: str, before: Sequence[float | None]) -> list[float]:
        return [self.number(written, what, old) for written, old in zip(self.read(what, len(before)), before)]

    def count(self, what: str, most: int) -> int:
        (number,) = self.numbers(what, [None])
        if number != int(number) or not 1 <= number <= most:
            raise self.error(f"{what} is {number:g}; give a whole number from 1 to the limit of {most:,}")
        return int(number)

    def axis(self, what: str, most: int) -> Axis:
        """A count, and then the values. If only the first and the last are given, the rest lie evenly between."""
        count = self.count(f"the number of {what}", most)
        written = self.read(f"the {what}", count)
        given = written.index(None) if None in written else count
        points = [self.number(each, f"one of the {what}") for each in written[: max(given, 1)]]
        if given < count and (given > 2 or any(written[given:])):
            raise self.error(f"has {given} of the {count} {what}; give them all, or only the first and the last")
        if max(map(abs, points)) > values.LARGEST:
            raise self.error(f"one of the {what} is too large; check its exponent")
        return Axis(np.array(points) if given == count else np.linspace(points[0], points[-1], count))


def unquoted(written: str | None) -> str:
    if not written or written[0] not in "'\"":
        return written or ""
    return written[1:].removesuffix(written[0]).replace(2 * written[0], written[0])
