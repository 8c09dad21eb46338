"""The labels of each run's first and last row, by which a warning can name it."""

from dataclasses import replace

import numpy as np

from ..._util.threads import Threads
from ..spec import Omission
from .observations import Observations
from .presence import Presence
from .runs import Runs


def with_labels(runs: Runs, observations: Observations, threads: Threads) -> Runs:
    """Label the runs of some observations, if those have labels and an order."""
    table = observations.table
    if table.row_labels is None or runs.is_random or not table.shape[0]:
        return runs
    sizes = runs.sizes.astype(np.int64).reshape(len(runs.sizes), -1)
    if observations.omission is Omission.NONE:
        sizes = sizes[:1]
    # The groups follow each other, so the sizes count all observations in their order.
    ends = sizes.cumsum(axis=1)
    rows = np.hstack([ends - sizes, ends - 1]).clip(min=0)
    if not observations.is_plain:
        rows = Presence.from_observations(observations, threads).rows_of(rows)
    labels = table.row_labels(rows.clip(max=table.shape[0] - 1))
    shape = (len(labels), 2, *runs.sizes.shape[1:])
    first, last = labels.reshape(shape).swapaxes(0, 1)
    return replace(runs, first_labels=first, last_labels=last)
