"""Rational interpolation of a family's values along its parameter, in barycentric form.

It passes a resonance or a cut-off with a few members, where polynomials need them as close as the peak is narrow. All
outputs share their weights, so it is a linear map that can be stored. The weights are those of the AAA algorithm
(Nakatsukasa, Sète and Trefethen 2018), but for the choice of the support points: every other one is, since the places
themselves are refined where the fit is poor. A weight of zero marks the others.
"""

import numpy as np
from scipy import linalg

_HELD_OUT = 4  # the check's fit never sees one in so many values
_REWEIGHTINGS = 2  # by the last denominator, so that the linear residual is the true one (Sanathanan and Koerner 1963)


def fitted(places: np.ndarray, values: np.ndarray, noise: float, is_a_check: bool = False) -> np.ndarray:
    """(places,) weights for (places, outputs) values of about one. Real places ascend.

    What the values leave open, to within their noise, is taken from Berrut's weights, which have no poles.
    """
    seen = np.arange(len(places))
    seen = seen[(seen % _HELD_OUT != _HELD_OUT // 2) | (seen == seen[-1])] if is_a_check else seen
    support, others = np.union1d(seen[::2], seen[-1]), seen[1:-1:2]
    cauchy = 1 / (places[others, None] - places[support])
    loewner = cauchy[:, None] * (values[others, :, None] - values[support].T)
    own = plain = (-1.0) ** np.arange(len(support))
    for _ in range(_REWEIGHTINGS if len(others) else 0):
        rows = (loewner / abs(cauchy @ own)[:, None, None]).reshape(-1, len(support)) * abs(own)
        _, sizes, directions = linalg.svd(np.vstack([rows, noise * np.eye(len(support))]), False, lapack_driver="gesvd")
        own = abs(own) * (directions.conj().T @ ((directions @ plain) * (sizes[-1] / sizes) ** 2))
    weights = np.zeros(len(places), complex)
    weights[support] = own / abs(own).max()
    return weights


def cardinals(places: np.ndarray, weights: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(at, places) the map from the values to other points."""
    terms = weights / (at[:, None] - places + 1e-100j)
    return terms / terms.sum(axis=1, keepdims=True)


def poles(places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    places, weights = places[weights != 0], weights[weights != 0]
    arrow = np.diag(np.append(0j, places))
    arrow[0, 1:], arrow[1:, 0] = weights / np.sqrt(abs(weights)), np.sqrt(abs(weights))
    top, bottom = linalg.eigvals(arrow, np.diag(np.append(0, np.ones(len(places)))), homogeneous_eigvals=True)
    is_finite = abs(bottom) > np.finfo(float).eps * abs(top)
    return top[is_finite] / bottom[is_finite]


def halved(edges: np.ndarray, parts: np.ndarray) -> np.ndarray:
    return np.insert(edges, parts + 1, (edges[parts] + edges[parts + 1]) / 2)


def clear_of(edges: np.ndarray, points: np.ndarray, ellipse: float, finest: float) -> np.ndarray:
    """With the parts halved until each point's distances from a part's ends add up to so many times its length."""
    while True:
        distances, lengths = abs(points[:, None] - edges), abs(np.diff(edges))
        is_near = (distances[:, 1:] + distances[:, :-1]).min(axis=0, initial=np.inf) < ellipse * lengths
        if not len(parts := np.flatnonzero(is_near & (lengths > finest))):
            return edges
        edges = halved(edges, parts)
