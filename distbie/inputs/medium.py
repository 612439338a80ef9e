"""The medium that users make, whose profile may come from a file."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from distbie.errors import InputError, within
from distbie.inputs.speeds import read_speeds
from distbie.inputs.text import label_of
from distbie.problem import medium, values


@dataclass(frozen=True)
class Medium(medium.Medium):
    __doc__ = medium.Medium.__doc__

    def __post_init__(self) -> None:
        if not isinstance(self.profile, str | PathLike):
            return super().__post_init__()
        path = Path(self.profile)
        values.settle(self, profile=None)
        interpolation = self.interpolation
        values.settle(self, interpolation=None)
        super().__post_init__()
        with within("profile", ": "), within(label_of(path), ": "):
            rows, how = read_speeds(path, self.levels[0], self.levels[-1])
        values.settle(
            self, profile=rows, interpolation=interpolation, note=how and f"{label_of(path)} is read as {how}"
        )
        try:
            super().__post_init__()
        except InputError as error:
            row = error.key.removeprefix("profile").strip("[]")
            key = (
                f"profile: {label_of(path)}{f': row {row}' * bool(row)}"
                if error.key.startswith("profile")
                else error.key
            )
            raise InputError(key, error.problem) from None
