"""Result files, exports, pictures and studies, read back by independent readers."""

import csv
import os
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from matplotlib.image import imread

import distbie as db
from tests.helpers import CASES, EXAMPLE3, ROOT, answer, datasets, distbie, error, needs_mpi, pairs, python
from tests.twins import series

CASE = """frequency = [100.0, 200.0]
medium = { speed = [340.0], density = [1.2] }
scatterer = [{ shape = "circle", center = [0, 0], radius = 1, boundary = "hard" }]
incident = [{ type = "plane_wave", angle = [0, 30, 60] }]
[output]
receivers = [[2, 0], [2, 1], [2, 2], [2, 3]]
grid = { x = [-3, 3, 13], y = [2, -2, 9] }
far_field = [90, 120, 150, 270, 0]
"""
NAME = "=1+$\\bad{$"  # a formula to a spreadsheet, and broken TeX to matplotlib


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    case = tmp_path_factory.mktemp("result") / f"{NAME}.toml"
    case.write_text(CASE)
    distbie("solve", case, "-o", case.with_suffix(".h5"))
    return case.with_suffix(".h5")


def exact(frequency, angle, points):
    return series.circle(2 * np.pi * frequency / 340, 1, angle, np.ravel(points), "hard")[0].reshape(np.shape(points))


def test_the_layout_of_the_interface(result):
    found = datasets(result)
    shapes = {
        "receivers/points": (4, 2),
        "receivers/scattered": (2, 3, 4),
        "receivers/total": (2, 3, 4),
        "grid/x": (13,),
        "grid/y": (9,),
        "grid/scattered": (2, 3, 9, 13),
        "grid/total": (2, 3, 9, 13),
        "far_field/angles": (5,),
        "far_field/amplitude": (2, 3, 5),
        "solve/unknowns": (2,),
        "solve/iterations": (2, 3),
        "solve/residual": (2, 3),
        "profile/products": (),
        **{f"profile/seconds/{stage}": (1,) for stage in ("setup", "product", "preconditioner", "fields", "total")},
        **{f"profile/{name}": (1,) for name in ("elements", "peak_bytes", "sent_bytes")},
    }
    assert {name: found[name].shape for name in shapes} == shapes
    assert (found["format_version"], found["distbie_version"], found["ranks"], found["converged"]) == (
        2,
        db.__version__,
        1,
        True,
    )
    assert found["grid/total"].dtype == np.complex128
    np.testing.assert_allclose(
        found["grid/scattered"][1, 2], exact(200, 60, found["grid/x"] + 1j * found["grid/y"][:, None]), atol=1e-6
    )


def test_xarray_names_the_dimensions(result):
    with xarray.open_dataset(result, group="grid", engine="h5netcdf") as grid:
        assert grid["total"].dims == ("frequency", "incident", "y", "x")
        assert complex(grid["scattered"].sel(frequency=200, x=2, y=1)[1]) == pytest.approx(
            exact(200, 30, [2 + 1j])[0], abs=1e-6
        )
    with xarray.open_datatree(result, engine="h5netcdf") as tree:
        assert tree["receivers/total"].dims == ("frequency", "incident", "receiver")
        assert tree["far_field/amplitude"].dims == ("frequency", "incident", "angles")


def test_load_evaluates_new_points_and_saves_again(result):
    points = np.array([1.5j, -4 + 1j, 1])
    db.load(result).save("copy.h5")
    assert error(db.load("copy.h5").scattered(pairs(points))[0, 1], exact(100, 30, points)) < 1e-6


@pytest.mark.parametrize("version", [1, 2])
def test_files_of_every_format_open(version):
    case = db.read_case(CASES / "shallow_water.toml")
    stored = db.load(ROOT / "tests" / "formats" / f"result-{version}.h5").scattered(case.output.receivers)
    assert error(stored, answer("shallow_water")["scattered"]) < 1e-6
    Path("result.h5.checkpoint").mkdir()
    shutil.copy(ROOT / "tests" / "formats" / f"checkpoint-{version}.h5", "result.h5.checkpoint/state.h5")
    assert "resuming" in distbie("solve", CASES / "shallow_water.toml", "-o", "result.h5", "--resume").stderr
    assert error(datasets("result.h5")["receivers/scattered"][0, 0], answer("shallow_water")["scattered"]) < 1e-6


def test_foreign_and_newer_files_are_refused(result):
    with h5py.File(shutil.copy(result, "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 99
    for path, message in (("newer.h5", "upgrade"), (EXAMPLE3, "not an HDF5 file"), ("absent.h5", "does not exist")):
        with pytest.raises(db.InputError, match=message):
            db.load(path)


def test_csv(result):
    distbie("export", result, "-o", "out.csv")
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert len(rows) == 2 * 3 * (4 + 13 * 9 + 5)
    assert {row["result"] for row in rows} == {"'" + NAME}
    for row in rows[:24] + rows[24:200:13]:
        value = exact(
            float(row["frequency"]), 30 * (int(row["incident"]) - 1), [complex(float(row["x"]), float(row["y"]))]
        )[0]
        assert complex(float(row["scattered_real"]), float(row["scattered_imag"])) == pytest.approx(value, abs=1e-6)


def test_vtk(result):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    distbie("export", result, "-o", "out.vti")
    reader = vtkXMLImageDataReader()
    reader.SetFileName("out.vti")
    reader.Update()
    image = reader.GetOutput()
    points = np.array([complex(*image.GetPoint(n)[:2]) for n in range(image.GetNumberOfPoints())])
    assert len(points) == 13 * 9
    np.testing.assert_allclose(
        vtk_to_numpy(image.GetPointData().GetArray("scattered_imag_f2_i3")),
        np.where(abs(points) < 1, np.nan, exact(200, 60, points).imag),
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("geometry", ["340 m/s", "hard", "x (m)"]),
        ("field", ["real part", "magnitude", "dB re 1", "y (m)", NAME]),
        ("far_field", ["direction from +x"]),
        ("receivers", ["scattered", "y (m)"]),
        ("sweep", ["frequency (Hz)"]),
        ("convergence", ["iteration", "relative residual"]),
    ],
)
def test_pictures_are_labelled(result, kind, words):
    distbie("plot", result, "--kind", kind, "-o", "out.svg")
    labels = "\n".join(re.findall(r"<!-- (.*) -->", Path("out.svg").read_text()))
    assert [word for word in words if word not in labels] == []


def test_a_result_without_a_grid_gives_a_field_map():
    distbie("solve", CASES / "proud.toml")
    distbie("plot", "proud.h5", "--kind", "field", "--part", "real")
    red, _, blue = imread("proud.png")[..., :3].reshape(-1, 3).T
    assert min((red > blue + 0.1).mean(), (blue > red + 0.1).mean()) > 0.08


def test_examples_are_listed_and_never_overwrite():
    assert {line.split()[0] for line in distbie("example").stdout.splitlines()} == {
        path.stem for path in (ROOT / "configs").iterdir()
    }
    distbie("example", "example3")
    assert Path("example3.toml").read_text() == EXAMPLE3.read_text()
    Path("example3.toml").write_text("mine")
    distbie("example", "example3", status=2)
    assert Path("example3.toml").read_text() == "mine"


def test_the_bundled_inclusions_come_from_their_generator():
    bundled = (ROOT / "configs" / "inclusions.toml").read_text()
    assert python(ROOT / "scripts" / "inclusions.py", *bundled.splitlines()[1].split()[4:]).stdout == bundled


@needs_mpi
def test_a_study_quotes_no_speed_up_for_oversubscribed_runs():
    ranks = 1 + len(os.sched_getaffinity(0))
    if ranks > 9:
        pytest.skip("oversubscribing this machine would take too many ranks")
    shown = distbie("scaling", "weak", CASES / "proud.toml", "--ranks", 1, ranks, "-o", "study").stdout
    first, last = csv.DictReader(Path("study/scaling.csv").read_text().splitlines())
    assert (first["efficiency"], last["efficiency"], last["speedup"], last["oversubscribed"]) == ("1.0", "", "", "True")
    assert len(db.read_case(f"study/ranks-{ranks}.toml").scatterers) == ranks
    assert "oversubscribed" in shown
    assert imread("study/scaling.png").std() > 0


def test_the_prediction_is_labelled_and_shares_out_the_work():
    shown = distbie(
        "scaling", "predict", EXAMPLE3, "--scheme", "constant", "--elements", 24000, "--ranks", "1,16,4096"
    ).stdout
    one, sixteen, _ = csv.DictReader(Path("scaling-predict/prediction.csv").read_text().splitlines())
    assert "prediction" in shown
    assert (one["messages_per_rank"], one["most_elements"]) == ("0", "24000")
    assert int(sixteen["most_elements"]) < 1.2 * 24000 / 16


def test_what_a_rank_sends_hardly_grows_with_more_obstacles():
    flags = "--scheme", "constant", "--elements", 4000, "--grow", "obstacles", "--ranks", 8, 64
    distbie("scaling", "predict", CASES / "row.toml", *flags)
    few, many = csv.DictReader(Path("scaling-predict/prediction.csv").read_text().splitlines())
    assert (few["unknowns"], many["unknowns"]) == ("4000", "32000")
    for count in ("sent_bytes_per_rank", "messages_per_rank"):
        assert int(many[count]) < 2.5 * int(few[count])
