"""
Which scales and orders tell two classes apart
==============================================

Each case is a line of 128 pixels, from one of two photographs that PyWavelets ships:
a staircase, and a town from the air. Every line is standardised, so that brightness and
contrast say nothing. The map shows how well each feature alone tells the classes apart.
"""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from pywt import data
from scipy import stats
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcumulant import EpochCumulantTransformer, MultiscaleCumulantTransformer

lines = [picture[::4].reshape(-1, 128) for picture in (data.ascent(), data.aero())]
X = stats.zscore(np.vstack(lines).astype(float), axis=1)
y = np.repeat([0, 1], len(lines[0]))
# Neighbouring lines are alike, so each band of a picture stays on one side of a split.
bands = np.arange(len(X)) % len(lines[0]) // 64

multiscale = MultiscaleCumulantTransformer(orders=(2, 3, 4), n_blocks=(1,))
for transformer in (EpochCumulantTransformer((3, 4)), multiscale):
    model = make_pipeline(transformer, StandardScaler(), RidgeClassifierCV())
    score = cross_val_score(model, X, y, groups=bands, cv=GroupKFold(4)).mean()
    print(f"{type(transformer).__name__}: {score:.0%} right")

features = multiscale.set_output(transform="pandas").fit_transform(X)
rows = []
for name, values in features.items():
    parts = re.match(r"(c\d)\(diff(\d).* scale=(\d+)", name)
    if parts:
        order, difference, scale = parts.groups()
        what = "slope" if difference == "1" else "curvature"
        auc = roc_auc_score(y, values)
        rows.append((f"{order} of the {what}", int(scale), max(auc, 1 - auc)))
table = pd.DataFrame(rows).pivot(index=0, columns=1, values=2)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for at, case in enumerate([150, 301, 662, 813]):
    left.plot(X[case] + 6 * at, color=f"C{y[case]}")
left.set(title="staircase (blue) and town (orange)", xlabel="pixel", yticks=[])
image = right.imshow(table, vmin=0.5, aspect="auto")
right.set_xticks(range(table.shape[1]), table.columns)
right.set_yticks(range(len(table)), table.index)
right.set(xlabel="scale (pixels)")
figure.colorbar(image, label="area under the ROC curve")
plt.show()
