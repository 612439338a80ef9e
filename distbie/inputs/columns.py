"""What a table's header says: which column holds which quantity, and in which unit."""

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from distbie import values
from distbie.errors import InputError

_LENGTHS = {
    "mm|millimet(?:er|re)s?": Fraction(1, 1000),
    "cm|centimet(?:er|re)s?": Fraction(1, 100),
    "m|met(?:er|re)s?": Fraction(1),
    "km|kilomet(?:er|re)s?": Fraction(1000),
    "in|inch(?:es)?": Fraction(0.0254),
    "ft|feet|foot": Fraction(0.3048),
}
_PER_SECOND = r"[ _]?(?:/ ?s(?:ec)?|per[ _]s(?:ec|econd)?|p?s|s\^?-1|s⁻¹)"
_UNIT = re.compile(rf"(?:in[ _])?(?P<length>{'|'.join(_LENGTHS)})(?P<rate>{_PER_SECOND})?")
_OF_SIGNALS = {  # by quantity: the factors of its units, of which the first is the usual one; and their names
    "frequency": ({"hz|hertz": Fraction(1), "khz|kilohertz": Fraction(1000)}, ("Hz", "kHz")),
    "level": ({r"db(?:[ (_-]*(?:[acz]|lin|spl|re\b.*)\)?)?": Fraction(1)}, ("dB",)),
    "time": (
        {
            "s|sec(?:ond)?s?": Fraction(1),
            "ms(?:ec)?|millisec(?:ond)?s?": Fraction(1, 1000),
            "[uµμ]s(?:ec)?|microsec(?:ond)?s?": Fraction(1, 10**6),
        },
        ("s", "ms", "µs"),
    ),
}
_SIGNAL_UNIT = re.compile(
    rf"(?:in[ _])?(?:{'|'.join(names for factors, _ in _OF_SIGNALS.values() for names in factors)})"
)
_AFTER_A_NAME = (
    r"(?:[ _.-]?(?:coord[a-z]*|pos(?:ition)?|axis))?(?:(?:[ _/(\[.,-]+|(?=[mck]m$|ft$))(?P<unit>.*?)[)\]]?)?"
)
_ANY_NAME = re.compile(
    rf"(?:.*[(\[]|.*?[ _/]|)(?P<unit>(?<=[(\[]).*(?=[)\]])|{_UNIT.pattern}|(?<=[ _/]){_SIGNAL_UNIT.pattern})[)\]]?"
)
_SOMETHING_ELSE = re.compile(
    r"(temp\w*|sal\w*|pres\w*|time|freq\w*|lat\w*|lon\w*|id|index|no|nr|n|r|radius|angle|theta|phi)(?![a-z]).*"
)


class Quantity(NamedTuple):
    name: str
    words: str  # a pattern for the names of its column
    is_needed: bool = True


_ANY_WORD = r"(?:[a-z]+[ _.-])?"
_DEPTH = rf"{_ANY_WORD}(?:depths?|dep)"
_UP = rf"{_ANY_WORD}(?:y|heights?|altitude|elevation)"
X = Quantity("x", rf"{_ANY_WORD}(?:x|ranges?|distances?|chainage|offset)")
Y = Quantity("y", f"{_UP}|{_DEPTH}")
Z = Quantity("z", rf"{_ANY_WORD}z", is_needed=False)
BULGE = Quantity("bulge", "bulges?", is_needed=False)
HEIGHT = Quantity("y", f"{Y.words}|z")  # of a profile, which has no other z
SPEED = Quantity(
    "speed", r"speed[ _]of[ _]sound|sound[ _.-]?(?:speed|velocity|vel)|speed|velocity|celerity|ssp|svel|sv|cp|c"
)
FREQUENCY = Quantity("frequency", rf"{_ANY_WORD}(?:frequency|frequencies|freq)|f[cm]?|band|mid-?band|cent(?:re|er)")
LEVEL = Quantity("level", rf"{_ANY_WORD}(?:levels?|spl|spectrum)|l[pwi]?[acz]?(?:eq)?|dba?")
TIME = Quantity("time", rf"{_ANY_WORD}times?|t")
VALUE = Quantity("value", rf"{_ANY_WORD}(?:values?|amplitudes?|signal|pressure|voltage)|[psy]")


class Column(NamedTuple):
    place: int
    name: str  # as it is written; blank without a header
    unit: str
    is_negated: bool = False

    @property
    def is_depth(self) -> bool:
        return _unit_after(_DEPTH, self.name) is not None

    @property
    def is_height(self) -> bool:
        return _unit_after(_UP, self.name) is not None


def _clean(text: str) -> str:
    return text.lower().strip("' ")


def _unit_after(words: str, name: str) -> str | None:
    """None unless the name begins with one of these words."""
    found = re.fullmatch(f"(?:{words}){_AFTER_A_NAME}", _clean(name))
    return found and (found["unit"] or "")


def is_unit(cell: str) -> bool:
    return any(known.fullmatch(_clean(cell).strip("()[]")) for known in (_UNIT, _SIGNAL_UNIT))


def _named(quantity: Quantity, names: Sequence[str]) -> list[Column]:
    """What follows a name is its unit, so x is preferred to x_error. It is also preferred to a word like range."""
    units = [_unit_after(quantity.words, name) for name in names]
    found = [Column(n, names[n], unit) for n, unit in enumerate(units) if unit is not None]
    found = [column for column in found if not column.unit or is_unit(column.unit)] or found
    return [column for column in found if _unit_after(quantity.name, column.name) is not None] or found


def is_understood(names: Sequence[str], quantities: Sequence[Quantity]) -> bool:
    return len(names) > 1 and all(_named(quantity, names) for quantity in quantities if quantity.is_needed)


def columns_of(names: Sequence[str], units: Sequence[str], quantities: Sequence[Quantity]) -> dict[str, Column]:
    """By quantity. Unless the names are understood, they may be blank, and each column must be one that is wanted."""
    found: dict[str, Column] = {}
    for quantity in quantities:
        if len(named := _named(quantity, names)) > 1:
            shown = ", ".join(values.shown(column.name) for column in named)
            raise InputError("", f"several columns could be {quantity.name} ({shown}); keep one, or rename the others")
        if named:
            found[quantity.name] = named[0]
    if not is_understood(names, quantities):
        found |= _in_order(names, found, quantities)
    for name, column in found.items():
        below = _clean(units[column.place]).strip("()[]-") if column.place < len(units) else ""
        if below and column.unit and below != column.unit:
            raise InputError("", f"the column {values.shown(column.name)} has the unit {below} below it; keep one")
        found[name] = column._replace(unit=column.unit or below)
    return {quantity.name: found[quantity.name] for quantity in quantities if quantity.name in found}


def _in_order(names: Sequence[str], known: dict[str, Column], quantities: Sequence[Quantity]) -> dict[str, Column]:
    """The quantities that are left, in the columns that are left."""
    places = sorted(set(range(len(names))) - {column.place for column in known.values()})
    left = [quantity for quantity in quantities if quantity.name not in known and quantity is not BULGE]
    is_foreign = any(_SOMETHING_ELSE.fullmatch(_clean(names[n])) for n in places)
    if is_foreign or not sum(quantity.is_needed for quantity in left) <= len(places) <= len(left):
        problem = f"its columns ({', '.join(names)[:200]}) are not known" if any(names) else f"has {len(names)} columns"
        raise InputError("", f"{problem}; {name_them(quantities)}")
    units = [found["unit"] if (found := _ANY_NAME.fullmatch(_clean(name))) else "" for name in names]
    return {quantity.name: Column(n, names[n], units[n]) for quantity, n in zip(left, places)}


def name_them(quantities: Sequence[Quantity]) -> str:
    """The remedy for a table that is not understood."""
    names = " and ".join(quantity.name for quantity in quantities if quantity.is_needed)
    has_y = any(quantity.name == "y" for quantity in quantities)
    return f"add a header that names the columns {names}{' (y points up, and a column named depth down)' * has_y}"


def usual_unit(quantity: str) -> str:
    if quantity in _OF_SIGNALS:
        return _OF_SIGNALS[quantity][1][0]
    return {SPEED.name: "m/s", BULGE.name: "", VALUE.name: ""}.get(quantity, "m")


def factor_of(quantity: str, column: Column) -> Fraction:
    """To its usual unit."""
    if not column.unit or not usual_unit(quantity):
        return Fraction(1)
    if quantity in _OF_SIGNALS:
        (factors, known), unit = _OF_SIGNALS[quantity], re.sub("^in[ _]", "", column.unit)
    else:
        found, factors = _UNIT.fullmatch(column.unit), _LENGTHS
        unit = found["length"] if found and bool(found["rate"]) == (quantity == SPEED.name) else ""
        known = ("m/s", "km/s", "ft/s") if quantity == SPEED.name else ("mm", "cm", "m", "km", "in", "ft")
    for names, factor in factors.items():
        if re.fullmatch(names, unit):
            return factor
    problem = f"the unit of the column {values.shown(column.name)}, {values.shown(column.unit)}, is not known"
    raise InputError(
        "", f"{problem}; convert it to {', '.join(known[:-1])}{' or ' * bool(known[1:])}{known[-1]}, or rename it"
    )
