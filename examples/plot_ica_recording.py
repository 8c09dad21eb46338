"""
Separating a recording
======================

Draws the channels and the sources of a table whose path is given, or of an EEG that
matplotlib ships.
"""

import argparse
import sys

import matplotlib.pyplot as plt
from recordings import read_recording, sample_eeg

from skcumulant import CumulantICA

parser = argparse.ArgumentParser(description="Separate a recording into its sources.")
parser.add_argument("path", nargs="?", help="a .npy file or text table, a row per time")
parser.add_argument("--components", type=int, help="how many sources to look for")
parser.add_argument("--rows", type=int, default=2500, help="how many rows to draw")
options = parser.parse_args()

ica = CumulantICA(options.components)
try:
    X = read_recording(options.path) if options.path else sample_eeg()
    sources = ica.fit_transform(X)
except (OSError, ValueError) as error:
    sys.exit(f"Cannot use {options.path}: {error}")

n_shown = min(8, sources.shape[1])
_, axes = plt.subplots(
    n_shown,
    2,
    figsize=(11, 1 + n_shown),
    sharex=True,
    squeeze=False,
    layout="constrained",
)
for at, (left, right) in enumerate(axes):
    left.plot(X.iloc[: options.rows, at], color="0.3", linewidth=0.6)
    left.set_title(X.columns[at], loc="left", size="small", parse_math=False)
    right.plot(sources[: options.rows, at], linewidth=0.6)
    kurtosis = f"kurtosis {ica.kurtosis_[at]:.1f} ± {ica.kurtosis_error_[at]:.1f}"
    right.set_title(f"source {at + 1}: {kurtosis}", loc="left", size="small")
for ax in axes[-1]:
    ax.set_xlabel("row")
plt.show()
