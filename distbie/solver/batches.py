"""Many waves at once: how many go into one solve, and the few combinations that they are made of."""

import numpy as np

from distbie.native.indices import ceil_divide
from distbie.parallel.comm import Comm

BATCH_UNKNOWNS = 2**19  # waves times unknowns per rank in one batch; each Krylov vector is that long
_LARGEST_BATCH = 128  # waves; finding what they share costs the square of their number
_LONGEST_VECTOR = 2**31 - 1  # over all ranks; most builds of PETSc count its entries in 32 bits


def batches(waves: int, unknowns: int, ranks: int) -> list[np.ndarray]:
    size = min(BATCH_UNKNOWNS * ranks, _LONGEST_VECTOR) // max(unknowns, 1)
    return np.array_split(np.arange(waves), ceil_divide(waves, int(np.clip(size, 1, _LARGEST_BATCH))))


def leading_combinations(comm: Comm, vectors: np.ndarray, negligible: float) -> np.ndarray:
    """(combinations, vectors) orthonormal rows. Many waves on one obstacle are nearly dependent. Collective.

    Rank 0 alone decides, since ranks may round differently.
    """
    if len(vectors) == 1:
        return np.eye(1)
    triangle, rows = joined_triangle(comm, vectors), np.eye(1)
    if comm.rank == 0:
        _, strengths, rows = np.linalg.svd(triangle, full_matrices=False)
        from_here_on = np.sqrt(np.cumsum(strengths[::-1] ** 2))[::-1]
        rows = rows[: max((from_here_on > negligible).sum(), 1)]
    return comm.broadcast(rows)


def joined_triangle(comm: Comm, vectors: np.ndarray) -> np.ndarray:
    """On rank 0, columns with the same inner products as the vectors have over all ranks' entries. Collective."""
    return comm.folded(_triangle(vectors.T), lambda *pair: _triangle(np.concatenate(pair)))


def _triangle(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r")) if matrix.size else matrix
