"""Joining results of one case at different frequencies into one file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distbie.errors import InputError
from distbie.parallel.comm import Comm
from distbie.problem.case import Case
from distbie.results.blocks import blocks_of
from distbie.results.result_file import RANK_COUNTS, STAGES, result_contents
from distbie.results.stored import open_stored, stored_case
from distbie.results.writer import Contents, Piece, Writer


def merge_results(parts: Sequence[Path], path: Path) -> bool:
    """For one process. Frequencies keep the order of `parts`. Returns whether all of them have converged."""
    case, boundaries, profile, converged = _survey(parts)
    ranks = len(profile["/profile/elements"])
    contents, coordinates = result_contents(Comm(), case, ranks)
    contents.attributes["/"] |= {"converged": np.int8(converged), "ranks": ranks}
    stacked = [
        name for name, (sizes, _) in contents.datasets.items() if "frequency" in sizes and name not in coordinates
    ]
    contents.attributes |= boundaries.attributes
    contents.datasets |= boundaries.datasets
    with Writer(Comm(), path, contents) as writer:
        writer.write_whole(coordinates | profile)
        first = 0
        for part in parts:
            with open_stored(part) as file:
                for name in stacked:
                    writer.write(_pieces(file[name], name, first))
                for f in range(len(file["boundary"])):
                    for name, dataset in file[f"boundary/{f}"].items():
                        if not dataset.is_scale:
                            writer.write(_pieces(dataset, f"/boundary/{first + f}/{name}", 0))
                first += len(file["boundary"])
    return converged


def _pieces(dataset: h5py.Dataset, name: str, first_row: int) -> Iterator[Piece]:
    for block in blocks_of(dataset.shape, dataset.dtype.itemsize):
        yield Piece(name, (first_row + block[0].start, *(axis.start for axis in block[1:])), dataset[block])


def _survey(parts: Sequence[Path]) -> tuple[Case, Contents, dict[str, Any], bool]:
    frequencies: list[float] = []
    boundaries, profiles, converged = Contents(), [], True
    for number, part in enumerate(parts):
        with open_stored(part) as file:
            head, _, rest = file.attrs["case"].partition("\n")
            if number == 0:
                case, common = stored_case(file), rest
            if not head.startswith("frequency") or rest != common:
                problem = (
                    f"is not the case of {parts[0]} at other frequencies; "
                    "to gather different cases, export them to one CSV"
                )
                raise InputError(
                    "", problem if number else "has no frequency to merge along; export such results to one CSV instead"
                )
            for f, frequency in enumerate(file["solve/frequency"][()]):
                group, source = f"/boundary/{len(frequencies)}", file[f"boundary/{f}"]
                frequencies.append(float(frequency))
                boundaries.attributes[group] = dict(source.attrs)
                for name, dataset in source.items():
                    if not dataset.is_scale:
                        sizes = {
                            axis[0].name.rpartition("/")[2]: size for axis, size in zip(dataset.dims, dataset.shape)
                        }
                        boundaries.add(f"{group}/{name}", dataset.dtype, **sizes)
            names = ["products", "cores", *RANK_COUNTS, *(f"seconds/{stage}" for stage in STAGES)]
            profiles.append({name: file[f"profile/{name}"][()] for name in names})
            converged &= bool(file.attrs["converged"])
    ranks, profile = max(len(part["elements"]) for part in profiles), {}
    for name in profiles[0]:
        each = [
            np.pad(part[name], (0, ranks - len(part[name]))) if part[name].ndim else part[name] for part in profiles
        ]
        profile[f"/profile/{name}"] = (np.sum if name == "products" or "/" in name else np.max)(each, axis=0)
    return replace(case, frequency=frequencies), boundaries, profile, converged
