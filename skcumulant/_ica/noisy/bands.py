"""The covariance of white rows in each band of frequencies, run by run.

The coefficients are those of the orthonormal cosine transform. It keeps white noise
exactly white, and treats all channels alike, so its leakage only blurs the spectra.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._moments.centre import complete_rows
from ..._util.arrays import Array, ceil_divide
from ..._util.cuts import Cuts, spaced
from ..._util.threads import Threads
from ..inputs.subsample import Rows, take_subsample

#: The bands for each of ``lags``. A filter of L lags has L / 2 peaks, and eight bands
#: follow the rise and fall of one.
BANDS_PER_LAG = 4
#: The resolution of ``noise="auto"``, unless ``lags`` gives one.
DEFAULT_LAGS = 8
#: With fewer, any two spectra are the same but for a factor and a level of noise.
FEWEST_BANDS = 3
#: The Fisher information of a turn between two sources, in each band, from which their
#: spectra count as distinct. Equal spectra differ by chance, and so give 4.
DISTINCT_INFORMATION = 10.0
_N_RUNS = 32
# A band's power is then known to a quarter.
_FEWEST_IN_A_BAND = 32
# The power of a white noise that is added, so that an empty band has a likelihood too.
_FLOOR = 1e-5
# The values that are read, and the stretches that a longer recording gives them in.
_MOST_VALUES = 1 << 23
_STRETCH = 1 << 12


class Bands(NamedTuple):
    """Sums over the coefficients of each run and band."""

    #: Of their outer products, (runs, bands, channels, channels).
    products: Array
    #: (runs, bands)
    counts: Array

    @property
    def sizes(self) -> Array:
        """The coefficients in each band."""
        return self.counts.sum(axis=0)

    @property
    def covariances(self) -> Array:
        """Those of all runs together, (bands, channels, channels)."""
        return self._means + _FLOOR * np.eye(self.products.shape[-1])

    @property
    def _means(self) -> Array:
        return self.products.sum(axis=0) / self.sizes[:, None, None]

    @property
    def noise_ceiling(self) -> float:
        """The most power that white noise can have: it is no louder than any band."""
        return float(np.linalg.eigvalsh(self.covariances)[:, -1].min())

    def deviations(self) -> Array:
        """Return each run's influence on the covariances, (runs, bands, ..., ...)."""
        shares = self.counts.sum(axis=1) / self.counts.sum()
        freedom = max(1 - shares @ shares, 1 / _N_RUNS)
        excess = self.products - self.counts[..., None, None] * self._means
        return excess / self.sizes[:, None, None] / np.sqrt(freedom)

    def mapped(self, matrix: Array) -> "Bands":
        """Return the bands of ``matrix @ row``."""
        return self._replace(products=matrix @ self.products @ matrix.T)


def _segments(is_present: Array) -> Cuts:
    """Cut the stretches between gaps into segments that are no longer than a run."""
    edges = np.flatnonzero(np.diff(np.r_[False, is_present, False]))
    starts = edges[::2]
    lengths = edges[1::2] - starts
    longest = fft.next_fast_len(ceil_divide(int(lengths.sum()), _N_RUNS), real=True)
    longest = min(longest, _STRETCH)
    counts = -(-lengths // longest)
    firsts = spaced(starts, counts, longest)
    return Cuts(firsts, np.minimum(longest, edges[1::2].repeat(counts) - firsts))


def measure_bands(
    rows: Rows, n_bands: int, threads: Threads, *, skips_means: bool = False
) -> Bands:
    """Sum up at most so many bands of equal width. No segment reaches across a gap.

    Epochs that were centred lack the noise in their means, so those must be skipped.
    """
    first = int(skips_means)
    n_channels = rows.chunks.shape[1]
    n_wanted = _MOST_VALUES // n_channels
    white = take_subsample(rows, n_wanted, _STRETCH, threads, separated=True)
    segments = _segments(complete_rows(white))
    n_rows = int(segments.lengths.sum())
    n_bands = max(1, min(n_bands, n_rows // _FEWEST_IN_A_BAND))
    middles = segments.lengths.cumsum() - segments.lengths / 2
    runs = (middles * _N_RUNS / n_rows).astype(np.intp)

    products = np.zeros((_N_RUNS, n_bands, n_channels, n_channels))
    counts = np.zeros((_N_RUNS, n_bands))
    for length in np.unique(segments.lengths[segments.lengths > first]).tolist():
        bands = np.arange(first, length) * n_bands // length
        sizes = np.bincount(bands, minlength=n_bands)
        # Each band is padded with zeros to the size of the widest.
        places = np.arange(len(bands)) - (sizes.cumsum() - sizes)[bands]
        for run in np.unique(runs[segments.lengths == length]):
            own = segments.take((segments.lengths == length) & (runs == run))
            values = white[:, own.padded_rows()]
            coefficients = fft.dct(values, norm="ortho")[..., first:]
            padded = np.zeros((n_bands, sizes.max(), len(own.starts), n_channels))
            padded[bands, places] = coefficients.T
            by_band = padded.reshape(n_bands, -1, n_channels)
            products[run] += by_band.mT @ by_band
            counts[run] += sizes * len(own.starts)
    is_used = np.ix_(counts.any(axis=1), counts.any(axis=0))
    return Bands(products[is_used], counts[is_used])
