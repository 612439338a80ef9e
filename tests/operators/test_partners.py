"""Densities on one curve share their kernels, and get what each would get alone."""

import numpy as np
import pytest

import distbie as db
from distbie.green.function import Green
from distbie.green.points import sources_at, targets_at
from distbie.mesh.elements import Emitters
from distbie.operators.correction import NearPairs, corrections, coupled_pairs
from distbie.operators.potential import kernel_for
from distbie.parallel.comm import Comm
from distbie.solver.meshing import first_mesh
from tests.helpers import CASES, error


@pytest.mark.parametrize("loss", [0, 0.3j])
def test_sources_at_one_place(loss):
    """Some share the place but not the normal."""
    rng, layers = np.random.default_rng(0), db.Medium([0, -0.5], [2, 5 + loss, 3], [1, 2, 3]).at(None)
    x, y = rng.normal(size=(2, 11, 2)) @ [1, 0.4j]
    targets, places = (targets_at(z, layers.layer_of(z.imag)) for z in (x, y))
    kinds = [(1, 0, 1j), (0, 1, 1j), (0.5j, 2, 0.6 + 0.8j)]
    sources, green = np.concatenate([sources_at(places, *kind) for kind in kinds]), Green(layers, 1e-12)
    alone = np.hstack([green.matrix(targets, sources[n : n + 1]) for n in range(len(sources))])
    assert error(green.matrix(targets, sources), alone) < 1e-11


def test_corrections_of_a_panels_two_densities():
    """The pipe crosses an interface, so some of its panels are crowded."""
    case = db.read_case(CASES / "steel_pipe.toml", tolerance=1e-3)
    scene = case.scenes.highest
    mesh, kernel = first_mesh(Comm(), scene, case.solver), kernel_for(scene, 1e-9)
    emitters, targets = Emitters.of(mesh.elements), mesh.nodes[::5]
    emitter, target = coupled_pairs(
        scene, emitters, targets, *np.indices((len(mesh.elements), len(targets))).reshape(2, -1)
    )

    def of(chosen):
        near = NearPairs.of(kernel, mesh.elements, emitters, mesh.order, emitter[chosen], target[chosen])
        return corrections(kernel, mesh.elements, emitters, mesh.order, targets, near)

    together, roles = of(slice(None)), mesh.elements["role"][emitters.element[emitter]]
    assert len(np.unique(roles)) > 1
    for role in np.unique(roles):
        assert abs(of(roles == role) - together[roles == role]).max() <= 1e-13 * abs(together).max()
