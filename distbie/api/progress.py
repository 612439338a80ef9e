"""How far a run has come, on standard error: a bar on a terminal and in a notebook, and plain lines in a log."""

import sys
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from time import monotonic
from typing import Any

import numpy as np

from distbie.families.forecast import Forecast, forecast
from distbie.parallel.polling import Call, polling
from distbie.parallel.service import Service, open_service
from distbie.problem.case import Case
from distbie.solver.context import Context, Progress
from distbie.solver.meshing import count_unknowns

_BAR_FROM, _BAR_EVERY = 2.0, 0.2  # seconds; a shorter run shows nothing, and makes no forecast
_LINES_FROM, _LINES_EVERY = 10.0, 0.2  # seconds between them at least; and as a part of the time so far
_PASSED_ON_SECONDS = 3  # between the lines on iterations that another rank sends to rank 0
_LEAST_LEFT = 0.2  # of the time that a frequency has taken, if it has outlasted its forecast
_BAR = "{percentage:3.0f}%|{bar}| {desc}"


@dataclass
class _UnderWay:
    """A frequency."""

    since: float
    ranks: int
    planned: int = 0  # plane problems
    solved: int = 0
    seconds: float = 0.0  # that those took, summed over their ranks


class TimeLeft(Progress):
    """It corrects the forecast by what has been done."""

    def __init__(self, case: Case, waiting: set[int], ranks: int, clock: Callable[[], float] = monotonic) -> None:
        self._case, self._waiting, self._ranks, self._clock = case, set(waiting), ranks, clock
        self._under_way: dict[int, _UnderWay] = {}
        self._took: dict[int, float] = {}

    @cached_property
    def _forecast(self) -> Forecast:
        return forecast(self._case, count_unknowns(self._case))

    def begun(self, f: int, ranks: int) -> None:
        self._waiting.discard(f)
        self._under_way[f] = _UnderWay(self._clock(), ranks)

    def planned(self, f: int, problems: int) -> None:
        if own := self._under_way.get(f):
            own.planned = own.solved + problems

    def solved(self, f: int, seconds: float) -> None:
        if own := self._under_way.get(f):
            own.solved, own.seconds = own.solved + 1, own.seconds + seconds

    def ended(self, f: int) -> None:
        own = self._under_way.pop(f)
        self._took[f] = (self._clock() - own.since) * own.ranks

    def seconds(self) -> float:
        _, seconds, problems = self._forecast
        expected, took, left = seconds[list(self._took)].sum(), sum(self._took.values()), 0.0
        scale = took / expected if expected else 1.0
        for f, own in self._under_way.items():
            spent, whole = (self._clock() - own.since) * own.ranks, scale * seconds[f]
            if own.solved:
                whole = own.seconds / own.solved * max(problems[f], own.planned)
            left += max(whole - spent, _LEAST_LEFT * spent)
        return float(left + scale * seconds[np.array(list(self._waiting), int)].sum()) / self._ranks


class _Display(TimeLeft):
    """On rank 0. It is refreshed whenever that rank polls, and other messages go on to `lines`."""

    def __init__(self, case: Case, waiting: set[int], ranks: int, lines: Progress) -> None:
        super().__init__(case, waiting, ranks)
        self._lines = lines
        self._has_a_bar, self._start = sys.stderr.isatty() or "ipykernel" in sys.modules, monotonic()
        self._due = self._start + (_BAR_FROM if self._has_a_bar else _LINES_FROM)
        self._bar: Any = None
        self._step = ""

    def tell(self, message: str) -> None:
        self._step = ""
        with self._above_the_bar():
            self._lines.tell(message)

    def report(self, summary: str, shortfall: str) -> None:
        with self._above_the_bar():
            self._lines.report(summary, shortfall)

    def iterating(self, message: str) -> None:
        self._step = f"; {message}"
        if not self._has_a_bar:
            self._lines.iterating(message)

    def _above_the_bar(self) -> Any:
        return nullcontext() if self._bar is None else self._bar.external_write_mode(sys.stderr)

    def when_due(self) -> Call | None:
        return self._show if monotonic() > self._due else None

    def _show(self) -> None:
        left, spent = self.seconds(), monotonic() - self._start
        done, text = spent / (spent + left), f"{in_words(spent)} so far, about {in_words(left)} left"
        self._due = monotonic() + (_BAR_EVERY if self._has_a_bar else max(_LINES_FROM, _LINES_EVERY * spent))
        if not self._has_a_bar:
            print(f"distbie: {done:.0%} done; {text}", file=sys.stderr, flush=True)
            return
        if self._bar is None:
            with warnings.catch_warnings(action="ignore"):  # of a notebook without widgets, where it draws text instead
                from tqdm.auto import tqdm
            self._bar = tqdm(total=1.0, bar_format=_BAR, leave=False, dynamic_ncols=True)
        self._bar.n = done
        self._bar.set_description_str(text + self._step)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class _PassedOn(Progress):
    """To that of rank 0."""

    def __init__(self, screen: Service) -> None:
        self._screen, self._latest = screen, monotonic()
        for method in ("tell", "report", "begun", "planned", "solved", "ended"):
            setattr(self, method, partial(self._show, method))

    def _show(self, method: str, *arguments: Any) -> None:
        self._screen.note(method, *arguments)
        self._screen.post()

    def iterating(self, message: str) -> None:
        if self._screen.is_here or monotonic() - self._latest > _PASSED_ON_SECONDS:
            self._latest = monotonic()
            self._show("iterating", message)


@contextmanager
def watched(context: Context, case: Case, chosen: Collection[int], is_shown: bool = True) -> Iterator[Context]:
    """For a sweep over these frequencies. What any rank tells the new context goes to rank 0. Collective."""
    display = _Display(case, set(chosen), context.comm.size, context.progress)
    try:
        with (
            polling(display.when_due) if is_shown and context.comm.rank == 0 else nullcontext(),
            open_service(context.comm, display) as screen,
        ):
            yield replace(context, progress=_PassedOn(screen))
    finally:
        display.close()


def in_words(seconds: float) -> str:
    """To one or two digits."""
    unit, length = next((each for each in (("d", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * each[1]), ("s", 1))
    return f"{max(round(seconds / length), 1):,} {unit}"
