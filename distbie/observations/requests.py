"""The observations that a case's [output] asks for."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from distbie.observations.far_field import FarField
from distbie.observations.fields import Fields
from distbie.observations.observation import Observation
from distbie.problem.requests import Output


class Request(NamedTuple):
    key: str  # of [output], which is also its group in a result
    length: int  # how many entries
    part: Callable[[slice], Observation]  # a run of them; a whole grid is never on one rank

    @classmethod
    def of(cls, key: str, whole: Observation) -> "Request":
        return cls(key, len(whole.entries), whole.only)


def requests_of(output: Output) -> list[Request]:
    found = [
        Request(key, count, partial(_fields_in, points_in)) for key, (count, points_in) in output.point_sets.items()
    ]
    return found + [Request.of("far_field", FarField(np.array(output.far_field)))] * bool(output.far_field)


def _fields_in(points_in: Callable, part: slice) -> Fields:
    return Fields.at(points_in(part))
