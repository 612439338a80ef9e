"""Writing the folder RESULT.h5.checkpoint. docs/results.md lists its files."""

import secrets
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any

from distbie.errors import OutputError
from distbie.inputs.case_text import at_one_frequency
from distbie.results.blocks import BLOCK_BYTES
from distbie.results.checkpoints import Checkpoints
from distbie.results.new_file import NewFile
from distbie.results.result_file import ResultFile
from distbie.results.stored import CHECKPOINT, root_attributes
from distbie.results.timings import Profile
from distbie.results.writer import Contents, Heading, Hyperslab, Kind

# Storing a solution takes a few hundredths of the first, so quicker ones wait in memory. The second bounds both what
# a crash loses and how long a stop takes.
_WORTH_STORING_SECONDS, _MOST_WAITING_SECONDS = 1.0, 30.0
_MOST_WAITING_BYTES = 16 * BLOCK_BYTES  # a quarter of a rank's idle memory
_FINISHING = (Kind.FREQUENCY, Kind.SAMPLE)  # a frequency


class _CheckpointFile:
    """One state, some plane problems of one frequency, or some samples. It takes records as a `ResultFile` does."""

    def __init__(self, path: Path, attributes: dict[str, Any]) -> None:
        self.file, self._count = NewFile(path, Contents({"/": attributes})), 0

    def open(self, _: Heading, contents: Contents) -> None:
        self.file.extend(contents.renumbered(self._count))

    def store(self, _: Heading, parcel: list[Hyperslab]) -> None:
        self.file.store(hyperslab.renumbered(self._count) for hyperslab in parcel)

    def end(self, *_: Any) -> None:
        self._count += 1

    def publish(self) -> None:
        self.file.publish()


_File = _CheckpointFile | ResultFile


class _Held:
    """A record that waits in memory."""

    def __init__(self, heading: Heading, contents: Contents) -> None:
        self.heading, self._contents, self.since = heading, contents, monotonic()
        self._hyperslabs: list[Hyperslab] = []

    def store(self, _: Heading, parcel: list[Hyperslab]) -> None:
        self._hyperslabs += parcel

    def end(self, _: Heading, profile: Profile) -> None:
        self._profile = profile

    def write_into(self, file: _File) -> None:
        file.open(self.heading, self._contents)
        file.store(self.heading, self._hyperslabs)
        file.end(self.heading, self._profile)


class CheckpointStore:
    """For one process. A record is written as it comes, unless it can wait: most are never needed."""

    def __init__(self, found: Checkpoints) -> None:
        self._found, self._case, self._folder = found, found.case, found.folder
        self._has_a_frequency = False
        self._litter = list(self._folder.glob("*.partial"))  # of a run that was killed
        self._arriving: dict[Heading, _Held | _File] = {}
        self._waiting: list[_Held] = []
        self._of_unfinished: dict[int, set[Path]] = defaultdict(set)  # by frequency
        for f, saved in found.under_way.items():
            self._of_unfinished[f] = {each.path for each in saved}

    @property
    def text(self) -> str:
        return self._found.text

    def prepared(self) -> Path:
        try:
            self._folder.mkdir(exist_ok=True)
            while self._litter:
                self._litter.pop().unlink(missing_ok=True)
        except OSError as error:
            raise OutputError(f"{self._folder}: cannot be made ({error.strerror}); make room and run again") from None
        return self._folder

    def open(self, heading: Heading, contents: Contents) -> None:
        if heading.kind is Kind.FREQUENCY and len(self._case.frequencies) == 1:
            return  # it is the result itself
        if self._can_wait(heading):
            self._arriving[heading] = _Held(heading, contents)
        else:
            file = self._arriving[heading] = self._file_for(heading)
            file.open(heading, contents)

    def _can_wait(self, heading: Heading) -> bool:
        """The first frequency is always stored, to find any fault early."""
        if heading.kind is Kind.STATE or (heading.kind in _FINISHING and not self._has_a_frequency):
            return False
        return heading.seconds <= _WORTH_STORING_SECONDS and heading.nbytes <= BLOCK_BYTES

    def store(self, heading: Heading, parcel: list[Hyperslab]) -> None:
        if heading in self._arriving:
            self._arriving[heading].store(heading, parcel)

    def end(self, heading: Heading, profile: Profile) -> None:
        if (record := self._arriving.pop(heading, None)) is None:
            return
        record.end(heading, profile)
        if heading.kind in _FINISHING:  # it takes the place of its plane problems
            self._waiting = [held for held in self._waiting if held.heading.f != heading.f]
        if isinstance(record, _Held):
            self._waiting.append(record)
        else:
            self._publish(record, [heading])
        is_late = self._waiting and monotonic() - self._waiting[0].since > _MOST_WAITING_SECONDS
        if is_late or sum(held.heading.nbytes for held in self._waiting) > _MOST_WAITING_BYTES:
            self.store_waiting()

    def store_waiting(self) -> None:
        """The plane problems of a frequency share a file, and so do all samples."""
        files = defaultdict(list)
        for held in self._waiting:
            files[None if held.heading.kind is Kind.SAMPLE else held.heading.f].append(held)
        self._waiting = []
        for records in files.values():
            file = self._file_for(records[0].heading)
            for held in records:
                held.write_into(file)
            self._publish(file, [held.heading for held in records])

    def _file_for(self, heading: Heading) -> _File:
        folder, f = self.prepared(), heading.f
        if heading.kind is Kind.FREQUENCY:
            text = at_one_frequency(self.text, self._case.frequencies[f])
            return ResultFile(self._found.frequency_path(f), self._case, text, heading.ranks, range(f, f + 1))
        of_several = (
            folder / f"{'samples' if heading.kind is Kind.SAMPLE else f'planes-{f + 1}'}-{secrets.token_hex(4)}.h5"
        )
        path = self._found.state_path(f, heading.name) if heading.kind is Kind.STATE else of_several
        return _CheckpointFile(path, root_attributes(self.text, CHECKPOINT, heading.ranks) | {"frequency_index": f})

    def _publish(self, written: _File, headings: list[Heading]) -> None:
        """And drop what it takes the place of."""
        written.publish()
        kind, f, path = headings[0].kind, headings[0].f, written.file.path
        outdated = {old for each in headings if kind in _FINISHING for old in self._of_unfinished.pop(each.f, ())}
        if kind not in _FINISHING:
            self._of_unfinished[f].add(path)
        if kind is Kind.PLANE:
            outdated |= {self._found.state_path(f, heading.name) for heading in headings} & self._of_unfinished[f]
        for old in outdated:
            with suppress(OSError):
                old.unlink()
        self._has_a_frequency |= kind in _FINISHING

    def discard(self) -> None:
        """The files that are still arriving."""
        for record in self._arriving.values():
            if not isinstance(record, _Held):
                record.file.discard()

    def remove(self) -> None:
        """A link to another disk stays, and so does whatever else has been put into the folder."""
        with suppress(OSError):
            for path in (*self._folder.glob("*.h5"), *self._folder.glob("*.partial")):
                path.unlink()
            self._folder.rmdir()
