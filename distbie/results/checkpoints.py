"""What the folder RESULT.h5.checkpoint holds: the frequencies that are finished, and the state of those under way."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import h5py

from distbie.errors import InputError
from distbie.inputs.case_text import at_one_frequency, case_text
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.problem.scene import Scene
from distbie.results.parts import Part
from distbie.results.stored import CHECKPOINT, RESULT, identity, open_stored, reopen_stored
from distbie.results.stored_mesh import read_mesh
from distbie.results.stored_solution import Reader, name_of, name_of_stored
from distbie.solver.ledger import Ledger
from distbie.solver.solved import Solved
from distbie.solver.watcher import State

_SAME_TOLERANCE = 1.01  # one that follows from a measured error differs by rounding on another number of ranks


class Saved(NamedTuple):
    """Where a checkpoint has one plane problem."""

    path: Path
    group: str
    name: str
    tolerance: float | None  # that it was finished to; None if it is under way


class Checkpoints:
    """Making it is collective. Without `resumes` it finds nothing."""

    def __init__(self, comm: Comm, result: Path, case: Case, resumes: bool) -> None:
        self.case, self.resumes = case, resumes
        self.folder = result.with_name(result.name + ".checkpoint")
        self.parts: dict[int, Part] = {}  # the finished frequencies, on rank 0 alone
        self.under_way = comm.on_root(self._survey, InputError) if resumes else {}
        self.finished = comm.broadcast(set(self.parts))

    def frequency_path(self, f: int) -> Path:
        return self.folder / f"frequency-{f + 1}.h5"

    def state_path(self, f: int, name: str) -> Path:
        """For a solve that is under way. Where the run has several, each has its own."""
        is_the_only_one = len(self.case.frequencies) == 1 and not name
        return self.folder / ("state.h5" if is_the_only_one else f"state-{f + 1}{name and '-'}{name}.h5")

    def _survey(self) -> dict[int, list[Saved]]:
        """By frequency. Before format 6 every state was in state.h5, which sorts after any newer one."""
        text = case_text(self.case)
        under_way: dict[int, list[Saved]] = defaultdict(list)
        frequencies = {self.frequency_path(f): f for f in range(len(self.case.frequencies))}
        for path in sorted(self.folder.glob("*.h5")):
            f = frequencies.get(path)
            with open_stored(path, RESULT if path.name.startswith("frequency") else CHECKPOINT) as file:
                expected = text if f is None else at_one_frequency(text, self.case.frequencies[f])
                if identity(file.attrs["case"]) != identity(expected):
                    problem = "this checkpoint belongs to a different case or different flags"
                    raise InputError("", f"{problem}; restore them, or run without --resume")
                if f is None:
                    under_way[int(file.attrs["frequency_index"])] += _saved_in(path, file)
                else:
                    self.parts[f] = Part.of(file)
        return dict(under_way)


def _saved_in(path: Path, file: h5py.File) -> list[Saved]:
    groups = [*file.get("finished", {}).values(), *([file["boundary"]] if "boundary" in file else [])]
    return [Saved(path, group.name, name_of_stored(group), group.attrs.get("tolerance")) for group in groups]


class Resumed(Ledger):
    """Of one frequency. Whichever crew comes to a plane problem reads it."""

    def __init__(self, checkpoints: Checkpoints, f: int) -> None:
        self._case, self._f = checkpoints.case, f
        self._states: dict[str, Saved] = {}
        self._finished: dict[str, Saved] = {}  # the most accurate of each
        for saved in sorted(checkpoints.under_way.get(f, []), key=lambda saved: saved.tolerance or 0):
            (self._states if saved.tolerance is None else self._finished).setdefault(saved.name, saved)
        self.count = len(self._finished)

    def solved(self, comm: Comm, scene: Scene, tolerance: float) -> Solved | None:
        saved = self._finished.get(name_of(scene))
        if not (saved and saved.tolerance and saved.tolerance <= _SAME_TOLERANCE * tolerance):
            return None
        with reopen_stored(saved.path, comm) as file:
            return Reader(comm, self._case, self._f).member(file[saved.group])

    def state_of(self, comm: Comm, scene: Scene) -> State | None:
        saved = self._states.pop(name_of(scene), None)
        if not comm.min(int(saved is not None)) or saved is None:  # another crew may have had some of these ranks
            return None
        with reopen_stored(saved.path, comm) as file:
            group = file[saved.group]
            scene = Reader(comm, self._case, self._f).scene(group, mends=True)
            if "sides" not in group and len(scene.layout.overlay.nodes):
                return None  # before format 4, a sliver between two obstacles was meshed, so it starts anew
            mesh, (density,) = read_mesh(comm, group, scene, ["density"])
            return State(scene, mesh, density, group["iterations"][()], float(group.attrs["accuracy"]))
