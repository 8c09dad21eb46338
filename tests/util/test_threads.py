import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier, Event, current_thread, local
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

from skcumulant import BlockCumulantTransformer, CumulantEstimator, CumulantSummary
from skcumulant._moments.layout import Scratch
from skcumulant._util.threads import Threads


def blas_threads(_=None):
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def test_threads_do_not_oversubscribe_blas():
    with threadpool_limits(3):
        assert blas_threads() == {3}
        assert Threads(2).map(blas_threads, range(2)) == [{1}, {1}]
        assert blas_threads() == {3}


@pytest.mark.parametrize("limit", [1, 3])
def test_the_default_follows_blas(limit):
    with threadpool_limits(limit):
        assert Threads(None).n_threads == limit


def test_small_fits_start_no_pool(monkeypatch, skewed):
    monkeypatch.setattr("skcumulant._util.threads.ThreadPoolExecutor", None)
    with threadpool_limits(4):
        assert CumulantEstimator().fit(skewed).n_samples_seen_ == 203
        assert CumulantSummary().fit(skewed).n_samples_seen_ == 203
        assert len(BlockCumulantTransformer(block_size=50).fit_transform(skewed)) == 203


@pytest.mark.parametrize("variance", ["plugin", "jackknife"])
def test_results_do_not_depend_on_the_threads(variance, rng, monkeypatch):
    pools = []

    def recorded(n_helpers):
        pools.append(n_helpers)
        return ThreadPoolExecutor(n_helpers)

    monkeypatch.setattr("skcumulant._util.threads.ThreadPoolExecutor", recorded)
    X = rng.exponential(size=(500_001, 5))
    one, three = (CumulantEstimator(variance=variance, n_jobs=n).fit(X) for n in (1, 3))
    assert set(pools) == {2}
    assert_allclose(np.array(three.to_frame()), one.to_frame(), rtol=1e-8)


def test_overlapping_pools_leave_blas_as_it_was():
    """The pool that starts first ends first, in another thread than the last."""
    first_runs, second_runs, first_is_done = Event(), Event(), Event()

    def first():
        Threads(2).map(lambda _: (first_runs.set(), second_runs.wait(10)), range(2))
        first_is_done.set()

    def second():
        first_runs.wait(10)
        Threads(2).map(lambda _: (second_runs.set(), first_is_done.wait(10)), range(2))

    before = blas_threads()
    with ThreadPoolExecutor(2) as pool:
        for done in [pool.submit(first), pool.submit(second)]:
            done.result()
        assert blas_threads() == before
    assert Threads(None).n_threads == min(before)


def test_an_interrupt_stops_the_other_threads_at_their_next_slab():
    threads, helper_runs, steps = Threads(2), Event(), []

    def work(_):
        if current_thread() is main_thread:
            helper_runs.wait(10)
            raise KeyboardInterrupt
        for step in range(2000):
            helper_runs.set()
            time.sleep(0.005)
            steps.append(step)
            threads.advance(1)

    main_thread = current_thread()
    with pytest.raises(KeyboardInterrupt):
        threads.map(work, range(2))
    assert len(steps) < 2000
    assert threads.map(abs, [-1, -2]) == [1, 2]


@pytest.mark.parametrize(
    ("omp", "veclib", "expected"),
    [
        ("", "", 8),
        ("2", "", 2),
        ("4,2", "", 4),
        ("", "3", 3),
        ("1", "3", 1),
        ("0", "x", 8),
    ],
)
def test_a_blas_that_cannot_be_seen_follows_the_environment(
    omp, veclib, expected, monkeypatch
):
    hidden = SimpleNamespace(lib_controllers=[])
    monkeypatch.setattr("skcumulant._util.threads._controller", lambda: hidden)
    monkeypatch.setattr("skcumulant._util.threads._counted_back", lambda n_jobs: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", omp)
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", veclib)
    assert Threads(None).n_threads == expected


class BlasWithALimitForEachThread(local):
    num_threads = 2

    def set_num_threads(self, count):
        self.num_threads = count

    def limit(self, limits):
        self.before, self.num_threads = self.num_threads, limits
        return self

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.num_threads = self.before


def test_helpers_keep_a_limit_that_holds_for_one_thread(monkeypatch):
    blas, both_work = BlasWithALimitForEachThread(), Barrier(2, timeout=10)
    controller = SimpleNamespace(lib_controllers=[blas], limit=blas.limit)
    monkeypatch.setattr("skcumulant._util.threads._controller", lambda: controller)

    def work(_):
        both_work.wait()
        return blas.num_threads

    assert Threads(2).map(work, range(2)) == [1, 1]
    assert blas.num_threads == 2


def test_large_buffers_are_freed_at_once_whichever_thread_lent_the_rest():
    def lend():
        with Scratch() as scratch:
            scratch("small", (1,), float)

    Scratch._spare.clear()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lend).result()
        with Scratch() as scratch:
            large = weakref.ref(scratch("large", (4_000_000,), float).base)
        del scratch
        assert large() is None
