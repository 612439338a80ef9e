"""What one product would cost on any number of ranks, worked out on one.

The interaction lists do not depend on the number of ranks. So the real lists and the real partition give each rank's
work, messages and bytes exactly; only the step from those to seconds is a model.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distbie.boundary.elements import Sheets, centres, modelled_work
from distbie.fmm.cloud import Cloud
from distbie.fmm.multipoles import is_crowded, keepers
from distbie.native.indices import distinct, owners, runs
from distbie.parallel.comm import Comm
from distbie.parallel.hilbert import key_range
from distbie.parallel.partition import Partition
from distbie.problem.requests import Settings
from distbie.problem.scene import Scene
from distbie.solver.background import kernel_for
from distbie.solver.krylov import scipy_gmres
from distbie.solver.meshing import first_accuracy, first_mesh
from distbie.solver.system import System
from distbie.solver.watcher import Watcher


@dataclass(frozen=True)
class Counts:
    """Per rank, in one product. What is sent includes `summed_bytes`, which go through two sums over all ranks."""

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
        self._plan, self._correction = system.potential.plan, system.potential.correction
        for repeat in range(4):
            system.product(np.ones((1, self._mesh.unknowns), complex))
            if repeat == 0:
                self._plan.seconds.clear()
        self._seconds = {stage: seconds / 3 for stage, seconds in self._plan.seconds.items()}

    def predict(self, ranks: int, latency: float, bandwidth: float) -> dict[str, Any]:
        """No credit is taken for messages that overlap work."""
        counts = self.count(ranks)
        messages = np.maximum(counts.sent_messages, counts.received_messages)
        talking = (
            latency * messages + np.maximum(counts.sent_bytes - counts.summed_bytes, counts.received_bytes) / bandwidth
        )
        sums = (4 * latency * np.ceil(np.log2(ranks)) + 2 * counts.summed_bytes / bandwidth) * (counts.summed_bytes > 0)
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
        }

    def count(self, ranks: int) -> Counts:
        mesh, plan, lists = self._mesh, self._plan, self._plan.lists
        keys = mesh.partition.lattice.keys(centres(mesh.elements))
        partition = Partition.balanced(
            Comm(), mesh.partition.lattice, keys, modelled_work(self._scene.layers, mesh.elements), mesh.leaf, ranks
        )
        holder = np.repeat(partition.owner(keys), mesh.order)  # of each unknown
        target_rank, source_rank = partition.owner(plan.targets.keys), partition.owner(plan.sources.keys)
        unknown_of_source = Sheets.of(mesh.elements, self._scene.inner_region).unknowns(mesh.order)
        # Each flow is one exchange of the plan: senders, receivers, and how many numbers.
        flows: list[tuple[np.ndarray, np.ndarray, Any]] = [
            (_in_cloud(plan.sources, holder[unknown_of_source]), source_rank, 1),
            (target_rank, _in_cloud(plan.targets, holder), 1),
        ]

        pair, rank, share = _visits(plan.targets, target_rank, lists.targets, lists.near["target"])
        box = lists.near["source"][pair]
        start, count = plan.sources.local(lists.sources)
        links = distinct(rank, lists.near["target"][pair], box)[0]
        work: dict[str, np.ndarray] = {"near field": np.bincount(rank[links], (share * count[box])[links], ranks)}
        links = distinct(rank, box)[0]
        rank, box = rank[links], box[links]
        remote = (source_rank[start[box]] != rank) | (source_rank[start[box] + count[box] - 1] != rank)
        points, rank = runs(start[box[remote]], count[box[remote]]), np.repeat(rank[remote], count[box[remote]])
        ghosts = distinct(rank, points)[0]
        flows.append((source_rank[points[ghosts]], rank[ghosts], 1))

        pair, rank, _ = _visits(plan.targets, target_rank, lists.targets, lists.far["target"])
        free = lists.far["target_face"][pair] < 0
        work["free translations"], work["reaction translations"] = (
            np.bincount(rank[kind], minlength=ranks) for kind in (free, ~free)
        )
        links = distinct(lists.far["source"][pair], rank)[0]
        wanted, box = np.unique(lists.far["source"][pair[links]], return_inverse=True)
        boxes, rank = lists.sources[wanted], rank[links]
        sizes = 2 * plan.kernel.orders(partition.lattice.width(boxes["level"]), boxes["region"]) + 1
        keeper, crowded = keepers(partition, boxes), is_crowded(np.bincount(box), ranks)
        flows.append((keeper[box], rank, sizes[box] * ~crowded[box]))
        box, sharer = partition.sharers(*key_range(boxes["cell"], boxes["level"]))
        flows.append((sharer, keeper[box], sizes[box] * ~crowded[box]))

        if self._correction:
            rank = target_rank[self._correction.rows]
            links = distinct(rank, self._correction.sheets)[0]
            flows.append((holder[self._correction.elements[links] * mesh.order], rank[links], mesh.order))
            work["correction"] = np.bincount(rank, minlength=ranks)
        work["top level"], nodes = np.ones(ranks), np.bincount(target_rank, minlength=ranks)
        seconds = sum(
            time * work.get(stage, nodes) / max(work.get(stage, nodes).sum(), 1)
            for stage, time in self._seconds.items()
        )
        traffic = np.sum([_traffic(*flow, ranks) for flow in flows], axis=0)
        summed = [plan.top.summed_bytes, 16 * int(sizes[crowded].sum())] if ranks > 1 else [0, 0]
        traffic[:2] += np.array([[2 * (summed[0] > 0) + (summed[1] > 0)], [sum(summed)]])
        return Counts(np.bincount(partition.owner(keys), minlength=ranks), np.asarray(seconds), *traffic, sum(summed))  # type: ignore[call-arg]


def _in_cloud(cloud: Cloud, given: np.ndarray) -> np.ndarray:
    return cloud.from_given(given[None].astype(complex), len(cloud))[0].real.astype(np.int64)


def _visits(
    cloud: Cloud, rank_of_point: np.ndarray, boxes: np.ndarray, box_of_pair: np.ndarray
) -> tuple[np.ndarray, ...]:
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
