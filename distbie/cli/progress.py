"""Progress on standard error: one moving line on a terminal, plain lines in a log."""

import sys
from time import monotonic
from typing import TextIO

from distbie.solver import context

_TERMINAL_SECONDS, _LOG_SECONDS = 0.1, 3  # between lines on iterations: as fast as one can read, and sparse in a file


class Progress(context.Progress):
    def __init__(self, speaks: bool) -> None:
        self._speaks, self._terminal = speaks, sys.stderr.isatty()
        self._start = self._spoken = monotonic()
        self._moving = False

    def tell(self, message: str) -> None:
        self._show(message, moving=False)

    def iterating(self, message: str) -> None:
        if monotonic() - self._spoken > (_TERMINAL_SECONDS if self._terminal else _LOG_SECONDS):
            self._show(message, moving=self._terminal)

    def report(self, summary: str, shortfall: str) -> None:
        self.say(summary, sys.stdout)
        if shortfall:
            self.say(f"distbie: {shortfall}", sys.stderr)

    def say(self, message: str, stream: TextIO) -> None:
        """A line of the run's own output, in place of the moving one."""
        if self._speaks:
            self._clear()
            print(message, file=stream, flush=True)

    def _clear(self) -> None:
        if self._moving:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
        self._moving = False

    def _show(self, message: str, moving: bool) -> None:
        if self._speaks:
            self._clear()
            self._spoken, self._moving = monotonic(), moving
            print(
                f"[{self._spoken - self._start:6.1f} s] {message}",
                end="" if moving else "\n",
                file=sys.stderr,
                flush=True,
            )
