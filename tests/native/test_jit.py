"""Kernels that several processes compile at once."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.helpers import python, slow

MODULE = """import sys, numpy as np
from distbie.native.jit import kernel
@kernel
def half(x):
    return x.sum() / 2
for name in sys.argv[1:]:
    assert half(np.full(3, 5, name)) == 7.5
print(sum(half.stats.cache_hits.values()))
"""


@slow
def test_each_signature_keeps_its_own_code():
    Path("halving.py").write_text(MODULE)
    kinds = ["int32", "int64", "float32", "float64", "complex128"]
    with ThreadPoolExecutor(len(kinds)) as pool:
        list(pool.map(lambda kind: python("halving.py", kind, NUMBA_CACHE_DIR="cache"), kinds))
    assert python("halving.py", *kinds, NUMBA_CACHE_DIR="cache").stdout.split() == [str(len(kinds))]
