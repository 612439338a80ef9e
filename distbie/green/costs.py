"""Models of the time that sums of the Green's function take, in nanoseconds on one core.

They are fitted to measured runs, and serve only to choose the cheapest way.
"""

import math

import numpy as np

from distbie.green import contours
from distbie.green.layers import Layers

PER_PAIR, _PER_PAIR_AND_DIGIT = 20, 8  # of a matrix; the second is for the tail
PER_PRODUCT_TERM = 0.25  # for a pair and a vector, or a pair and a node in λ
_PER_WAVE = 20  # for a point and a node
_PER_LAYER = 8  # and node
PER_HEAD_NODE = 500  # in the FMM, for a vector and a layer that holds points
_NODES_PER_PANEL = 50  # of the head, on both halves of its contour
# Wavenumber integration has fewer of those, and more at the ends.
_EVEN_NODES_PER_PANEL, _NODES_AT_ENDS = 12, 600
_PER_SINGLE_TERM, _PER_SOURCE = 5, 500  # and node
SPARSEST_TABLE = 16  # rows times columns, over the pairs; a matrix product is about so much faster than single sums


def head_nodes(layers: Layers, width: float, tolerance: float) -> int:
    return _NODES_PER_PANEL * (1 + contours.head_panels(layers, contours.USUAL, width, tolerance))


def of_reaction(layers: Layers, tolerance: float, targets: int, sources: int, width: float) -> float:
    """As a matrix, pair by pair."""
    pairs, nodes = targets * sources, head_nodes(layers, width, tolerance)
    return pairs * _PER_PAIR_AND_DIGIT * -math.log10(tolerance) + nodes * (
        pairs * PER_PRODUCT_TERM + (targets + sources) * _PER_WAVE
    )


def of_responses(layers: Layers, tolerance: float, width: float) -> float:
    """The medium's own part in a matrix or in the FMM."""
    return head_nodes(layers, width, tolerance) * layers.count * _PER_LAYER


def of_integration(layers: Layers, tolerance: float, targets: np.ndarray, sources: int, width: float) -> float:
    """Wavenumber integration, for complex targets."""
    rows, columns = len(np.unique(targets.imag)), len(np.unique(targets.real))
    nodes = head_nodes(layers, width, tolerance) * _EVEN_NODES_PER_PANEL / _NODES_PER_PANEL + _NODES_AT_ENDS
    sums = min(rows * columns * PER_PRODUCT_TERM, len(targets) * _PER_SINGLE_TERM)
    return nodes * (layers.count * _PER_LAYER + sources * (_PER_SOURCE + (rows + columns) * _PER_WAVE + sums))
