"""Reproduce the three tables of Xia, Yuan, Wang and Cai (arXiv 2511.12450) with the constant scheme.

Errors are the largest at the receivers, relative to the largest scattered value, against the panel scheme at 1e-9.
The paper does not define its own norms, so only the orders of convergence compare.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

import distbie as db

ELEMENTS = (12_000, 24_000, 48_000, 96_000, 192_000)
PAPER_ITERATIONS = {  # without and with its preconditioner
    "example1": ((140, 60), (163, 68), (190, 77), (278, 86), (331, 99)),
    "example2": ((93, 59), (104, 66), (115, 72), (132, 81), (162, 93)),
    "example3": ((125, 71), (138, 79), (156, 88), (173, 101), (192, 112)),
}


def table(name: str, rows: int, unpreconditioned: bool) -> None:
    case = db.read_case(Path(__file__).parents[1] / "configs" / f"{name}.toml")
    points = case.output.receivers
    exact, previous = db.solve(case, tolerance=1e-9).scattered(points), np.nan
    print(f"\n{name}\nelements  iterations (paper)  unpreconditioned (paper)  seconds     error  order")
    for elements, (plain, preconditioned) in list(zip(ELEMENTS, PAPER_ITERATIONS[name]))[:rows]:
        settings = {"scheme": "constant", "elements": elements, "tolerance": 1e-8}
        start = time.perf_counter()
        solution = db.solve(case, **settings)
        seconds = time.perf_counter() - start
        error = abs(solution.scattered(points) - exact).max() / abs(exact).max()
        without = db.solve(case, preconditioner="none", **settings).iterations if unpreconditioned else "-"
        print(
            f"{elements:8}  {solution.iterations:10} ({preconditioned:5})  {without:>16} ({plain:5})  {seconds:7.1f}  "
            f"{error:8.2e}  {np.log2(previous / error):5.2f}",
            flush=True,
        )
        previous = error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PAPER_ITERATIONS), metavar="EXAMPLE")
    parser.add_argument("--rows", type=int, default=len(ELEMENTS))
    parser.add_argument("--only-preconditioned", action="store_true", help="skip the slow runs without it")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "the point source")
    for example in options.names:
        table(example, options.rows, not options.only_preconditioned)
