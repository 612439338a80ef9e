"""The layered FMM: planned once, applied many times."""

from collections import defaultdict
from collections.abc import Callable
from itertools import zip_longest
from time import perf_counter

import numpy as np

from distbie.fmm.cloud import Cloud, find_boxes
from distbie.fmm.expansions import Expansions, Tree
from distbie.fmm.geometry import Geometry, lattice_around
from distbie.fmm.kernel import Kernel
from distbie.fmm.lists import interaction_lists
from distbie.fmm.multipoles import Multipoles
from distbie.fmm.near import NearField
from distbie.fmm.reaction import TailTranslations
from distbie.fmm.shifts import ACROSS, DOWN, Boxes, Shifts
from distbie.fmm.top.level import TopLevel
from distbie.green.pieces import FREE
from distbie.green.points import positions
from distbie.native.scratch import Scratch
from distbie.parallel.comm import Comm
from distbie.parallel.partition import Partition

_UNCUT_LEAF = 32  # points in a cell that is not worth sharing between ranks; about a leaf of the tree
_MULTIPOLE_ROUNDS = 2  # of messages: parts to the keepers, and ghosts from them


class Plan:
    """Sums the kernel over all ranks' sources at this rank's targets. Making and calling it are collective.

    A source at a target's very position adds the regular part of its reaction field, and nothing else.
    """

    def __init__(
        self, comm: Comm, kernel: Kernel, targets: np.ndarray, sources: np.ndarray, partition: Partition | None = None
    ) -> None:
        if partition is None:
            points = np.concatenate([positions(targets), positions(sources)])
            lattice = lattice_around(comm, kernel.layers, points)
            partition = Partition.balanced(comm, lattice, lattice.keys(points), np.ones(len(points)), _UNCUT_LEAF)
        self.comm, self.kernel = comm, kernel
        self.seconds: dict[str, float] = defaultdict(float)
        self._scratch = Scratch(complex)
        self.targets, self.sources = Cloud(comm, partition, targets), Cloud(comm, partition, sources)
        self._to_given = self.targets.from_given.reversed()
        geometry = Geometry(partition.lattice, kernel.layers)
        self.top = TopLevel(kernel, geometry, self.sources, self.targets)
        self.lists = interaction_lists(kernel, geometry, self.targets, self.sources, self.top)
        self._near = NearField(kernel, self.lists, self.targets, self.sources)
        self._slices = self._near.slices(max(self.top.rounds, _MULTIPOLE_ROUNDS) if comm.size > 1 else 1)

        far = self.lists.far.copy()
        far["source"] = self._plan_multipoles(geometry)
        locals_, far["target"] = self._plan_locals(geometry)
        multipoles = self._multipoles.expansions
        free, tail = far[far["target_face"] == FREE], far[far["target_face"] != FREE]
        self._across = Shifts(kernel, ACROSS, Boxes(multipoles, free["source"]), Boxes(locals_, free["target"]))
        self._tails = TailTranslations(kernel, geometry, multipoles, locals_, tail)

    def _plan_multipoles(self, geometry: Geometry) -> np.ndarray:
        """Returns the multipole that each far pair starts from."""
        wanted, wanted_of_pair = np.unique(self.lists.far["source"], return_inverse=True)
        boxes = self.lists.sources[wanted]
        self._multipoles = Multipoles(self.kernel, geometry, self.sources, boxes, self.top.source_boxes)
        self._from_top = self._multipoles.expansions.entries(self._multipoles.top_places)
        return self._multipoles.places[wanted_of_pair]

    def _plan_locals(self, geometry: Geometry) -> tuple[Expansions, np.ndarray]:
        """Returns the local expansions, and the one that each far pair ends in."""
        needed, needed_of_pair = np.unique(self.lists.far["target"], return_inverse=True)
        boxes = self.lists.targets[needed]
        tree = Tree(self.targets, np.concatenate([boxes, self.top.target_boxes]))
        locals_ = Expansions.of(self.kernel, geometry, tree.boxes)
        self._local_size = locals_.size
        self._to_points = tree.local_map(self.kernel, locals_)
        self._downward = Shifts(self.kernel, DOWN, Boxes(locals_, tree.parents), Boxes(locals_, tree.children))
        self._to_top = locals_.entries(find_boxes(tree.boxes, self.top.target_boxes))
        return locals_, find_boxes(tree.boxes, boxes)[needed_of_pair]

    def __call__(self, strengths: np.ndarray, amend: Callable[[np.ndarray], None] | None = None) -> np.ndarray:
        """(vectors, sources) to (vectors, targets), both as this rank gave them.

        `amend` may add to the field while it is still ordered like `self.targets.points`.
        """
        vectors, near, sending = len(strengths), self._near, self._multipoles
        self._clock = perf_counter()
        density = self.sources.from_given(np.ascontiguousarray(strengths, complex), near.columns)
        multipoles = self._scratch.zeros("multipoles", vectors, sending.expansions.size)
        locals_ = self._scratch.zeros("locals", vectors, self._local_size)
        field = np.zeros((vectors, len(self.targets)), complex)
        await_ghost_densities = near.ghosts.start(density, density)
        self._lap("exchange")

        sending.from_points.add_product(density, multipoles)
        self._lap("points to multipoles")
        sending.upward.apply(multipoles, multipoles)
        self._lap("upward")

        # The top level takes this rank's own parts of the multipoles, before the others' are added in.
        top_locals = np.zeros((vectors, len(self._to_top)), complex)
        slices = iter(self._slices)
        relays = self.top.relays(multipoles.take(self._from_top, axis=1), top_locals) + sending.relays(multipoles)
        for _ in zip_longest(*relays):  # in each round, a slice of the near field is done while messages travel
            self._lap("top level")
            near.matrix.add_product(density, field, *next(slices, (0, 0)))
            self._lap("near field")
        locals_[:, self._to_top] = top_locals
        self._lap("top level")
        await_ghost_densities()
        near.matrix.add_product(density, field, near.interior)
        self._lap("near field")

        self._across.apply(multipoles, locals_)
        self._lap("free translations")
        self._tails.apply(multipoles, locals_)
        self._lap("reaction translations")

        self._downward.apply(locals_, locals_)
        self._lap("downward")
        self._to_points.add_product(locals_, field)
        self._lap("locals to points")
        if amend:
            amend(field)
            self._lap("correction")
        field = self._to_given(field, self.targets.given)
        self._lap("exchange")
        return field

    @property
    def traffic(self) -> np.ndarray:
        """Messages and bytes that this rank sends in one product. A sum over all ranks counts as one message."""
        exchanges = (
            self.sources.from_given,
            self._near.ghosts,
            self._multipoles.parts,
            self._multipoles.ghosts,
            self._to_given,
        )
        summed = self._multipoles.summed_bytes
        return sum((exchange.traffic() for exchange in exchanges), self.top.traffic + np.array([summed > 0, summed]))

    @property
    def costs(self) -> dict[str, tuple[int, int]]:
        """Per stage, this rank's floating-point operations, and the bytes of stored entries that it reads."""
        blocks = {
            "points to multipoles": self._multipoles.from_points,
            "near field": self._near.matrix,
            "locals to points": self._to_points,
        }
        computed = {
            "upward": self._multipoles.upward,
            "top level": self.top,
            "free translations": self._across,
            "reaction translations": self._tails,
            "downward": self._downward,
        }
        stored = {stage: (8 * matrix.values.size, matrix.values.nbytes) for stage, matrix in blocks.items()}
        return stored | {stage: (part.flops, 0) for stage, part in computed.items()}  # type: ignore[attr-defined]

    def _lap(self, stage: str) -> None:
        now = perf_counter()
        self.seconds[stage] += now - self._clock
        self._clock = now
