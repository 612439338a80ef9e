"""The tables [bands] and [signal], with the files that they name."""

import re
import struct
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from distbie import limits, values
from distbie.errors import InputError, within
from distbie.input_file import InputFile
from distbie.inputs.columns import FREQUENCY, LEVEL, TIME, VALUE
from distbie.inputs.keyed import built, keys_of, kind_of
from distbie.inputs.tables import read_table
from distbie.inputs.text import label_of, located, read_bytes
from distbie.problem.bands import Bands, is_traffic
from distbie.problem.signals import SIGNALS, Recording, Signal

_EVEN = 0.05  # of a step, by which a table's times may be off; their digits are rounded
_SAMPLE_KEYS = ("samples", "sample_rate", "first_time")


def bands_of(given: Any, folder: Path, files: list[InputFile]) -> Bands:
    """It adds its table to `files`."""
    if isinstance(given, Bands):
        return given
    keys = values.table("bands", given, keys_of(Bands))
    name = keys.get("spectrum")
    if isinstance(name, PathLike) or (
        isinstance(name, str) and not (is_traffic(name) or values.parse_number(name) is not None)
    ):
        bands, path = built("bands", Bands, keys | {"spectrum": None}), located(folder, str(name))
        with within("bands.spectrum", ": "), within(label_of(path), ": "):
            keys["spectrum"] = _levels_in(path, bands, files)
    return built("bands", Bands, keys)


def _levels_in(path: Path, bands: Bands, files: list[InputFile]) -> np.ndarray:
    """Rows beyond the first band and the last are passed over."""
    table = read_table(path, limits.TABLE_ROWS, (FREQUENCY, LEVEL))
    frequencies, column, count = table.numbers["frequency"], table.columns["level"].name, len(bands.frequencies)
    if bands.weighting != "Z" and re.search(r"(?i)db[ (_-]*[ac]\b|^l[pw]?[ac]", column):
        raise InputError("", f"its column {values.shown(column)} is weighted already; remove bands.weighting")
    if frequencies.min() <= 0:
        raise InputError("", f"it has a row at {frequencies.min():g} Hz; its columns are the frequency, then the level")
    numbers = np.round(bands.number_of(frequencies))
    is_used = (numbers >= 0) & (numbers < count)
    for stray in frequencies[is_used & ~bands.is_nominal(frequencies)][:1]:
        problem = f"{stray:g} Hz is not the middle of a band with fraction = {bands.fraction}"
        raise InputError("", f"{problem}; give one row for each band, or change the fraction")
    rows = np.bincount(numbers[is_used].astype(int), minlength=count)
    for band in np.flatnonzero(rows != 1)[:1]:
        problem = f"has {rows[band]} rows for the band at {bands.frequencies[band]:.3g} Hz"
        raise InputError("", f"{problem}; give one for each band from first to last")
    files.append(table.file)
    return table.numbers["level"][is_used][np.argsort(numbers[is_used])]


def signal_of(given: Any, folder: Path, files: list[InputFile]) -> Signal:
    """It adds its file to `files`."""
    if isinstance(given, Signal):
        return given
    kind, keys = kind_of("signal", given, "type", SIGNALS, ["file"])
    if kind is not Recording or "samples" in keys:
        return built("signal", kind, keys)
    if not isinstance(name := keys.pop("file", None), str | PathLike):
        raise InputError("signal.file", "needs the name of a WAV file, or of a table of time and value, in quotes")
    for key in keys.keys() & _SAMPLE_KEYS:
        raise InputError(f"signal.{key}", "is taken from the file; remove it")
    path = located(folder, str(name))
    with within("signal.file", ": "), within(label_of(path), ": "):
        found, file = (_sound_in if path.suffix.lower() in (".wav", ".wave") else _table_in)(path)
        if not found[0].any():
            raise InputError("", "is silent, since all its values are zero; give another")
    files.append(file)
    return built("signal", kind, keys | dict(zip(_SAMPLE_KEYS, found)))


def _sound_in(path: Path) -> tuple[tuple, InputFile]:
    """Whole numbers are scaled so that the loudest possible is one."""
    from io import BytesIO

    from scipy.io import wavfile

    data = BytesIO(read_bytes(path))
    try:
        with warnings.catch_warnings(action="ignore"):  # of titles and the like, which it passes over
            warnings.filterwarnings("error", "Reached EOF")
            rate, samples = wavfile.read(data)
    except (ValueError, ArithmeticError, NameError, TypeError, struct.error, Warning):
        problem = "is empty, cut short, compressed or no WAV file"
        raise InputError("", f"{problem}; save it as plain PCM or as floating point") from None
    if samples.ndim > 1:
        raise InputError("", f"has {samples.shape[1]} channels, as stereo does; a source sends one, so save it as mono")
    if not 0 < len(samples) <= limits.SAMPLES or not rate:
        problem = f"has {len(samples):,} samples, past the limit of {limits.SAMPLES:,}" if len(samples) else "is empty"
        raise InputError("", f"{problem}; save the part that is to be sent")
    if samples.dtype.kind in "iu":
        span = np.iinfo(samples.dtype)
        samples = (samples - (span.min + span.max + 1) / 2) / ((span.max + 1 - span.min) / 2)
    reading = f"{label_of(path)}: {len(samples):,} samples at {rate:,} Hz, up to {abs(samples).max():.3g}"
    return (samples.astype(float), rate, 0.0), InputFile.of(path, reading)


def _table_in(path: Path) -> tuple[tuple, InputFile]:
    table = read_table(path, limits.SAMPLES, (TIME, VALUE))
    times = table.numbers["time"]
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    if step <= 0 or abs(times - times[0] - step * np.arange(len(times))).max() > _EVEN * step:
        raise InputError("", "its times do not rise in even steps; give them more digits, or resample the signal")
    return (table.numbers["value"], 1 / step, times[0]), table.file
