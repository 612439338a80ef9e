"""Rank 0's side of writing. It takes records from any rank at any time, and puts them into the result and the store."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distbie.errors import OutputError
from distbie.inputs.case_text import case_text
from distbie.problem.case import Case
from distbie.results.checkpoint_store import CheckpointStore
from distbie.results.files import target_of
from distbie.results.parts import Part
from distbie.results.result_file import ResultFile
from distbie.results.timings import Profile
from distbie.results.writer import Contents, Heading, Hyperslab, Kind


class Archive:
    """For one process. Its orders come amid other work, so they raise nothing: after a failure they are ignored."""

    def __init__(
        self,
        path: Path,
        case: Case,
        ranks: int,
        store: CheckpointStore | None = None,
        earlier: Mapping[int, Part] | None = None,
    ) -> None:
        """`earlier` are the frequencies that another run has finished."""
        self._path, self._case, self._store = path, case, store
        self._earlier = earlier or {}
        self._ranks = max([ranks, *(part.ranks for part in self._earlier.values())])
        self._result: ResultFile | None = None
        self._failure: OutputError | None = None

    def failure(self) -> OutputError | None:
        return self._failure

    def open(self, heading: Heading, contents: Contents) -> None:
        self._order("open", heading, contents)

    def store(self, heading: Heading, parcel: list[Hyperslab]) -> None:
        self._order("store", heading, parcel)

    def end(self, heading: Heading, profile: Profile) -> None:
        self._order("end", heading, profile)

    def _order(self, method: str, heading: Heading, argument: Any) -> None:
        if self._failure is None:
            with self._remembering():
                if self._store:
                    getattr(self._store, method)(heading, argument)
                if heading.kind is Kind.FREQUENCY:
                    getattr(self._opened(), method)(heading, argument)

    def store_waiting(self) -> OutputError | None:
        """It is tried even after a failure, which may have been the result's alone."""
        if self._store:
            with self._remembering():
                self._store.store_waiting()
        return self._failure

    @contextmanager
    def _remembering(self) -> Iterator[None]:
        try:
            yield
        except OutputError as failure:
            self._failure = self._failure or failure

    def _opened(self) -> ResultFile:
        """A sweep's result is open for long, so it grows among the checkpoints, where a killed run leaves no litter."""
        if self._result is None:
            case, store = self._case, self._store
            scratch = store.prepared() if store and len(case.frequencies) > 1 else None
            if scratch and scratch.stat().st_dev != target_of(self._path).parent.stat().st_dev:
                scratch = None  # it is a link to another disk, from which no file can be renamed
            text = store.text if store else case_text(case)
            self._result = ResultFile(self._path, case, text, self._ranks, range(len(case.frequencies)), scratch)
        return self._result

    def publish(self, profile: Profile) -> bool:
        """With that of this run. Returns whether all has converged, and raises any failure that there has been."""
        if self._failure:
            raise self._failure
        result = self._opened()
        result.profiles = [profile]  # the subcommunicators' are parts of it
        for f, part in self._earlier.items():
            result.copy(part, f)
        result.publish()
        return result.converged

    def close(self) -> None:
        """Discard whatever is unfinished."""
        if self._result:
            self._result.file.discard()
        if self._store:
            self._store.discard()
