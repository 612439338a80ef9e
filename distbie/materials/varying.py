"""Material values that vary with the frequency: tables, and in Python also functions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distbie import limits, values
from distbie.errors import InputError

Check = Callable[[str, Any], Any]  # as those in values.py


@dataclass(frozen=True)
class Table:
    """Linear between its ascending frequencies."""

    frequency: tuple[float, ...]
    value: tuple[complex, ...]

    def at(self, key: str, frequency: float) -> Any:
        first, last = self.frequency[0], self.frequency[-1]
        if not first <= frequency <= last:
            problem = f"its table runs from {first:.12g} to {last:.12g} Hz, and says nothing of {frequency:.12g} Hz"
            raise InputError(key, f"{problem}; extend the table, or keep the frequencies within it")
        return np.interp(frequency, self.frequency, self.value).item()


@dataclass(frozen=True, eq=False)
class Function:
    """It is asked once for each frequency, so the solve and its stored case see the same value."""

    function: Callable[[float], Any]
    check: Check
    known: dict[float, Any] = field(default_factory=dict, repr=False)

    def at(self, key: str, frequency: float) -> Any:
        if frequency not in self.known:
            self.known[frequency] = self.check(f"{key} at {frequency:g} Hz", self.function(frequency))
        return self.known[frequency]

    def table(self, frequencies: Iterable[float]) -> Table:
        ascending = tuple(sorted(set(frequencies)))
        return Table(ascending, tuple(self.at("", frequency) for frequency in ascending))


def varying_in(value: Any) -> list[Table | Function]:
    """One checked value, or tuples of them."""
    if isinstance(value, tuple):
        return [found for entry in value for found in varying_in(entry)]
    return [value] if isinstance(value, Table | Function) else []


def varies(value: Any) -> bool:
    return bool(varying_in(value))


def known_values(value: Any) -> list:
    """Of one checked value. A function has those that it has been asked for."""
    if isinstance(value, Function):
        return list(value.known.values())
    return list(value.value) if isinstance(value, Table) else [value]


def or_varying(check: Check) -> Check:
    """A check that also takes a table or a function of such values."""

    def checked(key: str, given: Any) -> Any:
        if isinstance(given, Table):
            return _table(key, vars(given), check)
        if isinstance(given, dict):
            return _table(key, given, check)
        if isinstance(given, Function):
            return given
        return Function(given, check) if callable(given) else check(key, given)

    return checked


def _table(key: str, given: dict, check: Check) -> Table:
    keys = values.table(key, given, ("frequency", "value"), ("frequency", "value"))
    frequencies = values.several(f"{key}.frequency", keys["frequency"], values.not_negative)
    entries = values.several(f"{key}.value", keys["value"], check)
    values.require_count(f"{key}.frequency", len(frequencies), 1, limits.TABLE_ROWS)
    if len(entries) != len(frequencies):
        raise InputError(f"{key}.value", f"has {len(entries)} values for {len(frequencies)} frequencies; give one each")
    steps = np.diff(frequencies)
    if (steps < 0).all():
        return Table(frequencies[::-1], entries[::-1])
    if (steps <= 0).any():
        before, after = frequencies[(steps <= 0).argmax() :][:2]
        raise InputError(f"{key}.frequency", f"{after:g} follows {before:g}; list them in order, each once")
    return Table(frequencies, entries)


def value_at(key: str, value: Any, frequency: float | None) -> Any:
    """A number, or for a tuple a list of them."""
    if isinstance(value, tuple):
        return [value_at(f"{key}[{n}]", entry, frequency) for n, entry in enumerate(value, 1)]
    if not varies(value):
        return value
    if frequency is None:
        raise InputError(key, "varies with the frequency, which needs a medium given by speed and density")
    return value.at(key, frequency)
