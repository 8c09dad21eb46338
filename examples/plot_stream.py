"""
A stream, and its error bar
===========================

The estimator keeps a few sums, and no rows. After each piece it has the result of one
fit on all rows so far.
"""

import pickle

import matplotlib.pyplot as plt
import numpy as np

from skcumulant import CumulantEstimator

rng = np.random.default_rng(0)
stream = CumulantEstimator(order=3)
history = []
for n_rows in np.geomspace(200, 500_000, 30).astype(int):
    stream.partial_fit(rng.exponential(size=(n_rows, 1)))
    error = stream.variance_.item() ** 0.5
    size = len(pickle.dumps(stream)) / 1024
    history.append((stream.n_samples_seen_, stream.cumulant_.item(), error, size))
rows, values, errors, sizes = np.transpose(history)

_, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
left.fill_between(rows, values - 2 * errors, values + 2 * errors, alpha=0.3)
left.plot(rows, values)
left.axhline(2, color="black", linewidth=1)
left.set(xscale="log", xlabel="rows so far", ylabel="third cumulant, ± 2 errors")
right.loglog(rows, 8 * rows / 1024, label="the rows")
right.loglog(rows, sizes, label="the saved estimator")
right.set(xlabel="rows so far", ylabel="KiB")
right.legend()
plt.show()
