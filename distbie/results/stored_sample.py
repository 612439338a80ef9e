"""What a checkpoint has of one of the frequencies that bands or a signal have chosen."""

import h5py
import numpy as np

from distbie.parallel.comm import Comm
from distbie.results.writer import Contents
from distbie.solver.solved import Sample, Summary

_PER_WAVE = ("iterations", "residual", "error")


def described(sample: Sample, f: int, tolerance: float) -> tuple[Contents, dict[str, np.ndarray]]:
    """And its datasets' values."""
    group, summary = "/finished/0", sample.summary
    own = {"unknowns": summary.unknowns, "converged": int(summary.converged), "shortfall": summary.shortfall}
    contents = Contents({group: own | {"frequency_index": f, "tolerance": tolerance}})
    arrays = {
        "values": sample.values,
        "errors": sample.errors,
        "solve": np.array([getattr(summary, name) for name in _PER_WAVE]),
    }
    for name, array in arrays.items():
        dimensions = ("measure", "incident") if name == "solve" else ("series", "row", "point")
        contents.add(f"{group}/{name}", array.dtype, **dict(zip(dimensions, array.shape)))
    return contents, {f"{group}/{name}": array for name, array in arrays.items()}


def read_sample(comm: Comm, group: h5py.Group) -> Sample:
    (iterations, residual, error), own = group["solve"][()], group.attrs
    summary = Summary(
        int(own["unknowns"]),
        iterations.astype(int),
        residual,
        error,
        bool(own["converged"]),
        np.zeros(0),
        own["shortfall"],
    )
    return Sample(comm, summary, group["values"][()], group["errors"][()])
