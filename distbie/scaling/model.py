"""What one product would cost on any number of ranks, worked out on one.

The interaction lists do not depend on the number of ranks. So the real lists and the real partition give each rank's
work, messages and bytes exactly; only the step from those to seconds is a model.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distbie.mesh.elements import Sheets, centres, modelled_work
from distbie.native.indices import distinct
from distbie.operators.potential import Potential, kernel_for
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import COMPLEX_BYTES
from distbie.parallel.partition import Partition
from distbie.problem.requests import Settings
from distbie.problem.scene import Scene
from distbie.scaling.twin import Flow, Twin
from distbie.solver.meshing import first_accuracy, first_mesh

_TIMED_PRODUCTS = 6  # the least time of each stage counts, since other loads on the machine only add to it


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
        self._scene = scene
        self._mesh = mesh = first_mesh(Comm(), scene, settings)
        kernel = kernel_for(scene, first_accuracy(settings))
        self._potential = Potential(kernel, scene, mesh, mesh.nodes, mesh.partition, settings.scheme == "panel")
        self._seconds = _seconds_per_stage(self._potential, mesh.unknowns)
        self._sources = Sheets.of(mesh.elements).unknowns(mesh.order)
        self._alone = Twin(self._potential, mesh.partition, np.zeros(mesh.unknowns, np.int64), self._sources)

    def predict(self, ranks: int, latency: float, bandwidth: float) -> dict[str, Any]:
        """No credit is taken for messages that overlap work."""
        counts = self.count(ranks)
        messages = np.maximum(counts.sent_messages, counts.received_messages)
        volume = np.maximum(counts.sent_bytes - counts.summed_bytes, counts.received_bytes)
        talking = latency * messages + volume / bandwidth
        sums = 0.0
        if counts.summed_bytes:  # as a reduction and then a broadcast
            sums = 2 * (latency * np.ceil(np.log2(ranks)) + counts.summed_bytes / bandwidth)
        seconds = float((counts.seconds + talking).max() + sums)
        return {
            "product_s": seconds,
            "product_efficiency": sum(self._seconds.values()) / (ranks * seconds),
            "compute_s": float(counts.seconds.max()),
            "messages_s": float(talking.max()),
            "sums_s": float(sums),
            "imbalance": float(counts.seconds.max() / counts.seconds.mean()),
            "most_elements": int(counts.elements.max()),
            "messages_per_rank": int(counts.sent_messages.max()),
            "sent_bytes_per_rank": int(counts.sent_bytes.max()),
        }

    def count(self, ranks: int) -> Counts:
        mesh, lattice = self._mesh, self._mesh.partition.lattice
        keys = lattice.keys(centres(mesh.elements))
        work = modelled_work(self._scene.layers, mesh.elements)
        partition = Partition.balanced(Comm(), lattice, keys, work, mesh.leaf, ranks)
        owner = partition.owner(keys)
        twin = Twin(self._potential, partition, np.repeat(owner, mesh.order), self._sources)
        # Work that several ranks repeat, for the boxes that they share, counts on each of them.
        seconds = [
            time * twin.work(stage) / max(self._alone.work(stage).sum(), 1) for stage, time in self._seconds.items()
        ]
        sent, received = np.sum([_traffic(flow, ranks) for flow in twin.flows], axis=0)
        return Counts(
            elements=np.bincount(owner, minlength=ranks),
            seconds=np.sum(seconds, axis=0),
            sent_messages=sent[0] + (twin.summed_bytes > 0),
            sent_bytes=sent[1] + twin.summed_bytes,
            received_messages=received[0],
            received_bytes=received[1],
            summed_bytes=twin.summed_bytes,
        )


def _seconds_per_stage(potential: Potential, unknowns: int) -> dict[str, float]:
    """Of one product."""
    density, seconds, timings = np.ones((1, unknowns), complex), potential.plan.seconds, []
    for _ in range(_TIMED_PRODUCTS):
        seconds.clear()
        potential(density)
        timings.append(dict(seconds))
    return {stage: min(timing[stage] for timing in timings) for stage in seconds}


def _traffic(flow: Flow, ranks: int) -> np.ndarray:
    """(sent and received, messages and bytes, ranks)."""
    size = COMPLEX_BYTES * np.broadcast_to(flow.numbers, flow.senders.shape)
    travels = (flow.senders != flow.receivers) & (size > 0)
    ends, size = (flow.senders[travels], flow.receivers[travels]), size[travels]
    messages = distinct(*ends)[0]
    tallies = [(np.bincount(end[messages], minlength=ranks), np.bincount(end, size, ranks)) for end in ends]
    return np.array(tallies).astype(np.int64)
