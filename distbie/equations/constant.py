"""The paper's equation for soft obstacles, Sφ = −background, with the midpoint rule and a closed-form self term."""

import numpy as np

from distbie.fmm.kernel import Kernel
from distbie.geometry.overlay import OUTER
from distbie.mesh.constant import lies_on_a_face
from distbie.mesh.elements import Emitters, targets_on
from distbie.operators.correction import NearPairs, corrections
from distbie.problem.scene import Scene


def constant_equations(kernel: Kernel, scene: Scene, elements: np.ndarray) -> np.ndarray:
    """Along a face an element's image is singular too, and is integrated with it."""
    elements["region"] = elements["layer"]
    elements["charge"][:, OUTER] = 1
    elements["own"] = self_terms(scene, elements)
    flush = lies_on_a_face(scene, elements)
    chosen, each = elements[flush], np.arange(flush.sum())
    emitters, middles = Emitters.of(chosen), targets_on(chosen, np.zeros(1))
    near = NearPairs.of(kernel, chosen, emitters, 1, each, each)
    elements["own"][flush] = corrections(kernel, chosen, emitters, 1, middles, near)[:, 0]
    return elements


def self_terms(scene: Scene, elements: np.ndarray) -> np.ndarray:
    """The integral of the free-space kernel's logarithm over each element, at its midpoint."""
    k, length = scene.layers.k[elements["layer"]], elements["length"]
    return (0.25j - (np.euler_gamma + np.log(k * length / 4) - 1) / (2 * np.pi)) * length
