"""What `distbie solve` does on a signal.

It stops at the next chance of a checkpoint, which all ranks take together. Some stages give none, and have nothing to
save. SIGUSR1 waits for their end, and SIGTERM only for a moment.
"""

import os
import signal

from distbie.errors import Abandoned
from distbie.parallel import patience
from distbie.parallel.launcher import launcher_rank

STANDS_FOR_SIGTERM = "DISTBIE_SIGUSR1_IS_SIGTERM"  # set by `-n`; that is the only one that every mpiexec passes on
_GRACE_SECONDS, _AGAIN_SECONDS = 2.0, 0.5
_LATER_THAN_RANK_0 = 1.0  # seconds, in which that one stores what is finished


class Signals:
    """From its making on. That should be before the imports, which a signal would cut short."""

    def __init__(self) -> None:
        self._has_come = False
        for name in ("SIGTERM", "SIGUSR1"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), self._note)

    def have_come(self) -> bool:
        return self._has_come

    def _note(self, number: int, _: object) -> None:
        self._has_come = True
        if hasattr(signal, "SIGALRM") and (number == signal.SIGTERM or STANDS_FOR_SIGTERM in os.environ):
            signal.signal(signal.SIGALRM, _abandon)
            signal.setitimer(
                signal.ITIMER_REAL, _GRACE_SECONDS + _LATER_THAN_RANK_0 * bool(launcher_rank()), _AGAIN_SECONDS
            )


def _abandon(*_: object) -> None:
    """It comes again, since a library's callback may swallow the exception."""
    if not patience.reasons:
        raise Abandoned


def call_off() -> None:
    """The run is ending anyway."""
    patience.reasons.add("ending")
    if hasattr(signal, "SIGALRM"):
        signal.setitimer(signal.ITIMER_REAL, 0)
