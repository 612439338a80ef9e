"""High-order panels: arcs are split until polynomials resolve the wavelength, the curvature and every feature."""

import math
from functools import cache

import numpy as np
from scipy.spatial import cKDTree

from distbie.mesh.arcs import cusps, offsets_along
from distbie.mesh.elements import SPAN, element_type
from distbie.mesh.features import EVERY_OBSTACLE
from distbie.mesh.neighbours import pairs_in_discs, plane
from distbie.native.indices import owners, runs
from distbie.parallel.comm import Comm
from distbie.problem.scene import Scene

_STEEPEST_GRADING = 6.0
_SAMPLE_ROUNDING = 3e-16  # of a point on an outline, relative to its distance from the arc's end
_SHORTEST = 1e-22  # of an arc; positions are relative to the arc's ends, so this is far above rounding
_SHORTEST_GRAZING = 1e-10  # much closer to a touching point, rounding decides which side of the face the curve is on


def order_for(accuracy: float) -> int:
    """Gauss nodes per panel."""
    return min(max(2 * round(2 - math.log10(accuracy) * 0.62), 8), 16)


def terms_for(order: int) -> int:
    """Of a panel's curve. The geometry must be better than the density: its errors show at the joints."""
    return order + 6


@cache
def _interpolation(terms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lobatto points; the matrix from values there to Chebyshev coefficients; and the one from those to monomials."""
    s = -np.cos(np.pi * np.arange(terms) / (terms - 1))
    monomials = np.zeros((terms, terms))
    for n in range(terms):
        monomials[n, : n + 1] = np.polynomial.chebyshev.cheb2poly(np.eye(n + 1)[n])
    return s, np.linalg.inv(np.polynomial.chebyshev.chebvander(s, terms - 1)).T, monomials


class Mesher:
    """Needs only the description of the case, so each rank refines its own spans."""

    def __init__(self, scene: Scene, arcs: np.ndarray, features: np.ndarray, accuracy: float, order: int) -> None:
        self._scene, self._arcs, self._accuracy, self._order = scene, arcs, accuracy, order
        self._terms = terms_for(order)
        self._features = features
        self._feature_tree = cKDTree(plane(self._features["anchor"]))
        self._straight = np.array([outline.straight for outline in scene.layout.outlines])[arcs["obstacle"]]
        # k·length for which polynomials follow exp(ikx)
        self._longest = 4 * (accuracy * math.factorial(order) / 2) ** (1 / order)

    def first_spans(self, comm: Comm) -> np.ndarray:
        """This rank's share of the arcs, each cut into pieces of a few dozen wavelengths at most. Not collective."""
        arcs, scene = self._arcs, self._scene
        chosen = np.flatnonzero((arcs["dry"] == 0) | scene.penetrable[arcs["obstacle"]])
        spans = np.zeros(len(chosen), SPAN)
        spans["arc"], spans["u"] = chosen, (0, 1)
        spans["end_anchor"], spans["end_offset"] = arcs["anchor"][chosen], arcs["rest"][chosen]
        counts = np.ceil(arcs["length"] * scene.largest_k[arcs["obstacle"]] / 200)[chosen].astype(np.int64)
        spans = self._split_evenly(spans, counts)
        return spans[comm.share(len(spans))]

    def refine(self, spans: np.ndarray) -> np.ndarray:
        finished = [spans[:0]]
        while len(spans):
            offset, velocity = self._sample(spans, self._terms)
            length = abs(np.diff(offset)).sum(axis=1)
            k = self._felt_wavenumber(spans, offset)
            counts = np.clip(np.ceil(k * length / self._longest), 1, 64).astype(np.int64)
            counts = np.where(
                counts > 1, counts, self._for_curvature(spans, k[:, None] * (offset - offset[:, :1]), velocity)
            )
            crowded, ratios = self._for_features(spans, offset, length)
            graded = ratios > 1
            counts = np.maximum(counts, np.where(crowded | graded.all(axis=1), 2, 1))
            counts[self._exhausted(spans)] = 1
            graded &= ((counts == 1) & ~self._exhausted(spans))[:, None]
            finished.append(spans[(counts == 1) & ~graded.any(axis=1)])
            which, end = np.nonzero(graded)
            parts = (
                self._split_evenly(spans[counts > 1], counts[counts > 1]),
                self._grade(spans[which], end, ratios[which, end]),
            )
            spans = np.concatenate(parts)
        return np.concatenate(finished)

    def improve(self, spans: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Split the spans whose error is `excess` times too large, as far as should mend it."""
        excess = np.where(self._exhausted(spans), 0, excess)
        at_end = self._at_arc_ends(spans) & (excess > 1)[:, None]
        at_end &= ~cusps(self._scene, self._arcs)[spans["arc"], spans["side"], None]
        finished = [spans[excess <= 1]]
        inner = (excess > 1) & (at_end.sum(axis=1) != 1)
        counts = np.clip(np.ceil(1.5 * excess[inner] ** (1 / self._order)), 2, 6).astype(np.int64)
        finished.append(self._split_evenly(spans[inner], counts))
        which, end = np.nonzero(at_end & (at_end.sum(axis=1) == 1)[:, None])
        spans, levels = spans[which], np.minimum(np.ceil(np.log(3 * excess[which]) / np.log(3) / 0.6), 14)
        while len(spans):  # toward a singularity the error falls only like a power of the length
            halves = self._grade(spans, end, np.full(len(spans), 3.0)).reshape(-1, 2)
            rows = np.arange(len(spans))
            spans, levels = halves[rows, end], levels - 1
            going = (levels > 0) & ~self._exhausted(spans)
            finished += [halves[rows, 1 - end], spans[~going]]
            spans, end, levels = spans[going], end[going], levels[going]
        return np.concatenate(finished)

    def panels(self, spans: np.ndarray) -> np.ndarray:
        """Elements with their geometry, and no equation yet."""
        panels, arcs = np.zeros(len(spans), element_type(self._terms)), self._arcs[spans["arc"]]
        for name in SPAN.names or ():
            panels[name] = spans[name]
        offset = self._sample(spans, self._terms)[0]
        panels["shape"], panels["length"] = self._fitted(spans, offset), abs(np.diff(offset)).sum(axis=1)
        panels["anchor"] = arcs["anchor"][np.arange(len(spans)), spans["side"]]
        panels["obstacle"], panels["layer"] = arcs["obstacle"], arcs["layer"]
        return panels

    def shapes(self, spans: np.ndarray, terms: int) -> np.ndarray:
        """(spans, terms) their curves as polynomials."""
        return self._fitted(spans, self._sample(spans, terms)[0])

    def _fitted(self, spans: np.ndarray, offset: np.ndarray) -> np.ndarray:
        _, to_chebyshev, to_monomials = _interpolation(offset.shape[1])
        middle = (offset[:, 0] + offset[:, -1]) / 2
        chebyshev = (offset - middle[:, None]) @ to_chebyshev
        # Terms that hold only the samples' rounding would roughen the normals, and cost time.
        real = abs(chebyshev) > _SAMPLE_ROUNDING * abs(offset).max(axis=1, initial=0)[:, None]
        real[self._straight[spans["arc"]]] = False
        real[:, 1] = True
        shapes = (chebyshev * np.logical_or.accumulate(real[:, ::-1], axis=1)[:, ::-1]) @ to_monomials
        shapes[:, 0] += middle
        return shapes

    def _sample(self, spans: np.ndarray, terms: int) -> tuple[np.ndarray, np.ndarray]:
        u = spans["u"][:, :1] + np.diff(spans["u"]) * (_interpolation(terms)[0] + 1) / 2
        return offsets_along(self._scene, self._arcs[spans["arc"]], spans["side"], u)

    @staticmethod
    def _at_arc_ends(spans: np.ndarray) -> np.ndarray:
        """(spans, 2) whether its start and its end are the arc's own."""
        return (spans["u"] == 0) | (spans["u"] == 1)

    def _exhausted(self, spans: np.ndarray) -> np.ndarray:
        shortest = np.maximum(_SHORTEST, 1e-11 * spans["u"].max(axis=1))
        grazing = self._arcs["grazing"][spans["arc"], spans["side"]]
        return abs(np.diff(spans["u"])[:, 0]) < np.where(grazing, np.maximum(shortest, _SHORTEST_GRAZING), shortest)

    def _felt_wavenumber(self, spans: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """A layer's short waves reach into the others as evanescent ones, for about the distance to it."""
        layers, arcs = self._scene.layers, self._arcs[spans["arc"]]
        y = arcs["anchor"][np.arange(len(spans)), spans["side"], None].imag + offset.imag
        distance = np.maximum(layers.faces[1::2] - y.max(axis=1)[:, None], y.min(axis=1)[:, None] - layers.faces[0::2])
        allowed = np.maximum(self._longest / abs(layers.k), distance).min(axis=1)
        allowed = np.minimum(allowed, self._longest / np.maximum(self._scene.own_k[arcs["obstacle"]], 1e-300))
        if layers.reflects:  # the head of the reaction field is left to the plain Gauss rule
            height = np.minimum(
                layers.faces[2 * arcs["layer"]] - y.max(axis=1), y.min(axis=1) - layers.faces[2 * arcs["layer"] + 1]
            )
            allowed = np.minimum(allowed, np.maximum(2 * self._longest / layers.largest_k, 1.5 * height))
        return self._longest / allowed

    def _for_curvature(self, spans: np.ndarray, phase: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """The density is nearly as rough as the unit tangent, and as plane waves are along the curve."""
        tangent = velocity / abs(velocity)
        waves = np.exp(1.2j * np.stack([phase.real, phase.imag]))
        neglected = np.maximum(
            0.15 * self._neglected(tangent),
            self._neglected(waves * tangent).max(axis=0) - self._neglected(tangent) * 1.5,
        )
        ellipse, wanted = (
            np.clip(neglected, 1e-300, 0.1) ** (-1 / self._order),
            max(self._accuracy, 1e-13) ** (-1 / self._order),
        )
        turning = abs(np.angle(tangent[:, 1:] / tangent[:, :-1])).sum(axis=1)
        counts = np.maximum(
            np.minimum((wanted - 1 / wanted) / (ellipse - 1 / ellipse), 3), np.minimum(turning / 1.6, 4)
        )
        return np.where(self._straight[spans["arc"]], 1, np.ceil(counts - 1e-9)).astype(np.int64)

    def _neglected(self, samples: np.ndarray) -> np.ndarray:
        """The largest Chebyshev coefficient that a panel cannot hold, over the last axis."""
        return abs(samples @ _interpolation(self._terms)[1][:, self._order :]).max(axis=-1)

    def _for_features(self, spans: np.ndarray, offset: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether a feature off the span is too close, and (spans, 2) the grading that one at each end asks for."""
        arcs, order = self._arcs[spans["arc"]], self._order
        anchor = arcs["anchor"][np.arange(len(spans)), spans["side"]]
        middle = anchor + offset[:, self._terms // 2]
        which, found = pairs_in_discs(self._feature_tree, middle, 3 * length + 1e-15 * abs(middle))
        feature = self._features[found]
        applies = np.isin(feature["obstacle"], EVERY_OBSTACLE) | (feature["obstacle"] == arcs["obstacle"][which])
        which, feature = which[applies], feature[applies]
        gaps = abs(
            (spans["end_anchor"][which] - feature["anchor"][:, None])
            + (spans["end_offset"][which] - feature["rest"][:, None])
        )
        exponent, on_end = feature["exponent"], gaps.min(axis=1) == 0
        size = feature["strength"] * np.minimum(gaps.max(axis=1) / feature["scale"], 1) ** exponent
        foci = np.maximum(gaps.sum(axis=1) / length[which], 1)
        # Polynomials converge to a power of r like `decay`, and by the Bernstein ellipse if r = 0 is off the span.
        decay = 0.5 * order ** (-exponent)
        rate, bent = (foci + np.sqrt(foci**2 - 1)) ** -order, ~self._straight[spans["arc"][which]] & (foci > 1.2)
        seen = (anchor[which] - feature["anchor"])[bent, None] + offset[which[bent]]
        rate[bent] = np.maximum(rate[bent], self._neglected(np.log(abs(seen))) * order / 2)  # a bend brings it closer
        error = size * decay * np.where(on_end, order**-exponent, rate)
        failing = error > self._accuracy
        crowded = np.bincount(which[failing & ~on_end], minlength=len(spans)) > 0
        ellipse = np.maximum(size * decay / self._accuracy, 1.01) ** (1 / order)
        steepest = np.clip(((ellipse + 1) / (ellipse - 1)) ** 2 * 0.95, 2, _STEEPEST_GRADING)
        ratios, own = np.full((len(spans), 2), np.inf), failing & on_end
        np.minimum.at(ratios, (which[own], gaps[own].argmin(axis=1)), steepest[own])
        return crowded, np.where(np.isfinite(ratios), ratios, 0)

    def _grade(self, spans: np.ndarray, end: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        return self._split(spans, np.full(len(spans), 2), np.where(end, 1 - 1 / ratio, 1 / ratio))

    def _split_evenly(self, spans: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return self._split(
            spans, counts, runs(np.ones(len(counts), np.int64), counts - 1) / np.repeat(counts, counts - 1)
        )

    def _split(self, spans: np.ndarray, counts: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """Each span into counts[i] children in order, at counts[i] − 1 consecutive `fractions`."""
        parents = spans[owners(counts - 1)]
        arcs, rows = self._arcs[parents["arc"]], np.arange(len(parents))
        u = self._at_knots(
            parents, parents["u"][:, 0] + np.diff(parents["u"])[:, 0] * fractions, np.repeat(counts, counts - 1)
        )
        beyond = u > 0.5  # measure from the nearer end of the arc
        side = parents["side"] ^ beyond
        offset = offsets_along(self._scene, arcs, side, np.where(beyond, 1 - u, u)[:, None])[0][:, 0]
        children, before = np.repeat(spans, counts), rows + owners(counts - 1)
        for child, end in ((before, 1), (before + 1, 0)):
            children["u"][child, end], children["end_offset"][child, end] = u, offset
            children["end_anchor"][child, end] = arcs["anchor"][rows, side]
        flipped = children["u"].sum(axis=1) > 1
        children["side"][flipped] ^= 1
        children["u"][flipped] = 1 - children["u"][flipped]
        return children

    def _at_knots(self, parents: np.ndarray, u: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Move cuts onto a spline's knots where those are near: between them it is a polynomial."""
        arcs = self._arcs[parents["arc"]]
        for obstacle in np.unique(arcs["obstacle"][~self._straight[parents["arc"]]]):
            outline = self._scene.layout.outlines[obstacle]
            if len(outline.knots):
                chosen = np.flatnonzero(arcs["obstacle"] == obstacle)
                side = parents["side"][chosen]
                first, span = arcs["t"][chosen, side], np.diff(arcs["t"][chosen])[:, 0] * (1 - 2 * side)
                knots = np.concatenate([outline.knots + turn * outline.period for turn in range(4)])
                nearest = knots[np.searchsorted((knots[1:] + knots[:-1]) / 2, first + span * u[chosen])]
                moved, ends = (nearest - first) / span, parents["u"][chosen]
                room = np.minimum(
                    abs(np.diff(ends)[:, 0]) / counts[chosen] * np.where(counts[chosen] == 2, 0.8, 0.45),
                    0.8 * abs(u[chosen, None] - ends).min(axis=1),
                )
                u[chosen] = np.where(abs(moved - u[chosen]) < room, moved, u[chosen])
        return u
