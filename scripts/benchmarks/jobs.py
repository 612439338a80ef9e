"""Whole jobs as users run them, beside the tools of ocean acoustics."""

from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np

import distbie as db
from benchmarks.timing import CASES, in_turns, timed, whole_process
from distbie.problem.bands import Bands

JOBS = ("barrier_sweep", "drive_by", "along_pipe", "downwind", "upslope", "summer_slope", "polar")
FAMILIES = JOBS[:3] + JOBS[4:5]
_BED_DEPTH, _ABSORBING_WAVELENGTHS = 600.0, 20  # of pyram's domain
_THIRDS, _PER_BAND = Bands(first=100, last=5000), 9
_STEPS = 25.0, 0.5  # its range step and its depth step, in m


def job(name, **settings):
    return db.read_case(CASES / "jobs" / f"{name}.toml", **settings)


def jobs():
    """Seven of them, each as a whole process."""
    for name in JOBS:
        [(seconds, (_, run))] = in_turns(partial(whole_process, job(name)), rounds=2)
        print(f"{name:14}{seconds:5.1f} s and {run['peak_bytes'][0] / 1e9:.2f} GB", flush=True)


def _profile(case):
    """Depths, and the speeds there."""
    medium = case.medium
    y, speed = np.transpose(medium.profile or [(0, medium.speed[0]), (medium.interfaces[0], medium.speed[0])])
    return -y, speed


def _by_pyram(case):
    """Transmission losses. It marches one way from the source, and takes the slope for a cone."""
    from pyram.PyRAM import PyRAM

    medium, (x, y), (depths, speeds) = case.medium, case.output.receivers.T[:2], _profile(case)
    bed = np.array(case.relief[0].points)
    bed = bed[bed[:, 0] >= 0] * [1, -1]
    ranges = np.arange(0, x.max() + 1, _STEPS[0])
    sediment = (np.full((2, 1), value) for value in (medium.speed[1], medium.density[1] / 1e3, medium.attenuation[1]))
    model = PyRAM(
        *(case.frequencies[0], -case.waves[0].position[1], -y[0], depths, np.zeros(1), speeds[:, None]),
        *(np.array([0, _BED_DEPTH]), np.zeros(1), *sediment, np.c_[ranges, np.interp(ranges, *bed.T)]),
        rmax=x.max(),
        dr=_STEPS[0],
        dz=_STEPS[1],
        lyrw=_ABSORBING_WAVELENGTHS,
    )
    found = model.run()
    loss = np.interp(x, found["Ranges"], found["TL Line"])
    return loss if case.is_spatial else loss - 10 * np.log10(x) + _line_over_point(case)


def _line_over_point(case):
    """In dB: the loss from a line source less that from a point, apart from the range, for level waves."""
    from scipy.special import hankel1

    depths, speeds = _profile(case)
    k = 2 * np.pi * case.frequencies[0] / np.interp(-case.waves[0].position[1], depths, speeds)
    return 20 * np.log10(abs(hankel1(0, k)) * np.sqrt(np.pi * k / 2))


def _by_pykrak(case):
    """Transmission losses, from the trapped modes."""
    from pykrak.pykrak_env import FluidEnv

    medium, (x, y), (depths, speeds) = case.medium, case.output.receivers.T[:2], _profile(case)
    water = [depths], [speeds], [np.ones(len(depths))], [0 * depths]
    sea = FluidEnv(*water, 0.0, 0.0, 0.0, medium.speed[1], medium.density[1] / 1e3, 0.0, "dbplam")
    k, z, shapes, _ = sea.get_modes(case.frequencies[0], rmax=x.max(), c_high=medium.speed[1])
    at_source, at_receiver = (
        [np.interp(-h, z, shape.real) for shape in shapes.T] for h in (case.waves[0].position[1], y[0])
    )
    field = np.exp(1j * np.outer(x, k.real)) @ (np.multiply(at_source, at_receiver) / np.sqrt(k.real))
    return -20 * np.log10(abs(field) * np.sqrt(2 * np.pi / x))


def _by_distbie(case):
    return db.solve(case, progress=False).transmission_loss(case.output.receivers)


def ocean_codes():
    """The slopes beside pyram, and the duct beside pykrak; in this process, and once all is compiled."""
    for name, peer, action in (
        ("upslope", "pyram", _by_pyram),
        ("summer_slope", "pyram", _by_pyram),
        ("polar", "pykrak", _by_pykrak),
    ):
        if not find_spec(peer):
            print(f"{name}: {peer} is not installed")
            continue
        (own, found), (other, theirs) = in_turns(partial(_by_distbie, job(name)), partial(action, job(name)), rounds=2)
        gaps = abs(found - theirs)
        print(
            f"{name:14}{own:.2f} s; {peer} {other:.2f} s, ratio {other / own:.2f}; "
            f"they differ by {np.median(gaps):.2f} dB in the median, and {gaps.max():.2f} dB at most",
            flush=True,
        )


def loose():
    """What a tolerance of 1e-2 costs, over one of 1e-6."""
    cases = {"barrier_sweep": job("barrier_sweep"), "along_pipe": job("along_pipe")}
    cases |= {name: db.read_case(CASES / f"{name}.toml") for name in ("crowd", "hard/rubble", "dunes")}
    for name, case in cases.items():
        actions = (partial(db.solve, case, tolerance=tolerance, progress=False) for tolerance in (1e-2, 1e-6))
        (rough, _), (fine, _) = in_turns(*actions, rounds=1 + (name not in JOBS))
        print(f"{name:14}{rough:.2f} s against {fine:.2f} s; ratio {rough / fine:.2f}", flush=True)


def bands():
    """The barrier of barrier_sweep in third-octaves, beside a plain sweep of nine frequencies in each."""
    case = job("barrier_sweep")
    receivers, line = case.output.receivers, db.IncoherentLine(case.waves[0].position)
    case = replace(case, frequency=None, bands=_THIRDS)
    edges, middles = case.bands.edges, (np.arange(_PER_BAND) + 0.5) / _PER_BAND
    plain = replace(case, bands=None, frequency=(edges[:-1, None] + np.diff(edges)[:, None] * middles).ravel())
    (own, found), (other, sweep) = in_turns(
        *(partial(db.solve, each, progress=False) for each in (case, plain)), rounds=1
    )
    energies = 10 ** (-sweep.transmission_loss(receivers).reshape(-1, _PER_BAND, len(receivers)) / 10)
    gap = abs(-10 * np.log10(energies.mean(axis=1)) - found.transmission_loss()).max()
    print(f"sweep          {other:6.1f} s for {len(sweep.unknowns)} frequencies; up to {gap:.2f} dB from the bands")
    print(f"line source    {own:6.1f} s for {len(found.unknowns)}; ratio {own / other:.1f}", flush=True)
    own, found = timed(partial(db.solve, replace(case, incident=line), progress=False))
    print(f"incoherent line{own:6.1f} s for {len(found.unknowns)}; ratio {own / other:.1f}", flush=True)
