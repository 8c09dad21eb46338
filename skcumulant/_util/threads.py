"""Threads for ``n_jobs``, and progress for ``verbose``."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")


class _BlasLimit:
    """Holds BLAS to one thread while one of our pools runs.

    threadpoolctl lets only the thread that set a limit lift it. So the first pool sets
    and lifts it, and pools that start meanwhile, in other threads, leave it alone.
    """

    def __init__(self) -> None:
        self._lock = Lock()
        #: The threads that BLAS had, while our limit holds.
        self._threads_before: int | None = None

    def allowed_threads(self) -> int:
        """Return the threads that BLAS may use now, but for our own limit."""
        with self._lock:
            return self._threads_before or _blas_threads()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Set the limit, unless another pool has."""
        with self._lock:
            limit = None
            if self._threads_before is None:
                self._threads_before = _blas_threads()
                limit = _controller().limit(limits=1).__enter__()
        try:
            yield
        finally:
            if limit is not None:
                with self._lock:
                    limit.__exit__(None, None, None)
                    self._threads_before = None

    def extend_to_this_thread(self) -> None:
        """Limit a helper, since under OpenMP or MKL a limit holds for one thread only.

        Nothing is restored: such a limit ends with its thread, and any other is 1.
        """
        with self._lock:
            if self._threads_before is not None:
                for library in _controller().lib_controllers:
                    if library.num_threads != 1:
                        library.set_num_threads(1)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _blas_threads() -> int:
    counts = [library.num_threads for library in _controller().lib_controllers]
    if counts:
        return min(counts)
    # threadpoolctl cannot see Apple's Accelerate. joblib sets these in its workers.
    for name in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"):
        outermost = os.environ.get(name, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost):
            counts.append(int(outermost))
    return min([*counts, _counted_back(-1)])


@cache
def _counted_back(n_jobs: int) -> int:
    """Return the threads that a negative ``n_jobs`` stands for."""
    return max(1, int(cpu_count()) + 1 + n_jobs)


_blas_limit = _BlasLimit()
#: For work that alternates between pools and small matrix products. After each of
#: those, BLAS's own threads would spin for a while, on the cores that the next pool
#: needs.
one_blas_thread = _blas_limit.held


class _PlainBar:
    """Stands in for tqdm, with a line for every tenth of the work."""

    def __init__(self, total: int, desc: str, unit: str, **style: Any) -> None:
        self._total = max(1, total)
        self._title = desc
        self._unit = unit
        self._done = 0

    def update(self, count: int) -> None:
        tenths_before = 10 * self._done // self._total
        self._done += count
        if 10 * self._done // self._total > tenths_before:
            line = f"{self._title}: {self._done}/{self._total} {self._unit}"
            print(line, file=sys.stderr)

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
            self.n_threads = _blas_limit.allowed_threads()
        elif n_jobs > 0:
            self.n_threads = int(n_jobs)
        else:
            self.n_threads = _counted_back(int(n_jobs))
        self.verbose = bool(verbose)
        self._bar: Any = None
        self._lock = Lock()
        self._is_cancelled = False

    def quiet(self) -> "Threads":
        """Return as many threads, whose work does not count as progress."""
        return Threads(self.n_threads) if self.verbose else self

    def map(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> list[Result]:
        """Return the results of the tasks, in order. The calling thread works too.

        Once it meets an error or Ctrl-C, the others stop at their next task, or at
        their next call of ``advance``.
        """
        results: list[Any] = [None] * len(tasks)
        queue = iter(range(len(tasks)))

        def work_through_queue() -> None:
            # Results are checked for NaN and overflow, with better messages.
            with np.errstate(all="ignore"):
                for at in queue:
                    if self._is_cancelled:
                        return
                    results[at] = work(tasks[at])

        def help_out() -> None:
            _blas_limit.extend_to_this_thread()
            work_through_queue()

        n_helpers = min(self.n_threads, len(tasks)) - 1
        if n_helpers < 1:
            work_through_queue()
            return results
        try:
            with _blas_limit.held(), ThreadPoolExecutor(n_helpers) as pool:
                try:
                    helpers = [pool.submit(help_out) for _ in range(n_helpers)]
                    work_through_queue()
                    for helper in helpers:
                        helper.result()
                except BaseException:
                    self._is_cancelled = True
                    raise
        finally:
            self._is_cancelled = False
        return results

    @contextmanager
    def progress(self, title: str, total: int, unit: str = "rows") -> Iterator[None]:
        """Show the progress of one pass, if verbose."""
        if self.verbose:
            try:
                from tqdm.auto import tqdm as bar
            except ImportError:
                bar = _PlainBar
            self._bar = bar(total=total, desc=title, unit=unit, unit_scale=True)
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
                self._bar = None

    def advance(self, count: int) -> None:
        """Report rows as done. A long task stops here if the work was cancelled."""
        if self._is_cancelled:
            raise CancelledError
        if self._bar is not None:
            with self._lock:
                self._bar.update(count)
