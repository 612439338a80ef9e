"""Why a run that has been told to end at once should be given more time."""

from collections.abc import Iterator
from contextlib import contextmanager

reasons: set[str] = set()  # of this process


@contextmanager
def unhurried(reason: str) -> Iterator[None]:
    reasons.add(reason)
    try:
        yield
    finally:
        reasons.discard(reason)
