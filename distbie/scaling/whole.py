"""A whole solve on any number of ranks: rehearsed on a few, and extended from there by what grows with more."""

import gc
import math
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distbie.problem.case import Case
from distbie.problem.requests import Output
from distbie.problem.scene import Scene
from distbie.scaling.rehearsal import Network, StandIn, Stretches, rehearse
from distbie.solver.job import Job
from distbie.solver.krylov.gmres import gmres
from distbie.solver.ledger import Ledger
from distbie.solver.memory import VALUES_AT_ONCE
from distbie.solver.schemes import solve_plane
from distbie.solver.watcher import Watcher

_ITERATING = ("product", "preconditioner", "krylov")  # the stages that go with the count of products
_TOP_STAGES = 3  # of the skeletons; the root is not compressed, and its children have only one neighbour
_SHORT_SHARE = 0.9  # of the stretches; the others fill and apply matrices, and hold nine tenths of the time


class Played(NamedTuple):
    """One rank's part in a rehearsal. Times are in seconds."""

    seconds: float
    working: float
    talking: float
    watcher: Watcher
    unknowns: int  # over all ranks


@dataclass(frozen=True)
class Whole:
    """Of one solve, on the rank that ends last. Times are in seconds."""

    ranks: int
    unknowns: int
    products: float
    seconds: float
    working: float  # the mean over the ranks
    talking: float
    iterating: float
    top_stage: float  # of the skeletons
    stretches: float  # of work between messages, on each rank
    short_stretch: float  # the mean of those that do not bear the load
    is_rehearsed: bool = True


def plane_scene(case: Case) -> Scene:
    """The one problem that stands for a case: its highest frequency, its coarsest steps, and lines for its sources."""
    scene = case.scene(max(case.frequencies) if case.frequency else None)
    return scene.at_kappa(0j) if scene.is_spatial else scene


def played(case: Case, ranks: int, network: Network, stretches: Stretches | None = None) -> list[Played]:
    """One rank too takes the GMRES of many. SciPy's makes more products, which would flatter the others."""
    text = pickle.dumps(case)  # each rank has its own, with its own tables

    def program(comm: StandIn) -> Played:
        own, watcher = pickle.loads(text), Watcher(comm.clock)
        output = Output() if own.is_spatial else own.output
        comm.reset()
        with watcher.timing("setup"):
            job = Job(comm, plane_scene(own), own.solver, output, gmres, watcher, Ledger(), VALUES_AT_ONCE)
            unknowns = solve_plane(job).unknowns
        comm.max(0)
        return Played(comm.clock(), comm.working, comm.talking, watcher, unknowns)

    with _without_collections():
        return rehearse(ranks, network, program, stretches)


@contextmanager
def _without_collections() -> Iterator[None]:
    """One rank would be charged for looking through the objects of all."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
        gc.collect()


def rehearsed(case: Case, ranks: int, network: Network, stretches: Stretches) -> Whole:
    parts = played(case, ranks, network, stretches)
    stages = np.mean([part.watcher.skeleton_seconds for part in parts], axis=0)
    by_length = np.sort(np.concatenate(list(stretches.values())))
    return Whole(
        ranks=ranks,
        unknowns=parts[0].unknowns,
        products=parts[0].watcher.products,
        seconds=max(part.seconds for part in parts),
        working=float(np.mean([part.working for part in parts])),
        talking=max(part.talking for part in parts),
        iterating=sum(parts[0].watcher.seconds[stage] for stage in _ITERATING),
        top_stage=stages[-_TOP_STAGES:].max(initial=0),
        stretches=len(by_length) / ranks,
        short_stretch=by_length[: math.ceil(_SHORT_SHARE * len(by_length))].mean(),
    )


def strongly_extended(alone: Whole, sample: Whole, ranks: int) -> Whole:
    """The same case on more ranks than the sample's. `alone` is on fewer.

    The work that the sample has gained is what every rank repeats. The rest is shared, and so is the waiting for it.
    """
    gained = sample.ranks * sample.working - alone.ranks * alone.working
    repeated = np.clip(gained / (sample.ranks - alone.ranks), 0, sample.working)
    serial = repeated + sample.talking + math.log2(sample.ranks) * sample.top_stage
    shared = max(sample.seconds - serial, sample.working - repeated)
    spared = 1 - sample.ranks / ranks
    working = sample.working - (sample.working - repeated) * spared
    return _deepened(replace(sample, seconds=sample.seconds - shared * spared, working=working), ranks)


def weakly_extended(first: Whole, second: Whole, sample: Whole, ranks: int, finer: float, added: float) -> Whole:
    """A case that has grown with the ranks. Its counts go on rising as they did up to the sample.

    It has `finer` times the unknowns on each rank, and `added` is the time of what else the ranks have gained.
    """

    def rise(earlier: Whole, count: str) -> float:
        doublings = math.log(ranks / sample.ranks) / math.log(sample.ranks / earlier.ranks)
        return max(getattr(sample, count) - getattr(earlier, count), 0) * doublings

    products = sample.products + rise(first, "products")
    more = sample.iterating * (products / max(sample.products, 1) - 1)
    # Wider trees have more levels, each with its own messages. One rank alone sends none, so it is no guide.
    added += sample.short_stretch * rise(second if second.ranks < sample.ranks else first, "stretches")
    # The slowest of P ranks is about √(2 ln P) deviations behind the mean.
    uneven = max(sample.seconds - sample.working - sample.talking - math.log2(sample.ranks) * sample.top_stage, 0)
    later = uneven * (math.sqrt(math.log(ranks) / math.log(sample.ranks)) - 1)
    grown = replace(
        sample,
        unknowns=round(sample.unknowns * finer * ranks / sample.ranks),
        products=products,
        seconds=(sample.seconds + more + later) * finer + added,
        working=(sample.working + more) * finer + added,
    )
    return _deepened(grown, ranks)


def _deepened(whole: Whole, ranks: int) -> Whole:
    """Each doubling of the ranks adds a stage to the skeletons, and a step to the messages."""
    doublings = math.log2(ranks / whole.ranks)
    talking = whole.talking * doublings / math.log2(whole.ranks)
    seconds = whole.seconds + talking + doublings * whole.top_stage
    return replace(whole, ranks=ranks, seconds=seconds, talking=whole.talking + talking, is_rehearsed=False)
