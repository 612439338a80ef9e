"""A hierarchical approximate inverse, by recursive skeletonisation.

Seen from outside, a group of elements hears the field φ at a few targets, and answers with strengths q = q₀ − Sφ at a
few sources. S is its *scattering matrix*, and q₀ its answer to the right-hand side alone. Two siblings, with the
operator G between them, make a group that answers in the same way:

    (I + S·G) q = q₀ − S·U φ,    and it sends V q,

where U and V interpolate to and from its own skeleton. A leaf has its block of the operator in place of I + S·G.
Groups are made in *stages*, each of those whose children are ready. A solve goes up the stages for q₀, and down for φ.

After Martinsson and Rokhlin (2005), Ho and Greengard (2012), and Bremer, Gillman and Martinsson (2015).
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from distbie.green.head import ROUGH_TOLERANCE
from distbie.mesh.elements import Mesh
from distbie.native.indices import runs
from distbie.native.products import times
from distbie.operators.potential import Potential
from distbie.parallel.exchange import Exchange
from distbie.parallel.polling import poll
from distbie.preconditioners.local_blocks import for_blocks
from distbie.preconditioners.skeleton.compression import Compressed, compress, tolerance_for
from distbie.preconditioners.skeleton.groups import Group, Leaf, coupling, leaves, merged
from distbie.preconditioners.skeleton.outside import Surroundings
from distbie.preconditioners.skeleton.tree import Range, Tree
from distbie.problem.scene import Scene
from distbie.solids.blocks import Block

# Siblings whose skeletons are larger than this are left uncoupled, since the cost is cubic. The limit is the larger of
# a fixed count, and a multiple of the root of all unknowns.
_LARGEST_GROUP, _LARGEST_PER_ROOT = 3000, 8
_LAPACK_BLOCK = 32
_NODES_PER_WAVELENGTH, _BYTES_PER_ENTRY = 8, 48  # of the largest group, fitted to measured peaks


def _largest_group(unknowns: int) -> int:
    return max(_LARGEST_GROUP, _LARGEST_PER_ROOT * math.isqrt(unknowns))


def largest_group_bytes(scene: Scene, unknowns: int) -> float:
    """A forecast that needs no mesh. A skeleton follows the largest obstacle, or the shorter side of a crowd."""
    layout = scene.layout
    width, height = layout.high.real.max() - layout.low.real.min(), layout.high.imag.max() - layout.low.imag.min()
    wavelengths = (np.maximum(layout.diagonal, min(width, height)) * scene.largest_k).max() / (2 * np.pi)
    return _BYTES_PER_ENTRY * min(_NODES_PER_WAVELENGTH * wavelengths, _largest_group(unknowns), unknowns) ** 2


class _Child(NamedTuple):
    """A finished group, as its parent gets it."""

    skeleton: Group
    scattering: np.ndarray  # S
    rank: int  # that made it
    sent: slice  # its q₀ among that rank's
    heard: slice  # and its φ


class _Step(NamedTuple):
    """One group's part in a solve. Matrices act from the right, on (vectors, entries)."""

    strengths: slice  # among those of its stage: its children's q, or a leaf's unknowns
    fields: slice  # the same for its children's φ
    sent: slice
    heard: slice
    inverse: np.ndarray  # of I + S·G
    sending: np.ndarray  # V
    answer: np.ndarray  # from its φ to the strengths
    hearing: np.ndarray | None  # U; a leaf has no children to pass φ on to
    between: tuple[np.ndarray, ...]  # G, to the first child and to the second


class _Stage(NamedTuple):
    steps: list[_Step]
    gather: Exchange  # to the strengths, from all that is sent, or from the residual
    hand_down: Exchange  # from the fields to all that is heard, or from the strengths to the solution

    @property
    def sizes(self) -> tuple[int, int]:
        """Of its strengths and its fields."""
        return (self.steps[-1].strengths.stop, self.steps[-1].fields.stop) if self.steps else (0, 0)


class Skeletons:
    """Collective throughout."""

    def __init__(self, scene: Scene, mesh: Mesh, vectors: int, potential: Potential, solids: Iterable[Block]) -> None:
        self._comm, green = mesh.comm, potential.kernel.green
        self._tolerance = tolerance_for(potential.kernel.tolerance, vectors)
        self._rough, self._for_blocks = green.roughened(max(self._tolerance, ROUGH_TOLERANCE)), for_blocks(green)
        self._largest = _largest_group(mesh.all_unknowns)
        self._tree, self._surroundings = Tree(mesh, scene), Surroundings(mesh.comm, scene)
        self._sent = self._heard = 0
        self._waiting: dict[Range, list[_Child]] = defaultdict(list)  # by their parents, which this rank owns
        self._stages = [self._first_stage(mesh, list(leaves(mesh, self._tree, potential.correction, list(solids))))]
        self.seconds: list[float] = []  # of each stage above the leaves
        while self._comm.any(len(siblings := self._ready())):
            start = self._comm.clock()
            self._stages.append(self._next_stage(siblings))
            self.seconds.append(self._comm.clock() - start)
        del self._tree, self._surroundings, self._waiting, self._rough, self._for_blocks

    def _first_stage(self, mesh: Mesh, own: list[Leaf]) -> _Stage:
        steps: list[_Step] = []
        children = []
        for leaf, outside in zip(own, self._surroundings.of([leaf.group for leaf in own], [])):
            poll()
            found = compress(self._rough, leaf.group, outside, self._tolerance)
            found = found._replace(sending=leaf.by_unknown(found.sending))
            inverse = _inverted(leaf.operator(self._for_blocks))
            children.append(self._finish(steps, found, inverse, found.hearing.T, ()))
        self._pass_up(children)
        unknowns = runs(self._tree.numbers * mesh.order, np.full(len(self._tree.numbers), mesh.order))
        gather = Exchange.fetching_global(self._comm, mesh.starts * mesh.order, unknowns)
        return _Stage(steps, gather, gather.reversed())

    def _ready(self) -> list[list[_Child]]:
        """The pairs of siblings that can be merged now, which then wait no longer."""
        parents = [
            parent
            for parent, pair in sorted(self._waiting.items())
            if len(pair) == 2 and sum(len(child.scattering) for child in pair) <= self._largest
        ]
        return [sorted(self._waiting.pop(parent), key=lambda child: child.skeleton.places) for parent in parents]

    def _next_stage(self, siblings: list[list[_Child]]) -> _Stage:
        steps: list[_Step] = []
        children = []
        groups = [merged(first.skeleton, second.skeleton) for first, second in siblings]
        others = [child.skeleton for pair in self._waiting.values() for child in pair]
        outsides = self._surroundings.of(groups, others)
        for (first, second), group, outside in zip(siblings, groups, outsides):
            poll()
            found = compress(self._rough, group, outside, self._tolerance)
            to_first = coupling(self._for_blocks, first.skeleton, second.skeleton)
            to_second = coupling(self._for_blocks, second.skeleton, first.skeleton)
            inverse = _inverted_pair(times(first.scattering, to_first), times(second.scattering, to_second))
            heard = np.split(found.hearing.T, [len(to_first)])
            driven = np.concatenate([times(first.scattering, heard[0]), times(second.scattering, heard[1])])
            children.append(self._finish(steps, found, inverse, driven, (to_first.T, to_second.T)))
        self._pass_up(children)
        used = [child for pair in siblings for child in pair]
        return _Stage(steps, self._fetching(used, "sent"), self._fetching(used, "heard").reversed())

    def _finish(
        self, steps: list[_Step], found: Compressed, inverse: np.ndarray, driven: np.ndarray, between: tuple
    ) -> _Child:
        """Append a group's step. `driven` is S·U."""
        strengths, fields = (steps[-1].strengths.stop, steps[-1].fields.stop) if steps else (0, 0)
        answer = times(inverse, driven)
        step = _Step(
            strengths=slice(strengths, strengths + len(inverse)),
            fields=slice(fields, fields + sum(block.shape[1] for block in between)),
            sent=slice(self._sent, self._sent + len(found.sending)),
            heard=slice(self._heard, self._heard + len(found.hearing)),
            inverse=inverse.T,
            sending=found.sending.T,
            answer=answer.T,
            hearing=found.hearing if between else None,
            between=between,
        )
        steps.append(step)
        self._sent, self._heard = step.sent.stop, step.heard.stop
        return _Child(found.skeleton, times(found.sending, answer), self._comm.rank, step.sent, step.heard)

    def _pass_up(self, children: list[_Child]) -> None:
        """To the owners of their parents. Collective."""
        parcels = defaultdict(list)
        for child in children:
            if parent := self._tree.parents.get(child.skeleton.places):
                parcels[int(self._tree.owner(*parent))].append((parent, child))
        for parcel in self._comm.deliver(parcels).values():
            for parent, child in parcel:
                self._waiting[parent].append(child)

    def _fetching(self, children: list[_Child], what: str) -> Exchange:
        """From where their makers keep it, to lie end to end. Collective."""
        ranks, starts, stops = (
            np.array([(child.rank, getattr(child, what).start, getattr(child, what).stop) for child in children], int)
            .reshape(-1, 3)
            .T
        )
        there = runs(starts, stops - starts)
        return Exchange.fetching(self._comm, np.repeat(ranks, stops - starts), there, np.arange(len(there)))

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        """On (vectors, unknowns)."""
        sent, heard = (np.zeros((len(residual), size), complex) for size in (self._sent, self._heard))
        strengths: list[np.ndarray] = []
        for stage in self._stages:
            own = stage.gather(sent if strengths else residual, stage.sizes[0])
            for step in stage.steps:
                own[:, step.strengths] = times(own[:, step.strengths], step.inverse)
                sent[:, step.sent] = times(own[:, step.strengths], step.sending)
            strengths.append(own)

        for stage in reversed(self._stages):
            own, fields = strengths.pop(), np.empty((len(residual), stage.sizes[1]), complex)
            for step in stage.steps:
                own[:, step.strengths] -= times(heard[:, step.heard], step.answer)
                if step.hearing is not None:
                    from_outside = times(heard[:, step.heard], step.hearing)
                    fields[:, step.fields] = from_outside + _mutual(step, own[:, step.strengths])
            if strengths:
                stage.hand_down.start(fields, heard)()
        return self._stages[0].hand_down(own, residual.shape[1])


def _mutual(step: _Step, strengths: np.ndarray) -> np.ndarray:
    """The fields that two siblings make at each other."""
    to_first, to_second = step.between
    of_first, of_second = strengths[:, : len(to_second)], strengths[:, len(to_second) :]
    return np.hstack([times(of_second, to_first), times(of_first, to_second)])


def _inverted(block: np.ndarray) -> np.ndarray:
    """It is overwritten. A singular block is left unpreconditioned."""
    if not len(block):
        return block
    factors, pivots, singular = lapack.zgetrf(block.T, overwrite_a=True)
    if singular:
        return np.eye(len(block), dtype=complex)
    return lapack.zgetri(factors, pivots, lwork=_LAPACK_BLOCK * len(block), overwrite_lu=True)[0].T


def _inverted_pair(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Of [[I, upper], [lower, I]], by its Schur complement."""
    size = len(upper)
    inverse = np.empty((size + len(lower),) * 2, complex)
    inverse[:size, :size] = corner = _inverted(np.eye(size) - times(upper, lower))
    inverse[:size, size:] = beside = -times(corner, upper)
    inverse[size:, :size] = -times(lower, corner)
    inverse[size:, size:] = np.eye(len(lower)) - times(lower, beside)
    return inverse
