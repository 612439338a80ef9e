"""What the machine allows."""

import math
from pathlib import Path

import pytest

from distbie.parallel.room import cgroup_limit

UNLIMITED = "9223372036854771712"
V1, V2 = "memory/{}/memory.limit_in_bytes", "{}/memory.max"
CGROUPS = {
    "version 2": ("0::/job/step", {V2.format("job"): "4000", V2.format("job/step"): "max"}, 4000),
    "version 1": (
        "5:cpuset:/other\n4:memory:/slurm/job:1/step\n0::/",
        {V1.format("slurm/job:1"): "3000", V1.format("slurm/job:1/step"): UNLIMITED, V1.format("other"): "5"},
        3000,
    ),
    "version 1 in a container": ("4:hugetlb,memory:/docker/abc", {V1.format("."): "2000"}, 2000),
    "no limit": ("0::/", {}, math.inf),
    "nonsense": ("what", {}, math.inf),
}


@pytest.mark.parametrize("name", CGROUPS)
def test_the_tightest_cgroup_counts(name):
    membership, limits, expected = CGROUPS[name]
    files = {f"sys/fs/cgroup/{path}": text for path, text in limits.items()} | {"proc/self/cgroup": membership}
    for path, text in files.items():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(text + "\n")
    assert cgroup_limit(Path.cwd()) == expected
