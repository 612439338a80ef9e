"""A result's /profile: what each rank spent, as arrays by their paths."""

import numpy as np

from distbie.parallel.comm import Comm
from distbie.parallel.room import peak_bytes, usable_cores
from distbie.results.writer import Contents
from distbie.solver.timings import Timings

Profile = dict[str, np.ndarray]

STAGES = ("setup", "product", "preconditioner", "krylov", "estimate", "fields", "total")
_RANK_COUNTS = ("elements", "work", "peak_bytes", "sent_bytes", "sent_messages")
_SECONDS = tuple(f"/profile/seconds/{stage}" for stage in STAGES)
# How the profiles of several runs are joined.
_SUMMED = ("/profile/products", *_SECONDS)
_LARGEST = ("/profile/cores", *(f"/profile/{name}" for name in _RANK_COUNTS))
PATHS = (*_SUMMED, *_LARGEST)


def describe_profile(contents: Contents, ranks: int) -> None:
    contents.add("/profile/products", np.int64)
    contents.add("/profile/cores", np.int64)
    for name in _RANK_COUNTS:
        contents.add(f"/profile/{name}", np.int64, rank=ranks)
    for path in _SECONDS:
        contents.add(path, float, rank=ranks)


def profile_of(comm: Comm, timings: Timings) -> Profile:
    """Whole on rank 0. Collective."""
    seconds = {**timings.seconds, "total": sum(timings.seconds.values())}
    own = {path: seconds.get(stage, 0.0) for path, stage in zip(_SECONDS, STAGES)}
    messages, sent_bytes = timings.traffic
    own |= dict(zip(_LARGEST[1:], (timings.elements, timings.work, peak_bytes(), sent_bytes, messages)))
    everyone = comm.folded([own], list.__add__)
    arrays = {path: np.array([ranks_own[path] for ranks_own in everyone]) for path in own}
    return arrays | {"/profile/products": np.array(timings.products), "/profile/cores": np.array(usable_cores(comm))}


def ranks_of(profile: Profile) -> int:
    return len(profile["/profile/elements"])


def joined(profiles: list[Profile]) -> Profile:
    """Runs on fewer ranks count as zero on the rest."""
    ranks = max(map(ranks_of, profiles))

    def padded(path: str) -> list[np.ndarray]:
        values = [profile[path] for profile in profiles]
        return [np.pad(value, (0, ranks - len(value))) if value.ndim else value for value in values]

    summed = {path: np.sum(padded(path), axis=0) for path in _SUMMED}
    return summed | {path: np.max(padded(path), axis=0) for path in _LARGEST}
