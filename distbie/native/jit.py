"""The one way that kernels are compiled, and where their machine code is kept."""

import hashlib
import os
import pickle
import re
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

# No "nnan" or "ninf": an absent face lies at infinity. No "reassoc": (anchor − anchor) + offset must keep its order.
_FAST = {"contract", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"fastmath": _FAST, "error_model": "numpy", "no_cfunc_wrapper": True}
_FOR_KERNELS_ONLY: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
# Otherwise every call counts references to all the arrays in its arguments, each by two atomic operations.
_BORROWING: dict[str, Any] = _FOR_KERNELS_ONLY | {"_nrt": False}
_PACKAGE = Path(__file__).parents[1]
_HOLDS_KERNELS = re.compile(rb"native\.jit import (allocating|inline|kernel|subroutine)|numba\.njit")
_IMPORTS_A_CONSTANT = re.compile(rb"from distbie\.([\w.]+) import (?:\([\w\s,]*?|[\w ,]*?)\b[A-Z][A-Z\d_]+\b")


def compiled_sources(package: Path) -> list[Path]:
    """The files that hold kernels, and those that they take constants from, which numba freezes into the code."""
    texts = {path: path.read_bytes() for path in package.rglob("*.py")}
    found = [path for path, text in texts.items() if _HOLDS_KERNELS.search(text)]
    for path in found:  # it grows
        for module in _IMPORTS_A_CONSTANT.findall(texts[path]):
            if (home := package.joinpath(*module.decode().split(".")).with_suffix(".py")) not in found:
                found.append(home)
    return sorted(found)


@cache
def cache_folder() -> Path:
    """The first writable of: NUMBA_CACHE_DIR, the installation, the user's cache, a temporary folder.

    numba notices edits to a kernel's own file only, not to what is compiled into it. So the folder is named after all
    of that.
    """
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, compiled_sources(_PACKAGE))) + numba.__version__.encode())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), f"{_PACKAGE}/__pycache__", f"{user_cache}/distbie")):
        folder = Path(parent) / ("kernels-" + digest.hexdigest()[:12])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return Path(tempfile.mkdtemp(prefix="distbie-"))


def processor_name() -> str:
    """What numba compiles for. Processors of one name can differ in their features, as under a hypervisor."""
    from llvmlite.binding import get_host_cpu_name
    from numba.core.codegen import get_host_cpu_features

    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    features = get_host_cpu_features() if features is None else features
    return f"{name or get_host_cpu_name()}-{hashlib.sha256(features.encode()).hexdigest()[:8]}"


class _Files:
    """A kernel's machine code, in one file for each signature and kind of processor.

    numba's own store has an index, in which two processes that compile at once can pair one's key with the other's
    code. Here a file is named after its key and appears whole, so any rank may compile any kernel at any time.
    """

    def __init__(self, folder: str, stem: str) -> None:
        self._folder, self._stem = Path(folder), stem

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"

    def load(self, key: Any) -> Any:
        stored_key, code = pickle.loads(self._path(key).read_bytes())
        return code if stored_key == key else None

    def save(self, key: Any, code: Any) -> None:
        path = self._path(key)
        unfinished = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            unfinished.write_bytes(dumps((key, code)))
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)


class _Cache(FunctionCache):
    """A kernel whose file is missing or damaged is compiled anew."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba's own method would first import all of its compiler, which every rank repeats and none needs.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise nearly anything
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # the kernel works without being kept
            super().save_overload(signature, compiled)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk."""
    compiled: Any = numba.njit(**_OPTIONS, nogil=True)(function)
    users_own, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())  # type: ignore[attr-defined]
    try:
        compiled._cache = _Cache(function)  # what cache=True does, with our own class
    finally:
        numba.config.CACHE_DIR = users_own  # type: ignore[attr-defined]
    return compiled


def allocating(function: Callable[..., Any]) -> Any:
    """A helper that only kernels can call. An entry for Python would take as long to compile as the code itself."""
    return numba.njit(**_FOR_KERNELS_ONLY)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Such a helper that only borrows arrays: it neither makes nor returns any."""
    return numba.njit(**_BORROWING)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A subroutine that LLVM folds into its caller."""
    return numba.njit(**_BORROWING, forceinline=True)(function)
