"""How much memory there is to take."""

import os
import resource
from pathlib import Path

import numpy as np

from distbie.parallel.comm import Comm
from distbie.parallel.launch import ranks_on_this_node, status_bytes

IDLE_BYTES = 260e6  # Python with numba, PETSc and the kernels loaded


def allowed_bytes(comm: Comm) -> float:
    """Over all ranks. Collective."""
    return float(os.environ.get("DISTBIE_MEMORY_GB", 0)) * 1e9 or available_bytes(comm) * comm.size


def available_bytes(comm: Comm) -> float:
    """What the tightest rank may still take, by its node's memory, its cgroup and its ulimit. Collective."""
    node = min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), _cgroup_limit())
    own = node / ranks_on_this_node(comm) - IDLE_BYTES
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        own = min(own, address_space - status_bytes("VmSize"))
    return float(comm.min(own))


def _cgroup_limit() -> float:
    """The least of this process's group and those above it."""
    try:
        group = Path("/sys/fs/cgroup", Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2].lstrip("/"))
        files = [folder / "memory.max" for folder in (group, *group.parents)]
        limits = [path.read_text().strip() for path in files if path.exists()]
        return min((float(limit) for limit in limits if limit != "max"), default=np.inf)
    except (OSError, ValueError):
        return np.inf
