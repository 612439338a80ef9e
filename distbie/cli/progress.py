"""The lines that a command prints as it goes. The time left is added in api/progress.py."""

import sys
from time import monotonic
from typing import TextIO

from distbie.solver import context

_ITERATING_SECONDS = 3  # between lines on iterations


class Progress(context.Progress):
    def __init__(self, speaks: bool) -> None:
        self._speaks = speaks
        self._start = self._spoken = monotonic()

    def tell(self, message: str) -> None:
        self._spoken = monotonic()
        self.say(f"[{self._spoken - self._start:6.1f} s] {message}", sys.stderr)

    def iterating(self, message: str) -> None:
        if monotonic() - self._spoken > _ITERATING_SECONDS:
            self.tell(message)

    def report(self, summary: str, shortfall: str) -> None:
        self.say(summary, sys.stdout)
        if shortfall:
            self.say(f"distbie: {shortfall}", sys.stderr)

    def say(self, message: str, stream: TextIO) -> None:
        if self._speaks:
            print(message, file=stream, flush=True)
