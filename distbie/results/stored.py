"""What results and checkpoints have in common: their version, their case, and the checks on opening them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distbie.errors import InputError, within
from distbie.inputs.casefile import parse_case
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.results import checksums
from distbie.results.files import open_hdf5
from distbie.results.heaps import heaps_are_sound
from distbie.version import __version__

FORMAT_VERSION = 6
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
    """The lines of a case's text that decide its answer. It stays the same case when it is iterated on otherwise."""
    return [line for line in text.splitlines() if not line.startswith(("max_iterations", "preconditioner"))]


def stored_case(file: h5py.File) -> Case:
    return parse_case(file.attrs["case"])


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
