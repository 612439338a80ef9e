"""What may go with sources in space, and what only with those."""

from collections.abc import Sequence

from distbie.errors import InputError
from distbie.problem.incident import PlaneWave, Wave, is_spatial
from distbie.problem.requests import Output, Settings
from distbie.problem.scatterer import Scatterer

_SOURCE = "a point_source in three dimensions"
_AS_A_LINE = "give the source two coordinates, which makes it a line source"
NO_FAR_FIELD = f"{_SOURCE} has no far field in the plane; use distant receivers, or {_AS_A_LINE}"
NO_Z = "the sources are lines or plane waves, whose fields do not vary along z; remove z, or give each source one"


def check_dimensions(waves: Sequence[Wave], obstacles: Sequence[Scatterer], settings: Settings, output: Output) -> None:
    spatial = [n for n, wave in enumerate(waves, 1) if is_spatial(wave)]
    if not spatial:
        if output.receivers.shape[1] > 2:
            raise InputError("output.receivers", f"have a z, but {NO_Z}")
        if output.grid and output.grid.z is not None:
            raise InputError("output.grid.z", NO_Z)
        return
    for n, wave in enumerate(waves, 1):
        if not is_spatial(wave):
            key, kind = ("type", "a plane wave") if isinstance(wave, PlaneWave) else ("position", "a line source")
            problem = f"is {kind}, but incident[{spatial[0]}] is {_SOURCE}, and one case cannot mix the two"
            raise InputError(f"incident[{n}].{key}", f"{problem}; give every source x, y and z, or split the case")
    for n, obstacle in enumerate(obstacles, 1):
        if obstacle.is_solid:
            problem = f"an elastic obstacle is in plane strain, and cannot be solved with {_SOURCE}"
            raise InputError(f"scatterer[{n}].boundary", f"{problem}; {_AS_A_LINE}, or choose another boundary")
    if output.far_field:
        raise InputError("output.far_field", NO_FAR_FIELD)
    if settings.scheme == "constant":
        raise InputError("solver.scheme", f'the constant scheme cannot be used with {_SOURCE}; use scheme = "panel"')
