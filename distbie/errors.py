"""What can go wrong, as users see it."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The case cannot be solved as written. The message names the key and the remedy."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem

    def within(self, place: str, separator: str = ".") -> "InputError":
        """The same error, with the table or file that holds its key put in front."""
        return InputError(f"{place}{separator}{self.key}" if self.key else place, self.problem)


@contextmanager
def within(place: str, separator: str = ".") -> Iterator[None]:
    """Puts the table or file that the block reads in front of the key of any InputError."""
    try:
        yield
    except InputError as error:
        raise error.within(place, separator) from None


class SetupError(RuntimeError):
    """The installation or the launch is wrong. The message gives the remedy."""


class Stopped(Exception):
    """The run was asked to stop, and has written a checkpoint."""


class Abandoned(BaseException):
    """The run was asked to stop, and came to no checkpoint in time. Like Ctrl-C, it can come anywhere."""


class DistbieWarning(UserWarning):
    """The answer was computed, but may not be what was wanted."""


def warn(message: str) -> None:
    """At the user's own line. Python shows a warning once per line, so one in the package would soon be mute."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("distbie."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DistbieWarning, stacklevel=level)


class OutputError(OSError):
    """A file could not be written. Whatever had its name before is untouched."""


AGREED = (InputError, SetupError, OutputError, Stopped)  # what the ranks of a solve raise together, or not at all
