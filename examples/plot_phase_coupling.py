"""
Quadratic phase coupling
========================

Tones at 9, 22 and 31 Hz have the same power spectrum whether or not the third one's
phase is the sum of the other two. The bispectrum tells them apart. It is drawn as the
bicoherence, which is 1 for a perfect coupling; cells that are not significant are grey.
Now and then a few pass by chance, and those have a bicoherence near 0.
"""

import matplotlib.pyplot as plt
import numpy as np

from skcumulant import Polyspectrum, PolyspectrumDisplay

rng = np.random.default_rng(0)
fs = 128
n_segments = 600
turns = np.multiply.outer([9, 22, 31], np.arange(fs) / fs)[:, None]

_, axes = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")
for (left, right), title in zip(axes, ["coupled", "independent"], strict=True):
    phases = rng.uniform(0, 2 * np.pi, (3, n_segments, 1))
    if title == "coupled":
        phases[2] = phases[0] + phases[1]
    tones = np.cos(2 * np.pi * turns + phases).sum(axis=0)
    X = (tones + rng.normal(size=tones.shape)).reshape(-1, 1)
    power, bispectrum = (
        Polyspectrum(n, fs=fs, nperseg=fs, f_max=40).fit(X) for n in (2, 3)
    )
    PolyspectrumDisplay.from_estimator(power, ax=left)
    PolyspectrumDisplay.from_estimator(bispectrum, ax=right, part="bicoherence")
    left.set_title(f"Power spectrum, {title} phases")
    right.set_title(f"Bicoherence: {bispectrum.bicoherence_[9, 22]:.2f} at (9, 22)")
plt.show()
