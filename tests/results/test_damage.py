"""One rank writes each file, in bounded memory, and a file that is not as it was written is refused."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import distbie as db
from distbie.results.blocks import blocks_of, grid_rectangles
from tests.helpers import CASES, ROOT, distbie, needs_mpi, python

FORMATS = ROOT / "tests" / "formats"
SAMPLE = FORMATS / "result-2.h5"
PAGE = 4096


def damaged_copies():
    """Each page lost in turn, as NFS loses it, and then single bits flipped."""
    whole, rng = SAMPLE.read_bytes(), np.random.default_rng(0)
    for start in range(0, len(whole), PAGE):
        yield whole[:start] + bytes(len(whole[start : start + PAGE])) + whole[start + PAGE :]
    for place in rng.integers(len(whole), size=150):
        yield whole[:place] + bytes([whole[place] ^ 1 << rng.integers(8)]) + whole[place + 1 :]
    yield whole[: len(whole) // 2]


def test_a_damaged_file_is_refused_unless_only_its_padding_was_hit():
    points, refused, tried = [(3.0, -10.0)], 0, 0
    intact = db.load(SAMPLE).scattered(points)
    for damaged in damaged_copies():
        Path("result.h5").write_bytes(damaged)
        tried += 1
        try:
            found = db.load("result.h5").scattered(points)
        except db.InputError as refusal:
            assert str(refusal).startswith("result.h5: ") and "damaged" in str(refusal)
            refused += 1
        else:
            assert (found == intact).all()
    assert refused > tried / 2


def with_zeros(source, path, dataset):
    with h5py.File(shutil.copy(source, path), "r+") as file:
        file[dataset][...] = 0
    return path


@pytest.mark.parametrize("command", [("export", "-o", "out.csv"), ("plot", "-o", "out.png")])
def test_commands_name_the_dataset_that_was_lost(command):
    said = distbie(command[0], with_zeros(SAMPLE, "lost.h5", "receivers/scattered"), *command[1:], status=2).stderr
    assert "lost.h5: is damaged (the checksum of /receivers/scattered" in said
    assert not Path(command[2]).exists()


@needs_mpi
def test_a_damaged_checkpoint_is_refused_once():
    Path("result.h5.checkpoint").mkdir()
    with_zeros(FORMATS / "checkpoint-2.h5", "result.h5.checkpoint/state.h5", "boundary/density")
    done = distbie("solve", CASES / "shallow_water.toml", "-o", "result.h5", "--resume", ranks=2, status=2)
    assert done.stderr.count("state.h5: is damaged") == 1


def test_what_a_user_adds_to_a_file_is_no_damage():
    with h5py.File(shutil.copy(SAMPLE, "mine.h5"), "r+") as file:
        file.attrs["cruise"], file["receivers/depth_error"] = "spring", [0.1, 0.2]
    assert db.load("mine.h5").converged


@needs_mpi
def test_only_rank_0_opens_files_to_write():
    sweep = ROOT / "configs" / "noise_barrier.toml", "--tolerance", 1e-2, "--checkpoint-every", 1, "-o", "result.h5"
    python("-m", "tests.on_ranks", "unable_to_write", *sweep, ranks=3)
    assert db.load("result.h5").converged


# The heap settles in a few steps of one working array each, which at their usual 11 MB would pass for growth.
IN_SMALL_PARTS = """
import runpy
import distbie.solver.solved
distbie.solver.solved.VALUES_AT_ONCE //= 8
runpy.run_module("distbie", run_name="__main__")
"""


@needs_mpi
def test_the_writers_memory_does_not_grow_with_the_grid():
    def peaks(rows):
        Path("case.toml").write_text(
            'medium = { k = [2.0] }\nincident = [{ type = "plane_wave", angle = [0, 10, 20, 30] }]\n'
            f"output = {{ grid = {{ x = [0, 9, 1000], y = [0, 9, {rows}] }} }}"
        )
        python("-c", IN_SMALL_PARTS, "solve", "case.toml", "-o", "result.h5", ranks=2)
        with h5py.File("result.h5") as file:
            assert file["grid/total"][0, 0, -1, -1] == pytest.approx(np.exp(-18j))
            return file["profile/peak_bytes"][()]

    small, large = peaks(1200), peaks(4800)  # 150 and 600 MB
    assert (large < small + 20e6).all()


@pytest.mark.parametrize("seed", range(20))
def test_blocks_and_rectangles_cover_each_entry_once(seed):
    rng = np.random.default_rng(seed)
    visits = np.zeros(rng.integers(0, 9, rng.integers(1, 5)), int)
    for block in blocks_of(visits.shape, int(2 ** rng.uniform(14, 24))):
        visits[block] += 1
    assert (visits == 1).all()
    width, first, count = rng.integers([1, 0, 0], [9, 20, 40]).tolist()
    grid = np.zeros((60, width), int)
    for (row, column), values in grid_rectangles(first, np.arange(1, count + 1), width):
        grid[row : row + len(values), column : column + values.shape[1]] += values
    assert np.trim_zeros(grid.ravel(), "b").tolist() == [0] * first * (count > 0) + list(range(1, count + 1))
