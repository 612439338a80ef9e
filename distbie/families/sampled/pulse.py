"""The family of the frequencies in a signal: p(t) = (1/π) Re ∫ S·u·exp(−iωt) dω.

The fields are fitted, and the fit is integrated as finely as each time needs. So nothing wraps around, and the nodes
follow only the length of the response. Between its two ends the path leaves the real axis for ω + iσ. That changes no
integral, since nothing there is singular, but it damps what comes after the record: a ring, or a duct's endless echoes.
The price is exp(σt) on the errors. Materials that are tables or functions have no values there, and keep the real axis.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from distbie import limits
from distbie.families.family import Member
from distbie.families.sampled.arrivals import Arrivals
from distbie.families.sampled.family import Appraisal, Rule, Sampling, gathered
from distbie.families.sampled.fits import PART_NODES, Delays, Fit, best_fit, in_batches, travel_times, unaliased
from distbie.families.sampled.frequencies import Frequencies
from distbie.families.sampled.intervals import Interval
from distbie.green.contours import on_segments
from distbie.native.floats import TINY
from distbie.native.fourier import from_times, to_times
from distbie.observations.observation import Observation
from distbie.parallel.tasks import Need
from distbie.problem import fineness
from distbie.problem.case import Case
from distbie.problem.requests import Output
from distbie.problem.signals import CUT_SHARE
from distbie.solver.accuracy import LOOSEST_GOAL
from distbie.solver.assessment import relative
from distbie.solver.context import Context
from distbie.solver.solved import Sample, Solved

# The exponent by which errors grow across the record: at most, at least, and leaving the members this tolerance.
_MOST_GROWTH, _LEAST_GROWTH, _EASY_TOLERANCE = 5.0, 1.0, 1e-9
_MOST_DAMPING = 300.0  # the exponent at the record's end; the squares of fields must not underflow
_CORE, _CORE_INTERVALS = 1e-2, 4  # what lies beyond the core of the spectrum; from there the intervals grow twofold
_MEMBERS_SHARE = 0.3  # of the tolerance
_MOST_CUT = 0.2  # of the tolerance, at each end of the spectrum
_SILENCE = 1e-2  # of what arrives later; where nothing does within the record, the tolerance is relative to that
_ROUNDING = 1e-12  # of fields
_STEPS_FROM = 0.1  # of the spectrum lies above the frequency that the first steps are chosen for


class _Fitted(NamedTuple):
    fit: Fit
    finer: list[Interval]
    sizes: np.ndarray  # (nodes, outputs) of its values, and of their errors
    errors: np.ndarray


class _Quadrature(NamedTuple):
    """On one interval."""

    places: np.ndarray
    weights: np.ndarray  # with the signal's spectrum, for the record's first time
    bounds: np.ndarray  # their largest modulus at any time


def _heard(output: Output, name: str, solved: Solved) -> Sample:
    """One of the fields. Collective."""

    def hear(fields: Observation) -> tuple[np.ndarray, np.ndarray]:
        found = solved.observe(fields, with_total=name == "total")
        assert found.errors is not None
        return found.values[name][None], found.errors[:1]

    return gathered(solved, output, hear)


class Pulse(Sampling[_Fitted]):
    """Of the scattered field; or, if the case has no obstacles, of the total one.

    Its tolerance is relative to the largest sample among the receivers or on the grid, or else to (2, waves) `scales`.
    """

    plural = "frequencies"

    def __init__(self, context: Context, case: Case, scales: np.ndarray | None = None) -> None:
        super().__init__(context, case.solver, case.output)
        assert case.signal
        self._case, self._signal, self._scales, self._waves = case, case.signal, scales, len(case.waves)
        self.name = "scattered" if case.layout.outlines else "total"
        self._frequencies = Frequencies(context.comm, case, partial(_heard, case.output, self.name))
        self.values_per_member = self._frequencies.rows * self._waves * len(self.places.z)
        self._times, self._tolerance = case.signal.times - case.signal.sampled().first, case.solver.tolerance
        arrivals = Arrivals(case.scenes.highest, case.waves, self.places)
        self._delays = arrivals.delays(max(case.frequencies), self._frequencies.rows)[1]
        self._growth, self._height = self._damping()

    def _damping(self) -> tuple[float, float]:
        """The exponent across the record, and the path's height in Hz.

        A field that is damped on its way from a source is lost in the sums' rounding, unless those follow it there.
        """
        case, last = self._case, self._times[-1]
        if case.varying:
            return 0.0, 0.0
        first = self._delays.earliest.min() / (2 * np.pi)
        if len(case.sources.plane):
            ranges = np.hypot(
                (self.places.plane - case.sources.plane[:, None]).real, self.places.z - case.sources.z[:, None]
            )
            is_followed = not case.layout.outlines and case.scenes.highest.layers.has_plain_poles
            slowness = case.scenes.highest.layers.k.real.min() / (2 * np.pi * max(case.frequencies))
            first = min(first, ranges.min() * slowness * is_followed)
        growth = float(np.clip(math.log(self._tolerance / _EASY_TOLERANCE), _LEAST_GROWTH, _MOST_GROWTH))
        length = max(last - first, self._signal.duration, self._signal.sampled().length)
        rate = min(growth / length, _MOST_DAMPING / max(abs(last), abs(first), TINY))
        return rate * length, rate / (2 * np.pi)

    def _path(self, low: float, high: float) -> list[Interval]:
        """From the real axis and back to it, at 45°, where every passive material stays so."""
        signal, height = self._signal, min(self._height, (high - low) / 3)
        first, last = signal.band(_CORE)
        steps = (last - first) / _CORE_INTERVALS * np.cumsum(2.0 ** np.arange(-1, math.log2(limits.SAMPLES)))
        edges = np.r_[first - steps, np.linspace(first, last, _CORE_INTERVALS + 1), last + steps]
        edges = edges[(edges > low + height + steps[0]) & (edges < high - height - steps[0])]
        level = self._frequencies.kinks(np.unique([low + height, *edges, high - height]))
        corners = np.unique([low, *(np.ravel(level) + 1j * height), high]).tolist()
        shares = [signal.outside(0, a.real)[1] - signal.outside(0, b.real)[1] for a, b in pairwise(corners)]
        allowed = _MEMBERS_SHARE * self._tolerance * math.exp(-self._growth) / len(shares)
        tolerances = np.clip(allowed / np.maximum(shares, TINY), limits.TOLERANCE_FLOOR, LOOSEST_GOAL)
        return [Interval(*ends, float(f"{each:.1e}")) for ends, each in zip(pairwise(corners), tolerances)]

    def first_rule(self) -> Rule:
        path = self._path(*self._signal.band(CUT_SHARE * self._tolerance))
        return Rule(tuple(unaliased(each, self._delays) for each in path))

    def needs(self, nodes: np.ndarray) -> list[Need]:
        return self._frequencies.needs(nodes)

    def _steps(self, halvings: int) -> list[np.ndarray]:
        """The same at all frequencies. They are then a medium of their own, whose error no damping enlarges."""
        return self._frequencies.steps(self._signal.band(_STEPS_FROM)[1], halvings)

    def members(self, rule: Rule) -> list[Member]:
        self._steps(rule.halvings)  # they may be too many
        return super().members(rule)

    def sample(self, context: Context, node: complex, interval: Interval, halvings: int) -> Sample:
        settings = replace(self.settings, tolerance=interval.tolerance)
        return self._frequencies.sample(context, node, settings, self._steps(halvings), interval.tolerance)

    def _largest(self, sizes: np.ndarray) -> np.ndarray:
        """From (rows·points,) to (receivers and grid, rows)."""
        return np.array(
            [own.max(axis=1, initial=0) for own in np.split(sizes.reshape(-1, len(self.places.z)), [self.receivers], 1)]
        )

    def _at_points(self, sizes: np.ndarray) -> np.ndarray:
        """The way back."""
        return np.repeat(sizes.T, [self.receivers, len(self.places.z) - self.receivers], axis=1).ravel()

    def part(self, interval: Interval, values: np.ndarray, errors: np.ndarray) -> _Fitted:
        delays, sizes = self._delays, abs(values[0])
        if interval.half.imag:  # what comes later is negligible, and would only have its noise blown up
            delays = Delays(np.minimum(delays.earliest, 2 * np.pi * self._times[-1]), 0.0)
        times = travel_times(interval, values[0], delays)
        unwound = sizes * np.exp(np.outer(interval.places * interval.half.imag, times))
        scales = self._at_points(self._largest(unwound.max(axis=0)))
        noise = float(np.clip(relative(errors[0].max(), sizes.max()), _ROUNDING, interval.tolerance))
        return _Fitted(*best_fit(interval, values[0], times, scales, noise), sizes, errors[0])

    def _quadratures(self, fits: list[Fit]) -> list[_Quadrature]:
        samples = self._signal.sampled(max(fit.interval.end.real for fit in fits))
        ends = 2 * np.pi * (self._times[[0, -1]] - [samples.length, 0])
        rules = [on_segments(fit.edges(abs(fit.times[:, None] - ends).max()), PART_NODES) for fit in fits]
        nodes = [2 * np.pi * fit.interval.at(places) + 0j for fit, (places, _) in zip(fits, rules)]
        spectrum = samples.step * from_times(samples.values, samples.step * np.concatenate(nodes))
        found = []
        for fit, (places, weights), omega, own in zip(
            fits, rules, nodes, np.split(spectrum, np.cumsum([len(each) for each in nodes]))
        ):
            weights = 2 * fit.interval.half * weights * own
            found.append(
                _Quadrature(
                    places,
                    weights * np.exp(-1j * omega * self._times[0]),
                    abs(weights) * np.exp(omega.imag * self._times[-1]),
                )
            )
        return found

    def appraised(self, intervals: tuple[Interval, ...], parts: list[_Fitted], is_void: np.ndarray) -> Appraisal:
        rules, outputs = self._quadratures([part.fit for part in parts]), is_void.size
        nodes = np.concatenate([each.at(rule.places) for each, rule in zip(intervals, rules)])
        phases = nodes * 2 * np.pi / self._signal.rate
        series, bounds = np.empty((len(self._times), outputs)), np.empty((3, len(parts), outputs))
        for some in in_batches(outputs, max(len(phases), len(series))):
            amplitudes = []
            for n, (part, rule) in enumerate(zip(parts, rules)):
                values, misfits = part.fit.at(rule.places, some)
                amplitudes.append(values * rule.weights[:, None])
                bounds[:, n, some] = (
                    rule.bounds @ misfits,
                    *(self._of_nodes(part, rule) @ each[:, some] for each in (part.errors, part.sizes)),
                )
            series[:, some] = to_times(np.concatenate(amplitudes), phases + 0j, len(series)).real
        cut, beyond = self._cut_off(intervals, parts)
        own = slice(self._waves * len(self.places.z))
        error = self._largest(bounds[:2].sum(axis=(0, 1)) + cut.sum(axis=0))[:, : self._waves]
        peaks, later = (
            self._largest(each)[:, : self._waves] for each in (abs(series).max(axis=0), bounds[2].sum(axis=0))
        )
        is_silent = (peaks <= error) & (later > 0) & (error <= self._tolerance * later)
        scales = np.where(is_silent, _SILENCE * later * math.exp(-self._growth), peaks)
        scales = scales if self._scales is None else np.where(self._scales > 0, self._scales, scales)
        allowed = self._at_points(self._tolerance * scales)
        left = np.maximum(allowed - cut.sum(axis=0)[own], (1 - 2 * _MOST_CUT) * allowed)
        by_row = np.where(is_void.ravel(), np.nan, series).T.reshape(*is_void.shape, -1).transpose(0, 2, 1)
        apart = self._largest(abs(series[:, own] - series[:, -own.stop :]).max(axis=0))
        return Appraisal(
            values={self.name: by_row[: self._waves], "scales": scales},
            error=relative(error, scales).max(axis=0),
            causes=list(relative(bounds[:2, :, own], left).transpose(1, 0, 2)),
            finer=[part.finer for part in parts],
            profile_error=fineness.SAFETY * relative(apart, np.maximum(peaks, scales)).max(axis=0),
            beyond=self._going_on(beyond, relative(cut[:, own], allowed).max(axis=1)),
            remark=f"no {self.name} field arrives within the record, but for the error" * bool(is_silent.any()),
        )

    def _of_nodes(self, part: _Fitted, rule: _Quadrature) -> np.ndarray:
        """(nodes,) the bounds of the weights that are nearest to each. Its field is damped as much as they grow."""
        interval = part.fit.interval
        order = np.argsort(interval.places)
        nearest = order[np.searchsorted((interval.places[order][1:] + interval.places[order][:-1]) / 2, rule.places)]
        growth = 2 * np.pi * self._times[-1] * interval.half.imag * (interval.places[nearest] - rule.places)
        return np.bincount(nearest, rule.bounds * np.exp(growth), len(order))

    def _cut_off(self, intervals: tuple[Interval, ...], parts: list[_Fitted]) -> tuple[np.ndarray, tuple[float, float]]:
        """(2, outputs) what the frequencies below the path and above it may add; and its ends."""
        first, last = (
            np.argmin([each.start.real for each in intervals]),
            np.argmax([each.end.real for each in intervals]),
        )
        ends = intervals[first].start.real, intervals[last].end.real
        sizes = np.array([parts[n].sizes.max(axis=0) for n in (first, last)])
        return self._signal.peak_value * self._signal.outside(*ends)[:, None] * sizes, ends

    def _going_on(self, ends: tuple[float, float], shares: np.ndarray) -> tuple[Interval, ...]:
        """Beyond each end at which too much is cut off."""
        wanted = self._signal.outside(*ends) * CUT_SHARE / 2 / np.maximum(shares, TINY)
        sides = (self._signal.band(wanted[0])[0], ends[0]), (ends[1], self._signal.band(wanted[1])[1])
        return tuple(
            each for (a, b), share in zip(sides, shares) if share > _MOST_CUT and a < b for each in self._path(a, b)
        )

    def missed(self, error: float) -> str:
        return f"the estimated error is {error:.1e}, where the tolerance is {self._case.solver.tolerance:g}"

    def named(self, node: complex) -> str:
        return f"{node.real:.4g} Hz"
