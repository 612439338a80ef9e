"""The result of a case with bands or a signal. It holds what was asked for, and no solution on the boundary."""

from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from distbie.families.sampled.family import Sampled
from distbie.inputs.case_text import case_text
from distbie.problem.case import Case
from distbie.results.new_file import NewFile
from distbie.results.stored import RESULT, inputs_text, root_attributes
from distbie.results.timings import Profile, describe_profile, ranks_of
from distbie.results.writer import Contents, whole_hyperslabs

_OF_BANDS, _OVERALL = ("transmission_loss", "insertion_loss", "level"), ("overall_level", "overall_insertion_loss")
_OF_SIGNALS = ("total", "scattered")
_PER_WAVE = {"iterations": "iterations", "residual": "residual", "error_estimate": "error"}


class Broadband(NamedTuple):
    arrays: dict[str, np.ndarray]  # by their paths in the file
    shortfall: str = ""
    remark: str = ""


def group_of(case: Case) -> str:
    return "/bands" if case.bands else "/signal"


def quantities_of(case: Case) -> tuple[str, ...]:
    """At its receivers."""
    return _OF_BANDS + _OVERALL if case.bands else _OF_SIGNALS


def _dimensions(case: Case) -> dict[str, tuple[str, ...]]:
    """Of all its datasets, by their paths."""
    group, last = group_of(case), ("time",) if case.signal else ()
    found: dict[str, tuple[str, ...]] = {
        f"/solve/{name}": ("frequency",) for name in ("frequency", "unknowns", "converged", *["damping"] * bool(last))
    }
    found |= {f"/solve/{name}": ("frequency", "incident") for name in _PER_WAVE}
    found |= {f"{group}/{name}": last or ("frequency",) for name in last or ("frequency", "lower", "upper")}
    found |= {f"{group}/{name}": ("incident",) for name in ("error_estimate", "profile_error_estimate")}
    if len(case.output.receivers):
        found["/receivers/points"] = "receiver", "axis"
        for name in quantities_of(case):
            found[f"{group}/{name}"] = (*["frequency"] * (name in _OF_BANDS), "incident", "receiver", *last)
    if case.output.grid:
        found |= {f"/grid/{name}": (name,) for name in ("x", "y", *last)} | ({"/grid/z": ()} if case.is_spatial else {})
        found |= {f"/grid/{name}": ("incident", "y", "x", *last) for name in (_OF_SIGNALS if last else _OVERALL)}
    return found


def laid_out(case: Case, found: Sampled) -> Broadband:
    """For the rank that has the values."""
    group, output, rows = group_of(case), case.output, found.summaries
    arrays = {
        "/solve/frequency": found.nodes.real,
        "/solve/damping": 2 * np.pi * found.nodes.imag,
        "/solve/unknowns": np.array([row.unknowns for row in rows], np.int64),
        # A member may miss what the family asked of it, and still serve.
        "/solve/converged": np.array([row.converged or not found.shortfall for row in rows], np.int8),
        f"{group}/error_estimate": found.error,
        f"{group}/profile_error_estimate": found.profile_error,
        "/receivers/points": output.receivers,
    }
    for name, field in _PER_WAVE.items():
        arrays[f"/solve/{name}"] = np.reshape([getattr(row, field) for row in rows], (len(rows), len(case.waves)))
    if case.bands:
        edges = case.bands.edges
        arrays |= {"/bands/frequency": case.bands.frequencies, "/bands/lower": edges[:-1], "/bands/upper": edges[1:]}
    if case.signal:
        arrays |= dict.fromkeys(("/signal/time", "/grid/time"), case.signal.times)
    if grid := output.grid:
        arrays |= dict(zip(("/grid/x", "/grid/y", "/grid/z"), (*grid.axes, np.array(grid.z or 0.0))))
    for name, values in found.values.items():
        at_receivers, on_grid = np.split(values, [len(output.receivers)], axis=-1)
        on_grid = on_grid.reshape(*on_grid.shape[:-1], grid.y[2], grid.x[2]) if grid else on_grid
        for path, own in ((group, at_receivers), ("/grid", on_grid)):
            arrays[f"{path}/{name}"] = np.moveaxis(own, 1, -1) if case.signal else own
    return Broadband({path: arrays[path] for path in _dimensions(case)}, found.shortfall, found.remark)


def write_broadband(path: Path, case: Case, result: Broadband, profile: Profile) -> None:
    """For one process."""
    text, ranks = case_text(case, tuple(result.arrays["/solve/frequency"].tolist())), ranks_of(profile)
    own = {"inputs": inputs_text(case.inputs, path), "converged": np.int8(not result.shortfall)}
    contents = Contents({"/": root_attributes(text, RESULT, ranks) | own})
    contents.attributes[group_of(case)] = {"shortfall": result.shortfall} if result.shortfall else {}
    for name, dimensions in _dimensions(case).items():
        contents.add(name, result.arrays[name].dtype, **dict(zip(dimensions, result.arrays[name].shape)))
    describe_profile(contents, ranks)
    file = NewFile(path, contents)
    file.store(whole_hyperslabs(result.arrays | profile))
    file.publish()


def read_broadband(file: h5py.File, case: Case) -> Broadband:
    arrays = {path: file[path][()] for path in _dimensions(case)}
    return Broadband(arrays, file[group_of(case)].attrs.get("shortfall", ""))
