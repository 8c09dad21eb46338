"""
Unmixing three photographs
==========================

Each pixel is a sample, and each mixed picture a channel. The photographs are those
that PyWavelets ships. ICA cannot know a source's sign, so the right one is put in here.
"""

import matplotlib.pyplot as plt
import numpy as np
from pywt import data

from skcumulant import CumulantICA

# Turning one picture removes a chance correlation between the layouts.
pictures = [data.camera(), data.ascent(), data.aero().T]
S = np.column_stack([picture.ravel() for picture in pictures])
X = S @ np.array([[1.0, 0.7, 0.6], [0.6, 1.0, 0.8], [0.9, 0.8, 1.4]])

found = CumulantICA().fit_transform(X)
correlations = np.corrcoef(found.T, S.T)[:3, 3:]
best = correlations[np.arange(3), np.abs(correlations).argmax(axis=1)]

print(f"Correlations with the originals: {np.abs(best).round(3)}")

_, axes = plt.subplots(2, 3, figsize=(7.5, 5.4), layout="constrained")
for at, (above, below) in enumerate(axes.T):
    above.imshow(X[:, at].reshape(512, 512), cmap="gray")
    below.imshow(np.sign(best[at]) * found[:, at].reshape(512, 512), cmap="gray")
    above.set_title(f"Mixture {at + 1}")
    below.set_title("Recovered by CumulantICA", size="medium")
for ax in axes.flat:
    ax.set_axis_off()
plt.show()
