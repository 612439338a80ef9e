"""What a subcommunicator hands in: a finished frequency, a finished plane problem, or the state of a solve. All is collective."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from distbie.observations import levels
from distbie.parallel.service import Service
from distbie.problem.case import Case
from distbie.results.blocks import grid_rectangles
from distbie.results.result_file import POINT_VALUES, output_bytes, per_wave, point_values
from distbie.results.stored_mesh import describe_mesh, mesh_hyperslabs
from distbie.results.stored_solution import StoredSolution, describe_scene, members_of, name_of
from distbie.results.timings import profile_of
from distbie.results.writer import Contents, Heading, Hyperslab, Kind, Writer, whole_hyperslabs
from distbie.solver.solved import Solved
from distbie.solver.watcher import State, Watcher


def write_frequency(service: Service, case: Case, f: int, solved: Solved, watcher: Watcher) -> None:
    """It evaluates the case's output as it goes. `watcher` has the frequency's own profile."""
    comm, seconds = solved.mesh.comm, sum(watcher.seconds.values())
    with watcher.timing("fields"):
        groups = [StoredSolution("/boundary/0", solved, with_summary=False)]
        groups += [
            StoredSolution(f"/members/0/{name}", each, with_summary=True) for name, each in members_of(solved).items()
        ]
        led = Contents.of(group.contents for group in groups if group.leads)
        contents = comm.folded(led, lambda *pair: Contents.of(pair))
        size = contents.nbytes + output_bytes(case)
        heading = Heading(Kind.FREQUENCY, f, "", comm.size, seconds, size, solved.converged)
        writer = Writer(comm, service, heading, contents)
        writer.write(chain.from_iterable(group.hyperslabs() for group in groups))
        _write_output(writer, case, replace(solved), watcher)  # a copy, which takes its tables with it
    writer.end(profile_of(comm, watcher))


def _write_output(writer: Writer, case: Case, solved: Solved, watcher: Watcher) -> None:
    """Its fields and its summary."""
    output = case.output
    for group, (count, points_in) in output.point_sets.items():
        for part in solved.parts(count):
            watcher.evaluating(f"writing the {group}", part.start, count)
            found = solved.sample(points_in(part), with_error=False)
            arrays = {name: POINT_VALUES[name](solved.scene, found) for name in point_values(case, group)}
            if group == "grid":
                writer.write(_grid_hyperslabs(arrays, part.start, output.grid.x[2]))
            else:
                writer.write(
                    Hyperslab(f"/{group}/{name}", (0, 0, part.start), each[None]) for name, each in arrays.items()
                )
    names = {"unknowns": "unknowns", "converged": "converged"} | per_wave(case)
    whole = {f"/solve/{stored}": getattr(solved, name) for name, stored in names.items()}
    if output.far_field:
        amplitude = whole["/far_field/amplitude"] = solved.far_field(np.array(output.far_field))
        whole["/far_field/target_strength"] = levels.target_strength(solved.scene, amplitude)
    writer.write(Hyperslab(name, (0,), np.array([each])) for name, each in whole.items() if solved.mesh.comm.rank == 0)


def _grid_hyperslabs(arrays: dict[str, np.ndarray], first: int, width: int) -> Iterator[Hyperslab]:
    for name, array in arrays.items():
        for corner, rectangle in grid_rectangles(first, array[None], width):
            yield Hyperslab(f"/grid/{name}", (0, 0, *corner), rectangle)


def write_plane(service: Service, f: int, solved: Solved, tolerance: float, seconds: float) -> None:
    comm, group = solved.mesh.comm, StoredSolution("/finished/0", solved, with_summary=True)
    group.contents.attributes["/finished/0"]["tolerance"] = tolerance
    heading = Heading(Kind.PLANE, f, name_of(solved.scene), comm.size, seconds, group.contents.nbytes)
    writer = Writer(comm, service, heading, group.contents)
    writer.write(group.hyperslabs())
    writer.end({})


def write_state(service: Service, f: int, state: State) -> None:
    """It is on the disk when this returns."""
    comm, contents = state.mesh.comm, Contents({"/boundary": {"accuracy": state.accuracy}})
    describe_mesh(contents, "/boundary", state.mesh, {"density": state.density})
    contents.add("/boundary/iterations", int, incident=len(state.iterations))
    whole = describe_scene(contents, "/boundary", state.scene) | {"/boundary/iterations": state.iterations}
    writer = Writer(comm, service, Heading(Kind.STATE, f, name_of(state.scene), comm.size), contents)
    own = mesh_hyperslabs("/boundary", state.mesh, {"density": state.density})
    writer.write([*own, *(whole_hyperslabs(whole) if comm.rank == 0 else [])])
    writer.end({}, waits=True)
