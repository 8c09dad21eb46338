"""Timing and memory measurement that the benchmarks share."""

import os
import platform
import time
import tracemalloc
from importlib.metadata import version

from skcumulant._moments.layout import Scratch
from skcumulant._native import current_target


def timed(*calls, rounds=3):
    """Return each call's result and best time. They take turns, to share the noise."""
    results = [call() for call in calls]
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for at, call in enumerate(calls):
            # A turn outlasts the spinning of the previous call's idle BLAS threads.
            end = time.perf_counter() + 0.4
            while (start := time.perf_counter()) < end:
                call()
                best[at] = min(best[at], time.perf_counter() - start)
    return results, best


def peak_mib(call):
    """Return the peak of what a call allocates through Python and NumPy."""
    # Buffers kept from earlier calls would hide the work space.
    Scratch._spare.clear()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def print_header(*columns):
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_machine(*packages):
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    print(f"{os.cpu_count()} processors ({platform.machine()}); {versions}")
    print(f"kernels: {current_target()}")
