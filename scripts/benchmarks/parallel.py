"""One solve on several ranks."""

from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter

import numpy as np

from benchmarks.timing import constant, difference, whole_process


def ranks():
    """Example 3 at 192,000 elements on several ranks. Only as many as there are cores give a speed-up."""
    idle = whole_process(constant(100))[1]["peak_bytes"][0]
    # Other loads on the machine come and go, so the runs take turns. Two separate solves at once exchange nothing,
    # and show how well the machine itself runs on two cores.
    case, turns = constant(192_000), []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(9):
            runs = (
                whole_process(case),
                whole_process(case, 2),
                max(pool.map(whole_process, [case] * 2), key=itemgetter(0)),
            )
            turns.append([[run["solve"] for _, run in runs], [whole for whole, _ in runs]])
    for name, times in zip(("solve", "with start-up"), np.swapaxes(turns, 0, 1)):
        for kind, (alone, shared, both) in (("least", times.min(axis=0)), ("median", np.median(times, axis=0))):
            print(
                f"{name}, {kind} of {len(times)}: {alone:.2f} s on 1 rank, {shared:.2f} s on 2; "
                f"efficiency {alone / shared / 2:.0%}; two separate solves {alone / both:.0%}"
            )
    one = runs[0][1]
    for count in (2, 8, 32):
        run = whole_process(case, count)[1]
        print(
            f"{count} ranks: {run['iterations']} "
            f"iterations against {one['iterations']}, "
            f"off by {difference(run['scattered'], one['scattered']):.0e}, "
            f"memory {(run['peak_bytes'].max() - idle) / (one['peak_bytes'][0] - idle):.2f} of one rank's, "
            f"sends {run['sent_bytes'].max() / (16 * 192_000):.3f} of a vector, "
            f"imbalance {run['work'].max() / run['work'].mean():.2f}",
            flush=True,
        )
