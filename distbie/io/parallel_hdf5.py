"""An HDF5 file that all ranks fill, with the serial library.

Rank 0 lays out contiguous datasets and tells the others where they lie. Each rank then writes its own bytes. The file
takes its name only when it is whole, so whatever had that name before survives any failure.
"""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distbie.errors import InputError, OutputError
from distbie.parallel.comm import Comm

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."  # the words that netCDF readers look for


@dataclass
class Contents:
    """Datasets have named dimensions, which belong to their group."""

    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)  # by group
    datasets: dict[str, tuple[dict[str, int], np.dtype]] = field(default_factory=dict)

    def add(self, path: str, dtype: Any, **dimensions: int) -> None:
        self.datasets[path] = dimensions, np.dtype(dtype)


def open_hdf5(path: Path, mode: str = "r") -> h5py.File:
    """Without locks, which Lustre and NFS often refuse. No file is ever open while another process changes it."""
    try:
        return h5py.File(path, mode, locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, mode)  # this process has it open already, with locks


def require_writable(comm: Comm, path: Path) -> None:
    """Collective."""

    def probe() -> None:
        try:
            if path.exists() and not path.is_file():
                raise InputError(str(path), "is a folder or a device; give the name of a file to write")
            trial = _temporary_name(path)
            trial.touch(exist_ok=False)
            trial.unlink()
        except OSError as error:
            raise InputError(
                str(path), f"cannot be written ({error.strerror}); choose a folder that exists and is writable"
            ) from None

    comm.together(probe, InputError)  # on every rank: a folder on one node's own disk would fail only at the end


def _temporary_name(path: Path) -> Path:
    return path.with_name(f"{path.name[:200]}.{secrets.token_hex(4)}.partial")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name that becomes `path` if the block succeeds. For one process."""
    require_writable(Comm(), path)
    temporary = _temporary_name(path)
    try:
        yield temporary
        os.replace(temporary, path)
    except OSError as error:
        raise _failure(path, error) from None
    finally:
        temporary.unlink(missing_ok=True)


def _failure(path: Path, error: Exception) -> OutputError:
    reason = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error).splitlines()[0]
    return OutputError(f"{path}: writing failed ({reason}); earlier files are untouched, so make room and run again")


class Writer:
    """Use as a context manager, on all ranks."""

    def __init__(self, comm: Comm, path: Path, contents: Contents) -> None:
        self._comm, self._path, self._contents = comm, path, contents
        self._temporary = comm.on_root(lambda: _temporary_name(path), ())
        self._descriptor = -1

    def __enter__(self) -> "Writer":
        try:
            self._offsets = self._comm.on_root(lambda: self._guarded(self._lay_out), OutputError)
            self._descriptor = self._comm.together(
                lambda: self._guarded(os.open, self._temporary, os.O_WRONLY), OutputError
            )
        except BaseException:
            self._discard()
            raise
        return self

    def write(self, pieces: list[tuple[str, int, np.ndarray]]) -> None:
        """Collective. Each piece is a dataset, a flat position in it, and this rank's values from there on."""

        def write_all() -> None:
            for name, start, array in pieces:
                dtype = self._contents.datasets[name][1]
                data, at = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8), start * dtype.itemsize
                while len(data):
                    done = os.pwrite(self._descriptor, data.data, self._offsets[name] + at)
                    data, at = data[done:], at + done

        self._comm.together(lambda: self._guarded(write_all), OutputError)

    def write_on_root(self, arrays: dict[str, Any]) -> None:
        self.write([(name, 0, np.asarray(array)) for name, array in arrays.items() if self._comm.rank == 0])

    def __exit__(self, kind: Any, *_: Any) -> None:
        try:
            if kind is None:
                self._comm.together(lambda: self._guarded(os.fsync, self._descriptor), OutputError)
                self._comm.on_root(lambda: self._guarded(self._publish), OutputError)
        finally:
            self._discard()

    def _publish(self) -> None:
        with open_hdf5(self._temporary, "r+") as file:  # attributes may have changed since the layout
            file.attrs.modify("converged", self._contents.attributes["/"]["converged"])
        os.fsync(self._descriptor)
        os.replace(self._temporary, self._path)

    def _discard(self) -> None:
        with suppress(OSError):
            os.close(self._descriptor)
        with suppress(OSError):
            self._temporary.unlink()

    def _guarded(self, action: Any, *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except (OSError, RuntimeError) as error:
            raise _failure(self._path, error) from None

    def _lay_out(self) -> dict[str, int]:
        # HDF5 copes badly with a full disk, so find out first whether the file fits.
        arrays = sum(
            dtype.itemsize * int(np.prod(list(sizes.values()))) for sizes, dtype in self._contents.datasets.values()
        )
        with self._temporary.open("wb") as trial:
            if hasattr(os, "posix_fallocate"):
                texts = sum(len(str(value)) for value in self._contents.attributes["/"].values())
                os.posix_fallocate(trial.fileno(), 0, arrays + texts + 1500 * len(self._contents.datasets) + 2**14)
        with open_hdf5(self._temporary, "w") as file:
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            for name, (sizes, dtype) in self._contents.datasets.items():
                group = file.require_group(name.rpartition("/")[0])
                space = h5py.h5s.create_simple(tuple(sizes.values()))
                h5py.h5d.create(
                    group.id, name.rpartition("/")[2].encode(), h5py.h5t.py_create(dtype, logical=True), space, early
                )
            for name, (sizes, _) in self._contents.datasets.items():
                _name_dimensions(file[name], sizes)
            for group, attributes in self._contents.attributes.items():
                file.require_group(group).attrs.update(attributes)
            return {name: file[name].id.get_offset() or 0 for name in self._contents.datasets}


def _name_dimensions(dataset: h5py.Dataset, sizes: dict[str, int]) -> None:
    """Dimension scales as netCDF-4 uses them, which is what xarray reads."""
    for axis, (name, size) in enumerate(sizes.items()):
        if name not in dataset.parent:
            dataset.parent.create_dataset(name, (size,), "f4").make_scale(f"{_BARE_DIMENSION}{size:10}")
        scale = dataset.parent[name]
        if not scale.is_scale:
            scale.make_scale(name)
        if scale != dataset:
            dataset.dims[axis].attach_scale(scale)
