"""Which preconditioner a mesh gets."""

from collections.abc import Callable

from distbie.mesh.elements import Mesh
from distbie.native.maps import Map
from distbie.operators.potential import Potential
from distbie.preconditioners.coarse_level import CoarseLevel, coarse_counts, window_bytes
from distbie.preconditioners.overlap import Overlap
from distbie.preconditioners.scattering_matrices import ScatteringMatrices, inverse_bytes, suits_scattering_matrices
from distbie.problem.requests import Settings
from distbie.problem.scene import Scene


def begin_preconditioner(scene: Scene, mesh: Mesh, name: str) -> Callable[[Potential], Map | None]:
    """Returns what finishes it once the operator is planned. Both steps are collective.

    The coarse level is made first, so that its dense scratch does not add to the operator's memory.
    """
    if name == "none":
        return lambda _: None
    if name == "paper":
        return lambda potential: Overlap(scene, mesh, potential, whole_kernel=False)
    if counts := coarse_counts(scene, mesh):
        coarse = CoarseLevel(scene, mesh, counts)
        return lambda potential: coarse.around(Overlap(scene, mesh, potential, whole_kernel=True))
    if suits_scattering_matrices(scene, mesh):
        return lambda potential: ScatteringMatrices(scene, mesh, potential)
    return lambda potential: Overlap(scene, mesh, potential, whole_kernel=True)


def second_level_bytes(scene: Scene, settings: Settings, unknowns: int) -> float:
    """A forecast of the memory beyond that of the overlapping blocks, which needs no mesh."""
    if settings.preconditioner != "overlap" or not unknowns:
        return 0.0
    return (window_bytes if settings.scheme == "constant" else inverse_bytes)(scene, unknowns)
