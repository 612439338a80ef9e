"""The medium that users make, whose profile may come from a file."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from distbie import limits, values
from distbie.errors import InputError, within
from distbie.inputs.columns import HEIGHT, SPEED
from distbie.inputs.tables import Table, read_table
from distbie.inputs.text import label_of
from distbie.problem import medium


@dataclass(frozen=True)
class Medium(medium.Medium):
    __doc__ = medium.Medium.__doc__

    def __post_init__(self) -> None:
        if not isinstance(self.profile, str | PathLike):
            return super().__post_init__()
        path, interpolation = Path(self.profile), self.interpolation
        values.settle(self, profile=None, interpolation=None)
        super().__post_init__()
        with within("profile", ": "), within(label_of(path), ": "):
            table = _upright(read_table(path, limits.TABLE_ROWS, (HEIGHT, SPEED)), self.levels[0], self.levels[-1])
        values.settle(self, profile=table.points("y", "speed"), interpolation=interpolation, files=(table.file,))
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


def _upright(table: Table, ceiling: float, floor: float) -> Table:
    """A column that does not say which way it points has depths if, as heights, all would be beyond the ceiling."""
    column, y = table.columns["y"], table.numbers["y"]
    if column.is_depth or column.is_height:
        return table
    if y.min() >= ceiling and y.max() > -ceiling:
        return table.with_depths()
    if column.name and y.max() > 0 and -y.min() > floor:
        problem = f"{values.shown(column.name)} may be a depth or a height here, which is ambiguous"
        raise InputError("", f"{problem}; name the column depth or y")
    return table
