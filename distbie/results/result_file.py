"""The result file. docs/results.md describes it."""

from collections.abc import Iterator, Sequence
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
from distbie.results.blocks import grid_rectangles
from distbie.results.parts import Part
from distbie.results.profile import describe_profile, joined, profile_of, ranks_of
from distbie.results.stored import RESULT, root_attributes
from distbie.results.stored_mesh import describe_mesh, read_mesh, write_mesh
from distbie.results.writer import Contents, Piece, Writer
from distbie.solver.assessment import SAFETY
from distbie.solver.meshing import SECOND_ACCURACY
from distbie.solver.solved import FirstSolve, Sampled, Solved
from distbie.solver.watcher import Watcher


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

    add_group("/solve", {"iterations": np.int64, "residual": float, "error_estimate": float})
    contents.add("/solve/unknowns", np.int64, frequency=sweep["frequency"])
    contents.add("/solve/converged", np.int8, frequency=sweep["frequency"])
    fields = {"scattered": complex, "total": complex}
    if len(output.receivers):
        add_group(
            "/receivers", fields | {"insertion_loss": float, "transmission_loss": float}, receiver=len(output.receivers)
        )
        contents.add("/receivers/points", float, receiver=len(output.receivers), axis=2)
        coordinates["/receivers/points"] = output.receivers
    if output.grid:
        add_group("/grid", fields, y=output.grid.y[2], x=output.grid.x[2])
        for name, axis in zip("xy", output.grid.axes):
            contents.add(f"/grid/{name}", float, **{name: len(axis)})
            coordinates[f"/grid/{name}"] = axis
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
            for f, solved in zip(firsts, solutions):
                _describe(contents, f, solved)
            writer = stack.enter_context(Writer(comm, path, contents))
            writer.write_whole(coordinates)
            for f, solved in zip(firsts, solutions):
                if isinstance(solved, Solved):
                    _write_frequency(writer, case, f, replace(solved), clock)  # a copy, which takes its tables with it
                else:
                    writer.write(() if comm.rank else solved.pieces(stacked, f))
        writer.write_whole(joined(profiles + ([profile_of(comm, watcher)] if watcher else [])))
    return converged


def _describe(contents: Contents, f: int, solved: Solved | Part) -> None:
    """Its boundary. Collective."""
    if isinstance(solved, Part):
        solved.describe(contents, f)
        return
    contents.attributes[f"/boundary/{f}"] = _boundary_attributes(solved)
    describe_mesh(contents, f"/boundary/{f}", solved.mesh, _densities(solved))
    contents.add(f"/boundary/{f}/history", float, step=len(solved.history))


def _boundary_attributes(solved: Solved) -> dict[str, Any]:
    attributes: dict[str, Any] = {"accuracy": solved.accuracy, "mended": int(solved.scene.layout.mends)}
    if solved.first:
        attributes |= {"first_order": solved.first.order, "first_accuracy": solved.first.accuracy}
    if solved.shortfall:
        attributes["shortfall"] = solved.shortfall
    return attributes


def _densities(solved: Solved) -> dict[str, np.ndarray]:
    return {"density": solved.density, "error_density": solved.error_density}


def _write_frequency(writer: Writer, case: Case, f: int, solved: Solved, watcher: Watcher) -> None:
    output = case.output
    for group, (count, points_in) in output.point_sets.items():
        for part in solved.parts(count):
            watcher.evaluating(f"writing the {group}", part.start, count)
            found = solved.sample(points_in(part), with_error=False)
            if group == "grid":
                writer.write(_grid_pieces(found, f, part.start, output.grid.x[2]))
            else:
                writer.write(_receiver_pieces(found, f, part.start, solved))
    if output.far_field:
        amplitude = solved.far_field(np.array(output.far_field))
        arrays = {"amplitude": amplitude, "target_strength": levels.target_strength(solved.scene, amplitude)}
        pieces = [Piece(f"/far_field/{name}", (f,), array[None]) for name, array in arrays.items()]
        writer.write(pieces if solved.mesh.comm.rank == 0 else [])
    write_mesh(writer, f"/boundary/{f}", solved.mesh, _densities(solved))
    summary = {name: getattr(solved, name) for name in ("unknowns", "iterations", "residual", "converged")}
    summary["error_estimate"] = solved.error
    pieces = [Piece(f"/solve/{name}", (f,), np.array([value])) for name, value in summary.items()]
    writer.write([] if solved.mesh.comm.rank else [*pieces, Piece(f"/boundary/{f}/history", (), solved.history)])


def _receiver_pieces(found: Sampled, f: int, first: int, solved: Solved) -> list[Piece]:
    arrays = {
        "scattered": found.scattered,
        "total": found.total,
        "insertion_loss": levels.insertion_loss(found.scattered, found.total),
        "transmission_loss": levels.transmission_loss(solved.scene, found.total),
    }
    return [Piece(f"/receivers/{name}", (f, 0, first), array[None]) for name, array in arrays.items()]


def _grid_pieces(found: Sampled, f: int, first: int, width: int) -> Iterator[Piece]:
    for name, array in (("scattered", found.scattered), ("total", found.total)):
        for corner, rectangle in grid_rectangles(first, array[None], width):
            yield Piece(f"/grid/{name}", (f, 0, *corner), rectangle)


def read_solved(comm: Comm, file: h5py.File, case: Case, f: int) -> Solved:
    """Collective."""
    group, solve = file[f"boundary/{f}"], file["solve"]
    scene = case.scene(case.frequencies[f], mends=bool(group.attrs.get("mended")))  # before format 4, nothing was
    mesh, (density, error_density) = read_mesh(comm, group, scene, ["density", "error_density"])
    accuracy, error = float(group.attrs["accuracy"]), solve["error_estimate"][f]
    first = None
    if "first_order" in group.attrs:
        first = FirstSolve(int(group.attrs["first_order"]), float(group.attrs["first_accuracy"]))
    elif not np.isnan(error).any():  # format 1 solved at one order, and its error density has its margin built in
        first = FirstSolve(mesh.order, accuracy / SECOND_ACCURACY)
        error_density = error_density / SAFETY
    return Solved(
        scene=scene,
        mesh=mesh,
        density=density,
        error_density=error_density,
        accuracy=accuracy,
        first=first,
        unknowns=int(solve["unknowns"][f]),
        iterations=solve["iterations"][f],
        residual=solve["residual"][f],
        error=error,
        converged=bool(solve["converged"][f]),
        history=group["history"][()],
        shortfall=group.attrs.get("shortfall", ""),
    )
