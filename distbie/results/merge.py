"""Joining results of one case at different frequencies into one file."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import h5py

from distbie.errors import InputError
from distbie.input_file import InputFile
from distbie.inputs.case_text import case_text
from distbie.parallel.comm import Comm
from distbie.results.files import claimed
from distbie.results.parts import Part
from distbie.results.result_file import ResultFile
from distbie.results.stored import identity, open_stored, stored_case, stored_inputs, stored_text


def merge_results(parts: Sequence[Path], path: Path) -> bool:
    """For one process. Frequencies keep the order of `parts`. Returns whether all of them have converged."""
    with open_stored(parts[0]) as file:
        case, common = stored_case(file), _all_but_the_frequency(file)
        if common is None:
            raise InputError("", "has no list of frequencies to merge along; export such results to one CSV instead")
    frequencies, found = [], []
    inputs: list[InputFile] = []
    for part in parts:
        with open_stored(part) as file:
            if _all_but_the_frequency(file) != common:
                problem = f"is not the case of {parts[0]} at other frequencies"
                raise InputError("", f"{problem}; to gather different cases, export them to one CSV")
            frequencies += file["solve/frequency"][()].tolist()
            found.append(Part.of(file))
            inputs += stored_inputs(file)
    case = replace(case, frequency=frequencies, files=tuple(inputs))
    with claimed(Comm(), path, [*inputs, *(InputFile.at(part) for part in parts)]):
        result = ResultFile(path, case, case_text(case), max(part.ranks for part in found), range(len(frequencies)))
        try:
            for each, first in zip(found, accumulate([each.frequencies for each in found], initial=0)):
                result.copy(each, first)
            result.publish()
        finally:
            result.file.discard()
    return result.converged


def _all_but_the_frequency(file: h5py.File) -> list[str] | None:
    """Of its case's text. None if it has no frequency."""
    head, *rest = identity(stored_text(file))
    return rest if head.startswith("frequency") else None
