"""Larger cases from a given one, for weak scaling."""

from dataclasses import replace

import numpy as np

from distbie.problem.case import Case


def side_by_side(case: Case, count: int) -> Case:
    """With `count` copies of the obstacles in a row, half a typical obstacle apart."""
    layout = case.layout
    period = layout.high.real.max() - layout.low.real.min() + 0.5 * np.median((layout.high - layout.low).real)
    copies = []
    for shift in period * np.arange(count)[:, None] * [1, 0]:
        for scatterer in case.scatterers:
            key = "center" if hasattr(scatterer.shape, "center") else "vertices"
            copies.append(
                replace(scatterer, shape=replace(scatterer.shape, **{key: getattr(scatterer.shape, key) + shift}))
            )
    return replace(case, scatterers=copies)
