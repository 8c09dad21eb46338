"""Time and memory by rows, width and order, and a cluster beside a plain fit."""

import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from measure import (
    peak_mib,
    print_header,
    print_machine,
    print_row,
    timed,
)
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from skcumulant import CumulantEstimator

rng = np.random.default_rng(0)
CHUNK = 1_000_000


def read(path, start=0, stop=None):
    return np.load(path, mmap_mode="r")[start:stop]


def write_recording(path, n_rows=10**8):
    X = np.lib.format.open_memmap(path, "w+", np.int16, (n_rows, 4))
    for start in range(0, n_rows, CHUNK):
        X[start : start + CHUNK] = rng.integers(-100, 100, (CHUNK, 4)) ** 2
    X.flush()


def rows(path):
    print_header("rows of 4 int16 columns", "seconds", "peak MiB beyond the input")
    for n_rows in 10**6, 10**7, 10**8:

        def fit(n_rows=n_rows):
            return CumulantEstimator().fit(read(path, 0, n_rows))

        _, (time,) = timed(fit, rounds=1)
        print_row(f"{n_rows:.0e}", f"{time:.2f}", f"{peak_mib(fit):.0f}")


def cluster(path, n_rows=4 * 10**7):
    def read_chunk(block_id=None):
        return np.array(read(path, block_id[0] * CHUNK, (block_id[0] + 1) * CHUNK))

    chunks = ((CHUNK,) * (n_rows // CHUNK), (4,))
    X = da.map_blocks(read_chunk, chunks=chunks, meta=np.empty((0, 4), np.int16))
    print_header(f"{n_rows:.0e} of those rows", "seconds", "speed-up")
    with threadpool_limits(1):
        (expected, _), (plain, threaded) = timed(
            lambda: CumulantEstimator().fit(read(path, 0, n_rows)),
            lambda: CumulantEstimator(n_jobs=2).fit(read(path, 0, n_rows)),
            rounds=1,
        )
    times = {"plain fit, one thread": plain, "plain fit, `n_jobs=2`": threaded}
    for n_workers in 1, 2:
        settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(
                n_workers=n_workers, threads_per_worker=1, **settings
            ) as workers,
            Client(workers),
        ):
            (found,), (time,) = timed(lambda: CumulantEstimator().fit(X), rounds=1)
        assert_allclose(found.cumulant_, expected.cumulant_, rtol=1e-6)
        times[f"cluster of {n_workers} worker process(es)"] = time
    for name, time in times.items():
        print_row(name, f"{time:.1f}", f"{plain / time:.2f}")


def widths():
    print_header(
        "order",
        "columns",
        "entries",
        "variance",
        "KiB of state",
        "ns a row",
        "core-hours a TB",
    )
    for order, n_columns, entries, variance in [
        (4, 32, "diagonal", "auto"),
        (2, 32, "all", "auto"),
        (3, 32, "all", "auto"),
        (4, 8, "all", None),
        (4, 8, "all", "auto"),
        (4, 32, "all", None),
        (4, 32, "all", "auto"),
        (6, 4, "all", "auto"),
    ]:
        X = rng.normal(size=(100_000, n_columns))
        estimator = CumulantEstimator(order, entries=entries, variance=variance)
        with threadpool_limits(1):
            _, (time,) = timed(lambda e=estimator, X=X: e.fit(X), rounds=1)
        sample = estimator._state.samples["X"]
        state = sum(part.sums.nbytes for part in (*sample.moments, *sample.totals))
        hours = time * 1e12 / X.nbytes / 3600
        print_row(
            order,
            n_columns,
            entries,
            variance,
            f"{state / 1024:.0f}",
            f"{1e4 * time:.0f}",
            f"{hours:.1f}",
        )


if __name__ == "__main__":
    print_machine("numpy", "dask")
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder) / "recording.npy"
        write_recording(recording)
        rows(recording)
        cluster(recording)
        widths()
