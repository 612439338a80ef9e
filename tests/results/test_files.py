"""Result files and exports, read back by independent readers."""

import csv
import lzma
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import distbie as db
from distbie.api import later
from tests.helpers import (
    AWKWARD_NAME,
    CASES,
    EXAMPLE3,
    ROOT,
    answer,
    datasets,
    distbie,
    error,
    pairs,
)
from tests.twins import series, spatial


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
        7,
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


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6, 7])
def test_files_of_every_format_open(version):
    case = db.read_case(CASES / "shallow_water.toml")
    stored = db.load(ROOT / "tests" / "formats" / f"result-{version}.h5").scattered(case.output.receivers)
    assert error(stored, answer("shallow_water")["scattered"]) < 1e-6
    Path("result.h5.checkpoint").mkdir()
    shutil.copy(ROOT / "tests" / "formats" / f"checkpoint-{version}.h5", "result.h5.checkpoint/state.h5")
    assert "resuming" in distbie("solve", CASES / "shallow_water.toml", "-o", "result.h5", "--resume").stderr
    assert error(datasets("result.h5")["receivers/scattered"][0, 0], answer("shallow_water")["scattered"]) < 1e-6


@pytest.mark.parametrize(("name", "kind"), [("dunes", "relief"), ("steel_pipe", "solid")])
def test_a_stored_relief_or_solid_opens_and_resumes(name, kind):
    """A relief's solution lies on the edges of a box that the file does not describe, and that must be drawn alike."""
    receivers, exact = db.read_case(CASES / f"{name}.toml").output.receivers, answer(name)["total"]
    assert error(db.load(ROOT / "tests" / "formats" / f"result-4-{kind}.h5").total(receivers), exact) < 1e-4
    Path("result.h5.checkpoint").mkdir()
    shutil.copy(ROOT / "tests" / "formats" / f"checkpoint-4-{kind}.h5", "result.h5.checkpoint/state.h5")
    flags = "-o", "result.h5", "--tolerance", 1e-4, "--resume"
    assert "resuming" in distbie("solve", CASES / f"{name}.toml", *flags).stderr
    assert error(datasets("result.h5")["receivers/total"][0, 0], exact) < 1e-4


def test_a_stored_sum_over_steps_opens_and_resumes(monkeypatch):
    """The file names its cuts and its contour, whose steps and weights must come out as they did."""
    stored = ROOT / "tests" / "formats" / "result-5-sea.h5"
    monkeypatch.delattr(later, "solve_frequency")
    solution, then = db.load(stored), datasets(stored)
    assert error(solution.scattered(then["receivers/points"]), then["receivers/scattered"][0, 0]) < 1e-3
    Path("case.toml").write_text(then["case"])
    Path("result.h5.checkpoint").mkdir()
    shutil.copy(stored.with_name("checkpoint-5-sea.h5"), "result.h5.checkpoint/state.h5")
    assert "resuming" in distbie("solve", "case.toml", "-o", "result.h5", "--resume").stderr
    assert error(datasets("result.h5")["receivers/scattered"], then["receivers/scattered"]) < 1e-2


def test_a_stored_sum_on_gauss_nodes_opens_and_is_saved_again(monkeypatch):
    Path("far.h5").write_bytes(lzma.decompress((ROOT / "tests" / "formats" / "result-6-far.h5.xz").read_bytes()))
    monkeypatch.delattr(later, "solve_frequency")
    db.load("far.h5").save("copy.h5")
    points = np.array([(2, 2, 60), (3, -2, 45)])
    for path in ("far.h5", "copy.h5"):
        assert error(db.load(path).scattered(points), spatial.beside_circle(1, 0.5, (-3, 0, 0), points, "soft")) < 1e-3


def test_a_stored_folder_of_several_subcomms_resumes():
    """One frequency is finished. The other has finished plane problems, and one under way."""
    folder = shutil.copytree(ROOT / "tests" / "formats" / "checkpoint-6-sweep", Path("result.h5.checkpoint"))
    Path("case.toml").write_text(datasets(next(folder.glob("state-*.h5")))["case"])
    done = distbie("solve", "case.toml", "-o", "result.h5", "--resume")
    assert "of its plane problems solved" in done.stderr and "resuming after" in done.stderr
    assert done.stdout.count(" Hz") == 1
    found = datasets("result.h5")
    exact = [
        spatial.beside_circle(2 * np.pi * f / 340, 1, (-9, 0, 0), found["receivers/points"], "hard")
        for f in found["solve/frequency"]
    ]
    assert error(found["receivers/scattered"][:, 0], np.array(exact)) < 1e-2


def test_a_slit_that_was_solved_as_drawn_stays_open():
    """It is narrow enough to be mended in formats 4 to 6. One receiver is in it."""
    stored = ROOT / "tests" / "formats" / "result-2-slit.h5"
    db.load(stored).save("copy.h5")
    for path in (stored, "copy.h5"):
        solution = db.load(path)
        assert error(solution.total(solution.case.output.receivers), datasets(stored)["receivers/total"][0, 0]) < 1e-3


@pytest.mark.parametrize("name", ["cast", "slit", "porous"])
def test_a_stored_case_keeps_the_meaning_that_it_had(name):
    """Then a cast replaced the bed, a slit was closed, and water could be porous."""
    stored = ROOT / "tests" / "formats" / f"result-6-{name}.h5"
    then = datasets(stored)
    db.load(stored).save("copy.h5")
    for path in (stored, "copy.h5"):
        assert error(db.load(path).total(then["receivers/points"]), then["receivers/total"][0, 0]) < 1e-2
    distbie("merge", stored, "copy.h5", "-o", "both.h5")


def test_a_checkpoint_resumes_in_its_old_meaning_only_if_asked_to():
    then = datasets(stored := ROOT / "tests" / "formats" / "result-6-cast.h5")
    Path("case.toml").write_text(then["case"])
    Path("case.h5.checkpoint").mkdir()
    shutil.copy(stored.with_name("checkpoint-6-cast.h5"), "case.h5.checkpoint/state.h5")
    assert "is left as it is" in distbie("solve", "case.toml").stderr
    assert error(datasets("case.h5")["receivers/total"], then["receivers/total"]) > 0.1
    assert "is not the case of" in distbie("merge", "case.h5", stored, "-o", "both.h5", status=2).stderr
    said = distbie("solve", "case.toml", "--resume").stderr
    assert "goes on in that meaning" in said and "resuming after" in said
    assert error(datasets("case.h5")["receivers/total"], then["receivers/total"]) < 1e-2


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
    assert {row["result"] for row in rows} == {"'" + AWKWARD_NAME}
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
