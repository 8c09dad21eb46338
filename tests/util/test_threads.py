from threadpoolctl import threadpool_info, threadpool_limits

from skcumulant._util.threads import Threads


def blas_threads(_=None):
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def test_threads_do_not_oversubscribe_blas():
    with threadpool_limits(3):
        assert blas_threads() == {3}
        assert Threads(2).map(blas_threads, range(2)) == [{1}, {1}]
        assert blas_threads() == {3}
