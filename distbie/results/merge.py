"""Joining results of one case at different frequencies into one file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from distbie.errors import InputError
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.results.blocks import blocks_of
from distbie.results.result_file import RANK_COUNTS, STAGES, result_contents
from distbie.results.stored import identity, open_stored, stored_case
from distbie.results.writer import Contents, Piece, Writer

# How the parts' profiles are joined.
_SUMMED = ("products", *(f"seconds/{stage}" for stage in STAGES))
_LARGEST = ("cores", *RANK_COUNTS)


class _Survey(NamedTuple):
    """What the merged file will hold."""

    case: Case
    boundaries: Contents
    profile: dict[str, np.ndarray]
    converged: bool


def merge_results(parts: Sequence[Path], path: Path) -> bool:
    """For one process. Frequencies keep the order of `parts`. Returns whether all of them have converged."""
    survey = _survey(parts)
    ranks = len(survey.profile["/profile/elements"])
    contents, coordinates = result_contents(Comm(), survey.case, ranks)
    contents.attributes["/"] |= {"converged": np.int8(survey.converged), "ranks": ranks}
    by_frequency = [name for name, (sizes, _) in contents.datasets.items() if "frequency" in sizes]
    stacked = [name for name in by_frequency if name not in coordinates]
    contents.attributes |= survey.boundaries.attributes
    contents.datasets |= survey.boundaries.datasets
    with Writer(Comm(), path, contents) as writer:
        writer.write_whole(coordinates | survey.profile)
        first = 0
        for part in parts:
            with open_stored(part) as file:
                _copy(writer, file, stacked, first)
                first += len(file["boundary"])
    return survey.converged


def _copy(writer: Writer, file: h5py.File, stacked: list[str], first: int) -> None:
    """One part, whose frequencies are numbered from `first`."""
    for name in stacked:
        writer.write(_pieces(file[name], name, first))
    for f in range(len(file["boundary"])):
        for name, dataset in _datasets(file[f"boundary/{f}"]).items():
            writer.write(_pieces(dataset, f"/boundary/{first + f}/{name}", 0))


def _datasets(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """Without those that only name a dimension."""
    return {name: dataset for name, dataset in group.items() if not dataset.is_scale}


def _pieces(dataset: h5py.Dataset, name: str, first_row: int) -> Iterator[Piece]:
    for block in blocks_of(dataset.shape, dataset.dtype.itemsize):
        yield Piece(name, (first_row + block[0].start, *(axis.start for axis in block[1:])), dataset[block])


def _survey(parts: Sequence[Path]) -> _Survey:
    with open_stored(parts[0]) as file:
        case, common = stored_case(file), _all_but_the_frequency(file)
        if common is None:
            raise InputError("", "has no frequency to merge along; export such results to one CSV instead")
    frequencies: list[float] = []
    boundaries, profiles, converged = Contents(), [], True
    for part in parts:
        with open_stored(part) as file:
            if _all_but_the_frequency(file) != common:
                problem = f"is not the case of {parts[0]} at other frequencies"
                raise InputError("", f"{problem}; to gather different cases, export them to one CSV")
            for f, frequency in enumerate(file["solve/frequency"][()]):
                _describe(boundaries, f"/boundary/{len(frequencies)}", file[f"boundary/{f}"])
                frequencies.append(float(frequency))
            profiles.append({name: file[f"profile/{name}"][()] for name in (*_SUMMED, *_LARGEST)})
            converged &= bool(file.attrs["converged"])
    return _Survey(replace(case, frequency=frequencies), boundaries, _joined(profiles), converged)


def _all_but_the_frequency(file: h5py.File) -> list[str] | None:
    """Of its case's text. None if it has no frequency."""
    head, *rest = identity(file.attrs["case"])
    return rest if head.startswith("frequency") else None


def _describe(contents: Contents, name: str, group: h5py.Group) -> None:
    contents.attributes[name] = dict(group.attrs)
    for key, dataset in _datasets(group).items():
        dimensions = [axis[0].name.rpartition("/")[2] for axis in dataset.dims]
        contents.add(f"{name}/{key}", dataset.dtype, **dict(zip(dimensions, dataset.shape)))


def _joined(profiles: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Parts that ran on fewer ranks count as zero on the rest."""
    ranks = max(len(profile["elements"]) for profile in profiles)

    def padded(name: str) -> list[np.ndarray]:
        values = [profile[name] for profile in profiles]
        return [np.pad(value, (0, ranks - len(value))) if value.ndim else value for value in values]

    summed = {f"/profile/{name}": np.sum(padded(name), axis=0) for name in _SUMMED}
    return summed | {f"/profile/{name}": np.max(padded(name), axis=0) for name in _LARGEST}
