"""Forecasting the unknowns and the memory of a case, so that one that cannot fit is refused before it starts."""

import os
import resource
from pathlib import Path

import numpy as np

from distbie.errors import InputError
from distbie.mesh.panels import order_for
from distbie.parallel.comm import Comm
from distbie.parallel.launch import ranks_on_this_node, status_bytes
from distbie.preconditioners.coarse_level import window_bytes
from distbie.preconditioners.scattering_matrices import inverse_bytes
from distbie.problem.requests import Settings
from distbie.problem.scene import Scene
from distbie.solver.system import BATCH_UNKNOWNS

IDLE_BYTES = 260e6  # Python with numba, PETSc and the kernels loaded
VALUES_AT_ONCE = 2**21  # points per rank, times eight plus the waves, in one evaluation of fields


class TooLarge(InputError):
    """The case does not fit in memory."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.need = problem.partition(";")[0]  # without the remedy


def least_unknowns(scene: Scene, settings: Settings) -> int:
    """A lower bound that needs no mesh."""
    if settings.scheme == "constant":
        return int(settings.elements) if len(scene.boundary) else 0
    outlines, order = scene.layout.outlines, order_for(settings.tolerance)
    k = np.maximum(abs(scene.layers.k).min(), abs(scene.k))
    panels = np.maximum(
        [len(o.knots) if o.straight else 4 for o in outlines], k * [o.perimeter for o in outlines] / order
    )
    return int(order * (panels * (1 + scene.penetrable)).sum())


def forecast_bytes(
    scene: Scene, settings: Settings, unknowns: int, points: int, wavelengths: complex, ranks: int = 1
) -> float:
    """Peak resident memory summed over the ranks, above their idle size. The constants are fitted to measured runs.

    `wavelengths` is the width plus i times the height.
    """
    waves, digits = len(scene.waves), -np.log10(settings.tolerance)
    each = 7500 if settings.scheme == "constant" else 9000 + 1100 * digits
    batch = min(waves * unknowns, max(BATCH_UNKNOWNS * ranks, unknowns))
    solving = each * unknowns + 1200 * (batch - unknowns)
    if settings.preconditioner == "overlap" and unknowns:
        solving += (window_bytes if settings.scheme == "constant" else inverse_bytes)(scene, unknowns)
    evaluating = 0.4 * each * unknowns + min(points * (8 + waves), VALUES_AT_ONCE * ranks) * 260
    # The head has about 35 nodes per wavelength of width. The sweeps hold spectra for each occupied column of top
    # boxes, and each row has a table over as many of the nodes as the height needs.
    lines = unknowns / 12 + 2 * min(points, 4 * np.sqrt(points))
    columns, rows = min(2 * wavelengths.real, lines), min(2 * wavelengths.imag, lines)
    spectra = scene.layers.count * (17e3 * wavelengths.real + 20e3 * columns)
    spectra = scene.layers.reflects * (spectra + 32 * rows * 35 * min(wavelengths.real, 20 + wavelengths.imag))
    return max(solving, evaluating) + 200 * waves * unknowns + spectra


def available_bytes(comm: Comm) -> float:
    """What the tightest rank may still take, by its node's memory, its cgroup and its ulimit. Collective."""
    node = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    try:
        group = Path("/sys/fs/cgroup", Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2].lstrip("/"))
        limits = [(folder / "memory.max") for folder in (group, *group.parents)]
        node = min(
            [node, *(float(text) for path in limits if path.exists() and (text := path.read_text().strip()) != "max")]
        )
    except (OSError, ValueError):
        pass
    own = node / ranks_on_this_node(comm) - IDLE_BYTES
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        own = min(own, address_space - status_bytes("VmSize"))
    return float(comm.min(own))


def require_memory(comm: Comm, settings: Settings, needed: float, unknowns: int) -> None:
    """Collective."""
    available = float(os.environ.get("DISTBIE_MEMORY_GB", 0)) * 1e9 or available_bytes(comm) * comm.size
    if needed > available:
        key, remedy = (
            ("solver.elements", "fewer elements")
            if settings.scheme == "constant"
            else ("solver.tolerance", "a looser tolerance")
        )
        raise TooLarge(
            key,
            f"{unknowns:,} unknowns or more need about {needed / 1e9:,.1f} GB of memory, "
            f"past the limit of {max(available, 0) / 1e9:,.1f} GB "
            f"available; check the units, or use {remedy} or more nodes",
        )
