"""
Tuning a pipeline on several subjects with gaps
===============================================

Six simulated subjects wear three sensors, each of which hears three sources. In one of
two states, a weak source turns bursty, while its variance stays the same. The sensors
drop out now and then.

One search tunes ICA, the cumulant features and a classifier, and is always tested on
subjects that it has not seen. The state is found only with order 4, and only if ICA
keeps the weak source.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline

from skcumulant import BlockCumulantTransformer, CumulantICA

rng = np.random.default_rng(0)
index = pd.MultiIndex.from_product(
    [list("ABCDEF"), range(4800)], names=["subject", "time"]
)
n = len(index)
state = index.get_level_values("time") // 600 % 2
weak = np.where(state, rng.laplace(size=n) / 2**0.5, rng.normal(size=n))
sources = np.column_stack([rng.exponential(3, n), rng.uniform(-4, 4, n), weak])
X = pd.DataFrame(sources @ [[1, 0.6, 0.3], [0.4, -1, 0.7], [0.5, 0.5, -0.6]], index)
X[(rng.random(n // 20) < 0.05).repeat(20)] = np.nan


# %%
# ICA fits on the complete rows, and passes the gaps on. The subject travels in the
# index, where ``group_by`` finds it.
features = BlockCumulantTransformer(
    block_size=300, group_by="subject", nan_policy="omit", standardize=True
)
pipeline = Pipeline(
    [
        ("ica", CumulantICA(nan_policy="omit").set_output(transform="pandas")),
        ("features", features),
        ("model", HistGradientBoostingClassifier(max_iter=20, random_state=0)),
    ]
)
grid = {
    "ica__n_components": [2, 3],
    "features__orders": [(2,), (2, 3), (2, 3, 4)],
    "model__max_depth": [1, 3],
}
search = GridSearchCV(pipeline, grid, cv=GroupKFold(3))
search.fit(X, state, groups=index.get_level_values("subject"))
print(search.best_params_, f"{search.best_score_:.2f}")

# %%
results = pd.DataFrame(search.cv_results_)
scores = results.pivot_table(
    "mean_test_score", "param_features__orders", "param_ica__n_components", "max"
)
ax = scores.rename_axis(index="orders", columns="ICA components").plot.bar(rot=0)
ax.axhline(0.5, color="grey", linestyle=":")
ax.set(ylabel="accuracy on new subjects", title="Best classifier for each setting")
plt.show()
