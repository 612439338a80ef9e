"""The result file. docs/results.md describes it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distbie.native.indices import offsets
from distbie.parallel.comm import Comm
from distbie.problem import levels
from distbie.problem.case import Case
from distbie.problem.scene import Scene
from distbie.results.blocks import grid_rectangles
from distbie.results.parts import Part
from distbie.results.profile import describe_profile, joined, profile_of, ranks_of
from distbie.results.stored import RESULT, root_attributes
from distbie.results.stored_solution import SUMMARY, Reader, StoredSolution, members_of
from distbie.results.writer import Contents, Piece, Writer
from distbie.solver.solved import Sampled, Solved
from distbie.solver.watcher import Watcher

_POINT_VALUES: dict[str, Callable[[Scene, Sampled], np.ndarray]] = {
    "scattered": lambda _, found: found.scattered,
    "total": lambda _, found: found.total,
    "insertion_loss": lambda _, found: levels.insertion_loss(found.scattered, found.total),
    "transmission_loss": lambda scene, found: levels.transmission_loss(scene, found.total),
}


def _point_values(case: Case, group: str) -> dict[str, type]:
    """Their types by their names. A grid has no loss in a case that earlier formats know, so that those merge."""
    fields: dict[str, type] = {"scattered": complex, "total": complex}
    if group == "receivers":
        return fields | {"insertion_loss": float, "transmission_loss": float}
    return fields | {"transmission_loss": float} if case.is_spatial or case.medium.profile else fields


def _per_wave(case: Case) -> dict[str, str]:
    """The solution's attributes that /solve has for each wave, and their names there."""
    return SUMMARY | {"profile_error": "profile_error_estimate"} if case.medium.profile else SUMMARY


def result_contents(comm: Comm, case: Case, ranks: int) -> tuple[Contents, dict[str, Any]]:
    """Everything but /boundary, and the values of the coordinates."""
    contents, output = Contents({"/": root_attributes(comm, case, RESULT)}), case.output
    sweep = {"frequency": len(case.frequencies), "incident": len(case.waves)}
    coordinates: dict[str, Any] = {}

    def add_group(group: str, arrays: dict[str, Any], **dimensions: int) -> None:
        contents.add(f"{group}/frequency", float, frequency=sweep["frequency"])
        coordinates[f"{group}/frequency"] = [frequency or np.nan for frequency in case.frequencies]
        for name, dtype in arrays.items():
            contents.add(f"{group}/{name}", dtype, **sweep, **dimensions)

    add_group("/solve", dict.fromkeys(_per_wave(case).values(), float) | {"iterations": np.int64})
    contents.add("/solve/unknowns", np.int64, frequency=sweep["frequency"])
    contents.add("/solve/converged", np.int8, frequency=sweep["frequency"])
    if len(output.receivers):
        add_group("/receivers", _point_values(case, "receivers"), receiver=len(output.receivers))
        contents.add("/receivers/points", float, receiver=len(output.receivers), axis=output.receivers.shape[1])
        coordinates["/receivers/points"] = output.receivers
    if output.grid:
        add_group("/grid", _point_values(case, "grid"), y=output.grid.y[2], x=output.grid.x[2])
        for name, axis in zip("xy", output.grid.axes):
            contents.add(f"/grid/{name}", float, **{name: len(axis)})
            coordinates[f"/grid/{name}"] = axis
        if case.is_spatial:
            contents.add("/grid/z", float)
            coordinates["/grid/z"] = output.grid.z or 0.0
    if output.far_field:
        add_group("/far_field", {"amplitude": complex, "target_strength": float}, angles=len(output.far_field))
        contents.add("/far_field/angles", float, angles=len(output.far_field))
        coordinates["/far_field/angles"] = output.far_field
    describe_profile(contents, ranks)
    return contents, coordinates


def write_result(
    comm: Comm, path: Path, case: Case, solutions: Sequence[Solved | Part], watcher: Watcher | None
) -> bool:
    """Evaluates the case's output as it writes. Returns whether all has converged. Collective.

    `watcher` holds this run's profile, if it has solved anything.
    """
    converged, clock = all(solved.converged for solved in solutions), watcher or Watcher()
    profiles = [part.profile for part in solutions if isinstance(part, Part) and part.profile]
    ranks = max([comm.size if watcher else 0, *map(ranks_of, profiles)])
    firsts = offsets(np.array([len(part.boundaries) if isinstance(part, Part) else 1 for part in solutions])).tolist()
    with ExitStack() as stack:
        with clock.timing("fields"):
            contents, coordinates = result_contents(comm, case, ranks)
            contents.attributes["/"] |= {"converged": np.int8(converged), "ranks": ranks}
            by_frequency = [name for name, (sizes, _) in contents.datasets.items() if "frequency" in sizes]
            stacked = [name for name in by_frequency if name not in coordinates]
            groups = [_described(contents, f, solved) for f, solved in zip(firsts, solutions)]
            writer = stack.enter_context(Writer(comm, path, contents))
            writer.write_whole(coordinates)
            for f, solved, own_groups in zip(firsts, solutions, groups):
                for group in own_groups:
                    group.write(writer)
                if isinstance(solved, Solved):
                    _write_frequency(writer, case, f, replace(solved), clock)  # a copy, which takes its tables with it
                else:
                    writer.write(() if comm.rank else solved.pieces(stacked, f))
        writer.write_whole(joined(profiles + ([profile_of(comm, watcher)] if watcher else [])))
    return converged


def _described(contents: Contents, f: int, solved: Solved | Part) -> list[StoredSolution]:
    """Its boundary and its members. Collective."""
    if isinstance(solved, Part):
        solved.describe(contents, f)
        return []
    own = StoredSolution(contents, f"/boundary/{f}", solved, with_summary=False)
    members = members_of(solved).items()
    return [own, *(StoredSolution(contents, f"/members/{f}/{name}", each, with_summary=True) for name, each in members)]


def _write_frequency(writer: Writer, case: Case, f: int, solved: Solved, watcher: Watcher) -> None:
    """Its fields and its summary."""
    output = case.output
    for group, (count, points_in) in output.point_sets.items():
        for part in solved.parts(count):
            watcher.evaluating(f"writing the {group}", part.start, count)
            found = solved.sample(points_in(part), with_error=False)
            arrays = {name: _POINT_VALUES[name](solved.scene, found) for name in _point_values(case, group)}
            if group == "grid":
                writer.write(_grid_pieces(arrays, f, part.start, output.grid.x[2]))
            else:
                writer.write(Piece(f"/{group}/{name}", (f, 0, part.start), each[None]) for name, each in arrays.items())
    if output.far_field:
        amplitude = solved.far_field(np.array(output.far_field))
        arrays = {"amplitude": amplitude, "target_strength": levels.target_strength(solved.scene, amplitude)}
        pieces = [Piece(f"/far_field/{name}", (f,), array[None]) for name, array in arrays.items()]
        writer.write(pieces if solved.mesh.comm.rank == 0 else [])
    names = {"unknowns": "unknowns", "converged": "converged"} | _per_wave(case)
    pieces = [Piece(f"/solve/{stored}", (f,), np.array([getattr(solved, name)])) for name, stored in names.items()]
    writer.write([] if solved.mesh.comm.rank else pieces)


def _grid_pieces(arrays: dict[str, np.ndarray], f: int, first: int, width: int) -> Iterator[Piece]:
    for name, array in arrays.items():
        for corner, rectangle in grid_rectangles(first, array[None], width):
            yield Piece(f"/grid/{name}", (f, 0, *corner), rectangle)


def read_solved(comm: Comm, file: h5py.File, case: Case, f: int) -> Solved:
    """Collective."""
    solve = file["solve"]
    summary = {"unknowns": int(solve["unknowns"][f]), "converged": bool(solve["converged"][f])}
    summary |= {name: solve[stored][f] for name, stored in _per_wave(case).items()}
    return Reader(comm, case, f).whole(file[f"boundary/{f}"], summary, file.get(f"members/{f}", {}))
