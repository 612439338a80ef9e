"""Files that take their name only when they are whole, so that whatever had that name survives any failure."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from distbie.errors import InputError, OutputError
from distbie.parallel.comm import Comm

_LONGEST_STEM = 200  # characters; with its suffix a temporary name must stay within 255


def open_hdf5(path: Path, mode: str = "r", **options: Any) -> h5py.File:
    """Without locks, which Lustre and NFS often refuse. No file is ever open while another process changes it."""
    try:
        return h5py.File(path, mode, locking=False, **options)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, mode, **options)  # this process has it open already, with locks


def require_writable(comm: Comm, path: Path) -> None:
    """By rank 0, which alone writes. Collective."""

    def probe() -> None:
        try:
            if path.exists() and not path.is_file():
                raise InputError(str(path), "is a folder or a device; give the name of a file to write")
            trial = temporary_name(path)
            trial.touch(exist_ok=False)
            trial.unlink()
        except OSError as error:
            raise InputError(
                str(path), f"cannot be written ({error.strerror}); choose a folder that exists and is writable"
            ) from None

    comm.on_root(probe, InputError)


def temporary_name(path: Path) -> Path:
    return path.with_name(f"{path.name[:_LONGEST_STEM]}.{secrets.token_hex(4)}.partial")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` if the block succeeds. For one process."""
    require_writable(Comm(), path)
    temporary = temporary_name(path)
    try:
        yield temporary
        os.replace(temporary, path)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        temporary.unlink(missing_ok=True)


def write_failure(path: Path, error: Exception) -> OutputError:
    reason = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error).splitlines()[0]
    return OutputError(f"{path}: writing failed ({reason}); earlier files are untouched, so make room and run again")
