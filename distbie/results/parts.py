"""A result file whose frequencies are to be copied into a larger one."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from distbie.results.blocks import blocks_of
from distbie.results.datasets import Datasets
from distbie.results.files import open_hdf5
from distbie.results.profile import PATHS, Profile
from distbie.results.writer import Contents, Piece


class _Boundary(NamedTuple):
    attributes: dict[str, Any]
    datasets: Datasets  # by their names


class Part(NamedTuple):
    path: Path
    boundaries: list[dict[str, _Boundary]]  # per frequency, its own and its members', by a format for their paths
    profile: Profile | None  # None if its time is counted elsewhere
    converged: bool

    @classmethod
    def of(cls, file: h5py.File) -> "Part":
        """From a file that has been verified."""
        boundaries = [
            {form: _boundary(file[form.format(f)]) for form in _groups_of(file, f)}
            for f in range(len(file["boundary"]))
        ]
        profile = {path: file[path][()] for path in PATHS}
        return cls(Path(file.filename), boundaries, profile, bool(file.attrs["converged"]))

    def describe(self, contents: Contents, first: int) -> None:
        """Its frequencies are numbered from `first`, here and below."""
        for f, groups in enumerate(self.boundaries, first):
            for form, boundary in groups.items():
                contents.attributes[form.format(f)] = boundary.attributes
                contents.datasets |= {f"{form.format(f)}/{name}": found for name, found in boundary.datasets.items()}

    def pieces(self, stacked: list[str], first: int) -> Iterator[Piece]:
        """Of its boundaries, and of the datasets that are `stacked` by frequency."""
        with open_hdf5(self.path) as file:
            for name in stacked:
                yield from _pieces(file[name], name, first)
            for f, groups in enumerate(self.boundaries):
                for form in (f"{group}/{name}" for group, boundary in groups.items() for name in boundary.datasets):
                    yield from _pieces(file[form.format(f)], form.format(first + f), 0)


def _groups_of(file: h5py.File, f: int) -> list[str]:
    return ["/boundary/{}", *(f"/members/{{}}/{name}" for name in file.get(f"members/{f}", ()))]


def _boundary(group: h5py.Group) -> _Boundary:
    """Without the datasets that only name a dimension."""
    members = dict(group.items())
    scales = {dataset.id: name for name, dataset in members.items() if dataset.is_scale}
    datasets = {
        name: ({scales[axis[0].id]: size for axis, size in zip(dataset.dims, dataset.shape)}, dataset.dtype)
        for name, dataset in members.items()
        if dataset.id not in scales
    }
    return _Boundary(dict(group.attrs), datasets)


def _pieces(dataset: h5py.Dataset, name: str, first_row: int) -> Iterator[Piece]:
    for block in blocks_of(dataset.shape, dataset.dtype.itemsize):
        yield Piece(name, (first_row + block[0].start, *(axis.start for axis in block[1:])), dataset[block])
