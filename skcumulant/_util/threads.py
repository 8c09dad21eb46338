"""Threads for ``n_jobs``, and progress for ``verbose``."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")


class _OneBlasThread:
    """Limits BLAS while any of our pools runs, however their lifetimes overlap."""

    def __init__(self) -> None:
        self._lock, self._users, self._before = Lock(), 0, 1
        self._limit: Any = None

    def allowed(self) -> int:
        """Return the threads that BLAS may use now, but for our own limit."""
        with self._lock:
            return self._before if self._users else _blas_threads()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = _blas_threads()
                self._limit = _controller().limit(limits=1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _blas_threads() -> int:
    counts = [library.num_threads for library in _controller().lib_controllers]
    return min(counts) if counts else _counted_back(-1)


@cache
def _counted_back(n_jobs: int) -> int:
    """Return the threads that a negative ``n_jobs`` stands for."""
    return max(1, int(cpu_count()) + 1 + n_jobs)


_one_blas_thread = _OneBlasThread()


class _PlainBar:
    """Stands in for tqdm, with a line for every tenth of the work."""

    def __init__(self, total: int, desc: str, **style: Any) -> None:
        self._total, self._title, self._done = max(1, total), desc, 0

    def update(self, n_rows: int) -> None:
        before, self._done = self._done, self._done + n_rows
        if 10 * self._done // self._total > 10 * before // self._total:
            print(f"{self._title}: {self._done}/{self._total} rows", file=sys.stderr)

    def close(self) -> None:
        pass


class Threads:
    """Shares work between ``n_jobs`` threads, each with one BLAS thread.

    With None, they are as many as BLAS may use, so whatever limits that limits them.
    """

    def __init__(self, n_jobs: int | None = 1, verbose: bool = False) -> None:
        if n_jobs is not None and not (isinstance(n_jobs, int | np.integer) and n_jobs):
            raise ValueError(
                f"n_jobs must be None or an integer other than 0; got {n_jobs!r}."
            )
        if not isinstance(verbose, int | np.integer | np.bool_):
            raise ValueError(f"verbose must be True or False; got {verbose!r}.")
        if n_jobs is None:
            self.n_threads = _one_blas_thread.allowed()
        else:
            self.n_threads = int(n_jobs if n_jobs > 0 else _counted_back(int(n_jobs)))
        self.verbose = bool(verbose)
        self._bar: Any = None
        self._lock = Lock()

    def map(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> list[Result]:
        """Return the results of the tasks, in order."""

        # Results are checked for NaN and overflow, with better messages than NumPy's.
        def quietly(task: Task) -> Result:
            with np.errstate(all="ignore"):
                return work(task)

        if min(self.n_threads, len(tasks)) <= 1:
            return [quietly(task) for task in tasks]
        with _one_blas_thread, ThreadPoolExecutor(self.n_threads) as pool:
            return list(pool.map(quietly, tasks))

    @contextmanager
    def progress(self, title: str, n_rows: int) -> Iterator[None]:
        """Show the progress of one pass over the rows, if verbose."""
        if self.verbose:
            try:
                from tqdm.auto import tqdm as bar
            except ImportError:
                bar = _PlainBar
            self._bar = bar(total=n_rows, desc=title, unit="rows", unit_scale=True)
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
                self._bar = None

    def advance(self, n_rows: int) -> None:
        """Report rows as done."""
        if self._bar is not None:
            with self._lock:
                self._bar.update(n_rows)
