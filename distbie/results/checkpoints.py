"""The folder RESULT.h5.checkpoint: the frequencies that are finished, and the state of the one under way."""

import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from distbie.errors import InputError, OutputError
from distbie.inputs.case_text import case_text
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.results.parts import Part
from distbie.results.result_file import write_result
from distbie.results.stored import CHECKPOINT, RESULT, identity, open_stored, root_attributes
from distbie.results.stored_mesh import describe_mesh, read_mesh, write_mesh
from distbie.results.stored_solution import Reader, StoredSolution, describe_scene
from distbie.results.writer import Contents, Writer
from distbie.solver.ledger import Entry, Ledger
from distbie.solver.solved import Solved
from distbie.solver.watcher import State, Watcher


class Checkpoints:
    """Every method is collective."""

    def __init__(self, comm: Comm, result: Path, case: Case, resume: bool) -> None:
        self._comm, self._case = comm, case
        self.folder = result.with_name(result.name + ".checkpoint")
        self._state = self.folder / "state.h5"
        self._ours = resume  # an older run's files stay until this run has something to put in their place
        self.finished, self.under_way = comm.on_root(self._survey, InputError) if resume else (set(), None)

    def _survey(self) -> tuple[set[int], int | None]:
        """The frequencies that are finished, and the one under way."""
        wanted = identity(case_text(self._case))
        expected = {
            self.part(f): [f"frequency = {frequency!r}", *wanted[1:]]
            for f, frequency in enumerate(self._case.frequencies)
        }
        expected[self._state] = wanted
        under_way = None
        for path in sorted(self.folder.glob("*.h5")):
            with open_stored(path, CHECKPOINT if path == self._state else RESULT) as file:
                if identity(file.attrs["case"]) != expected.get(path):
                    problem = "this checkpoint belongs to a different case or different flags"
                    raise InputError("", f"{problem}; restore them, or run without --resume")
                if path == self._state:
                    under_way = int(file.attrs["frequency_index"])
        return {f for f in range(len(self._case.frequencies)) if self.part(f).exists()}, under_way

    def part(self, f: int) -> Path:
        return self.folder / f"frequency-{f + 1}.h5"

    def store(self, f: int, solved: Solved, watcher: Watcher) -> None:
        """A finished frequency, as a whole result file."""
        self._prepare()
        alone = replace(self._case, frequency=self._case.frequencies[f])
        write_result(self._comm, self.part(f), alone, [solved], watcher)
        self._claim(self.part(f))

    def read(self, f: int) -> Part:
        """A frequency that is stored. It brings its profile only if an earlier run solved it."""

        def survey() -> Part:
            with open_stored(self.part(f)) as file:
                return Part.of(file)

        part = self._comm.on_root(survey, InputError)
        return part if f in self.finished else part._replace(profile=None)

    def _prepare(self) -> None:
        def make() -> None:
            try:
                self.folder.mkdir(exist_ok=True)
            except OSError as error:
                raise OutputError(
                    f"{self.folder}: cannot be made ({error.strerror}); make room and run again"
                ) from None

        self._comm.on_root(make, OutputError)

    def _claim(self, written: Path) -> None:
        """Drop what an older run left, now that `written` is in place."""
        if not self._ours and self._comm.rank == 0:
            for path in set(self.folder.glob("*.h5")) - {written}:
                path.unlink()
        self._ours = True

    def save(self, f: int, state: State, ledger: Ledger) -> None:
        """The solve under way, and the finished ones that belong to its frequency."""
        self._prepare()
        attributes = root_attributes(self._comm, self._case, CHECKPOINT) | {"frequency_index": f}
        contents = Contents({"/": attributes, "/boundary": {"accuracy": state.accuracy}})
        describe_mesh(contents, "/boundary", state.mesh, {"density": state.density})
        contents.add("/boundary/iterations", int, incident=len(state.iterations))
        whole = describe_scene(contents, "/boundary", state.scene) | {"/boundary/iterations": state.iterations}
        finished = []
        for n, entry in enumerate(ledger.finished):
            finished.append(StoredSolution(contents, f"/finished/{n}", entry.solved, with_summary=True))
            contents.attributes[f"/finished/{n}"]["tolerance"] = entry.tolerance
        with Writer(self._comm, self._state, contents) as writer:
            write_mesh(writer, "/boundary", state.mesh, {"density": state.density})
            writer.write_whole(whole)
            for each in finished:
                each.write(writer)
        self._claim(self._state)

    def load(self, f: int) -> Ledger:
        if f != self.under_way:
            return Ledger()
        with open_stored(self._state, CHECKPOINT, self._comm) as file:
            group, reader = file["boundary"], Reader(self._comm, self._case, f)
            scene = reader.scene(group, mends=True)
            if "sides" not in group and len(scene.layout.overlay.nodes):
                return Ledger()  # before format 4, a sliver between two obstacles was meshed, so it starts anew
            mesh, (density,) = read_mesh(self._comm, group, scene, ["density"])
            state = State(scene, mesh, density, group["iterations"][()], float(group.attrs["accuracy"]))
            groups = file["finished"].values() if "finished" in file else ()
            return Ledger(state, [Entry(float(each.attrs["tolerance"]), reader.member(each)) for each in groups])

    def remove(self) -> None:
        self._comm.doze()
        if self._comm.rank == 0:
            with suppress(OSError):
                shutil.rmtree(self.folder)
