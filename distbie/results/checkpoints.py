"""What the folder RESULT.h5.checkpoint holds: the frequencies that are finished, and the state of those under way."""

import hashlib
import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import h5py

from distbie.errors import InputError
from distbie.inputs.case_text import at_one_frequency, case_text
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.problem.medium import LAST_OLD_FORMAT
from distbie.problem.scene import Scene
from distbie.results.files import open_hdf5
from distbie.results.parts import Part
from distbie.results.stored import CHECKPOINT, RESULT, identity, open_stored, reopen_stored, stored_text
from distbie.results.stored_mesh import read_mesh
from distbie.results.stored_sample import read_sample
from distbie.results.stored_solution import Reader, name_of, name_of_stored
from distbie.solver.context import Restart, State
from distbie.solver.solved import Sample, Solved

_NAME_DIGITS = 8  # hexadecimal, of the case's digest
_SAME_TOLERANCE = 1.01  # one that follows from a measured error differs by rounding on another number of ranks


class Saved(NamedTuple):
    """Where a checkpoint has one plane problem."""

    path: Path
    group: str
    name: str
    tolerance: float | None  # that it was finished to; None if it is under way
    is_old: bool  # in its format


class _Foreign(InputError):
    """A checkpoint of another case."""


class Checkpoints:
    """Making it is collective. The case's own are resumed, and any others stay as they are.

    If the run `must_resume`, others are refused, and `case` takes the meaning that it has in an old format.
    """

    def __init__(self, comm: Comm, result: Path, case: Case, must_resume: bool = False) -> None:
        self.case, self.folder, self.caution = case, result.with_name(result.name + ".checkpoint"), ""
        self.parts: dict[int, Part] = {}  # the finished frequencies, on rank 0 alone
        self.samples: dict[int, list[Saved]] = defaultdict(list)  # of those that bands or a signal have chosen
        self.under_way = comm.on_root(lambda: self._find(must_resume), InputError)
        found = self.folder, self.caution, set(self.parts), self.samples, self.case.medium.stored_format
        self.folder, self.caution, self.finished, self.samples, stored_format = comm.broadcast(found)
        self.case = case if stored_format == case.medium.stored_format else _as_before(case)

    def _find(self, must_resume: bool) -> dict[int, list[Saved]]:
        """It chooses the folder."""
        self.text = case_text(self.case)  # on rank 0 alone
        usual, digest = self.folder, hashlib.sha256("\n".join(identity(self.text)).encode()).hexdigest()
        aside = usual.with_name(f"{usual.name}-{digest[:_NAME_DIGITS]}")
        self.folder = aside if os.path.exists(aside) else usual
        try:
            return self._survey()
        except InputError as refusal:
            if self.folder == aside or (must_resume and not isinstance(refusal, _Foreign)):
                raise
            if must_resume:
                self.case = _as_before(self.case)
                self.text = case_text(self.case)
                self.caution = (
                    f"{usual} is from a release that read this case's profile or its slits otherwise, and the run "
                    "goes on in that meaning; for today's, run without --resume"
                )
                return self._survey()
            cause = "is that of another case or other flags" if isinstance(refusal, _Foreign) else "cannot be read"
            self.caution = f"{usual} {cause}, and is left as it is; this run keeps its own in {aside.name}"
            self.folder, self.parts, self.samples = aside, {}, {}
            return {}

    def frequency_path(self, f: int) -> Path:
        return self.folder / f"frequency-{f + 1}.h5"

    def state_path(self, f: int, name: str) -> Path:
        """For a solve that is under way. Where the run has several, each has its own."""
        is_the_only_one = len(self.case.frequencies) == 1 and not name
        return self.folder / ("state.h5" if is_the_only_one else f"state-{f + 1}{name and '-'}{name}.h5")

    def _survey(self) -> dict[int, list[Saved]]:
        """By frequency. Before format 6 every state was in state.h5, which sorts after any newer one."""
        under_way: dict[int, list[Saved]] = defaultdict(list)
        frequencies = {self.frequency_path(f): f for f in range(len(self.case.frequencies))}
        for path in sorted(self.folder.glob("*.h5")):
            f = frequencies.get(path)
            expected = self.text if f is None else at_one_frequency(self.text, self.case.frequencies[f])
            with open_stored(path, RESULT if path.name.startswith("frequency") else CHECKPOINT) as file:
                is_foreign = identity(stored_text(file)) != identity(expected)
                if path.name.startswith("samples") and not is_foreign:
                    for group, saved in zip(file["finished"].values(), _saved_in(path, file)):
                        self.samples[int(group.attrs["frequency_index"])].append(saved)
                elif f is None and not is_foreign:
                    under_way[int(file.attrs["frequency_index"])] += _saved_in(path, file)
                elif f is not None and (file.attrs["converged"] or file.attrs["case"] == expected):
                    self.parts[f] = Part.of(file)  # a miss is tried again only if it is iterated on otherwise
            if is_foreign:
                problem = "this checkpoint belongs to a different case or different flags"
                raise _Foreign(str(path), f"{problem}; restore them, or run without --resume")
        return dict(under_way)

    def progress(self) -> dict[str, tuple]:
        """By file. It changes when a run gets further, and not when one stores again what it has resumed."""
        found: dict[str, tuple] = {path.name: () for path in self.folder.glob("*.h5")}
        for path in self.folder.glob("state*.h5"):
            with open_hdf5(path) as file:
                found[path.name] = file["boundary/density"].shape, file["boundary/iterations"][()].sum()
        return found


def _as_before(case: Case) -> Case:
    return replace(case, medium=replace(case.medium, stored_format=LAST_OLD_FORMAT), files=tuple(case.inputs))


def _saved_in(path: Path, file: h5py.File) -> list[Saved]:
    groups = [*file.get("finished", {}).values(), *([file["boundary"]] if "boundary" in file else [])]
    is_old = bool(file.attrs["format_version"] <= LAST_OLD_FORMAT)
    return [Saved(path, group.name, name_of_stored(group), group.attrs.get("tolerance"), is_old) for group in groups]


class Resumed(Restart):
    """Of one frequency. Whichever subcommunicator comes to a plane problem reads it."""

    def __init__(self, checkpoints: Checkpoints, f: int, frequency: complex | None) -> None:
        self._checkpoints, self._case, self._frequency = checkpoints, checkpoints.case, frequency
        self._states: dict[str, Saved] = {}
        self._finished: dict[str, Saved] = {}  # the most accurate of each
        for saved in sorted(checkpoints.under_way.get(f, []), key=lambda saved: saved.tolerance or 0):
            (self._states if saved.tolerance is None else self._finished).setdefault(saved.name, saved)
            self.has_even_steps |= saved.is_old

    def at(self, f: int, frequency: complex) -> Restart:
        return Resumed(self._checkpoints, f, frequency)

    def sample(self, comm: Comm, f: int, tolerance: float) -> Sample | None:
        """The loosest that serves, so that the run goes the way that it went before."""
        serving = [
            each
            for each in self._checkpoints.samples.get(f, [])
            if (each.tolerance or 1) <= _SAME_TOLERANCE * tolerance
        ]
        if not serving:
            return None
        saved = max(serving, key=lambda each: each.tolerance or 1)
        with reopen_stored(saved.path, comm) as file:
            return read_sample(comm, file[saved.group])

    def solved(self, comm: Comm, scene: Scene, tolerance: float) -> Solved | None:
        saved = self._finished.get(name_of(scene))
        if not (saved and saved.tolerance and saved.tolerance <= _SAME_TOLERANCE * tolerance):
            return None
        with reopen_stored(saved.path, comm) as file:
            return Reader(comm, self._case, self._frequency).member(file[saved.group])

    def state_of(self, comm: Comm, scene: Scene) -> State | None:
        saved = self._states.pop(name_of(scene), None)
        if (
            not comm.min(int(saved is not None)) or saved is None
        ):  # another subcommunicator may have had some of these ranks
            return None
        with reopen_stored(saved.path, comm) as file:
            group = file[saved.group]
            scene = Reader(comm, self._case, self._frequency).scene(group, mends=True)
            if "sides" not in group and len(scene.layout.overlay.nodes):
                return None  # before format 4, a sliver between two obstacles was meshed, so it starts anew
            mesh, (density,) = read_mesh(comm, group, scene, ["density"])
            return State(scene, mesh, density, group["iterations"][()], float(group.attrs["accuracy"]))
