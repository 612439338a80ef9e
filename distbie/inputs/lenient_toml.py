"""TOML as people write it: with typographic quotes, decimal commas, Fortran's exponents and complex numbers."""

import re
import tomllib
from typing import Any

from distbie import values
from distbie.errors import InputError

# Comments and strings pass unchanged. The rest are what TOML refuses although its meaning is plain.
_TOKEN = re.compile(
    r"""\#[^\n]* | "(?:[^"\\\n]|\\.)*" | '[^'\n]*'
    | [“”„](?P<quoted>[^“”"\n]{0,300})[“”"]
    | (?P<assigned>^[ \t]*[\w.]+[ \t]*=[ \t]*)(?P<decimal>[+-]?\d+,\d+(?:[eEdD][+-]?\d+)?)(?=[ \t]*(?:\#|$))
    | (?<![\w.+−-])(?P<number>[+−-]?(?:\.?\d[\w.]*(?:[+−-][\w.]+)*|(?i:nan|inf)\b))""",
    re.VERBOSE | re.MULTILINE,
)
_TOML_NUMBER = re.compile(r"[+-]?(0|[1-9]\d{0,300})(\.\d+)?([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def parse_toml(text: str) -> dict[str, Any]:
    mended = _TOKEN.sub(_mended, text)
    try:
        return tomllib.loads(mended)
    except RecursionError:
        raise InputError("", "brackets are nested far too deeply; a list of points needs only two levels") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        where = f" in {values.shown(line)}" if line else ""
        raise InputError("", f"not valid TOML: {error}{where}; {_remedy(line)}") from None


def _mended(token: re.Match[str]) -> str:
    """Numbers that TOML refuses become strings, which `values` reads."""
    if token["quoted"] is not None:
        return f'"{token["quoted"]}"'
    if decimal := token["decimal"]:
        if _THOUSANDS.fullmatch(decimal):
            problem = f"the comma in {decimal} may mark decimals or thousands, which is ambiguous; use a decimal point"
            raise InputError(token["assigned"].strip(" \t="), problem)
        return f'{token["assigned"]}"{decimal.replace(",", ".")}"'
    number = token["number"]
    if number and not _TOML_NUMBER.fullmatch(number) and values.parse_number(number) is not None:
        return f'"{number}"'
    return token[0]


def _remedy(line: str) -> str:
    if "\\" in line:
        return "write file names with / instead of \\"
    if re.fullmatch(r"\[\s*(scatterer|incident)\s*\]", line.lower()):
        return f"write [{line}], with double brackets, for each entry"
    return "put words in quotes, use decimal points, close every bracket, and give each key once"
