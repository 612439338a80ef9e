"""The one mechanism for problems that are made of several: solve the members, combine them, estimate, and refine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from time import monotonic
from typing import Any, Generic, NamedTuple, TypeVar

from distbie.errors import InputError
from distbie.families.members import Members
from distbie.materials.profile import TooManySteps
from distbie.parallel.comm import Comm
from distbie.parallel.tasks import Need, share_out
from distbie.problem.requests import Output
from distbie.solver.context import Context
from distbie.solver.job import Job
from distbie.solver.memory import TooLarge
from distbie.solver.solved import Solved
from distbie.solver.survey import Finding

Rule = TypeVar("Rule")
Whole = TypeVar("Whole")
_ROUNDS = 60  # a pole is found by halving, a round at a time


class Member(NamedTuple):
    """A problem to solve. One that was solved under the same key, and no more loosely, is not solved again."""

    key: Hashable
    tolerance: float
    solve: Callable[[Context], Any]  # collective over the ranks that it is given
    need: Need | None = None  # without one, it takes all the family's ranks


def _solve_members(context: Context, wanted: Mapping[int, Member]) -> dict[int, Any]:
    """Those that this rank has a part in. Collective."""

    def solve(subcomm: Comm, n: int) -> Any:
        return wanted[n].solve(context.on(subcomm))

    found = {n: solve(context.comm, n) for n, member in wanted.items() if member.need is None}
    return found | share_out(context.comm, {n: member.need for n, member in wanted.items() if member.need}, solve)


def checkpointed(job: Job, solve: Callable[[Job], Solved]) -> Solved:
    """A member that is a plane problem: from an earlier run, or else solved now and saved. Collective."""
    if known := job.context.restart.solved(job.comm, job.scene, job.settings.tolerance):
        return known
    start = monotonic()
    solved = solve(job)
    job.context.led.solved(job.context.f, (seconds := monotonic() - start) * job.comm.size)
    job.context.saver.finished(solved, job.settings.tolerance, seconds)
    return solved


class Family(ABC, Generic[Rule, Whole]):
    """A *rule* says which members there are, and how they combine. Every method is collective."""

    outputs: list[Output]  # at which the rule is refined, one after another

    def __init__(self, context: Context) -> None:
        self.context = context
        self.tolerances: dict[Any, float] = {}  # of all the members that are solved
        self._own: dict[Hashable, Any] = {}  # those that this rank has a part in

    @abstractmethod
    def first_rule(self) -> Rule: ...

    @abstractmethod
    def members(self, rule: Rule) -> list[Member]: ...

    @abstractmethod
    def combined(self, rule: Rule, members: Members) -> Whole:
        """It carries its own estimate, or its observations do."""

    def surveyed(self, solved: Whole, output: Output) -> list[Finding]:
        """The estimate at its observations, if it has any."""
        return []

    @abstractmethod
    def refined(self, rule: Rule, solved: Whole, findings: list[Finding]) -> Rule | None:
        """None if it is good enough, or if nothing is left to try."""

    @abstractmethod
    def judged(self, solved: Whole, findings: list[Finding], refusal: InputError | None) -> Whole:
        """With its estimate and any shortfall. The `refusal` is why a finer rule could not be solved."""

    def solution(self) -> Whole:
        solved, refusal = self._solved_by(rule := self.first_rule()), None
        for output in dict.fromkeys(self.outputs):
            for rounds_left in reversed(range(_ROUNDS)):
                with self.context.timing("fields"):
                    findings = self.surveyed(solved, output)
                if refusal or not rounds_left or (finer := self.refined(rule, solved, findings)) is None:
                    break
                try:
                    rule, solved = finer, self._solved_by(finer)
                except (TooManySteps, TooLarge) as error:
                    refusal = error
                    break
        return self.judged(solved, findings, refusal)

    def _solved_by(self, rule: Rule) -> Whole:
        members = self.members(rule)
        new = {n: each for n, each in enumerate(members) if not self.tolerances.get(each.key, 1) <= each.tolerance}
        self.context.led.planned(self.context.f, len(new))
        fresh = _solve_members(self.context, new)
        old = {n: self._own[each.key] for n, each in enumerate(members) if n not in new and each.key in self._own}
        self._own = {members[n].key: solved for n, solved in (old | fresh).items()}
        self.tolerances = {each.key: min(each.tolerance, self.tolerances.get(each.key, 1)) for each in members}
        return self.combined(rule, Members(self.context.comm, old | fresh))
