"""The processor's own limit: a bare loop of multiply-adds. It needs gcc or clang."""

import ctypes
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from skcumulant._util.threads import Threads

# Twelve independent sums hide the latency, and fit the registers.
SOURCE = """
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double vector __attribute__((vector_size(8 * LANES)));
volatile double sink;

double multiply_adds(long n_rounds, double factor) {
    vector sums[12];
    for (int at = 0; at < 12; at++) sums[at] = (vector){0} + at * factor;
    for (long round = 0; round < n_rounds; round++)
        for (int at = 0; at < 12; at++) sums[at] = sums[at] * factor + 1;
    for (int at = 0; at < 12; at++)
        for (int lane = 0; lane < LANES; lane++) sink = sums[at][lane];
    return 12.0 * LANES * n_rounds;
}
"""


def bare_loop(n_rounds=30_000_000):
    """Return a call that runs the loop on a fit's threads, and counts what it did."""
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "peak.so")
        options = ["-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC"]
        command = ["cc", *options, "-x", "c", "-", "-o", library]
        subprocess.run(command, input=SOURCE, text=True, check=True)
        loop = ctypes.CDLL(library).multiply_adds
    loop.argtypes = ctypes.c_long, ctypes.c_double
    loop.restype = ctypes.c_double
    n_threads = Threads(None).n_threads

    def run():
        with ThreadPoolExecutor(n_threads) as pool:
            return sum(pool.map(loop, [n_rounds] * n_threads, [0.5] * n_threads))

    return run
