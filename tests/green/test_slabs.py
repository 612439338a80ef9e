"""The response of many layers by slabs, and with the far ones left out, against that of every layer."""

import numpy as np
import pytest

import distbie as db
from distbie.green import slabs
from distbie.green.stack import Stack

LAYERS, HELD = 600, np.array([5, 6, 300, 590])


def drawn(rng):
    """A smooth channel with some noise, and perhaps loss and strong contrasts."""
    y = -np.cumsum(rng.uniform(0.01, 0.1, LAYERS - 1))
    k = 6 * (1 + 0.2 * np.sin(np.linspace(0, 7, LAYERS)) + rng.choice([0, 0.05]) * rng.normal(size=LAYERS))
    eta = np.exp(rng.choice([0, 0.3]) * rng.normal(size=LAYERS))
    ceiling = db.Wall(0, "soft") if rng.random() < 0.5 else None
    return db.Medium(y, k=k * (1 + 1j * rng.choice([0, 1e-3])), eta=eta, ceiling=ceiling).at(None)


def responses(layers, nodes):
    faces = np.arange(2 * len(HELD))
    return Stack(layers, nodes, HELD).entries(faces.repeat(len(faces)), np.tile(faces, len(faces)))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("first", "last"), [(0, 1.05), (-0.1, -1.05), (1.5, 3)])
def test_they_respond_alike(seed, first, last, monkeypatch):
    layers = drawn(np.random.default_rng(seed))
    nodes = np.linspace(first, last, 5003) * layers.largest_k - 0.01j * np.sign(last)
    assert min(len(run.medium.k) for run in slabs.runs_of(layers, HELD, nodes)) < LAYERS / 2
    found = responses(layers, nodes)
    monkeypatch.setattr(slabs, "_FEWEST_LAYERS", np.inf)
    exact = responses(layers, nodes)
    assert (abs(found - exact) <= 1e-10 * abs(exact) + 1e-12).all()
