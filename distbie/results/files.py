"""Files that take their name only when they are whole, so that whatever had that name survives any failure."""

import glob
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
from filelock import FileLock, Timeout

from distbie.errors import InputError, OutputError
from distbie.input_file import InputFile
from distbie.parallel.comm import Comm

_LONGEST_STEM = 200  # characters; with its suffix a temporary name must stay within 255
_RANDOM_BYTES = 4  # in a temporary name


def open_hdf5(path: Path, mode: str = "r", **options: Any) -> h5py.File:
    """Without locks, which Lustre and NFS often refuse. No file is ever open while another process changes it."""
    try:
        return h5py.File(path, mode, locking=False, **options)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, mode, **options)  # this process has it open already, with locks


def target_of(path: Path) -> Path:
    """A link stays one, and what it points to is written."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


@contextmanager
def claimed(comm: Comm, path: Path, inputs: Iterable[InputFile] = ()) -> Iterator[None]:
    """The right to write `path`, which no other run gets meanwhile. Rank 0 alone writes. Collective."""
    with ExitStack() as stack:
        comm.on_root(lambda: _claim(path, inputs, stack), InputError)
        yield


def _claim(path: Path, inputs: Iterable[InputFile], stack: ExitStack) -> None:
    target = target_of(path)
    try:
        if target.exists():
            _require_replaceable(path, inputs)
        trial = temporary_name(target)
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        problem = f"cannot be written ({error.strerror}); choose a folder that exists and is writable"
        raise InputError(str(path), problem) from None
    stem = target.name[:_LONGEST_STEM]
    lock = target.with_name(f".{stem}.lock")
    try:  # the system's own lock, since a mark would outlast a run that is killed
        stack.enter_context(FileLock(lock, timeout=0, fallback_to_soft=False))
    except Timeout:
        raise InputError(str(path), "another run is writing it; wait for that, or choose another name") from None
    except (OSError, NotImplementedError):  # some parallel file systems have no locks
        return _remove(lock)
    stack.callback(_remove, lock)
    for litter in target.parent.glob(f"{glob.escape(stem)}.{'[0-9a-f]' * 2 * _RANDOM_BYTES}.partial"):
        _remove(litter)  # of a run that was killed


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _require_replaceable(path: Path, inputs: Iterable[InputFile]) -> None:
    if not path.is_file():
        raise InputError(str(path), "is a folder or a device; give the name of a file to write")
    found = InputFile.of(path)
    if any(each.is_same(found) for each in inputs):
        raise InputError(str(path), "is one of the inputs, which would be lost; give the output another name")
    if not os.access(path, os.W_OK) or not path.stat().st_mode & 0o222:  # the first passes for root
        raise InputError(str(path), "is write-protected; give the output another name, or allow writing")


def temporary_name(path: Path) -> Path:
    return path.with_name(f"{path.name[:_LONGEST_STEM]}.{secrets.token_hex(_RANDOM_BYTES)}.partial")


def put_in_place(temporary: Path, path: Path) -> None:
    """A file that was private stays so."""
    with suppress(OSError):
        shutil.copymode(path, temporary)
    os.replace(temporary, target_of(path))


@contextmanager
def replacing(path: Path, inputs: Iterable[InputFile] = ()) -> Iterator[Path]:
    """A temporary name that becomes `path` if the block succeeds. For one process."""
    with claimed(Comm(), path, inputs):
        temporary = temporary_name(target_of(path))
        try:
            yield temporary
            put_in_place(temporary, path)
        except OSError as error:
            raise write_failure(path, error) from None
        finally:
            temporary.unlink(missing_ok=True)


def write_failure(path: Path, error: Exception) -> OutputError:
    reason = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error).splitlines()[0]
    return OutputError(f"{path}: writing failed ({reason}); earlier files are untouched, so make room and run again")
