"""A result file whose frequencies are to be copied into a larger one."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import h5py

from distbie.results.blocks import blocks_of
from distbie.results.files import open_hdf5
from distbie.results.timings import PATHS, Profile, ranks_of
from distbie.results.writer import Contents, Hyperslab


class Part(NamedTuple):
    path: Path
    frequencies: int
    profile: Profile
    converged: bool

    @classmethod
    def of(cls, file: h5py.File) -> "Part":
        """From a file that has been verified."""
        profile = {path: file[path][()] for path in PATHS}
        return cls(Path(file.filename), len(file["boundary"]), profile, bool(file.attrs["converged"]))

    @property
    def ranks(self) -> int:
        return ranks_of(self.profile)

    def contents(self) -> Contents:
        """Of its boundaries and their members."""
        contents = Contents()
        with open_hdf5(self.path) as file:
            members = [member for group in file.get("members", {}).values() for member in group.values()]
            for group in [*file["boundary"].values(), *members]:
                _describe(group, contents)
        return contents

    def hyperslabs(self, datasets: list[str]) -> Iterator[Hyperslab]:
        with open_hdf5(self.path) as file:
            for name in datasets:
                dataset = file[name]
                for block in blocks_of(dataset.shape, dataset.dtype.itemsize):
                    yield Hyperslab(name, tuple(axis.start for axis in block), dataset[block])


def _describe(group: h5py.Group, contents: Contents) -> None:
    """Without the datasets that only name a dimension."""
    members = dict(group.items())
    scales = {dataset.id: name for name, dataset in members.items() if dataset.is_scale}
    contents.attributes[group.name] = dict(group.attrs)
    for name, dataset in members.items():
        if dataset.id not in scales:
            sizes = {scales[axis[0].id]: size for axis, size in zip(dataset.dims, dataset.shape)}
            contents.add(f"{group.name}/{name}", dataset.dtype, **sizes)
