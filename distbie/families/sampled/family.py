"""The family whose rule is some intervals. All values go to its first rank, which fits them and asks for more."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from distbie import limits
from distbie.errors import InputError
from distbie.families.family import Family, Member
from distbie.families.members import Members
from distbie.families.sampled.intervals import Interval
from distbie.native.floats import TINY
from distbie.observations.observation import Observation
from distbie.observations.requests import requests_of
from distbie.parallel.tasks import Need
from distbie.problem.requests import Output, Settings
from distbie.solver import shortfalls
from distbie.solver.context import Context, Progress
from distbie.solver.memory import require_room_on_one_rank
from distbie.solver.solved import Sample, Solved, Summary

Part = TypeVar("Part")
_TO_BLAME = 0.25  # of the largest cause of an error that is too large; smaller ones wait for the next round
_NOISY = 0.4  # of what is allowed. Members that take more are solved again while they are still few
_AIM = 0.2  # of what is allowed, for an interval's members; so that they are solved again only once
_BYTES_PER_VALUE = 100  # with its error, and the copies that fitting takes


class Rule(NamedTuple):
    intervals: tuple[Interval, ...]
    halvings: int = 0  # of a profile's steps, beyond the first that were chosen


class Appraisal(NamedTuple):
    """Of all the intervals together."""

    values: dict[str, np.ndarray]  # by their names in a result; the last axis is for the output's points
    error: np.ndarray  # (waves,) in the family's own measure
    # For each interval, (2, entries): its fit's error and its members', over what each entry allows in all.
    causes: list[np.ndarray]
    finer: list[list[Interval]]  # that would take its place
    profile_error: np.ndarray  # (waves,)
    beyond: tuple[Interval, ...] = ()  # its path must go on with these
    remark: str = ""


class Sampled(NamedTuple):
    """What the family has found. Only its first rank has the values."""

    values: dict[str, np.ndarray]
    nodes: np.ndarray  # of all the members that were solved, ascending
    summaries: list[Summary]
    error: np.ndarray
    profile_error: np.ndarray
    remark: str
    shortfall: str = ""
    finer: Rule | None = None


class Sampling(Family[Rule, Sampled], Generic[Part]):
    """A *part* is what an interval adds to the result. It is kept for as long as the interval stays as it is.

    With a profile, the rows of a sample are the waves, and then the same in steps twice as thick.
    """

    plural: str  # of its members, for messages
    values_per_member: int

    def __init__(self, context: Context, settings: Settings, output: Output) -> None:
        super().__init__(context)
        self.settings, self.output, self.outputs = settings, output, [output]
        self.places, self.receivers = output.places(), len(output.receivers)
        self._samples: dict[Hashable, Sample] = {}  # on the first rank all, and elsewhere those that have been sent
        self._summaries: dict[complex, Summary] = {}
        self._parts: dict[Hashable, Part] = {}

    @abstractmethod
    def sample(self, context: Context, node: complex, interval: Interval, halvings: int) -> Sample: ...

    @abstractmethod
    def needs(self, nodes: np.ndarray) -> list[Need]: ...

    @abstractmethod
    def part(self, interval: Interval, values: np.ndarray, errors: np.ndarray) -> Part:
        """From (series, nodes, rows·points) of both, which are zero where there is no field."""

    @abstractmethod
    def appraised(self, intervals: tuple[Interval, ...], parts: list[Part], is_void: np.ndarray) -> Appraisal:
        """`is_void` is (rows, points): where there is no field."""

    @abstractmethod
    def missed(self, error: float) -> str:
        """What that error means."""

    @abstractmethod
    def named(self, node: complex) -> str: ...

    def members(self, rule: Rule) -> list[Member]:
        nodes = [(complex(node), interval) for interval in rule.intervals for node in interval.nodes]
        needed = _BYTES_PER_VALUE * self.values_per_member * len(nodes)
        require_room_on_one_rank(self.context.comm, needed, f"its points' values at {len(nodes):,} {self.plural}")
        return [
            Member((node, rule.halvings), each.tolerance, partial(self._quietly, node, each, rule.halvings), need)
            for (node, each), need in zip(nodes, self.needs(np.array([node for node, _ in nodes])))
        ]

    def _quietly(self, node: complex, interval: Interval, halvings: int, context: Context) -> Sample:
        """There may be thousands, so their stages are not told."""
        start = context.comm.clock()
        sample = self.sample(replace(context, progress=Progress()), node, interval, halvings)
        context.led.solved(context.f, (context.comm.clock() - start) * context.comm.size)
        return sample

    def combined(self, rule: Rule, members: Members) -> Sampled:
        comm, keys = self.context.comm, list(self.tolerances)
        led = {keys[n]: own for n, own in members.own.items() if own.comm.rank == 0}
        fresh = {key: own._replace(comm=None) for key, own in led.items() if not self._is_sent(key, own)}
        for key, sample in comm.funnel(fresh.items()):
            fresh[key] = sample
        self._samples = {key: sample for key, sample in (self._samples | fresh).items() if key in self.tolerances}
        self._summaries |= {node: summary for (node, _), summary in zip(keys, members.summaries)}
        with self.context.timing("fields"):
            found = self._found(rule) if comm.rank == 0 else None
        comm.idle_barrier()
        shared = comm.broadcast(found and found._replace(values={}, summaries=[]))
        assert shared
        nodes = np.sort(list(self._summaries))
        return (found or shared)._replace(nodes=nodes, summaries=[self._summaries[node] for node in nodes.tolist()])

    def _is_sent(self, key: Hashable, sample: Sample) -> bool:
        return key in self._samples and self._samples[key].summary is sample.summary

    def _found(self, rule: Rule) -> Sampled:
        samples = [[self._samples[node, rule.halvings] for node in each.nodes.tolist()] for each in rule.intervals]
        is_void = ~np.isfinite(samples[0][0].values).all(axis=0)
        self._parts = {
            (interval, rule.halvings): self._parts.get((interval, rule.halvings)) or self._part(interval, own)
            for interval, own in zip(rule.intervals, samples)
        }
        found = self.appraised(rule.intervals, list(self._parts.values()), is_void)
        finer, cause = self._finer(rule, found, samples)
        shortfall = cause and f"{self.missed(float(found.error.max()))}, because {cause}"
        if not (finer or cause) and found.profile_error.max() > self.settings.steps_tolerance:
            finer = rule._replace(halvings=rule.halvings + 1)
        return Sampled(found.values, np.zeros(0), [], found.error, found.profile_error, found.remark, shortfall, finer)

    def _part(self, interval: Interval, samples: list[Sample]) -> Part:
        values, errors = (np.stack(each, axis=1) for each in zip(*((own.values, _errors_of(own)) for own in samples)))
        is_finite, shape = np.isfinite(values).all(axis=0), (*values.shape[:2], -1)
        return self.part(interval, *(np.where(is_finite, each, 0).reshape(shape) for each in (values, errors)))

    def _finer(self, rule: Rule, found: Appraisal, samples: list[list[Sample]]) -> tuple[Rule | None, str]:
        """None if it is good enough; or else with the reason why nothing is left to try."""
        causes = np.array(found.causes)
        noises, causes = causes[:, 1].max(axis=1), causes[..., causes.sum(axis=(0, 1)) > 1]
        blamed = (causes * (causes >= _TO_BLAME * causes.max(axis=(0, 1), initial=0))).max(axis=2, initial=0)
        intervals, cause = list(found.beyond), ""
        for interval, own, (rough, noisy), noise, finer in zip(rule.intervals, samples, blamed, noises, found.finer):
            worst = max(own, key=lambda sample: _errors_of(sample).max()).summary
            if any(sample.summary.shortfall == shortfalls.AT_CUT_OFF for sample in own):
                return None, f"near {self.named(interval.middle)} {shortfalls.AT_CUT_OFF}"
            parts, may_tighten = (
                finer if rough and rough >= noisy else [interval],
                interval.tolerance > limits.TOLERANCE_FLOOR,
            )
            if (noisy > rough or (rough and noise > _NOISY)) and may_tighten and worst.converged:
                reached = min(max(sample.summary.error.max() for sample in own), interval.tolerance)
                tolerance = max(_decade_steps(reached * _AIM / max(noise, 2 * _AIM)), limits.TOLERANCE_FLOOR)
                parts = [replace(each, tolerance=tolerance) for each in parts]
            elif (rough or noisy) and parts == [interval]:
                why = shortfalls.of_noise(worst.shortfall) if noisy > rough else shortfalls.UNENDING_PEAK
                cause = f"near {self.named(interval.middle)} {why}"
            intervals += parts
        if sum(len(interval.nodes) for interval in intervals) > limits.FREQUENCIES:
            return None, shortfalls.of_count(self.plural)
        if set(intervals) == set(rule.intervals):
            return None, cause
        return rule._replace(intervals=tuple(intervals)), ""

    def refined(self, rule: Rule, found: Sampled, _: list) -> Rule | None:
        if found.finer and found.finer.halvings > rule.halvings:
            self.context.tell(f"the steps may be off by {found.profile_error.max():.1e}; halving them")
        elif found.finer:
            self.context.tell(f"with {len(found.nodes):,} {self.plural} {self.missed(found.error.max())}; refining")
        return found.finer

    def judged(self, found: Sampled, _: list, refusal: InputError | None) -> Sampled:
        if not found.finer:
            return found
        if found.finer.halvings > min(halvings for _, halvings in self.tolerances):
            return found._replace(shortfall=shortfalls.of_steps(found.profile_error.max(), self.settings, refusal))
        cause = refusal.problem if refusal else shortfalls.of_count(self.plural)
        return found._replace(shortfall=f"{self.missed(found.error.max())}, because {cause}")


def gathered(solved: Solved, output: Output, hear: Callable[[Observation], tuple[np.ndarray, np.ndarray]]) -> Sample:
    """At all points, on all its ranks. `hear` gives (series, waves, own points) values and errors. Collective."""
    heard = [
        each
        for request in requests_of(output)
        for _, fields in solved.parts(request)
        for each in solved.comm.allgather(hear(fields))
    ]
    return Sample(solved.comm, solved.summary, *(np.concatenate(each, axis=2) for each in zip(*heard)))


def _errors_of(sample: Sample) -> np.ndarray:
    """Finite ones. A member that has missed, as one below a duct's cut-off may, counts for as much as it is loud."""
    loudest = np.nan_to_num(abs(sample.values)).max(axis=(0, 2), keepdims=True)
    share = 0 if sample.summary.converged else min(sample.summary.error.max(), 1)
    return np.maximum(np.nan_to_num(sample.errors, posinf=max(loudest.max(), 1)), share * loudest)


def _decade_steps(tolerance: float) -> float:
    """Rounded down to a third of a decade, so that a resumed run asks for the same."""
    return float(10 ** (np.floor(3 * np.log10(tolerance + TINY)) / 3))
