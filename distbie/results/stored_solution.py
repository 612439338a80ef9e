"""A solution in HDF5: its own group, and one more for each solution that it is made from.

Those are its terms along z, named by their numbers, and the solution with coarser steps, with terms of its own.
"""

import hashlib
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from distbie.families.kappa.legs import Leg, Ray, Segment
from distbie.families.kappa.summed import Summed
from distbie.families.kappa.terms import Term, Terms, need_of_a_term
from distbie.parallel.comm import Comm
from distbie.parallel.tasks import share_out
from distbie.problem.case import Case
from distbie.problem.scene import Scene
from distbie.results import writer
from distbie.results.stored_mesh import describe_mesh, mesh_hyperslabs, read_mesh
from distbie.results.writer import Contents, whole_hyperslabs
from distbie.solver.assessment import SAFETY
from distbie.solver.meshing import SECOND_ACCURACY
from distbie.solver.solved import FirstSolve, Solved

SUMMARY = {
    "iterations": "iterations",
    "residual": "residual",
    "error": "error_estimate",
}  # per wave, as they are stored
_COARSER = "coarser"
_NAME_DIGITS = 16  # hexadecimal; thousands of names then never meet by chance


def members_of(solved: Solved, prefix: str = "") -> dict[str, Solved]:
    """Those that this rank has a part in, by their names."""
    members = {f"{prefix}{n}": plane for n, plane in solved.plane_solutions.items()}
    if solved.coarser:
        members |= {_COARSER: solved.coarser} | members_of(solved.coarser, f"{_COARSER}-")
    return members


def name_of(scene: Scene) -> str:
    """Of a plane problem, among those of its frequency. It is blank if there is only one."""
    return _name(_kappa_of(scene) if scene.whole else np.zeros(0), scene.cuts)


def name_of_stored(group: h5py.Group) -> str:
    return _name(group.attrs.get("kappa", np.zeros(0)), _cuts_in(group))


def _name(kappa: np.ndarray, cuts: np.ndarray) -> str:
    numbers = (np.r_[kappa, cuts] + 0.0).tobytes()  # which makes -0.0 plain zero
    return hashlib.sha256(numbers).hexdigest()[:_NAME_DIGITS] if numbers else ""


def _kappa_of(scene: Scene) -> np.ndarray:
    return np.array([scene.kappa.real, scene.kappa.imag])


def _cuts_in(group: h5py.Group) -> np.ndarray:
    return group["cuts"][()] if "cuts" in group else np.zeros(0)


def describe_scene(contents: Contents, group: str, scene: Scene) -> dict[str, np.ndarray]:
    """What tells it from the case's other scenes at this frequency. Returns the datasets to write."""
    if scene.whole:
        contents.attributes[group]["kappa"] = _kappa_of(scene)
    if not len(scene.cuts):
        return {}
    contents.add(f"{group}/cuts", float, cut=len(scene.cuts))
    return {f"{group}/cuts": scene.cuts}


class StoredSolution:
    """One solution on its way into a group. Making it is collective over the solution's own ranks."""

    def __init__(self, group: str, solved: Solved, with_summary: bool) -> None:
        """A frequency's own summary is in /solve instead."""
        self._group, self._solved, self.leads = group, solved, solved.mesh.comm.rank == 0
        contents = self.contents = Contents()
        attributes: dict[str, Any] = {"accuracy": solved.accuracy, "mended": int(solved.scene.layout.mends)}
        if solved.first:
            attributes |= {"first_order": solved.first.order, "first_accuracy": solved.first.accuracy}
        if solved.shortfall:
            attributes["shortfall"] = solved.shortfall
        contents.attributes[group] = attributes
        describe_mesh(contents, group, solved.mesh, self._densities)
        self._whole = describe_scene(contents, group, solved.scene)

        def add(name: str, values: np.ndarray, *dimensions: str) -> None:
            contents.add(f"{group}/{name}", values.dtype, **dict(zip(dimensions, values.shape)))
            self._whole[f"{group}/{name}"] = values

        add("history", np.asarray(solved.history, float), "step")
        if isinstance(solved, Summed):
            attributes["is_ray"] = int(isinstance(solved.legs[0], Ray))
            add("contour", np.array(solved.legs, complex), "piece", "number")
        if with_summary:
            attributes |= {"unknowns": solved.unknowns, "converged": int(solved.converged)}
            for name, stored in SUMMARY.items():
                add(stored, getattr(solved, name), "incident")

    @property
    def _densities(self) -> dict[str, np.ndarray]:
        return {"density": self._solved.density, "error_density": self._solved.error_density}

    def hyperslabs(self) -> Iterator[writer.Hyperslab]:
        """This rank's."""
        yield from mesh_hyperslabs(self._group, self._solved.mesh, self._densities)
        if self.leads:
            yield from whole_hyperslabs(self._whole)


class Reader:
    """Of the solutions at one frequency. Collective throughout."""

    def __init__(self, comm: Comm, case: Case, f: int) -> None:
        self._comm, self._case, self._frequency = comm, case, case.frequencies[f]
        self._scenes: dict[bytes, Scene] = {}

    def _on(self, subcomm: Comm) -> "Reader":
        """It shares the scenes."""
        reader = copy(self)
        reader._comm = subcomm
        return reader

    def scene(self, group: h5py.Group, mends: bool) -> Scene:
        cuts = _cuts_in(group)
        if cuts.tobytes() not in self._scenes:
            self._scenes[cuts.tobytes()] = self._case.scene(self._frequency, mends, cuts)
        scene = self._scenes[cuts.tobytes()]
        return scene.at_kappa(complex(*group.attrs["kappa"])) if "kappa" in group.attrs else scene

    def whole(self, group: h5py.Group, summary: dict[str, Any], members: Any, prefix: str = "") -> Solved:
        """With all that it is made from, which `members` holds by name."""
        solved = self._single(group, summary)
        if "contour" in group:
            legs = tuple(_leg(row, bool(group.attrs["is_ray"])) for row in group["contour"][()])
            need = need_of_a_term(self._comm, solved.scene, self._case.solver)
            needs = dict.fromkeys(range(sum(leg.size for leg in legs)), need)
            terms = share_out(
                self._comm, needs, lambda subcomm, n: Term(self._on(subcomm).member(members[f"{prefix}{n}"]))
            )
            solved = Summed.of(solved, legs, Terms(self._comm, terms))
        if not prefix and _COARSER in members:
            coarser = self.whole(members[_COARSER], _summary_in(members[_COARSER]), members, f"{_COARSER}-")
            solved = replace(solved, coarser=coarser)
        return solved

    def member(self, group: h5py.Group) -> Solved:
        return self._single(group, _summary_in(group))

    def _single(self, group: h5py.Group, summary: dict[str, Any]) -> Solved:
        scene = self.scene(group, mends=bool(group.attrs.get("mended")))  # before format 4, nothing was
        mesh, (density, error_density) = read_mesh(self._comm, group, scene, ["density", "error_density"])
        accuracy, first = float(group.attrs["accuracy"]), None
        if "first_order" in group.attrs:
            first = FirstSolve(int(group.attrs["first_order"]), float(group.attrs["first_accuracy"]))
        elif not np.isnan(summary["error"]).any():  # format 1 solved at one order, with a margin in its error density
            first = FirstSolve(mesh.order, accuracy / SECOND_ACCURACY)
            error_density = error_density / SAFETY
        return Solved(
            scene=scene,
            mesh=mesh,
            density=density,
            error_density=error_density,
            accuracy=accuracy,
            first=first,
            history=group["history"][()],
            shortfall=group.attrs.get("shortfall", ""),
            **summary,
        )


def _summary_in(group: h5py.Group) -> dict[str, Any]:
    own = {"unknowns": int(group.attrs["unknowns"]), "converged": bool(group.attrs["converged"])}
    return own | {name: group[stored][()] for name, stored in SUMMARY.items()}


def _leg(row: np.ndarray, is_ray: bool) -> Leg:
    size = int(row[2].real)
    return Ray(complex(row[0]), float(row[1].real), size) if is_ray else Segment(complex(row[0]), complex(row[1]), size)
