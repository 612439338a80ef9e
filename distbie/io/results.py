"""The result file. docs/results.md describes it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distbie.errors import InputError
from distbie.io.casefile import case_text, parse_case, within
from distbie.io.parallel_hdf5 import Contents, Writer, open_hdf5
from distbie.io.stored_mesh import describe_mesh, read_mesh, write_mesh
from distbie.parallel.comm import Comm
from distbie.parallel.launch import peak_bytes, usable_cores
from distbie.problem import levels, values
from distbie.problem.case import Case
from distbie.solver.solved import Solved
from distbie.solver.watcher import Watcher
from distbie.version import __version__

FORMAT_VERSION = 1
STAGES = ("setup", "product", "preconditioner", "krylov", "estimate", "fields", "total")
RANK_COUNTS = ("elements", "work", "peak_bytes", "sent_bytes", "sent_messages")


def root_attributes(comm: Comm, case: Case, kind: str) -> dict[str, Any]:
    return {
        "format": kind,
        "format_version": FORMAT_VERSION,
        "distbie_version": __version__,
        "case": case_text(case) if comm.rank == 0 else "",
        "ranks": comm.size,
        "converged": np.int8(0),
    }


@contextmanager
def open_stored(path: Path, kind: str = "distbie result") -> Iterator[h5py.File]:
    with within(str(path), ": "):
        try:
            file = open_hdf5(path)
        except OSError:
            problem = "is not an HDF5 file, or is cut short" if path.exists() else "does not exist"
            raise InputError("", f"{problem}; name a file that `distbie solve` wrote") from None
        with file:
            if file.attrs.get("format") != kind:
                raise InputError("", f"is not a {kind}; name a file that `distbie solve` wrote")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    "format_version", f"{file.attrs['format_version']} is newer than this program; upgrade distbie"
                )
            try:
                yield file
            except KeyError as error:
                raise InputError("", f"is damaged ({error.args[0]}); solve the case again") from None


def result_contents(comm: Comm, case: Case, ranks: int) -> tuple[Contents, dict[str, Any]]:
    """Everything but /boundary, and the values of the coordinates."""
    contents, output = Contents({"/": root_attributes(comm, case, "distbie result")}), case.output
    sweep, coordinates = {"frequency": len(case.frequencies), "incident": len(case.waves)}, {}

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
    contents.add("/profile/products", np.int64)
    contents.add("/profile/cores", np.int64)
    for name in RANK_COUNTS:
        contents.add(f"/profile/{name}", np.int64, rank=ranks)
    for stage in STAGES:
        contents.add(f"/profile/seconds/{stage}", float, rank=ranks)
    return contents, coordinates


def write_result(path: Path, case: Case, solutions: Sequence[Solved], watcher: Watcher) -> list[Solved]:
    """Collective. Evaluates the case's output as it writes, and returns the solutions as judged at all its points."""
    comm = solutions[0].mesh.comm
    contents, coordinates = result_contents(comm, case, comm.size)
    for f, solved in enumerate(solutions):
        contents.attributes[f"/boundary/{f}"] = {"accuracy": solved.accuracy}
        describe_mesh(contents, f"/boundary/{f}", solved.mesh, _densities(solved))
        contents.add(f"/boundary/{f}/history", float, step=len(solved.history))
    with Writer(comm, path, contents) as writer:
        with watcher.timing("fields"):
            judged = [_write_frequency(writer, case, f, solved, watcher) for f, solved in enumerate(solutions)]
        summary = {
            name: [getattr(solved, name) for solved in judged]
            for name in ("unknowns", "iterations", "residual", "converged")
        }
        summary["error_estimate"] = [solved.error for solved in judged]
        contents.attributes["/"]["converged"] = np.int8(all(summary["converged"]))
        writer.write_on_root(coordinates | {f"/solve/{name}": array for name, array in summary.items()})
        writer.write_on_root({"/profile/products": watcher.products, "/profile/cores": usable_cores(comm)})
        seconds = {**watcher.seconds, "total": sum(watcher.seconds.values())}
        own = {f"seconds/{stage}": seconds.get(stage, 0.0) for stage in STAGES}
        own |= dict(zip(RANK_COUNTS, (watcher.elements, watcher.work, peak_bytes(), *watcher.traffic[::-1])))
        writer.write([(f"/profile/{name}", comm.rank, np.array(value)) for name, value in own.items()])
    return judged


def _densities(solved: Solved) -> dict[str, np.ndarray]:
    return {"density": solved.density, "error_density": solved.error_density}


def _write_frequency(writer: Writer, case: Case, f: int, solved: Solved, watcher: Watcher) -> Solved:
    output, waves = case.output, len(case.waves)
    scale, error = np.zeros((2, waves))
    receivers = values.as_complex(output.receivers)
    groups: dict[str, tuple[int, Any]] = {"receivers": (len(receivers), receivers.take)}
    if output.grid:
        groups["grid"] = len(output.grid), output.grid.points
    for group, (count, points) in groups.items():
        parts = solved.parts(count)
        for number, part in enumerate(parts, 1):
            if count > 20_000:
                watcher.tell(f"evaluating the {group}: {count:,} points, part {number} of {len(parts)}")
                watcher.pause()
            found = solved.sample(points(part))
            scale, error = np.maximum(scale, found.scale), np.maximum(error, found.error)
            arrays = {"scattered": found.scattered, "total": found.total}
            if group == "receivers":
                arrays["insertion_loss"] = levels.insertion_loss(found.scattered, found.total)
                arrays["transmission_loss"] = levels.transmission_loss(solved.scene, found.total)
            starts = (f * waves + np.arange(waves)) * count + int(part[:1].sum())
            writer.write(
                [
                    (f"/{group}/{name}", int(start), row)
                    for name, array in arrays.items()
                    for start, row in zip(starts, array)
                ]
            )
    if output.far_field:
        amplitude = solved.far_field(np.array(output.far_field))
        arrays = {"amplitude": amplitude, "target_strength": levels.target_strength(solved.scene, amplitude)}
        writer.write(
            [
                (f"/far_field/{name}", f * array.size, array)
                for name, array in arrays.items()
                if solved.mesh.comm.rank == 0
            ]
        )
    write_mesh(writer, f"/boundary/{f}", solved.mesh, _densities(solved))
    writer.write_on_root({f"/boundary/{f}/history": solved.history})
    relative = error / np.maximum(scale, 1e-300)
    return replace(
        solved,
        error=np.maximum(solved.error, relative),
        converged=solved.converged and relative.max() <= case.solver.tolerance,
    )


def stored_case(file: h5py.File) -> Case:
    return parse_case(file.attrs["case"])


def read_solved(comm: Comm, file: h5py.File, case: Case, f: int) -> Solved:
    """Collective."""
    scene, group, solve = case.scene(case.frequencies[f]), file[f"boundary/{f}"], file["solve"]
    mesh, (density, error_density) = read_mesh(comm, group, scene.layers, ["density", "error_density"])
    return Solved(
        scene=scene,
        mesh=mesh,
        density=density,
        error_density=error_density,
        accuracy=float(group.attrs["accuracy"]),
        unknowns=int(solve["unknowns"][f]),
        iterations=solve["iterations"][f],
        residual=solve["residual"][f],
        error=solve["error_estimate"][f],
        converged=bool(solve["converged"][f]),
        history=group["history"][()],
    )
