"""
Quickstart: what is not Gaussian in a table
===========================================

Prints the shape of each column, a test of Gaussianity, and the joint cumulants that
stand out most. Give the path of a table, or none for the measurements of 442 patients
that scikit-learn ships (Efron, Hastie, Johnstone and Tibshirani, 2004).

The errors hold for a recording too, whose neighbouring rows depend on each other.
"""

import argparse
import sys
from math import comb

import clevercsv
from recordings import read_recording
from scipy import stats
from sklearn.datasets import load_diabetes

from skcumulant import CumulantEstimator, CumulantSummary, gaussianity_test

parser = argparse.ArgumentParser(description="Show what is not Gaussian in a table.")
parser.add_argument("path", nargs="?", help="a .npy file or text table, a row per time")
parser.add_argument("--top", type=int, default=3, help="entries to print of each order")
parser.add_argument("--zero-mean", action="store_true", help="the true means are zero")
parser.add_argument(
    "--independent-rows",
    action="store_true",
    help="the order of the rows means nothing",
)
options = parser.parse_args()
row_order = {"independent_rows": options.independent_rows}
settings = {"zero_mean": options.zero_mean, "nan_policy": "omit", **row_order}
if hasattr(sys.stdout, "reconfigure"):
    sys.stdout.reconfigure(errors="replace")  # for names that the terminal cannot show


def patients():
    print("442 patients with diabetes: age, body mass index, blood pressure, lipids.")
    table = load_diabetes(as_frame=True, scaled=False).data
    names = {"bp": "pressure", "s1": "cholesterol", "s3": "HDL"}
    return table[["age", "bmi", *names]].rename(columns=names)


def print_shapes(X):
    summary = CumulantSummary(**settings).fit(X).to_frame()
    print("\nShape of each column, with 95 % intervals")
    width = max(map(len, X.columns))
    print(f"{'':{width}} {'skewness':>9}{'':19} {'kurtosis':>9}")
    for name, row in summary.iterrows():
        cells = []
        for key in ("skewness", "kurtosis"):
            low = row[f"{key}_low"]
            high = row[f"{key}_high"]
            mark = " *" if low > 0 or high < 0 else ""
            interval = f"[{low:.2f}, {high:.2f}]{mark}"
            cells.append(f"{row[key]:9.2f} {interval:18}")
        print(f"{name:{width}}", *cells)
    print("Both are 0 for a Gaussian, and * marks an interval without 0. Above 0,")
    print("skewness means a longer tail to the right, and kurtosis heavier tails.")


def print_test(X):
    # The test forms the tensors a thousand times, so a large table gives only a part.
    part = X.iloc[:, :12].dropna()
    part = part[: min(50_000, 10**7 // comb(part.shape[1] + 4, 4))]
    pvalue = gaussianity_test(part, **row_order).pvalue
    verdict = "not jointly Gaussian" if pvalue < 0.05 else "no sign against a Gaussian"
    used = ""
    if part.shape != X.shape:
        used = f" ({len(part)} rows, {part.shape[1]} columns)"
    print(f"\nTest of Gaussianity{used}: p = {pvalue:.3f}, {verdict}.")


def print_largest(X):
    fits = [CumulantEstimator(order, **settings).fit(X) for order in (3, 4)]
    tables = [fit.to_frame() for fit in fits]
    if X.shape[1] > 1:
        tables = [t[[len(set(slots)) > 1 for slots in t.index]] for t in tables]
    count = sum(map(len, tables))
    chance = stats.t.isf(0.025 / count, min(31, fits[0].n_samples_seen_ - 1))
    print(f"\nThe joint cumulants that stand out most, of {count} of orders 3 and 4")
    for table in tables:
        ranked = table.sort_values("z_score", key=abs, ascending=False)
        for slots, entry in ranked.head(options.top).iterrows():
            name = f"C{len(slots)}({', '.join(slots)})"
            mark = " *" if abs(entry.z_score) > chance else ""
            print(
                f"{name:46} = {entry.cumulant:10.4g} +/- {entry.standard_error:<8.2g}",
                f"z = {entry.z_score:4.1f}{mark}",
            )
    print("They show what correlations miss: C3(a, a, b) < 0, say, means that b is")
    print(
        f"low where a is far from its mean. * marks |z| > {chance:.1f}, beyond chance."
    )


try:
    X = read_recording(options.path) if options.path else patients()
    print(f"{len(X)} rows, {X.shape[1]} columns.")
    if n_gaps := X.isna().sum().sum():
        print(
            f"{n_gaps} cells are gaps. Each column's shape omits its own; the joint "
            f"results use the {len(X.dropna())} complete rows."
        )
    print_shapes(X)
    for section in (print_test, print_largest):
        try:
            section(X)
        except ValueError as error:
            print(f"\nOne result is left out. {error}")
except (OSError, ValueError, EOFError, clevercsv.Error) as error:
    sys.exit(f"Cannot use {options.path}: {error}")
