"""What an output may take the place of."""

import shutil
from pathlib import Path

import pytest

import distbie as db
from tests.helpers import ROOT, datasets, distbie

FILES = {
    "case.toml": """frequency = [100.0, 120.0]
        medium = { interfaces = [0], speed = [1500, 1700], density = [1000, 1800], profile = "cast.csv" }
        relief = { interface = 1, file = "bed.csv" }
        scatterer = { shape = "polygon", file = "hull.csv" }
        incident = { type = "point_source", position = [-9, 3] }
        solver = { tolerance = 0.1 }
        output = { receivers = "points.csv" }""",
    "cast.csv": "y,speed\n0,1500\n9,1510\n",
    "bed.csv": "x,y\n5,0\n7,1\n9,0\n",
    "hull.csv": "x,y\n0,2\n1,2\n0,3\n",
    "points.csv": "x,y\n9,5\n",
}


@pytest.fixture(scope="module")
def solved_study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    for part in (1, 2):
        distbie("solve", folder / "case.toml", "--part", f"{part}/2", "-o", folder / f"{part}.h5")
    return folder


@pytest.fixture(autouse=True)
def in_the_study(in_a_scratch_folder, solved_study):
    shutil.copytree(solved_study, ".", dirs_exist_ok=True)


def refused(*arguments, because="is one of the inputs"):
    before = Path(arguments[-1]).read_bytes()
    assert because in distbie(*arguments, status=2).stderr
    assert Path(arguments[-1]).read_bytes() == before


def test_no_input_is_replaced():
    refused("solve", "case.toml", "-o", "hull.csv")
    refused("merge", "1.h5", "2.h5", "-o", "2.h5")
    refused("merge", "1.h5", "2.h5", "-o", "case.toml")
    distbie("merge", "1.h5", "2.h5", "-o", "all.h5")
    Path("points.csv").write_text("x,y\n9,6\n")  # edited since
    refused("export", "all.h5", "-o", "points.csv")
    Path("moved").mkdir()
    refused("export", shutil.move("all.h5", "moved"), "-o", "bed.csv")
    Path("link.png").symlink_to("case.toml")
    refused("plot", "case.toml", "-o", "link.png")
    solution = db.load("1.h5")
    for name in FILES:
        with pytest.raises(db.InputError, match="is one of the inputs"):
            solution.save(name)


def test_an_old_result_spares_every_table_but_an_export():
    old = ROOT / "tests" / "formats" / "result-6.h5"
    refused("export", old, "-o", "points.csv", because="may be an input")
    for _ in range(2):
        distbie("export", old, "-o", "out.csv")


def test_a_write_protected_file_stays():
    Path("1.h5").chmod(0o444)
    refused("solve", "case.toml", "-o", "1.h5", because="write-protected")


def test_a_link_stays_one_and_a_private_file_private():
    Path("disk").mkdir()
    for name, command in (("all.h5", ["solve", "case.toml"]), ("all.csv", ["export", "all.h5"])):
        Path("disk", name).touch(0o600)
        Path(name).symlink_to(Path("disk", name))
        distbie(*command, "-o", name)
        assert Path(name).is_symlink() and Path("disk", name).stat().st_mode & 0o777 == 0o600
    assert datasets("disk/all.h5")["solve/frequency"].tolist() == [100, 120]
    assert len(Path("disk/all.csv").read_text().splitlines()) == 3
    assert len(list(Path("disk").iterdir())) == 2
