"""Scaling studies, and the model's predictions."""

import csv
import os
from pathlib import Path

import pytest
from distbie.scaling.model import Model
from matplotlib.image import imread

import distbie as db
from distbie.inputs.casefile import parse_case
from distbie.scaling import growth
from distbie.scaling.copies import grown, shifts_of
from distbie.scaling.prediction import Study, _Wholes
from distbie.scaling.rehearsal import Network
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
    assert two["product_s"] and not many["product_s"]
    assert 200 <= int(many["unknowns"]) / int(one["unknowns"]) < 300
    assert float(many["solve_s"]) > float(two["solve_s"]) >= float(two["working_s"])


def test_a_weak_prediction_prices_a_top_level_that_the_rehearsal_lacks():
    """In a uniform medium only a wide row has one."""
    unit = parse_case("""
        medium = { k = [5.0] }
        scatterer = [{ shape = "circle", center = [0, 0], radius = 1, boundary = "soft" }]
        incident = [{ type = "plane_wave", angle = 20 }]
        solver = { tolerance = 1e-3 }
    """)
    narrow, wide = (growth.top_cost(unit, shifts_of(unit, count), is_timed=False) for count in (2, 500))
    assert narrow.flops == 0 < wide.flops
    cases = {count: grown(unit, "obstacles", count) for count in (1, 2, 500)}
    study = Study(cases, "obstacles", Network(0, 1e10), most_rehearsed=2, takes=1)
    assert _Wholes(study, print)._more_for_the_top(500) < 1  # a millisecond or so; an unpriced flop would make it days


def test_what_a_rank_sends_hardly_grows_with_more_obstacles():
    unit = db.read_case(CASES / "row.toml", scheme="constant", elements=4000)
    cases = {8: unit, 64: grown(unit, "obstacles", 8)}
    few, many = (Model(case.scenes.highest, case.solver).count(ranks) for ranks, case in cases.items())
    assert (few.elements.sum(), many.elements.sum()) == (4000, 32000)
    assert many.sent_bytes.max() < 2.5 * few.sent_bytes.max()
    assert many.sent_messages.max() < 2.5 * few.sent_messages.max()
