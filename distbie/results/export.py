"""Results as CSV tables and as VTK images."""

import base64
import csv
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import product, repeat
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from distbie.errors import InputError
from distbie.input_file import InputFile
from distbie.inputs.text import read_text
from distbie.parallel.comm import Comm
from distbie.results.field_map import field_map
from distbie.results.files import replacing
from distbie.results.stored import open_stored, reopen_stored, stored_case, stored_inputs

_COLUMNS = (
    *("result", "converged", "kind", "frequency", "incident", "x", "y"),
    *("scattered_real", "scattered_imag", "total_real", "total_imag", "insertion_loss_db", "transmission_loss_db"),
    *("direction", "amplitude_real", "amplitude_imag", "target_strength_db"),
)


def export_results(results: Sequence[Path], path: Path, prepare: Callable[[], None]) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".vti") or (suffix == ".vti" and len(results) > 1):
        raise InputError(str(path), "name a .csv file, or a .vti file for one result")
    has_z, inputs = False, list(map(InputFile.at, results))
    for result in results:
        with open_stored(result) as file:
            has_z |= "grid/z" in file or ("receivers" in file and file["receivers/points"].shape[1] > 2)
            inputs += stored_inputs(file)
            if "inputs" not in file.attrs and suffix == ".csv":
                _refuse_a_table(path, result)
    with (
        replacing(path, inputs) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="backslashreplace") as out,
    ):
        if suffix == ".csv":
            names = _COLUMNS + ("z",) * has_z
            csv.writer(out).writerow(names)
        for result in results:
            with reopen_stored(result, Comm()) as file:
                if suffix == ".csv":
                    _write_rows(out, file, result.stem, names)
                else:
                    _write_image(out, file, prepare)


def _refuse_a_table(path: Path, result: Path) -> None:
    """For a result that does not name its inputs, as before format 7. Any table but an export may be one."""
    text = ""
    with suppress(InputError):
        text = read_text(path)
    if any(map(str.isdigit, text)) and not text.startswith(",".join(_COLUMNS)):
        raise InputError(str(path), f"may be an input of {result}; give the output another name, or remove that file")


def text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def _write_rows(out: IO[str], file: h5py.File, name: str, names: tuple[str, ...]) -> None:
    kinds = [kind for kind in ("receivers", "grid", "far_field") if kind in file]
    if not kinds:
        raise InputError(
            "output", "the case asked for no receivers, grid or far_field; add one and solve again, or export to .vti"
        )
    frequencies, waves = file["solve/iterations"].shape
    for kind, f, wave in product(kinds, range(frequencies), range(waves)):
        frequency, converged = file["solve/frequency"][f], int(file["solve/converged"][f])
        labels = [text_cell(name), converged, kind, "" if np.isnan(frequency) else frequency, wave + 1]
        columns = _places(file[kind], kind) | _values(file[kind], f, wave)
        cells: list[Iterable[Any]] = [
            columns[key].ravel().tolist() if key in columns else repeat("") for key in names[len(labels) :]
        ]
        csv.writer(out).writerows(zip(*map(repeat, labels), *cells))


def _places(group: h5py.Group, kind: str) -> dict[str, np.ndarray]:
    if kind == "far_field":
        return {"direction": group["angles"][()]}
    if kind == "receivers":
        return dict(zip("xyz", group["points"][()].T))
    return dict(zip("xyz", np.meshgrid(*(group[axis][()] for axis in "xyz" if axis in group))))


def _values(group: h5py.Group, f: int, wave: int) -> dict[str, np.ndarray]:
    columns = {}
    for key, dataset in group.items():
        if dataset.ndim < 3:  # a coordinate
            continue
        found = dataset[f, wave]
        if found.dtype == complex:
            columns[f"{key}_real"], columns[f"{key}_imag"] = found.real, found.imag
        else:
            columns[f"{key}_db"] = found
    return columns


def _write_image(out: IO[str], file: h5py.File, prepare: Callable[[], None]) -> None:
    case = stored_case(file)
    for f in range(len(case.frequencies)):
        found = field_map(file, case, f, prepare, keep_lines=True)
        if f == 0:
            out.write(_image_header(found.x, found.y, found.z))
        for wave, name in product(range(len(case.waves)), ("total", "scattered")):
            of_frequency = f"_f{f + 1}" if len(case.frequencies) > 1 else ""
            of_wave = f"_i{wave + 1}" if len(case.waves) > 1 else ""
            for part, take in (("real", np.real), ("imag", np.imag), ("magnitude", np.abs)):
                out.write(_image_array(f"{name}_{part}{of_frequency}{of_wave}", take(getattr(found, name)[wave])))
    out.write("</PointData>\n</Piece>\n</ImageData>\n</VTKFile>\n")


def _image_header(x: np.ndarray, y: np.ndarray, z: float) -> str:
    extent = f"0 {len(x) - 1} 0 {len(y) - 1} 0 0"
    dx, dy = (float(np.ptp(axis)) / max(len(axis) - 1, 1) or 1.0 for axis in (x, y))
    return (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="{x[0]:.17g} {y[0]:.17g} {z:.17g}" Spacing="{dx!r} {dy!r} 1">\n'
        f'<Piece Extent="{extent}">\n<PointData>\n'
    )


def _image_array(name: str, array: np.ndarray) -> str:
    data = array.astype("<f8").tobytes()
    encoded = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    return f'<DataArray type="Float64" Name="{name}" format="binary">{encoded}</DataArray>\n'
