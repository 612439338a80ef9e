"""Scaling studies, and the model's predictions."""

import csv
import os
from pathlib import Path

import pytest
from matplotlib.image import imread

import distbie as db
from tests.helpers import (
    CASES,
    EXAMPLE3,
    distbie,
    needs_mpi,
    slow,
)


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
        "scaling",
        "predict",
        EXAMPLE3,
        "--scheme",
        "constant",
        "--elements",
        24000,
        "--ranks",
        "1,16,4096",
        "--rehearse",
        3,
    ).stdout
    one, sixteen, most = csv.DictReader(Path("scaling-predict/prediction.csv").read_text().splitlines())
    assert "prediction" in shown
    assert (one["messages_per_rank"], one["most_elements"]) == ("0", "24000")
    assert int(sixteen["most_elements"]) < 1.2 * 24000 / 16
    assert [row["by"] for row in (one, sixteen, most)] == ["rehearsal", "extension", "extension"]
    assert float(one["efficiency"]) == 1 > float(most["efficiency"]) > 0


@slow
def test_a_weak_prediction_goes_on_where_the_case_does_not_fit():
    flags = "--tolerance", 1e-3, "--grow", "obstacles", "--ranks", 1, 2, 200, "--rehearse", 2
    distbie("scaling", "predict", EXAMPLE3, *flags, DISTBIE_MEMORY_GB="1")
    one, two, many = csv.DictReader(Path("scaling-predict/prediction.csv").read_text().splitlines())
    assert int(many["messages_per_rank"]) > int(two["messages_per_rank"]) > 0
    assert 200 <= int(many["unknowns"]) / int(one["unknowns"]) < 300
    assert float(many["solve_s"]) > float(two["solve_s"]) >= float(two["working_s"])
