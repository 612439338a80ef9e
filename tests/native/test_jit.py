"""Kernels that several processes compile at once."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from distbie.native.jit import compiled_sources
from tests.helpers import ROOT, python, slow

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


@slow
def test_each_kind_of_processor_keeps_its_own_code():
    """As do array tasks that start together on different nodes."""
    Path("halving.py").write_text(MODULE)

    def hits(processor):
        return python("halving.py", "float64", NUMBA_CACHE_DIR="cache", **processor).stdout.strip()

    processors = [{}, {"NUMBA_CPU_NAME": "generic"}]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(hits, processors * 2))
    assert len(list(Path("cache").rglob("*.nbc"))) == 2
    assert list(map(hits, processors)) == ["1", "1"]


def test_the_cache_is_named_after_imported_constants_too():
    found = {path.relative_to(ROOT / "distbie").as_posix() for path in compiled_sources(ROOT / "distbie")}
    assert {"native/floats.py", "green/contours.py"} <= found and "cli/main.py" not in found
