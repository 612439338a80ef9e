"""A study that the model runs, on ranks that are not there."""

from pathlib import Path

from distbie.problem.case import Case
from distbie.scaling.model import Model
from distbie.scaling.report import Row, publish

_CHARTS = {
    "predicted seconds per product": ["product_s", "compute_s", "messages_s", "sums_s"],
    "most messages sent by a rank": ["messages_per_rank"],
    "most bytes sent by a rank": ["sent_bytes_per_rank"],
}


def predict(folder: Path, name: str, cases: dict[int, Case], is_weak: bool, latency: float, bandwidth: float) -> None:
    """`cases` has one for each count of ranks; in a strong study they are all the same."""
    rows: list[Row] = []
    for ranks, case in cases.items():
        if is_weak or not rows:
            model = Model(case.highest_scene, case.solver)
        rows.append(model.predict(ranks, latency, bandwidth))
        if is_weak:
            rows[-1]["efficiency"] = rows[0]["product_s"] / rows[-1]["product_s"]
    title = f"a model's prediction for {name}: {latency:g} s latency, {bandwidth:g} B/s"
    publish(folder / "prediction", title, rows, _CHARTS)
