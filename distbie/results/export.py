"""Results as CSV tables and as VTK images."""

import base64
import csv
from collections.abc import Callable, Iterable, Sequence
from itertools import product, repeat
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from distbie.errors import InputError
from distbie.results.field_map import field_map
from distbie.results.files import replacing
from distbie.results.stored import open_stored, stored_case

_COLUMNS = (
    *("result", "converged", "kind", "frequency", "incident", "x", "y"),
    *("scattered_real", "scattered_imag", "total_real", "total_imag", "insertion_loss_db", "transmission_loss_db"),
    *("direction", "amplitude_real", "amplitude_imag", "target_strength_db"),
)


def export_results(results: Sequence[Path], path: Path, prepare: Callable[[], None]) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".vti") or (suffix == ".vti" and len(results) > 1):
        raise InputError(str(path), "name a .csv file, or a .vti file for one result")
    with (
        replacing(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="backslashreplace") as out,
    ):
        if suffix == ".csv":
            csv.writer(out).writerow(_COLUMNS)
        for result in results:
            with open_stored(result) as file:
                if suffix == ".csv":
                    _write_rows(out, file, result.stem)
                else:
                    _write_image(out, file, prepare)


def text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def _write_rows(out: IO[str], file: h5py.File, name: str) -> None:
    kinds = [kind for kind in ("receivers", "grid", "far_field") if kind in file]
    if not kinds:
        raise InputError(
            "output", "the case asked for no receivers, grid or far_field; add one and solve again, or export to .vti"
        )
    frequencies = file["solve/frequency"][()]
    for kind, f, wave in product(kinds, range(len(frequencies)), range(file["solve/iterations"].shape[1])):
        group, columns = file[kind], {}
        if kind == "far_field":
            columns["direction"] = group["angles"][()]
        else:
            columns["x"], columns["y"] = (
                group["points"][()].T if kind == "receivers" else np.meshgrid(group["x"], group["y"])
            )
        for key, dataset in group.items():
            if dataset.ndim >= 3:
                found = dataset[f, wave]
                columns |= (
                    {f"{key}_real": found.real, f"{key}_imag": found.imag}
                    if found.dtype == complex
                    else {f"{key}_db": found}
                )
        labels = [
            text_cell(name),
            int(file["solve/converged"][f]),
            kind,
            "" if np.isnan(frequencies[f]) else frequencies[f],
            wave + 1,
        ]
        cells: list[Iterable[Any]] = [
            columns[key].ravel().tolist() if key in columns else repeat("") for key in _COLUMNS[len(labels) :]
        ]
        csv.writer(out).writerows(zip(*map(repeat, labels), *cells))


def _write_image(out: IO[str], file: h5py.File, prepare: Callable[[], None]) -> None:
    case = stored_case(file)
    for f in range(len(case.frequencies)):
        found = field_map(file, case, f, prepare, keep_lines=True)
        if f == 0:
            extent = f"0 {len(found.x) - 1} 0 {len(found.y) - 1} 0 0"
            dx, dy = (float(np.ptp(axis)) / max(len(axis) - 1, 1) or 1.0 for axis in (found.x, found.y))
            out.write(
                '<?xml version="1.0"?>\n<VTKFile type="ImageData" version="1.0" '
                'byte_order="LittleEndian" header_type="UInt64">\n'
            )
            out.write(
                f'<ImageData WholeExtent="{extent}" Origin="{found.x[0]:.17g} '
                f'{found.y[0]:.17g} 0" Spacing="{dx!r} {dy!r} 1">\n'
            )
            out.write(f'<Piece Extent="{extent}">\n<PointData>\n')
        for wave, name in product(range(len(case.waves)), ("total", "scattered")):
            label = f"_f{f + 1}" * (len(case.frequencies) > 1) + f"_i{wave + 1}" * (len(case.waves) > 1)
            for part, take in (("real", np.real), ("imag", np.imag), ("magnitude", np.abs)):
                data = take(getattr(found, name)[wave]).astype("<f8").tobytes()
                encoded = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
                out.write(
                    f'<DataArray type="Float64" Name="{name}_{part}{label}" format="binary">{encoded}</DataArray>\n'
                )
    out.write("</PointData>\n</Piece>\n</ImageData>\n</VTKFile>\n")
