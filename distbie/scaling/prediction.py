"""A study that the model runs, on ranks that are not there."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from distbie.api import session
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.scaling import growth
from distbie.scaling.copies import grown, shifts_of
from distbie.scaling.model import Model
from distbie.scaling.rehearsal import Network, Stretches
from distbie.scaling.report import Row, publish
from distbie.scaling.whole import Whole, plane_scene, rehearsed, strongly_extended, weakly_extended
from distbie.solver import memory
from distbie.solver.meshing import count_unknowns

_CHARTS = {
    "predicted efficiency": ["efficiency", "per_unknown", "product_efficiency"],
    "predicted seconds per solve": ["solve_s", "working_s", "talking_s"],
    "predicted seconds per product": ["product_s", "compute_s", "messages_s", "sums_s"],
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
    wholes = _Wholes(study, tell)
    rows = [_row_of(wholes.on(ranks), wholes.first, study) for ranks in study.cases]
    rows = [row | of_product for row, of_product in zip(rows, _products(study, tell))]
    title = f"a model's prediction for {name}: {study.network.latency:g} s latency, {study.network.bandwidth:g} B/s"
    publish(folder / "prediction", title, rows, _CHARTS)


class _Wholes:
    def __init__(self, study: Study, tell: Callable[[str], None]) -> None:
        self._study, self._tell, self._unit = study, tell, study.cases[study.least]
        most = min(study.most_rehearsed, max(study.cases))
        if study.grow:  # it needs whole copies, and two sizes to extend from
            most = min(max(most // study.least, 2) * study.least, max(study.cases))
        self._sampled, self._least = most, study.least if study.grow else 1
        session.require_room(Comm(), study.case_on(self._sampled))
        second = min(2 * self._least, self._sampled)  # only its counts are used, for it has to load the kernels
        self._second = self._rehearsed(sorted({self._least, second}), takes=1)[second]
        counts = {self._least, self._sampled, *(ranks for ranks in study.cases if ranks <= self._sampled)}
        self._found = self._rehearsed(sorted(counts), study.takes)
        self.first, self._sample = self._found[self._least], self._found[self._sampled]

    def _rehearsed(self, counts: list[int], takes: int) -> dict[int, Whole]:
        """Other loads on the machine come and go, so the counts of ranks take turns."""
        found, stretches = {}, defaultdict[int, Stretches](dict)
        for ranks in counts * takes:
            self._tell(f"rehearsing {ranks} rank{'s' * (ranks > 1)}")
            found[ranks] = rehearsed(self._study.case_on(ranks), ranks, self._study.network, stretches[ranks])
        return found

    def on(self, ranks: int) -> Whole:
        if ranks in self._found:
            return self._found[ranks]
        if not self._study.grow:
            return strongly_extended(self.first, self._sample, ranks)
        if self._study.grow == "mesh":
            return weakly_extended(self.first, self._second, self._sample, ranks, 1, 0)
        self._tell(f"extending that to {ranks} ranks")
        copies, sampled = ranks // self.first.ranks, self._sampled // self.first.ranks
        few, many = (growth.unknowns_among(self._unit, n * len(self._unit.layout.outlines)) for n in (sampled, copies))
        added = self._more_for_the_top(ranks) + self._per_copy * (copies - sampled)
        return weakly_extended(self.first, self._second, self._sample, ranks, many / few, added)

    def _more_for_the_top(self, ranks: int) -> float:
        """Seconds on each rank. Products run at the sample's rate, unless that is too narrow to have a top level."""
        narrow, products = self._top, self._sample.products
        wide = growth.top_cost(self._unit, shifts_of(self._unit, ranks // self.first.ranks), is_timed=not narrow.flops)
        if narrow.flops:
            wide = wide._replace(product=narrow.product * wide.flops / narrow.flops)
        return max(wide.seconds(products) / ranks - narrow.seconds(products) / self._sampled, 0)

    @cached_property
    def _top(self) -> growth.TopCost:
        return growth.top_cost(self._unit, shifts_of(self._unit, self._sampled // self.first.ranks), is_timed=True)

    @cached_property
    def _per_copy(self) -> float:
        """The seconds that each copy of the obstacles costs every rank."""
        few, many = map(growth.repeated_seconds, (self._unit, self._study.case_on(self._sampled)))
        return max(many - few, 0) / (self._sampled // self.first.ranks - 1)


def _row_of(whole: Whole, first: Whole, study: Study) -> Row:
    """`per_unknown` allows for a weak study's meshes, which get finer."""
    per_unknown = (first.seconds * first.ranks / first.unknowns) / (whole.seconds * whole.ranks / whole.unknowns)
    return {
        "ranks": whole.ranks,
        "by": "rehearsal" if whole.is_rehearsed else "extension",
        "unknowns": whole.unknowns,
        "solve_s": whole.seconds,
        "efficiency": first.seconds / whole.seconds * (1 if study.grow else first.ranks / whole.ranks),
        "per_unknown": per_unknown,
        "working_s": whole.working,
        "talking_s": whole.talking,
    }


def _products(study: Study, tell: Callable[[str], None]) -> list[Row]:
    """They are counted on the whole operator, and are blank where that does not fit on this process."""
    rows: list[Row] = []
    for ranks, case in study.cases.items():
        if study.grow or not rows:
            try:
                memory.require_room_for(Comm(), case.highest_scene, case.solver, count_unknowns(case))
            except memory.TooLarge:
                if not rows:
                    raise
                rows.append(dict.fromkeys(rows[0]))
                continue
            tell(f"counting one product{f' on {ranks} ranks' * bool(study.grow)}")
            model = Model(plane_scene(case), case.solver)
        rows.append(model.predict(ranks, *study.network))
        if study.grow:
            rows[-1]["product_efficiency"] = rows[0]["product_s"] / rows[-1]["product_s"]
    return rows
