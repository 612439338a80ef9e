"""A study that the model runs, on ranks that are not there."""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from distbie.api import session
from distbie.native.floats import TINY
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.scaling.copies import grown
from distbie.scaling.rehearsal import Network, Stretches
from distbie.scaling.report import Row, publish
from distbie.scaling.whole import Whole, rehearsed, strongly_extended, weakly_extended

_CHARTS = {
    "predicted efficiency": ["efficiency", "per_unknown", "product_efficiency"],
    "predicted seconds per solve": ["solve_s", "working_s", "talking_s"],
    "predicted seconds per product": ["product_s", "compute_s", "messages_s"],
    "most messages sent by a rank in a product": ["messages_per_rank"],
    "most bytes sent by a rank in a product": ["sent_bytes_per_rank"],
}


class Study(NamedTuple):
    cases: dict[int, Case]  # for each count of ranks, ascending; in a strong study they are all the same
    grow: str | None
    network: Network
    most_rehearsed: int  # ranks
    takes: int  # of each rehearsal

    @property
    def least(self) -> int:
        return min(self.cases)

    def case_on(self, ranks: int) -> Case:
        unit = self.cases[self.least]
        return self.cases.get(ranks) or (grown(unit, self.grow, ranks // self.least) if self.grow else unit)


def predict(folder: Path, name: str, study: Study, tell: Callable[[str], None]) -> None:
    most, least = min(study.most_rehearsed, max(study.cases)), study.least if study.grow else 1
    if study.grow:  # it needs whole copies, and two sizes to extend from
        most = min(max(most // least, 2) * least, max(study.cases))
    session.require_room(Comm(), study.case_on(most))
    twice = min(2 * least, most)  # only its counts are used, for it has to load the kernels
    second = _rehearsed(study, {least, twice}, 1, tell)[twice]
    found = _rehearsed(study, {least, most, *(ranks for ranks in study.cases if ranks <= most)}, study.takes, tell)
    for ranks in study.cases.keys() - found.keys():
        first, sample = found[least], found[most]
        found[ranks] = (
            weakly_extended(first, second, sample, ranks) if study.grow else strongly_extended(first, sample, ranks)
        )
    title = f"a model's prediction for {name}: {study.network.latency:g} s latency, {study.network.bandwidth:g} B/s"
    publish(
        folder / "prediction", title, [_row_of(found[ranks], found[least], study) for ranks in study.cases], _CHARTS
    )


def _rehearsed(study: Study, counts: set[int], takes: int, tell: Callable[[str], None]) -> dict[int, Whole]:
    """Other loads on the machine come and go, so the counts of ranks take turns."""
    found, stretches = {}, defaultdict[int, Stretches](dict)
    for ranks in sorted(counts) * takes:
        tell(f"rehearsing {ranks} rank{'s' * (ranks > 1)}")
        found[ranks] = rehearsed(study.case_on(ranks), ranks, study.network, stretches[ranks])
    return found


def _row_of(whole: Whole, first: Whole, study: Study) -> Row:
    """`per_unknown` allows for a weak study's meshes, which get finer."""
    share = 1 if study.grow else first.ranks / whole.ranks
    own, of_first = (study.network.point_to_point(each.messages, each.sent_bytes) for each in (whole, first))
    return {
        "ranks": whole.ranks,
        "by": "rehearsal" if whole.is_rehearsed else "extension",
        "unknowns": whole.unknowns,
        "solve_s": whole.seconds,
        "efficiency": first.seconds / whole.seconds * share,
        "per_unknown": (first.seconds / first.per_rank) / (whole.seconds / whole.per_rank),
        "working_s": whole.working,
        "talking_s": whole.talking,
        "product_s": whole.computing + own,
        "product_efficiency": (first.computing + of_first) / max(whole.computing + own, TINY) * share,
        "compute_s": whole.computing,
        "messages_s": own,
        "imbalance": whole.imbalance,
        "most_elements": math.ceil(whole.elements),
        "messages_per_rank": round(whole.messages),
        "sent_bytes_per_rank": round(whole.sent_bytes),
    }
