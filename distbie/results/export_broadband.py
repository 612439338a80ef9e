"""Bands and signals as rows of a table, and signals as sound."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from distbie.errors import InputError

Columns = dict[str, np.ndarray]  # that are broadcast against each other
_MOST_CHANNELS, _MOST_RATE = 1024, 2**31 // 4  # libsndfile reads no more; and a header counts the bytes per second
_WHOLE = 1e-9  # relative


def tables_of(file: h5py.File, wave: int, places: dict[str, Columns]) -> Iterator[tuple[str, Columns]]:
    """Each with its kind. `places` are the coordinates of the receivers and of the grid, where it has them."""
    for name, at in places.items():
        group = file["grid" if name == "grid" else "bands" if "bands" in file else "signal"]
        if "signal" in file:
            fields = {f"{field}_real": group[field][wave] for field in ("scattered", "total")}
            yield name, {key: each[..., None] for key, each in at.items()} | {"time": group["time"][()]} | fields
            continue
        if name == "receivers":
            levels = {f"{key}_db": group[key][:, wave] for key in ("level", "transmission_loss", "insertion_loss")}
            yield "bands", at | {"frequency": group["frequency"][()][:, None]} | levels
        overall = {f"{key}_db": group[f"overall_{key}"][wave] for key in ("level", "insertion_loss")}
        yield "overall" if name == "receivers" else "grid", at | overall


def write_sound(path: Path, file: h5py.File, rate: float, field: str) -> str:
    """A channel for each receiver of each wave, all scaled alike so that the loudest sample is one. It tells how."""
    from scipy.io import wavfile

    if f"signal/{field}" not in file:
        raise InputError("", "has no signal at receivers, which a .wav file would hold; export it to .csv")
    if abs(rate - round(rate)) > _WHOLE * rate:
        raise InputError("signal.rate", f"a WAV file needs a whole number of Hz, not {rate:g}; export it to .csv")
    series = file[f"signal/{field}"][()]
    channels = np.nan_to_num(series.reshape(-1, series.shape[-1]).T)
    if channels.shape[1] > min(_MOST_CHANNELS, _MOST_RATE / rate):
        raise InputError("", f"has {channels.shape[1]:,} traces, past the limit of a WAV file; export it to .csv")
    peak = abs(channels).max() or 1.0
    wavfile.write(path, round(rate), np.ascontiguousarray(channels / peak, np.float32))
    return f"the {field} field in {channels.shape[1]} channel{'s' * (channels.shape[1] > 1)}; full scale is {peak:.9g}"
