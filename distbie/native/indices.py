"""Vectorised index arithmetic for ragged arrays."""

from typing import Any

import numpy as np


def offsets(counts: np.ndarray) -> np.ndarray:
    """(n + 1,) starts of consecutive runs of the given lengths."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def runs(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """arange(start, start + count) for each pair, concatenated."""
    edges = offsets(counts)
    return np.arange(edges[-1]) + np.repeat(starts - edges[:-1], counts)


def owners(counts: np.ndarray) -> np.ndarray:
    """For each entry of `runs`, the run that it belongs to."""
    return np.repeat(np.arange(len(counts)), counts)


def holders(starts: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Which of the consecutive runs that begin at `starts` holds each index. Runs may be empty."""
    return np.searchsorted(starts, indices, "right") - 1


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One representative of each distinct row, ordered by the first column first, and each row's place among them."""
    order = np.lexsort(columns[::-1])
    fresh = np.zeros(len(order), bool)
    fresh[:1] = True
    for column in columns:
        ordered = column[order]
        fresh[1:] |= ordered[1:] != ordered[:-1]
    place = np.empty(len(order), np.int64)
    place[order] = np.cumsum(fresh) - 1
    return order[fresh], place


def starts_anew(labels: np.ndarray) -> np.ndarray:
    """Where each run of equal labels begins, as a mask."""
    fresh = np.ones(len(labels), bool)
    fresh[1:] = labels[1:] != labels[:-1]
    return fresh


def run_edges(labels: np.ndarray) -> np.ndarray:
    """(runs + 1,) where each run of equal labels begins, and the last one ends."""
    return np.append(np.flatnonzero(starts_anew(labels)), len(labels))


def ceil_divide(count: Any, divisor: Any) -> Any:
    """For whole numbers, or arrays of them."""
    return -(-count // divisor)


def grouped(labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The stable order that sorts `labels` (each below `count`), and the (count + 1,) start of each label in it."""
    return np.argsort(labels, kind="stable"), offsets(np.bincount(labels, minlength=count))


def join(labels: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs (i, j) with low[i] ≤ labels[j] ≤ high[i]."""
    order = np.argsort(labels, kind="stable")
    first = np.searchsorted(labels[order], low, "left")
    counts = np.searchsorted(labels[order], high, "right") - first
    return owners(counts), order[runs(first, counts)]


def joined_records(parts: list[np.ndarray]) -> np.ndarray:
    """Contiguous arrays of one type, end to end. numpy would copy them field by field, which is far slower."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


def rows_among(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each row of `wanted`, one of `known` that is the same, or else −1."""
    first, kind = distinct(*np.concatenate([known, wanted]).T)
    found = first[kind[len(known) :]]
    return np.where(found < len(known), found, -1)
