"""How much memory and how many cores there are to take. Only Linux says all of it."""

import math
import os
import platform
import sys
from contextlib import suppress
from pathlib import Path

from distbie.parallel.comm import Comm

IDLE_BYTES = 260e6  # Python with numba, PETSc and the kernels loaded
# By a line's controllers in /proc/self/cgroup, which in version 2 are blank: its folder, and the file with its limit.
_CGROUP_LIMITS = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}


def bytes_per_rank(comm: Comm) -> float:
    """What the tightest rank may still take, by its node's memory, its cgroup and its ulimit. Collective."""
    if chosen := float(os.environ.get("DISTBIE_MEMORY_GB", 0)):
        return chosen * 1e9 / comm.whole.size
    share = min(_physical_bytes(), cgroup_limit()) / comm.whole.ranks_on_this_node - IDLE_BYTES
    return float(comm.min(min(share, _address_space_left())))


def _physical_bytes() -> float:
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ImportError):
        import psutil  # a dependency on Windows alone

        return psutil.virtual_memory().total
    return math.inf


def _address_space_left() -> float:
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            return limit - status_bytes("VmSize")
    return math.inf


def cgroup_limit(root: Path = Path("/")) -> float:
    """The least of this process's groups and those above them."""
    limits = [math.inf]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            for controller in _CGROUP_LIMITS.keys() & controllers.split(","):
                folder, name = _CGROUP_LIMITS[controller]
                for group in (Path(path), *Path(path).parents):
                    with suppress(OSError, ValueError):  # a container sees only some of them, and no limit is "max"
                        limits.append(
                            int((root / "sys/fs/cgroup" / folder / group.relative_to("/") / name).read_text())
                        )
    return min(limits)


def status_bytes(field: str) -> int:
    """A size from the kernel's account of this process, or 0 where there is none."""
    try:
        lines = Path("/proc/self/status").read_text().splitlines()
    except OSError:
        return 0
    return next((1024 * int(line.split()[1]) for line in lines if line.startswith(field)), 0)


def peak_bytes() -> int:
    """Or 0 where it is unknown. On Linux, getrusage would count the parent's memory from before exec."""
    with suppress(ImportError):
        if sys.platform == "darwin":
            import resource

            return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        if sys.platform == "win32":
            import psutil

            return psutil.Process().memory_info().peak_wset
    return status_bytes("VmHWM")


def usable_cores(comm: Comm) -> int:
    """On rank 0, how many cores the ranks may run on, over all nodes. Collective."""
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    return len(comm.folded({(platform.node(), core) for core in own}, set.union))
