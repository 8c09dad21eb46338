"""How long a recording remembers, and whether a test's resamples can keep that."""

import numpy as np
from scipy import fft

from .._util.arrays import Array
from .._util.messages import AssumptionWarning, warn

# A first autocorrelation below so many standard errors is chance.
_CLEAR = 3.5


def memory_length(recording: Array) -> float:
    """Return the longest memory among (series, rows).

    With the autocorrelations r, that is ``2 sum(k r[k]) / (1 + 2 sum(r[k]))``. Runs of
    L rows hide about the share memory / L of the variance of a mean. The sums end where
    two neighbours add up to less than zero (Geyer, Stat. Sci. 7, 1992).
    """
    n_rows = recording.shape[1]
    longest = 0.0
    for series in recording:
        centred = series - series.mean()
        power = centred @ centred
        first_pair = centred[1:] @ centred[:-1] + centred[2:] @ centred[:-2]
        if power < 1e-18 * n_rows or first_pair < _CLEAR * np.sqrt(2 / n_rows) * power:
            continue
        length = fft.next_fast_len(2 * n_rows, real=True)
        products = fft.irfft(np.abs(fft.rfft(centred, length)) ** 2, length)
        links = products[1 : 1 + n_rows // 4 * 2] / products[0]
        pairs = links[::2] + links[1::2]
        links = links[: 2 * np.r_[pairs < 0, True].argmax()]
        lags = np.arange(1, len(links) + 1)
        longest = max(longest, 2 * lags @ links / (1 + 2 * links.sum()))
    return longest


def warn_of_memory(memory: float, what: str) -> None:
    """Say that a test rejects more often than its p-value claims."""
    warn(
        f"The levels or sizes of the rows have a memory of some {memory:.0f} rows, "
        f"which is too long for {what}. The p-value may be too small. Give longer "
        "recordings, or remove slow trends, as by taking differences. If the rows are "
        "independent and were only sorted, set independent_rows=True.",
        AssumptionWarning,
    )
