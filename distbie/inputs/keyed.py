"""From a table of keys to the dataclass whose fields they are, and back."""

from dataclasses import MISSING, fields
from typing import Any

from distbie import values
from distbie.errors import within


def keys_of(kind: Any) -> list[str]:
    return [field.name for field in fields(kind) if field.init]


def built(place: str, kind: Any, given: Any) -> Any:
    required = [field.name for field in fields(kind) if field.init and field.default is MISSING]
    keys = values.table(place, given, keys_of(kind), required)
    with within(place):
        return kind(**keys)


def kind_of(place: str, entry: Any, key: str, kinds: dict[str, Any], extra: list[str]) -> tuple[Any, dict[str, Any]]:
    """The class that `key` names, and the entry's other keys."""
    every = dict.fromkeys([key, *extra, *(name for kind in kinds.values() for name in keys_of(kind))])
    keys = values.table(place, entry, every, [key])
    return kinds[values.choice(f"{place}.{key}", keys.pop(key), kinds)], keys


def settings_of(thing: Any) -> dict[str, Any]:
    """The keys that would make it again."""
    return {key: getattr(thing, key) for key in keys_of(thing)}
