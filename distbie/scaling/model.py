"""What one product would cost on any number of ranks, worked out on one.

The interaction lists do not depend on the number of ranks. So the real lists and the real partition give each rank's
work, messages and bytes exactly; only the step from those to seconds is a model.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distbie.equations.background import kernel_for
from distbie.fmm.cloud import Cloud
from distbie.fmm.multipoles import is_crowded, keepers
from distbie.green.function import FREE
from distbie.mesh.elements import Sheets, centres, modelled_work
from distbie.native.indices import distinct, owners, runs
from distbie.operators.potential import Potential
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import Flow
from distbie.parallel.hilbert import key_range
from distbie.parallel.partition import Partition
from distbie.problem.requests import Settings
from distbie.problem.scene import Scene
from distbie.solver.krylov.choice import scipy_gmres
from distbie.solver.meshing import first_accuracy, first_mesh
from distbie.solver.system import System
from distbie.solver.watcher import Watcher


@dataclass(frozen=True)
class Counts:
    """Per rank, in one product. What is sent includes `summed_bytes`, which go through one sum over all ranks."""

    elements: np.ndarray
    seconds: np.ndarray
    sent_messages: np.ndarray
    sent_bytes: np.ndarray
    received_messages: np.ndarray
    received_bytes: np.ndarray
    summed_bytes: int


class Model:
    def __init__(self, scene: Scene, settings: Settings) -> None:
        self._scene, self._mesh = scene, first_mesh(Comm(), scene, settings)
        kernel = kernel_for(scene, first_accuracy(settings))
        system = System(scene, self._mesh, kernel, replace(settings, preconditioner="none"), scipy_gmres, Watcher())
        self._potential, mesh = system.potential, self._mesh
        self._sources = Sheets.of(mesh.elements, scene.inner_region).unknowns(mesh.order)
        self._alone = _Run(self._potential, mesh.partition, np.zeros(mesh.unknowns, np.int64), self._sources)
        for repeat in range(4):
            system.product(np.ones((1, self._mesh.unknowns), complex))
            if repeat == 0:
                self._potential.plan.seconds.clear()
        self._seconds = {stage: seconds / 3 for stage, seconds in self._potential.plan.seconds.items()}

    def predict(self, ranks: int, latency: float, bandwidth: float) -> dict[str, Any]:
        """No credit is taken for messages that overlap work."""
        counts = self.count(ranks)
        messages = np.maximum(counts.sent_messages, counts.received_messages)
        talking = (
            latency * messages + np.maximum(counts.sent_bytes - counts.summed_bytes, counts.received_bytes) / bandwidth
        )
        sums = (2 * latency * np.ceil(np.log2(ranks)) + 2 * counts.summed_bytes / bandwidth) * (counts.summed_bytes > 0)
        seconds = float((counts.seconds + talking).max() + sums)
        return {
            "ranks": ranks,
            "product_s": seconds,
            "efficiency": sum(self._seconds.values()) / (ranks * seconds),
            "compute_s": float(counts.seconds.max()),
            "messages_s": float(talking.max()),
            "sums_s": float(sums),
            "imbalance": float(counts.seconds.max() / counts.seconds.mean()),
            "most_elements": int(counts.elements.max()),
            "messages_per_rank": int(counts.sent_messages.max()),
            "sent_bytes_per_rank": int(counts.sent_bytes.max()),
            "unknowns": self._mesh.unknowns,
        }

    def count(self, ranks: int) -> Counts:
        mesh = self._mesh
        keys = mesh.partition.lattice.keys(centres(mesh.elements))
        partition = Partition.balanced(
            Comm(), mesh.partition.lattice, keys, modelled_work(self._scene.layers, mesh.elements), mesh.leaf, ranks
        )
        owner = partition.owner(keys)
        run = _Run(self._potential, partition, np.repeat(owner, mesh.order), self._sources)
        # Work that several ranks repeat, for the boxes that they share, counts on each of them.
        seconds = sum(
            time * run.work(stage) / max(self._alone.work(stage).sum(), 1) for stage, time in self._seconds.items()
        )
        traffic = np.sum([_traffic(*flow, ranks) for flow in run.flows], axis=0)
        traffic[:2] += np.array([[run.summed_bytes > 0], [run.summed_bytes]])
        return Counts(np.bincount(owner, minlength=ranks), np.asarray(seconds), *traffic, run.summed_bytes)  # type: ignore[call-arg]


class _Run:
    """The work and the exchanges of a plan that was made on one process, under another partition."""

    def __init__(self, potential: Potential, partition: Partition, holder: np.ndarray, sources: np.ndarray) -> None:
        """`holder` is the rank of each unknown, and `sources` the unknown behind each source."""
        self._plan = plan = potential.plan
        self._partition, self._ranks = partition, len(partition.cuts) - 1
        self._target_rank, self._source_rank = partition.owner(plan.targets.keys), partition.owner(plan.sources.keys)
        self._work: dict[str, np.ndarray] = {}
        self.flows: list[Flow] = [
            (_in_cloud(plan.sources, holder[sources]), self._source_rank, 1),
            (self._target_rank, _in_cloud(plan.targets, holder), 1),
        ]
        self._near_field()
        self.summed_bytes = self._translations()
        self._top_level()
        if correction := potential.correction:
            rank, order = self._target_rank[correction.rows], correction.values.shape[1]
            links = distinct(rank, correction.sheets)[0]
            self.flows.append((holder[correction.elements[links] * order], rank[links], order))
            self._add_work("correction", rank)

    def work(self, stage: str) -> np.ndarray:
        """(ranks,) in units of the stage's own. Stages that are not counted go by the number of targets."""
        return self._work[stage] if stage in self._work else np.bincount(self._target_rank, minlength=self._ranks)

    def _add_work(self, stage: str, rank: np.ndarray, amounts: np.ndarray | None = None) -> None:
        self._work[stage] = np.bincount(rank, amounts, self._ranks)

    def _near_field(self) -> None:
        plan, lists, source_rank = self._plan, self._plan.lists, self._source_rank
        pair, rank, share = _visits(plan.targets, self._target_rank, lists.targets, lists.near["target"])
        box = lists.near["source"][pair]
        start, count = plan.sources.local(lists.sources)
        links = distinct(rank, lists.near["target"][pair], box)[0]
        self._add_work("near field", rank[links], (share * count[box])[links])
        links = distinct(rank, box)[0]
        rank, box = rank[links], box[links]
        remote = (source_rank[start[box]] != rank) | (source_rank[start[box] + count[box] - 1] != rank)
        points, rank = runs(start[box[remote]], count[box[remote]]), np.repeat(rank[remote], count[box[remote]])
        ghosts = distinct(rank, points)[0]
        self.flows.append((source_rank[points[ghosts]], rank[ghosts], 1))

    def _translations(self) -> int:
        """Returns the bytes of the multipoles that are summed over all ranks."""
        plan, lists, partition = self._plan, self._plan.lists, self._partition
        pair, rank, _ = _visits(plan.targets, self._target_rank, lists.targets, lists.far["target"])
        wanted, box = np.unique(lists.far["source"][pair], return_inverse=True)
        boxes, free = lists.sources[wanted], lists.far["target_face"][pair] == FREE
        sizes = 2 * plan.kernel.orders(partition.lattice.width(boxes["level"]), boxes["region"]) + 1
        self._add_work("free translations", rank[free], sizes[box[free]] ** 2)
        self._add_work("reaction translations", rank[~free])
        links = distinct(box, rank)[0]
        box, rank = box[links], rank[links]
        keeper, crowded = keepers(partition, boxes), is_crowded(np.bincount(box), self._ranks)
        self.flows.append((keeper[box], rank, sizes[box] * ~crowded[box]))
        box, sharer = partition.sharers(*key_range(boxes["cell"], boxes["level"]))
        self.flows.append((sharer, keeper[box], sizes[box] * ~crowded[box]))
        return 16 * int(sizes[crowded].sum())

    def _top_level(self) -> None:
        plan, top = self._plan, self._plan.top
        holdings = [
            _visits(cloud, rank, boxes, np.arange(len(boxes)))[:2]
            for cloud, rank, boxes in (
                (plan.sources, self._source_rank, top.source_boxes),
                (plan.targets, self._target_rank, top.target_boxes),
            )
        ]
        self.flows += top.flows(holdings, self._ranks)
        self._add_work("top level", np.concatenate([rank for _, rank in holdings]))


def _in_cloud(cloud: Cloud, given: np.ndarray) -> np.ndarray:
    return cloud.from_given(given[None].astype(complex), len(cloud))[0].real.astype(np.int64)


def _visits(
    cloud: Cloud, rank_of_point: np.ndarray, boxes: np.ndarray, box_of_pair: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pair and each rank with points in its box: the pair, the rank, and how many points."""
    edges = np.flatnonzero(np.diff(rank_of_point, prepend=-1, append=-1))
    start, count = (part[box_of_pair] for part in cloud.local(boxes))
    first = np.searchsorted(edges, start, "right") - 1
    spans = np.searchsorted(edges, start + count) - first
    pair, run = owners(spans), runs(first, spans)
    return (
        pair,
        rank_of_point[edges[run]],
        np.minimum(edges[run + 1], (start + count)[pair]) - np.maximum(edges[run], start[pair]),
    )


def _traffic(senders: np.ndarray, receivers: np.ndarray, numbers: Any, ranks: int) -> np.ndarray:
    """(4, ranks) messages and bytes sent, then received."""
    size = 16 * np.broadcast_to(numbers, senders.shape)
    real = (senders != receivers) & (size > 0)
    senders, receivers, size = senders[real], receivers[real], size[real]
    messages = distinct(senders, receivers)[0]
    tallies = [
        (np.bincount(side[messages], minlength=ranks), np.bincount(side, size, ranks)) for side in (senders, receivers)
    ]
    return np.concatenate(tallies).astype(np.int64)
