"""The frequencies of a case: one, a list, or a range."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distbie import limits, values
from distbie.errors import InputError

_SPACINGS: dict[str, Callable] = {"linear": np.linspace, "log": np.geomspace}
_DIGITS = 15  # so that a range gives the round numbers that it should, which name the same frequencies when typed


def checked_frequencies(given: Any) -> float | tuple[float, ...]:
    if isinstance(given, dict):
        return _range(
            values.table("frequency", given, ("first", "last", "count", "spacing"), ("first", "last", "count"))
        )
    frequencies = values.several("frequency", given, values.positive)
    values.require_count("frequency", len(frequencies), 1, limits.FREQUENCIES)
    return frequencies if values.is_list(given) else frequencies[0]


def _range(keys: dict[str, Any]) -> tuple[float, ...]:
    first, last = (values.positive(f"frequency.{key}", keys[key]) for key in ("first", "last"))
    count = values.whole("frequency.count", keys["count"], 1, limits.FREQUENCIES)
    if (count == 1) != (first == last):
        problem = f"a range from {first:g} to {last:g} Hz cannot have {count}"
        raise InputError("frequency.count", f"{problem}; it includes both ends, so change the count or an end")
    spaced = _SPACINGS[values.choice("frequency.spacing", keys.get("spacing", "linear"), _SPACINGS)](first, last, count)
    return tuple(float(f"{frequency:.{_DIGITS}g}") for frequency in spaced)
