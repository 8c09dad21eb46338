"""Gaussian look-alikes of white data, and the sizes of their cumulants."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import helmert

from .._engine.formulas.plan import Plan, cached_plan
from .._engine.spec import Spec
from .._moments.layout import Scratch
from .._moments.packed import multiplicities
from .._moments.state import central_forms
from .._moments.windows import window_moments
from .._util.arrays import Array, spans

# Inner products at once: 2 MiB, which stay in cache.
_TILE = 1 << 18


def with_random_phases(
    spectrum: Array, n_rows: int, count: int, rng: np.random.Generator
) -> Array:
    """Return (columns, samples, rows): each frequency turned alike in all columns."""
    turns = rng.random((count, spectrum.shape[-1]))
    if n_rows % 2 == 0:
        # The highest frequency is real, and can only change its sign.
        turns[:, -1] = turns[:, -1].round() / 2
    phases = np.exp(2j * np.pi * turns).astype(spectrum.dtype, copy=False)
    return fft.irfft(spectrum[:, None] * phases, n_rows)


def _rotations(n_recordings: int, count: int, rng: np.random.Generator) -> Array:
    """Return random orthogonal (samples, recordings, recordings) that keep the mean."""
    contrasts = helmert(n_recordings)
    size = n_recordings - 1
    turns, triangles = np.linalg.qr(rng.standard_normal((count, size, size)))
    # Only with these signs are all rotations equally likely (Mezzadri, 2007).
    turns *= np.sign(triangles.diagonal(axis1=1, axis2=2))[:, None]
    return contrasts.T @ turns @ contrasts + 1 / n_recordings


def with_mixed_recordings(
    strata: list[Array], count: int, rng: np.random.Generator
) -> Array:
    """Return (columns, samples, rows), from strata (columns, recordings, times).

    Independent Gaussian recordings stay so under a rotation among them, whatever their
    covariance in time. This is a rotation test (Langsrud, Stat. Comput. 15, 2005).
    """
    sizes = sorted({each.shape[1] for each in strata})
    rotations = {size: _rotations(size, count, rng) for size in sizes}
    mixed = [rotations[each.shape[1]] @ each[:, None] for each in strata]
    return np.concatenate([each.reshape(len(each), count, -1) for each in mixed], -1)


def with_phases_in_each(
    recordings: list[Array], count: int, rng: np.random.Generator
) -> Array:
    """Return (columns, samples, rows), from recordings that keep their own means."""
    surrogates = []
    for each in recordings:
        mean = each.mean(axis=1, keepdims=True)
        turned = with_random_phases(fft.rfft(each - mean), each.shape[1], count, rng)
        surrogates.append(turned + mean[..., None])
    return np.concatenate(surrogates, axis=-1)


def independent_gaussians(
    n_columns: int, n_rows: int, count: int, rng: np.random.Generator
) -> Array:
    """Return (columns, samples, rows), each sample whitened as the data is."""
    samples = rng.standard_normal((count, n_columns, n_rows))
    samples -= samples.mean(axis=-1, keepdims=True)
    roots = np.linalg.cholesky(samples @ samples.mT / n_rows)
    return (np.linalg.inv(roots) @ samples).swapaxes(0, 1)


class Sizes(NamedTuple):
    """For each sample: its tensors' squared norms by order, and Mardia's kurtosis.

    The latter is relative to its Gaussian value, less 1; None without order 4.
    """

    norms: list[Array]
    mardia: Array | None


@dataclass(frozen=True)
class ByEntries:
    """Measures white samples by the entries of their cumulant tensors."""

    n_columns: int
    orders: tuple[int, ...]

    @cached_property
    def plan(self) -> Plan:
        """The sums that are needed."""
        return cached_plan(Spec(self.n_columns, self.orders, n_marginals=0))

    def measure(self, samples: Array, weights: Array | None = None) -> Array:
        """Return all entries (entries, samples) of (columns, samples, rows)."""
        moments = central_forms(
            window_moments(self.plan.parts, samples, Scratch(), weights)
        )
        return np.vstack([self.plan.evaluate(order, moments) for order in self.orders])

    def sizes(self, measures: Array) -> Sizes:
        """Return the distances from the samples' mean, which no rotation changes."""
        counts = [self.plan.variables[order].shape[1] for order in self.orders]
        norms = []
        mardia = None
        for order, values in zip(
            self.orders, np.split(measures, np.cumsum(counts)), strict=False
        ):
            slots = self.plan.variables[order]
            deviations = values - values.mean(axis=1, keepdims=True)
            norms.append(multiplicities(slots) @ deviations**2)
            if order == 4:
                is_paired = (slots[0] == slots[1]) & (slots[2] == slots[3])
                trace = (
                    np.where(is_paired, np.where(slots[0] == slots[3], 1, 2), 0)
                    @ values
                )
                mardia = trace / (self.n_columns * (self.n_columns + 2))
        return Sizes(norms, mardia)


@dataclass(frozen=True)
class ByInnerProducts:
    """Measures them by their rows, which for many columns are fewer than the entries.

    The squared norm of the moment tensor of order n is the mean n-th power of the inner
    products of all pairs of rows (Mardia, Biometrika 57, 1970).
    """

    n_columns: int
    orders: tuple[int, ...]

    def measure(self, samples: Array, weights: None = None) -> Array:
        """Return (3, samples): the norms of orders 3 and 4, and Mardia's kurtosis."""
        n_rows = samples.shape[-1]
        found = np.zeros((3, samples.shape[1]))
        for at, columns in enumerate(samples.swapaxes(0, 1)):
            rows = np.ascontiguousarray(columns.T)
            for span in spans(n_rows, _TILE // n_rows):
                # The pairs after this span stand for their mirror images too.
                for others, copies in (rows[span], 1), (rows[span.stop :], 2):
                    products = (rows[span] @ others.T).ravel()
                    squares = products * products
                    found[0, at] += copies * (squares @ products)
                    found[1, at] += copies * (squares @ squares)
            lengths = np.vecdot(rows, rows)
            found[2, at] = lengths @ lengths * n_rows
        return found / n_rows**2

    def sizes(self, measures: Array) -> Sizes:
        """Return the distances from the mean of the samples, taken as isotropic."""
        third, fourth, trace = measures
        gaussian_trace = self.n_columns * (self.n_columns + 2)
        # The tensor of the three pairings has that trace, and 3 times it as its norm.
        level = trace.mean() / gaussian_trace
        fourth = fourth - 6 * level * trace + 3 * level**2 * gaussian_trace
        norms = [third if order == 3 else fourth for order in self.orders]
        return Sizes(norms, trace / gaussian_trace - 1 if 4 in self.orders else None)
