"""What results and checkpoints have in common: their version, their case, and the checks on opening them."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distbie import values
from distbie.errors import InputError, within
from distbie.input_file import InputFile
from distbie.inputs.casefile import parse_case
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.problem.medium import LAST_OLD_FORMAT
from distbie.results import checksums
from distbie.results.files import open_hdf5
from distbie.results.heaps import heaps_are_sound
from distbie.version import __version__

FORMAT_VERSION = 7
_FIRST_WITH_CHECKSUMS = 2
_LONGEST_REASON = 200  # characters of what h5py says, which can run to pages
RESULT, CHECKPOINT = "distbie result", "distbie checkpoint"


def root_attributes(text: str, kind: str, ranks: int) -> dict[str, Any]:
    """With the text of the case."""
    return {
        "format": kind,
        "format_version": FORMAT_VERSION,
        "distbie_version": __version__,
        "case": text,
        "ranks": ranks,
        "converged": np.int8(0),
    }


def identity(text: str) -> list[str]:
    """The lines of a case's text that decide its answer, in an order that does not depend on who wrote them.

    It stays the same case when it is iterated on otherwise.
    """
    lines = [line for line in text.splitlines() if not line.startswith(("max_iterations", "preconditioner"))]
    return sorted(lines, key=lambda line: line.startswith("stored_format"))


def with_old_meaning(text: str) -> str:
    return text.replace("[medium]\n", f"[medium]\nstored_format = {LAST_OLD_FORMAT}\n", 1)


def stored_text(file: h5py.File) -> str:
    """Of its case. It names an old format only where that matters, so that other results merge with new ones."""
    text = file.attrs["case"]
    return text if file.attrs["format_version"] > LAST_OLD_FORMAT or _means_the_same(text) else with_old_meaning(text)


@lru_cache(maxsize=1)  # the states in a checkpoint share it
def _means_the_same(text: str) -> bool:
    try:
        case = parse_case(text)
    except InputError:
        return False
    medium, slits = case.medium, any(len(meeting.slits) for meeting in case.layout.meetings.values())
    if not medium.profile:
        return not slits
    fills_its_rows = all(medium.filled(f) == (medium.speeds.bottom, medium.speeds.top) for f in case.frequencies)
    return fills_its_rows and not slits and not case.relief


def inputs_text(inputs: Iterable[InputFile], path: Path) -> str:
    """For a result at `path`. They are named from its folder, so that the two can move together.

    Results are passed on, and must not tell of other folders. An input in one of those is known by its digest alone.
    """
    folder, found = Path(os.path.realpath(path)).parent, []
    for each in inputs:
        is_near = folder in each.path.parents or each.path.parent in folder.parents
        found.append({"path": os.path.relpath(each.path, folder) if is_near else "", "sha256": each.digest})
    return json.dumps(found)


def stored_inputs(file: h5py.File) -> tuple[InputFile, ...]:
    folder = Path(os.path.realpath(file.filename)).parent
    entries = json.loads(file.attrs.get("inputs", "[]"))
    return tuple(InputFile(Path(os.path.realpath(folder / each["path"])), each["sha256"]) for each in entries)


def stored_case(file: h5py.File) -> Case:
    case = parse_case(stored_text(file))
    values.settle(case, files=stored_inputs(file))
    return case


@contextmanager
def open_stored(path: Path, kind: str = RESULT, comm: Comm | None = None) -> Iterator[h5py.File]:
    """A file whose checksums hold. With `comm` it is collective, and only rank 0 reads everything to verify them."""
    comm = comm or Comm()
    with reopen_stored(path, comm) as file:
        comm.on_root(lambda: _verify(file, kind), InputError)
        yield file


@contextmanager
def reopen_stored(path: Path, comm: Comm) -> Iterator[h5py.File]:
    """One that has been verified. Collective."""
    with within(str(path), ": "), ExitStack() as stack:
        file = comm.together(lambda: stack.enter_context(_opened(path)), InputError)
        try:
            yield file
        except KeyError as error:
            raise _damaged(error.args[0]) from None


def _opened(path: Path) -> h5py.File:
    try:
        return open_hdf5(path)
    except OSError:
        problem = "is not an HDF5 file, or is damaged or cut short" if path.exists() else "does not exist"
        raise InputError("", f"{problem}; name a file that `distbie solve` wrote") from None


def _verify(file: h5py.File, kind: str) -> None:
    try:
        if not heaps_are_sound(Path(file.filename)):
            raise _damaged("its text cannot be read")
        sealed = checksums.ATTRIBUTE in file.attrs
        if file.attrs.get("format") != kind:
            raise InputError("", f"is not a {kind}{', or is damaged' * sealed}; name a file that `distbie solve` wrote")
        version = file.attrs["format_version"]
        if version > FORMAT_VERSION:
            raise InputError("format_version", f"{version} is newer than this program; upgrade distbie")
        if (sealed or version >= _FIRST_WITH_CHECKSUMS) and (path := checksums.first_mismatch(file)):
            raise _damaged(f"the checksum of {path} is wrong")
    except InputError:
        raise
    except Exception as error:  # h5py reports damage in many ways
        raise _damaged(" ".join(str(error).split())[:_LONGEST_REASON]) from None


def _damaged(sign: str) -> InputError:
    return InputError("", f"is damaged ({sign}); restore it from a copy, or remove it and solve the case again")
