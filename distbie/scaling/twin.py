"""The work and the messages of a plan that was made on one process, as another partition would share them out.

This is the twin of the exchanges in fmm/ and operators/, which are built from what each rank holds and so cannot be
run for thousands of ranks on one. It must follow every change to them; a test holds its counts equal to real runs'.
"""

from typing import NamedTuple

import numpy as np

from distbie.fmm.cloud import Cloud
from distbie.fmm.multipoles import is_crowded, keepers
from distbie.fmm.top.head import Head
from distbie.fmm.top.strips import Sides, Strips, slots
from distbie.fmm.top.sweep import Queue, Sweep
from distbie.green.pieces import FREE
from distbie.native.indices import distinct, holders, join, owners, run_edges, runs
from distbie.operators.potential import Correction, Potential
from distbie.parallel.exchange import COMPLEX_BYTES
from distbie.parallel.hilbert import key_range
from distbie.parallel.partition import Partition


class Flow(NamedTuple):
    """The entries of one exchange. All those between two ranks make one message."""

    senders: np.ndarray
    receivers: np.ndarray
    numbers: np.ndarray | int  # complex ones, in each entry


class _Visits(NamedTuple):
    """For each of some boxes, each rank that has points in it."""

    box: np.ndarray  # its place in the list
    rank: np.ndarray
    points: np.ndarray  # how many


class Twin:
    def __init__(self, potential: Potential, partition: Partition, holder: np.ndarray, sources: np.ndarray) -> None:
        """`holder` is the rank of each unknown, and `sources` the unknown behind each source."""
        self._plan = plan = potential.plan
        self._partition, self._ranks = partition, len(partition.cuts) - 1
        self._target_rank = partition.owner(plan.targets.keys)
        self._source_rank = partition.owner(plan.sources.keys)
        self._work: dict[str, np.ndarray] = {}
        self.flows = [
            Flow(plan.sources.in_own_order(holder[sources]), self._source_rank, 1),
            Flow(self._target_rank, plan.targets.in_own_order(holder), 1),
        ]
        self._near_field()
        self.summed_bytes = self._translations()
        self._top_level()
        if potential.correction:
            self._correction(potential.correction, holder)

    def work(self, stage: str) -> np.ndarray:
        """(ranks,) in units of the stage's own. Stages that are not counted go by the number of targets."""
        return self._work[stage] if stage in self._work else np.bincount(self._target_rank, minlength=self._ranks)

    def _add_work(self, stage: str, rank: np.ndarray, amounts: np.ndarray | None = None) -> None:
        self._work[stage] = np.bincount(rank, amounts, self._ranks)

    def _near_field(self) -> None:
        plan, lists, source_rank = self._plan, self._plan.lists, self._source_rank
        pair, rank, rows = _visits(plan.targets, self._target_rank, lists.targets, lists.near["target"])
        box = lists.near["source"][pair]
        start, count = plan.sources.local(lists.sources)
        links = distinct(rank, lists.near["target"][pair], box)[0]
        self._add_work("near field", rank[links], (rows * count[box])[links])

        wanted = distinct(rank, box)[0]
        rank, box = rank[wanted], box[wanted]
        remote = (source_rank[start[box]] != rank) | (source_rank[start[box] + count[box] - 1] != rank)
        rank, box = rank[remote], box[remote]
        points, asker = runs(start[box], count[box]), np.repeat(rank, count[box])
        ghosts = distinct(asker, points)[0]
        self.flows.append(Flow(source_rank[points[ghosts]], asker[ghosts], 1))

    def _translations(self) -> int:
        """Returns the bytes of the multipoles that are summed over all ranks."""
        plan, lists, partition = self._plan, self._plan.lists, self._partition
        pair, rank, _ = _visits(plan.targets, self._target_rank, lists.targets, lists.far["target"])
        wanted, box = np.unique(lists.far["source"][pair], return_inverse=True)
        boxes = lists.sources[wanted]
        sizes = 2 * plan.kernel.orders(partition.lattice.width(boxes["level"]), boxes["region"]) + 1
        free = lists.far["target_face"][pair] == FREE
        self._add_work("free translations", rank[free], sizes[box[free]] ** 2)
        self._add_work("reaction translations", rank[~free])

        asked = distinct(box, rank)[0]
        box, rank = box[asked], rank[asked]
        keeper = keepers(partition, boxes)
        crowded = is_crowded(np.bincount(box), self._ranks)
        self.flows.append(Flow(keeper[box], rank, sizes[box] * ~crowded[box]))
        box, sharer = partition.sharers(*key_range(boxes["cell"], boxes["level"]))
        self.flows.append(Flow(sharer, keeper[box], sizes[box] * ~crowded[box]))
        return COMPLEX_BYTES * int(sizes[crowded].sum())

    def _top_level(self) -> None:
        plan, top = self._plan, self._plan.top
        sources = _visits(plan.sources, self._source_rank, top.source_boxes, np.arange(len(top.source_boxes)))
        targets = _visits(plan.targets, self._target_rank, top.target_boxes, np.arange(len(top.target_boxes)))
        self._add_work("top level", np.concatenate([sources.rank, targets.rank]))
        for part in top.parts:
            tables = Sides(_slots(part.strips.sources, sources), _slots(part.strips.targets, targets))
            if isinstance(part, Head):
                self.flows += _head_flows(part, tables, self._ranks)
            else:
                self.flows += _sweep_flows(part, tables, self._ranks)

    def _correction(self, correction: Correction, holder: np.ndarray) -> None:
        rank, order = self._target_rank[correction.rows], correction.values.shape[1]
        visits = distinct(rank, correction.sheets)[0]
        self.flows.append(Flow(holder[correction.elements[visits] * order], rank[visits], order))
        self._add_work("correction", rank)


def _visits(cloud: Cloud, rank_of_point: np.ndarray, boxes: np.ndarray, chosen: np.ndarray) -> _Visits:
    """For boxes[chosen], which may repeat."""
    edges = run_edges(rank_of_point)
    start, count = (part[chosen] for part in cloud.local(boxes))
    first = holders(edges, start)
    spans = np.searchsorted(edges, start + count) - first
    box, run = owners(spans), runs(first, spans)
    points = np.minimum(edges[run + 1], (start + count)[box]) - np.maximum(edges[run], start[box])
    return _Visits(box, rank_of_point[edges[run]], points)


def _slots(strips: Strips, held: _Visits) -> np.ndarray:
    """What `strips.table` would be."""
    visit, port = join(strips.box, held.box, held.box)
    table = slots(held.rank[visit], strips.strip[port], strips.face[port])
    return table[distinct(table["rank"], table["strip"], table["face"])[0]]


def _head_flows(head: Head, tables: Sides[np.ndarray], ranks: int) -> list[Flow]:
    def rising(table: np.ndarray) -> list[Flow]:
        flows = []
        for step in head.butterfly.steps(table, ranks):
            links = step.links(np.arange(step.above.cuts[-1]))
            lower, upper = holders(step.below.cuts, links.below), holders(step.above.cuts, links.above)
            once = distinct(upper, links.below)[0]
            flows.append(Flow(lower[once], upper[once], head.nodes))
        return flows

    falling = [Flow(flow.receivers, flow.senders, flow.numbers) for flow in rising(tables.targets)]
    return rising(tables.sources) + falling


def _sweep_flows(sweep: Sweep, tables: Sides[np.ndarray], ranks: int) -> list[Flow]:
    queue = Queue(tables, sweep.direction, ranks)
    return [
        Flow(tables.sources["rank"], queue.places.sources.worker, sweep.nodes),
        Flow(queue.places.targets.worker, tables.targets["rank"], sweep.nodes),
        *(Flow(queue.workers[:-hop], queue.workers[hop:], sweep.lines * sweep.nodes) for hop in queue.hops),
    ]
