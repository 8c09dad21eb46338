"""What gaps, groups, width, the form of the input and a new process cost."""

import subprocess
import sys
import warnings
from functools import partial
from math import comb

import numpy as np
import pandas as pd
import polars as pl
from measure import (
    peak_mib,
    print_header,
    print_machine,
    print_row,
    timed,
)
from speed import fit, in_groups, noise, rng

from skcumulant import (
    BlockCumulantTransformer,
    CumulantEstimator,
    CumulantSummary,
    EpochCumulantTransformer,
)


def gaps():
    print_header("1e+06 × 8", "ms", "time with 5 % missing, over that")
    X = noise((1_024_000, 8))
    holed = np.where(rng.random(X.shape) < 0.05, np.nan, X)
    blocks, trailing = (
        BlockCumulantTransformer(window=window, nan_policy="omit").fit(X)
        for window in ("block", "trailing")
    )
    epochs = EpochCumulantTransformer(nan_policy="omit")
    for name, call in {
        "k4 with variance": CumulantEstimator(
            entries="diagonal", nan_policy="omit"
        ).fit,
        "blocks": blocks.transform,
        "transform_blocks": blocks.transform_blocks,
        "trailing windows": trailing.transform,
        "epochs": lambda X: epochs.fit_transform(X.reshape(-1, 8, 256)),
    }.items():
        _, (whole, omitted) = timed(partial(call, X), partial(call, holed))
        print_row(name, f"{1000 * whole:.0f}", f"{omitted / whole:.1f}")


def groups():
    print_header("1e+06 rows in groups", "ms", "over a plain fit of the same")
    frame = in_groups(4, 1000)
    weights = rng.uniform(1, 2, len(frame))
    many = in_groups(1, 10_000)

    def summary(frame, sample_weight=None, **settings):
        estimator = CumulantSummary(group_by="id", **settings)
        return lambda: estimator.fit(frame, sample_weight=sample_weight)

    def in_pieces():
        estimator = CumulantSummary(group_by="id")
        for start in range(0, len(frame), 50_000):
            estimator.partial_fit(frame[start : start + 50_000])

    stream = summary(many)()
    pieces = (many[start : start + 10] for start in range(0, len(many), 10))
    for name, data, call in [
        ("to_frame(), 1000 groups × 4", frame, summary(frame)().to_frame),
        (
            "the same with zero_mean=True",
            frame,
            summary(frame, zero_mean=True)().to_frame,
        ),
        (
            "a fit with independent_rows=True",
            frame,
            summary(frame, independent_rows=True),
        ),
        ("a fit with weights", frame, summary(frame, weights, weights="importance")),
        ('a fit with entries="all"', frame, summary(frame, entries="all")),
        ("the rows in 20 calls of partial_fit", frame, in_pieces),
        (
            "10 more rows, 10,000 groups × 1",
            many,
            lambda: stream.partial_fit(next(pieces)),
        ),
    ]:
        _, (time, plain) = timed(call, summary(data))
        print_row(name, f"{1000 * time:.0f}", f"{time / plain:.2g}")


def scaling():
    print_header("rows × columns", "entries", "ms", "ps for each row and entry")
    for m, p in (
        (10**5, 16),
        (10**6, 16),
        (10**5, 24),
        (10**5, 32),
        (10**5, 48),
        (10**5, 64),
    ):
        _, (time,) = timed(fit(noise((m, p)), variance=None))
        entries = comb(p + 3, 4)
        print_row(
            f"{m:.0e} × {p}",
            entries,
            f"{1000 * time:.0f}",
            f"{1e12 * time / m / entries:.0f}",
        )


def inputs():
    print_header("4e+06 × 8, diagonal", "MiB of input", "ms", "peak MiB")
    X = rng.exponential(100, size=(4_000_000, 8))
    forms = {
        "C order": X,
        "Fortran order": np.asfortranarray(X),
        "float32": X.astype(np.float32),
        "int16": X.astype(np.int16),
        "pandas, mixed types": pd.DataFrame(X).astype({0: np.float32, 1: "Float64"}),
        "polars": pl.DataFrame(X),
    }
    for name, data in forms.items():
        call = fit(data, entries="diagonal")
        _, (time,) = timed(call)
        size = getattr(data, "nbytes", X.nbytes) / 2**20
        print_row(
            name,
            f"{size:.0f}",
            f"{1000 * time:.0f}",
            f"{peak_mib(call):.0f}",
        )


def start_up():
    print_header("in a new process", "ms")
    ready = "import numpy as np; from skcumulant import *; X = np.random.rand"
    for name, setup, statement in [
        ("import sklearn.base", "pass", "import sklearn.base"),
        ("then import skcumulant", "import sklearn.base", "import skcumulant"),
        (
            "first fit, order 4, 100 × 4",
            f"{ready}(100, 4)",
            "CumulantEstimator(4).fit(X)",
        ),
        (
            "first fit, order 6, 100 × 3",
            f"{ready}(100, 3)",
            "CumulantEstimator(6).fit(X)",
        ),
        (
            "first fit, order 8, 100 × 1",
            f"{ready}(100, 1)",
            "CumulantEstimator(8).fit(X)",
        ),
        ("first kstat of 1e+07", f"{ready}(10**7)", "kstat(X, 4)"),
    ]:
        code = f"from time import time; {setup}; t = time(); {statement}"
        code += "; print(time() - t)"
        times = [
            float(subprocess.check_output([sys.executable, "-c", code]))
            for _ in range(3)
        ]
        print_row(name, f"{1000 * min(times):.0f}")


if __name__ == "__main__":
    # Among 4000 samples of a long tail, one value decides the kurtosis of a few.
    warnings.filterwarnings("ignore", "One stretch of X decides")
    print_machine("numpy", "pandas", "polars")
    gaps()
    groups()
    scaling()
    inputs()
    start_up()
