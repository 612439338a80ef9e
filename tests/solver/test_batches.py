"""Many waves on many ranks."""

import numpy as np
import pytest

from distbie.solver.batches import batches


@pytest.mark.parametrize("ranks", [1, 1000, 4096, 2**16])
@pytest.mark.parametrize("per_rank", [100, 4096, 30_000])
def test_a_batch_fits_a_32_bit_index(ranks, per_rank):
    found = batches(1000, ranks * per_rank, ranks)
    assert np.concatenate(found).tolist() == list(range(1000))
    assert max(map(len, found)) * ranks * per_rank < 2**31
