"""What a rank keeps count of while it solves. A result has it as /profile."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np


class Timings:
    def __init__(self, clock: Callable[[], float] = perf_counter) -> None:
        self._clock = clock
        self.seconds: dict[str, float] = defaultdict(float)
        self.products = 0
        # Of this rank's part of the operator:
        self.elements = self.work = 0
        self.traffic = np.zeros(2, np.int64)  # messages and bytes in one product
        self.skeleton_seconds: list[float] = []  # of each stage
        self._open: list[str] = []
        self._since = 0.0

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        """Time in a nested stage counts for that stage alone."""
        self._charge()
        self._open.append(stage)
        try:
            yield
        finally:
            self._charge()
            self._open.pop()

    def _charge(self) -> None:
        now = self._clock()
        if self._open:
            self.seconds[self._open[-1]] += now - self._since
        self._since = now

    def absorb(self, other: "Timings") -> None:
        """Add those of another part of the same run."""
        for stage, seconds in other.seconds.items():
            self.seconds[stage] += seconds
        self.products += other.products
        self.elements, self.work = max(self.elements, other.elements), max(self.work, other.work)
        self.traffic = np.maximum(self.traffic, other.traffic)
