"""Forecasts of how far a span must be cut, to resolve the waves, its own curvature and the features near it.

The factors are empirical. They need only be about right: the solver checks the result, and refines what is too coarse.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from distbie.mesh import crowding
from distbie.mesh.curves import Samples, neglected
from distbie.mesh.features import EVERY_OBSTACLE
from distbie.mesh.neighbours import pairs_in_discs, plane
from distbie.native.floats import SAME_PLACE, TINY
from distbie.problem.scene import Scene

_MOST_FOR_WAVES = 64  # children at once; more come in the next pass, when the local wavelength is better known
# The head of the reaction field is left to the plain Gauss rule. That holds for panels this many times the usual
# length, or this many times their height above a face.
_LONGEST_FOR_HEAD, _LONGEST_OVER_HEIGHT = 2, 1.5

_TANGENT_SHARE = 0.15  # of the unit tangent's roughness, that shows in a density
_WAVE_SHARE = 0.5  # of the accuracy, since a wave doubles on a wall
_WAVE_MARGIN = 1.25  # on k, for waves that run along a curve
_TANGENT_DISCOUNT = 1.5  # times its roughness, taken off that of its product with a wave, to leave the wave's own
_UNRESOLVED = 0.1  # a neglected coefficient this large says nothing of the rate of convergence
_BEST_ROUGHNESS = 1e-13  # rounding keeps the coefficients from showing less
_MOST_FOR_ROUGHNESS, _MOST_FOR_TURNING = 3, 4  # children at once; a rough place is then found by the next pass
_COUNT_ROUNDING = 1e-9  # a whole number must not be rounded up
_LARGEST_TURN = 1.6  # radians per panel: just over a quarter of a circle

FEATURE_REACH = 3  # span lengths; a feature any further off leaves less than rounding
_CLOSE_FOCI = 1.2  # within this ellipse, a feature is as good as on the span, whatever its bend
_LEAST_GAIN = 1.01  # keeps the grading finite where a feature only just fails
_GRADING_MARGIN = 0.95  # so that rounding does not fail the outer child again
_GENTLEST_GRADING, _STEEPEST_GRADING = 2, 6.0  # steeper ones cost more in near quadrature than they save in panels


class Demands(NamedTuple):
    """What the boundary conditions ask of a mesh."""

    own_k: np.ndarray  # (arcs,) |k| of the waves on each that are not the layers', or zero
    features: np.ndarray
    tree: cKDTree  # of their anchors

    @classmethod
    def of(cls, own_k: np.ndarray, features: np.ndarray) -> "Demands":
        return cls(own_k, features, cKDTree(plane(features["anchor"]), balanced_tree=False, compact_nodes=False))


class Needs(NamedTuple):
    """What the features ask of each span."""

    halving: np.ndarray  # (spans,) one that is off the span is too close
    grading: np.ndarray  # (spans, 2) one at its start, or at its end, is not resolved
    ratio: np.ndarray  # (spans, 2) by which to grade toward it
    power: np.ndarray  # (spans, 2) by which its nodes should crowd toward it, if the span is left whole


class _Pairs(NamedTuple):
    """Of a span and a feature near it."""

    span: np.ndarray
    feature: np.ndarray
    seen: np.ndarray  # (pairs, 2) the span's ends, from the feature
    size: np.ndarray  # of the feature's part of the density there


class Resolution:
    def __init__(self, scene: Scene, arcs: np.ndarray, demands: Demands, accuracy: float, order: int) -> None:
        self._layers, self._arcs, self._head_k = scene.layers, arcs, scene.operator_layers.largest_k
        self._accuracy, self._order = accuracy, order
        self._own_k, self._features, self._feature_tree = demands
        # k·length for which polynomials follow exp(ikx)
        self.longest = 4 * (_WAVE_SHARE * accuracy * math.factorial(order) / 2) ** (1 / order)

    def for_smoothness(self, spans: np.ndarray, samples: Samples) -> np.ndarray:
        """(spans,) how many times too long each is for the waves, or else for its curvature."""
        k = self._felt_wavenumber(spans, samples)
        for_waves = np.minimum(k * samples.length / self.longest, _MOST_FOR_WAVES)
        return np.where(for_waves > 1, for_waves, self._for_curvature(spans, samples, k) - _COUNT_ROUNDING)

    def _anchors(self, spans: np.ndarray) -> np.ndarray:
        return self._arcs["anchor"][spans["arc"], spans["side"]]

    def _felt_wavenumber(self, spans: np.ndarray, samples: Samples) -> np.ndarray:
        """A layer's short waves reach into the others as evanescent ones, for about the distance to it."""
        layers, arcs = self._layers, self._arcs[spans["arc"]]
        tops, bottoms = layers.faces[0::2], layers.faces[1::2]
        y = self._anchors(spans).imag[:, None] + samples.offset.imag
        lowest, highest = y.min(axis=1), y.max(axis=1)
        distance = np.maximum(bottoms - highest[:, None], lowest[:, None] - tops)
        allowed = np.maximum(self.longest / abs(layers.k), distance).min(axis=1)
        allowed = np.minimum(allowed, self.longest / np.maximum(self._own_k[spans["arc"]], TINY))
        if layers.surface_k:
            from_faces = np.maximum(layers.levels - highest[:, None], lowest[:, None] - layers.levels).min(axis=1)
            allowed = np.minimum(allowed, np.maximum(self.longest / layers.surface_k, from_faces))
        if layers.reflects:
            height = np.minimum(tops[arcs["layer"]] - highest, lowest - bottoms[arcs["layer"]])
            for_head = np.maximum(_LONGEST_FOR_HEAD * self.longest / self._head_k, _LONGEST_OVER_HEIGHT * height)
            allowed = np.minimum(allowed, for_head)
        return self.longest / allowed

    def _for_curvature(self, spans: np.ndarray, samples: Samples, k: np.ndarray) -> np.ndarray:
        """The density is nearly as rough as the unit tangent, and as plane waves are along the curve."""
        order = self._order
        tangent = samples.velocity / abs(samples.velocity)
        phase = k[:, None] * (samples.offset - samples.offset[:, :1])
        waves = np.exp(1j * _WAVE_MARGIN * np.stack([phase.real, phase.imag]))
        of_tangent = neglected(tangent, order)
        of_waves = neglected(waves * tangent, order).max(axis=0) - of_tangent * _TANGENT_DISCOUNT
        roughness = np.clip(np.maximum(_TANGENT_SHARE * of_tangent, of_waves), TINY, _UNRESOLVED)

        # Cutting a span in n widens its Bernstein ellipse about n-fold.
        ellipse = roughness ** (-1 / order)
        wanted = max(self._accuracy, _BEST_ROUGHNESS) ** (-1 / order)
        for_roughness = np.minimum((wanted - 1 / wanted) / (ellipse - 1 / ellipse), _MOST_FOR_ROUGHNESS)
        turning = abs(np.angle(tangent[:, 1:] / tangent[:, :-1])).sum(axis=1)
        counts = np.maximum(for_roughness, np.minimum(turning / _LARGEST_TURN, _MOST_FOR_TURNING))
        return np.where(self._arcs["straight"][spans["arc"]], 1, counts)

    def for_features(self, spans: np.ndarray, samples: Samples) -> Needs:
        order = self._order
        span, feature = self._features_near(spans, samples)
        ends = spans["end_anchor"][span] - feature["anchor"][:, None]
        seen = ends + (spans["end_offset"][span] - feature["rest"][:, None])
        gaps = abs(seen)
        exponent, on_end = feature["exponent"], gaps.min(axis=1) == 0

        # Polynomials converge to a power of r like a power of their order, and faster if r = 0 is off the span.
        whole_size = feature["strength"] * np.minimum(gaps.max(axis=1) / feature["scale"], 1) ** exponent
        size = whole_size * (0.5 * order ** (-exponent))
        rate = np.where(on_end, order**-exponent, self._rate_off_the_span(spans, samples, span, feature, gaps))
        plain_error = np.zeros(len(spans))
        np.maximum.at(plain_error, span, size * rate)
        power, crowded_error = self._crowded(spans, samples, _Pairs(span, feature, seen, whole_size))
        power[crowded_error >= plain_error] = 1
        failing = (size * rate > self._accuracy) & (crowded_error > self._accuracy)[span]

        # The outer child of a graded span sees the feature from this ellipse.
        ellipse = np.maximum(size / self._accuracy, _LEAST_GAIN) ** (1 / order)
        steepest = ((ellipse + 1) / (ellipse - 1)) ** 2 * _GRADING_MARGIN
        own = failing & on_end
        place = span[own], gaps[own].argmin(axis=1)
        grading, ratio = np.zeros((len(spans), 2), bool), np.full((len(spans), 2), _STEEPEST_GRADING)
        grading[place] = True
        np.minimum.at(ratio, place, np.maximum(steepest[own], _GENTLEST_GRADING))
        return Needs(np.bincount(span[failing & ~on_end], minlength=len(spans)) > 0, grading, ratio, power)

    def _crowded(self, spans: np.ndarray, samples: Samples, pairs: _Pairs) -> tuple[np.ndarray, np.ndarray]:
        """(spans, 2) the best powers, and the errors with them; infinite unless one end, and only one, is a corner."""
        pair, end = np.nonzero(pairs.seen == 0)
        has_corner, has_other = np.zeros((2, len(spans), 2), bool)
        is_corner = pairs.feature["is_corner"][pair]
        has_corner[pairs.span[pair[is_corner]], end[is_corner]] = True
        has_other[pairs.span[pair[~is_corner]], end[~is_corner]] = True
        may_crowd = (has_corner.sum(axis=1) == 1) & ~has_other.any(axis=1)
        chosen, tip = np.nonzero(has_corner & may_crowd[:, None] & (spans["u"] == 0))
        power, error = np.ones((len(spans), 2), np.int64), np.full(len(spans), np.inf)
        if len(chosen):
            errors = self._smooth_errors(spans[chosen], Samples(*(part[chosen] for part in samples)), tip)
            pairs = _Pairs(*(column[np.isin(pairs.span, chosen)] for column in pairs))
            place = np.searchsorted(chosen, pairs.span)
            np.maximum.at(errors.T, place, self._feature_errors(pairs, tip[place]).T)
            power[chosen, tip], error[chosen] = (
                crowding.powers_for(self._order)[errors.argmin(axis=0)],
                errors.min(axis=0),
            )
        return power, error

    def _smooth_errors(self, spans: np.ndarray, samples: Samples, tip: np.ndarray) -> np.ndarray:
        """(powers, spans) of a wave that runs along the curve, times its unit tangent."""
        offset, velocity = (np.where(tip[:, None], part[:, ::-1], part) for part in samples)
        phase = _WAVE_MARGIN * self._felt_wavenumber(spans, samples)[:, None] * abs(offset - offset[:, :1])
        crowd = crowding.to_crowded(offset.shape[1], self._order)
        turn = abs(np.angle(velocity / velocity[:, :1]))
        tangent = (velocity / abs(velocity)) @ crowd
        return np.maximum(
            neglected(np.exp(1j * ((phase + turn) @ crowd)), self._order), neglected(tangent, self._order)
        )

    def _feature_errors(self, pairs: _Pairs, tip: np.ndarray) -> np.ndarray:
        """(powers, pairs) where the spans are crowded toward their `tip`."""
        order, each, powers = self._order, np.arange(len(tip)), crowding.powers_for(self._order)[:, None]
        to_tip, to_end, exponent = pairs.seen[each, tip], pairs.seen[each, 1 - tip], pairs.feature["exponent"]
        strength = np.minimum(powers, 1 / np.minimum(pairs.feature["strength"], 1))  # the exponent's excess grows too
        at_tip = strength * crowding.missed_power(powers * exponent, order)
        beside = 0.5 * order**-exponent * crowding.ellipses_through(to_tip / (to_tip - to_end), order) ** -order
        return pairs.size * np.where(to_tip == 0, at_tip, beside)

    def _features_near(self, spans: np.ndarray, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a span's index and a feature that concerns it."""
        middle = self._anchors(spans) + samples.offset[:, samples.offset.shape[1] // 2]
        reach = FEATURE_REACH * samples.length + SAME_PLACE * abs(middle)
        span, found = pairs_in_discs(self._feature_tree, middle, reach)
        feature = self._features[found]
        own = feature["obstacle"] == self._arcs["obstacle"][spans["arc"][span]]
        applies = own | (feature["obstacle"] == EVERY_OBSTACLE)
        return span[applies], feature[applies]

    def _rate_off_the_span(
        self, spans: np.ndarray, samples: Samples, span: np.ndarray, feature: np.ndarray, gaps: np.ndarray
    ) -> np.ndarray:
        """By the Bernstein ellipse through the feature. A bend may bring it closer than the chord says."""
        order = self._order
        foci = np.maximum(gaps.sum(axis=1) / samples.length[span], 1)
        rate = (foci + np.sqrt(foci**2 - 1)) ** -order
        bent = ~self._arcs["straight"][spans["arc"][span]] & (foci > _CLOSE_FOCI)
        seen = (self._anchors(spans)[span] - feature["anchor"])[bent, None] + samples.offset[span[bent]]
        rate[bent] = np.maximum(rate[bent], neglected(np.log(abs(seen)), order) * order / 2)
        return rate
