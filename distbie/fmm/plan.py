"""The layered FMM: planned once, applied many times."""

from collections import defaultdict
from collections.abc import Callable
from time import perf_counter

import numpy as np

from distbie.fmm.cloud import Cloud, distinct_boxes, find_boxes
from distbie.fmm.expansions import Expansions, Tree
from distbie.fmm.geometry import Geometry, lattice_around
from distbie.fmm.kernel import Kernel
from distbie.fmm.lists import interaction_lists, top_boxes
from distbie.fmm.near import NearField
from distbie.fmm.reaction import TailTranslations
from distbie.fmm.shifts import Shifts
from distbie.fmm.top import TopLevel
from distbie.green.function import FREE
from distbie.green.points import positions
from distbie.native.indices import runs
from distbie.parallel.comm import Comm
from distbie.parallel.exchange import Exchange
from distbie.parallel.hilbert import key_range
from distbie.parallel.partition import Partition

_UNCUT_LEAF = 32


class Plan:
    """Sums the kernel over all ranks' sources at this rank's targets. Every method is collective.

    A source at a target's very position adds the regular part of its reaction field, and nothing else.
    """

    def __init__(
        self, comm: Comm, kernel: Kernel, targets: np.ndarray, sources: np.ndarray, partition: Partition | None = None
    ) -> None:
        if partition is None:
            points = np.concatenate([positions(targets), positions(sources)])
            lattice = lattice_around(comm, kernel.layers, points)
            partition = Partition.balanced(comm, lattice, lattice.keys(points), np.ones(len(points)), _UNCUT_LEAF)
        self.comm, self.kernel, self.geometry = comm, kernel, Geometry(partition.lattice, kernel.layers)
        self.targets, self.sources = Cloud(comm, partition, targets), Cloud(comm, partition, sources)
        self.seconds: dict[str, float] = defaultdict(float)
        self.to_given = self.targets.from_given.reversed()
        own_top_targets, top_targets = top_boxes(self.geometry, self.targets)
        own_top_sources, top_sources = top_boxes(self.geometry, self.sources)
        self.lists = interaction_lists(kernel, self.geometry, self.targets, self.sources, (own_top_targets, top_sources))
        self.near = NearField(kernel, self.lists, self.targets, self.sources)

        far = self.lists.far.copy()
        wanted, wanted_of_pair = np.unique(far["source"], return_inverse=True)
        far["source"] = self._plan_multipoles(self.lists.sources[wanted], own_top_sources)[wanted_of_pair]
        needed, needed_of_pair = np.unique(far["target"], return_inverse=True)
        far["target"] = self._plan_locals(self.lists.targets[needed], own_top_targets)[needed_of_pair]
        free, tail = far[far["target_face"] == FREE], far[far["target_face"] != FREE]
        self._across = Shifts(kernel, "across", (self._multipoles, free["source"]), (self._locals, free["target"]))
        self._tails = TailTranslations(kernel, self.geometry, self._multipoles, self._locals, tail)
        sources_side = self._multipoles, find_boxes(self._source_boxes, own_top_sources), top_sources
        targets_side = self._locals, find_boxes(self._locals.boxes, own_top_targets), top_targets
        self.top = TopLevel(comm, kernel, self.geometry, sources_side, targets_side)

    def __call__(self, strengths: np.ndarray, amend: Callable[[np.ndarray], None] | None = None) -> np.ndarray:
        """(vectors, sources) to (vectors, targets), both as this rank gave them.

        `amend` may add to the field while it is still ordered like `self.targets.points`.
        """
        vectors, near = len(strengths), self.near
        self._clock = perf_counter()
        density = self.sources.from_given(np.ascontiguousarray(strengths, complex), near.columns)
        multipoles = np.zeros((vectors, self._multipoles.size), complex)
        locals_ = np.zeros((vectors, self._locals.size), complex)
        field = np.zeros((vectors, len(self.targets)), complex)
        await_ghost_densities = near.ghosts.start(density, density)
        self._lap("exchange")

        self.to_multipoles.add_product(density, multipoles)
        self._lap("points to multipoles")
        self._up.apply(multipoles, multipoles)
        self._lap("upward")

        top_multipoles = self.top.gather(multipoles)
        await_shared_parts = self._shared_parts.start(multipoles, multipoles)
        near.matrix.add_product(density, field, 0, near.interior // 2)
        await_shared_parts()
        await_ghost_multipoles = self._ghost_multipoles.start(multipoles, multipoles)
        near.matrix.add_product(density, field, near.interior // 2, near.interior)
        await_ghost_densities()
        near.matrix.add_product(density, field, near.interior)
        await_ghost_multipoles()
        self._lap("near field")

        self.top.apply(top_multipoles, locals_)
        self._lap("top level")
        self._across.apply(multipoles, locals_)
        self._lap("free translations")
        self._tails.apply(multipoles, locals_)
        self._lap("reaction translations")

        self._down.apply(locals_, locals_)
        self._lap("downward")
        self.from_locals.add_product(locals_, field)
        self._lap("locals to points")
        if amend:
            amend(field)
            self._lap("correction")
        field = self.to_given(field, self.targets.given)
        self._lap("exchange")
        return field

    @property
    def traffic(self) -> np.ndarray:
        """Point-to-point messages and bytes that this rank sends in one product. Not collective."""
        exchanges = self.sources.from_given, self.near.ghosts, self._shared_parts, self._ghost_multipoles, self.to_given
        return np.sum([exchange.traffic for exchange in exchanges], axis=0)

    def _lap(self, stage: str) -> None:
        now = perf_counter()
        self.seconds[stage] += now - self._clock
        self._clock = now

    def _plan_locals(self, needed: np.ndarray, top: np.ndarray) -> np.ndarray:
        tree = Tree(self.targets, np.concatenate([needed, top]))
        self._locals = Expansions.of(self.kernel, self.geometry, tree.boxes)
        self.from_locals = tree.point_map(self.kernel, self._locals, to_boxes=False)
        self._down = Shifts(self.kernel, "down", (self._locals, tree.parents), (self._locals, tree.children))
        return find_boxes(tree.boxes, needed)

    def _plan_multipoles(self, wanted: np.ndarray, top: np.ndarray) -> np.ndarray:
        """Returns the place of each wanted box among this rank's multipoles: its own tree first, then ghosts.

        Every rank with points in a box forms its part of the multipole. The box's keeper sums them and serves it.
        """
        comm, partition = self.comm, self.sources.partition
        keeper = keepers(partition, wanted)
        kept = distinct_boxes(comm.route(wanted, keeper)[0])[0]
        which, sharer = partition.sharers(*key_range(kept["cell"], kept["level"]))
        tree = Tree(self.sources, np.concatenate([comm.route(kept[which], sharer)[0], top]))
        ghost = keeper != comm.rank
        self._source_boxes = tree.boxes
        self._multipoles = multipoles = Expansions.of(self.kernel, self.geometry, np.concatenate([tree.boxes, wanted[ghost]]))
        self.to_multipoles = tree.point_map(self.kernel, multipoles, to_boxes=True)
        self._up = Shifts(self.kernel, "up", (multipoles, tree.children), (multipoles, tree.parents))

        def fetching(here: np.ndarray, ranks: np.ndarray) -> Exchange:
            there = comm.ask(multipoles.boxes[here], ranks, lambda asked: multipoles.start[find_boxes(tree.boxes, asked)])
            sizes = 2 * multipoles.order[here] + 1
            return Exchange.fetching(comm, np.repeat(ranks, sizes), runs(there, sizes), multipoles.entries(here))

        places = np.empty(len(wanted), np.int64)
        places[~ghost], places[ghost] = find_boxes(tree.boxes, wanted[~ghost]), len(tree.boxes) + np.arange(ghost.sum())
        others = sharer != comm.rank
        self._shared_parts = fetching(find_boxes(tree.boxes, kept[which[others]]), sharer[others])
        self._ghost_multipoles = fetching(places[ghost], keeper[ghost])
        return places


def keepers(partition: Partition, boxes: np.ndarray) -> np.ndarray:
    """The rank that serves each box's multipole: the owner of its middle key."""
    first, past = key_range(boxes["cell"], boxes["level"])
    return partition.owner(first + (past - first) // 2)
