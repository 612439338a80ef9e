"""What a rank does for the others between the steps of its own work.

It has no second thread for that, since MPI would then have to run at THREAD_MULTIPLE. Nor can the others help
themselves through one-sided messages, which many sites' MPI lacks over TCP.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

Call = Callable[[], None]
Source = Callable[[], Call | None]  # it must not wait


class _Duties(threading.local):
    def __init__(self) -> None:
        self.sources: list[Source] = []  # the oldest first
        self.is_busy = False


_duties = _Duties()


@contextmanager
def polling(source: Source) -> Iterator[None]:
    _duties.sources.append(source)
    try:
        yield
    finally:
        _duties.sources.remove(source)


def poll() -> None:
    """Do all the calls that have come in. It takes microseconds where there are none, so call it freely."""
    if _duties.is_busy or not _duties.sources:
        return
    _duties.is_busy = True
    try:
        # A rank hands in its result, and then asks for more work. So all is taken in first, and the newest source,
        # which hands out the work, is served before the slow writing.
        while calls := [call for source in _duties.sources if (call := source())]:
            for call in reversed(calls):
                call()
    finally:
        _duties.is_busy = False


def in_parts(work: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """For a kernel that could run for long. In between, this rank polls and Python sees signals."""
    for start in range(0, len(work), most):
        poll()
        yield work[start : start + most]
