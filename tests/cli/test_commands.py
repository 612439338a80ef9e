"""The small commands."""

import re
from pathlib import Path

import pytest

from tests.helpers import (
    CASES,
    EXAMPLE3,
    ROOT,
    distbie,
    python,
    slow,
    solved,
)


@slow
@pytest.mark.parametrize(
    "arguments", [[EXAMPLE3], [CASES / "hard/wedge.toml"], [EXAMPLE3, "--scheme", "constant", "--elements", 60000]]
)
def test_check_forecasts_unknowns_and_memory(arguments):
    report, result = distbie("check", *arguments).stdout, solved(*arguments)
    unknowns, megabytes = (
        float(re.search(rf"{key} +([\d,]+)", report)[1].replace(",", "")) for key in ("unknowns", "memory")
    )
    assert unknowns == pytest.approx(result["solve/unknowns"][0], rel=0.2)
    assert 0.5 < 1e6 * megabytes / result["profile/peak_bytes"][0] < 2
    assert re.search(r"time +\d+ s on one core", report)
    assert ("wavelengths  10.19" in report) == (arguments[0] == EXAMPLE3)


def test_help_imports_nothing_heavy():
    imports = python("-X", "importtime", "-m", "distbie", "--help").stderr
    assert "distbie.cli" in imports
    assert not re.search("numpy|numba|h5py|mpi4py", imports)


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
