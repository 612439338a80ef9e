"""Pictures show what they should, and say what it is."""

import re
from pathlib import Path

import pytest
from matplotlib.image import imread

from tests.helpers import AWKWARD_NAME, CASES, distbie


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("geometry", ["340 m/s", "hard", "x (m)"]),
        ("field", ["real part", "magnitude", "dB re 1", "y (m)", AWKWARD_NAME]),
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
