"""
Classifying modulations from I/Q samples
========================================

Gaussian noise has no cumulants of order 4, so those of a noisy burst tell its
constellation. The carrier phase is unknown; taking moduli removes it.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skcumulant import EpochCumulantTransformer

levels = np.array([-3, -1, 1, 3])
CONSTELLATIONS = {
    "BPSK": np.array([-1, 1]),
    "4-PAM": levels / 5**0.5,
    "QPSK": 1j ** np.arange(4),
    "8-PSK": 1j ** (np.arange(8) / 2),
    "16-QAM": np.add.outer(levels, 1j * levels).ravel() / 10**0.5,
}
rng = np.random.default_rng(0)
y = np.repeat(list(CONSTELLATIONS), 100)
X = np.array([rng.choice(CONSTELLATIONS[name], 500) for name in y])
X *= np.exp(2j * np.pi * rng.random((len(y), 1)))
X += rng.normal(0, 0.05**0.5, (*X.shape, 2)) @ [1, 1j]  # 10 dB below the signal


def without_phase(features):
    c40 = np.hypot(features["c40(x0).real"], features["c40(x0).imag"])
    return np.column_stack([c40, features["c42(x0)"]])


cumulants = EpochCumulantTransformer((4,), standardize=True).set_output(
    transform="pandas"
)
pipeline = make_pipeline(
    cumulants, FunctionTransformer(without_phase), LinearDiscriminantAnalysis()
)
accuracy = cross_val_score(pipeline, X, y).mean()

points = without_phase(cumulants.fit_transform(X))
_, ax = plt.subplots(layout="constrained")
for name in CONSTELLATIONS:
    ax.scatter(*points[y == name].T, s=8, label=name)
ax.set(xlabel="|C40|", ylabel="C42", title=f"Cross-validated accuracy {accuracy:.1%}")
ax.legend()
plt.show()
