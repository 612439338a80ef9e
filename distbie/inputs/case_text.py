"""Writing a case back as self-contained text."""

from typing import Any

import numpy as np

from distbie.inputs.casefile import settings_of
from distbie.problem.case import Case
from distbie.problem.incident import WAVES
from distbie.problem.shapes import SHAPES


def case_text(case: Case) -> str:
    """TOML that gives the same case, bit for bit, with no other file."""
    parts = [f"frequency = {_literal(case.frequency)}\n"] if case.frequency else []
    parts.append(_table("[medium]", settings_of(case.medium)))
    parts += [_table("[[relief]]", settings_of(relief)) for relief in case.relief]
    for scatterer in case.scatterers:
        shape = {"shape": _name_of(scatterer.shape, SHAPES)} | settings_of(scatterer.shape)
        parts.append(_table("[[scatterer]]", settings_of(scatterer) | shape))
    for wave in case.incidents:
        parts.append(_table("[[incident]]", {"type": _name_of(wave, WAVES)} | settings_of(wave)))
    output = {key: value for key, value in settings_of(case.output).items() if value is not None and len(value)}
    return "\n".join([*parts, _table("[solver]", settings_of(case.solver)), _table("[output]", output)])


def _table(header: str, entries: dict[str, Any]) -> str:
    lines = [f"{key} = {_literal(value)}\n" for key, value in entries.items() if value is not None]
    return f"{header}\n{''.join(lines)}"


def _name_of(thing: Any, kinds: dict[str, Any]) -> str:
    return next(name for name, kind in kinds.items() if isinstance(thing, kind))


def _literal(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if isinstance(value, tuple):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, complex):
        return f'"{value.real!r}{value.imag:+}j"' if value.imag else repr(value.real)
    if isinstance(value, str):
        return f'"{value}"'  # only our own names are strings
    if isinstance(value, bool):
        return repr(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    return f"{{ {', '.join(f'{key} = {_literal(item)}' for key, item in settings_of(value).items())} }}"
