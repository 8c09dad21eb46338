"""
One day decides a kurtosis
==========================

Ten years of simulated returns hold one crash. The kurtosis of that year describes the
crash and little else, and ``run_share`` says so. Its interval is wide, but still tells
the year from a Gaussian one.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skcumulant import CumulantSummary

days = pd.bdate_range("2010", "2019-12-31")
returns = pd.Series(0.01 * np.random.default_rng(0).standard_t(8, len(days)), days)
returns["2014-10-15"] = -0.13
table = pd.DataFrame({"return": returns, "year": days.year})

with warnings.catch_warnings(record=True, action="always") as caught:
    summary = CumulantSummary(group_by="year").fit(table)
    kurtosis = summary.estimate("kurtosis")
for each in caught:
    print(each.message)

_, (upper, lower) = plt.subplots(2, figsize=(7.5, 4), sharex=True, layout="constrained")
upper.plot(returns, linewidth=0.5)
upper.set_ylabel("daily return")
middles = pd.to_datetime([f"{year}-07-01" for year in summary.groups_])
colours = np.where(kurtosis.run_share[:, 0] > 0.9, "C3", "C0")
lower.vlines(middles, kurtosis.low[:, 0], kurtosis.high[:, 0], colours)
lower.scatter(middles, kurtosis.value[:, 0], c=colours)
lower.axhline(0, color="0.6", linewidth=1)
lower.set(ylabel="kurtosis of the year", yscale="symlog", ylim=(-2, 100))
plt.show()
