"""What cannot fit is refused before anything large is allocated."""

import subprocess
import sys

import pytest

from skcumulant._util.memory import _group_bytes
from skcumulant.algebra._size import _count_partitions

UNDER_A_CAP = """
import resource, warnings
import numpy as np
from skcumulant import *
from skcumulant.algebra import *

warnings.simplefilter("ignore")
CE, rng = CumulantEstimator, np.random.default_rng(0)
x, wide = rng.normal(size=(300, 1)), rng.normal(size=(300, 80))
long = np.broadcast_to(x[0], (4_000_000, 8))
entries = [(0, 1, 2, 3)] * 10**6
CE(n_jobs=1).fit(wide[:, :9])
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + (200 << 20), resource.RLIM_INFINITY))

for call, message in [
    (lambda: Polyspectrum(nperseg=10**9).partial_fit(x), "nperseg"),
    (lambda: LaggedCumulantEstimator(max_lag=10**9).fit(x), "max_lag"),
    # Each of these would fit for one channel.
    (lambda: Polyspectrum(nperseg=512).partial_fit(wide), "name the channels"),
    (lambda: LaggedCumulantEstimator(max_lag=30).fit(wide), "name the channels"),
    (lambda: derive("abcdefghijkl"), "terms"),
    (lambda: derive("abcdefg").variance(10), "terms"),
    (lambda: polykay(["abcdef", "ghijkl"], 20), "terms"),
    (lambda: cumulant_in_moments("x" * 5000), "terms"),
    (lambda: CE(entries=entries, max_memory=10).fit(wide), "10 MiB"),
    (lambda: CE(2, block_size=len(long), max_memory=1).fit(long), "of 1 MiB"),
    (lambda: CE(block_size=10**9).fit(x, sample_weight=1e9), "block_size"),
    (lambda: CE().fit(wide), "the system's"),
    (lambda: BlockCumulantTransformer().fit_transform(long), "the system's"),
]:
    try:
        call()
    except ValueError as error:
        assert message in str(error), error
    else:
        raise AssertionError(message)
fitted = CE(block_size=10, n_jobs=1).fit(x, sample_weight=1e9)
print(fitted.n_samples_seen_, fitted.cumulant_.item())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set in Linux's way")
def test_under_a_cap_on_memory():
    done = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True
    )
    assert done.stdout.split() == [str(300 * 10**9), "0.0"], done.stderr


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/jobs/42/step", "jobs/42/memory.max"),
        ("4:memory:/jobs/42", "memory/jobs/memory.limit_in_bytes"),
        ("4:cpu,memory:/hidden/by/the/container", "memory/memory.limit_in_bytes"),
    ],
)
def test_the_limits_of_control_groups(line, file, tmp_path):
    for name, text in {
        "proc/self/cgroup": f"2:cpuset:/other\n{line}\n",
        "sys/fs/cgroup/jobs/42/step/memory.max": "max\n",
        f"sys/fs/cgroup/{file}": "123456789\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _group_bytes(tmp_path) == 123456789


def test_the_count_of_terms_is_the_published_one():
    # Bell numbers, partitions of an integer, and OEIS A020555.
    counts = [_count_partitions(r) for r in [(1,) * 9, (30,), (2,) * 5]]
    assert counts == [21147, 5604, 10457]
