"""
Quickstart: the fourth-order cumulants of a recording
=====================================================

Fits the order-4 cumulant tensor, and prints its most significant entries. Neighbouring
samples of a recording depend on each other, so the error bars come from the jackknife
over runs of rows. Give the path of a table, or none for an EEG that matplotlib ships.
"""

import argparse
import sys

from recordings import read_recording, sample_eeg

from skcumulant import CumulantEstimator

parser = argparse.ArgumentParser(description="Print a recording's largest cumulants.")
parser.add_argument("path", nargs="?", help="a .npy file or text table, a row per time")
parser.add_argument("--top", type=int, default=10, help="how many entries to print")
parser.add_argument(
    "--unknown-mean", action="store_true", help="for signals that are not AC-coupled"
)
options = parser.parse_args()
if hasattr(sys.stdout, "reconfigure"):
    sys.stdout.reconfigure(errors="replace")  # for names that the terminal cannot show

estimator = CumulantEstimator(
    order=4, zero_mean=not options.unknown_mean, variance="jackknife"
)
try:
    X = read_recording(options.path) if options.path else sample_eeg()
    entries = estimator.fit(X).to_frame()
except (OSError, ValueError) as error:
    sys.exit(f"Cannot use {options.path}: {error}")

print(f"{len(X)} rows, {X.shape[1]} channels, {len(entries)} distinct entries")
largest = entries.sort_values("z_score", key=abs, ascending=False).head(options.top)
for slots, entry in largest.iterrows():
    print(
        f"C4({', '.join(slots)}) = {entry.cumulant:10.4g} "
        f"+/- {entry.standard_error:<9.2g} z = {entry.z_score:5.1f}"
    )
