"""Which directions of white data hold sources, by what Gaussian data would show.

A cumulant over its own standard error is a poor test: a burst inflates both. So the
least Gaussian direction is compared with the one that the same search finds in Gaussian
data, and peeled off if it stands well above that.
"""

from collections.abc import Iterator
from itertools import islice
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import chdtri

from ..._engine.background import Samples, signal_tensors
from ..._hypothesis.resampling import Resampling
from ..._hypothesis.surrogates import with_random_phases
from ..._moments.centre import complete_rows
from ..._moments.linear_map import map_slots
from ..._util.arrays import Array, spans
from ..._util.threads import Threads
from ..inputs.subsample import Rows, take_subsample
from ..settings import Settings
from .projection_pursuit import Direction, Pursuit, complement
from .rank_one import SEARCH_LEVEL, Tensors, freedoms_of_search

# A source's index is so many times the largest that chance gives.
_MARGIN = 3.0
# Numbers of surrogates, and the margins over their largest index. Even if the index has
# an exponential law, each passes about 1 % of Gaussian data. The first is cheap, and
# the second finds weaker sources.
_STAGES = (6, _MARGIN), (40, 1.2)
# The rows that are searched, and the stretches that a longer recording gives them in.
_MOST_ROWS = 1 << 18
_STRETCH = 1 << 13
# An index that any eye would see, as of a kurtosis of 0.7.
_PLAIN = 0.02


class _Search(NamedTuple):
    """A pursuit, in rows that were whitened once more."""

    pursuit: Pursuit
    #: The covariance of each white channel with each of the pursuit's.
    backward: Array
    n_rows: int


def _search_rows(white_rows: Rows, settings: Settings, threads: Threads) -> _Search:
    """Start a pursuit. Complex rows are searched as their real and imaginary parts."""
    rows = take_subsample(white_rows, _MOST_ROWS, _STRETCH, threads, separated=False)
    if white_rows.has_gaps:
        rows = rows.compress(complete_rows(rows), axis=1)
    is_complex = np.iscomplexobj(rows)
    n_rows = rows.shape[1]
    parts = np.vstack([rows.real, rows.imag]) if is_complex else rows
    parts -= parts.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(parts @ parts.T / n_rows)
    varies = variances > 1e-9
    forward = (axes[:, varies] / np.sqrt(variances[varies])).T
    white = np.empty((len(forward), n_rows), np.float32)
    for span in spans(n_rows, _STRETCH):
        white[:, span] = forward @ parts[:, span]
    backward = axes[:, varies] * np.sqrt(variances[varies])
    if is_complex:
        backward = backward[: len(rows)] + 1j * backward[len(rows) :]
    return _Search(
        Pursuit(white, settings.orders, settings.generator()), backward, n_rows
    )


def _by_chance(n_unknowns: int, n_rows: float) -> float:
    """Return an index that a search in independent Gaussian rows seldom reaches.

    The rows times the index is a chi-square, unless the search points at a single row.
    """
    farthest = chdtri(n_unknowns, SEARCH_LEVEL / n_rows)
    of_one_row = (farthest**2 / n_rows) ** 2 / factorial(4)
    of_all_rows = chdtri(freedoms_of_search(n_unknowns - 1), SEARCH_LEVEL) / n_rows
    return float(of_all_rows + of_one_row)


def _bar(rows: Array, own: float, settings: Settings, threads: Threads) -> float:
    """Return the index that a source needs, beside surrogates of the same spectra."""
    spectrum = fft.rfft(rows)
    orders = settings.orders

    def draw(numbers: range, rng: np.random.Generator) -> Array:
        surrogate = with_random_phases(spectrum, rows.shape[1], 1, rng)[:, 0]
        return np.array([[Pursuit(surrogate, orders, rng).next_direction().distance]])

    seed = settings.generator().bytes(8)
    for n_surrogates, margin in _STAGES:
        resampling = Resampling(
            1 + n_surrogates, seed, threads.quiet(), 1, first_look=2
        )
        found = resampling.run(np.array([[own]]), draw, np.ravel, batch_size=1)
        largest = float(found.scores[1:].max())
        if not largest < own < margin * largest:
            break
    return margin * largest


def _counted_in_rows(
    search: _Search, settings: Settings, threads: Threads
) -> tuple[list[Array], int]:
    """Return the sources, and how many more there would be among independent rows."""
    pursuit = search.pursuit
    sources: list[Array] = []
    bar = np.inf
    while (rest := pursuit.rest).size:
        found = pursuit.next_direction()
        # A new bar is dear, and only needed if the old one is in the way.
        if found.distance < bar:
            bar = _bar(pursuit.rows_along(rest), found.distance, settings, threads)
        if found.distance < bar:
            # The surrogate of a steady tone is a tone, and hides it.
            return sources, _count_plain(search, found)
        sources.append(found.vector)
    return sources, 0


def _count_plain(search: _Search, found: Direction) -> int:
    """Count the further directions that independent rows would make sources."""
    pursuit = search.pursuit
    count = 0
    while found.distance > max(
        _PLAIN, _MARGIN * _by_chance(pursuit.rest.shape[1] + 1, search.n_rows)
    ):
        count += 1
        if not pursuit.rest.size:
            break
        found = pursuit.next_direction()
    return count


def _peeled_off_tensors(
    every: dict[int, Array], settings: Settings
) -> Iterator[Direction]:
    """Yield the least Gaussian directions in turn, where only the tensors tell."""
    is_complex = np.iscomplexobj(every[4])
    orders = (4,) if is_complex else settings.orders
    tensors = {order: every[order] for order in orders}
    # One over the rows times the variance of each cumulant of Gaussian data.
    weights = {order: 1 / (4 if is_complex else factorial(order)) for order in orders}
    rest = np.eye(len(every[4]))
    rng = settings.generator()
    while rest.size:
        model = Tensors(tensors, weights)
        best = model.candidates(model.nothing().directions, rng)[0]
        yield Direction(rest @ best, float(model.gains(best[:, None])[0]))
        others = complement(best)
        rest = rest @ others
        tensors = {n: map_slots(K, others.conj().T) for n, K in tensors.items()}


def _counted_in_tensors(samples: Samples, settings: Settings) -> list[Array]:
    signal = samples["X"]
    spec = signal.spec
    sizes = signal.runs.sizes[0, 0]
    is_long = sizes >= max(2, sizes.mean() / 2)
    if not is_long.any():
        return []
    covariances = signal.plan.evaluate(2, signal.each_run())[:, 0, is_long]
    by_run = [spec.selection(2).arrange(each) for each in covariances.T]
    n_parts = 2 if spec.is_complex else 1
    n_rows = 1 / sum(1 / sample.n_seen[0, 0] for sample in samples.values())
    sources: list[Array] = []
    for vector, index in _peeled_off_tensors(signal_tensors(samples), settings):
        # A slow Gaussian process shows in how its variance differs from run to run, and
        # raises the variance of its higher cumulants by less. Medians ignore bursts.
        variances = np.array([(vector.conj() @ each @ vector).real for each in by_run])
        squares = sizes[is_long] * (variances - np.median(variances)) ** 2
        n_alike = max(1, n_parts / 2 * np.median(squares) / chdtri(1, 0.5))
        n_unknowns = n_parts * (spec.n_columns - len(sources))
        if index < _MARGIN * _by_chance(n_unknowns, max(2, n_rows / n_alike)):
            break
        sources.append(vector)
    return sources


def _span(vectors: list[Array], n_channels: int, most: int | None = None) -> Array:
    """Return orthonormal columns that span some vectors, or the most of them."""
    matrix = np.reshape(vectors, (len(vectors), n_channels)).T
    if most is None or most >= len(vectors):
        return np.linalg.qr(matrix).Q
    return np.linalg.svd(matrix, full_matrices=False).U[:, :most]


def least_gaussian_in_rows(
    rows: Rows, count: int, settings: Settings, threads: Threads
) -> Array:
    """Return so many orthonormal directions, (white channels, count)."""
    pursuit, backward, _ = _search_rows(rows, settings, threads)
    n_wanted = min(backward.shape[1], count * (2 if np.iscomplexobj(backward) else 1))
    vectors = [backward @ pursuit.next_direction().vector for _ in range(n_wanted)]
    return _span(vectors, len(backward), count)


def least_gaussian_in_tensors(
    tensors: dict[int, Array], count: int, settings: Settings
) -> Array:
    """Return the same from cumulant tensors."""
    found = islice(_peeled_off_tensors(tensors, settings), count)
    return _span([each.vector for each in found], len(tensors[4]))


class Count(NamedTuple):
    """What stands out from Gaussian data."""

    #: Orthonormal, (white channels, sources).
    directions: Array
    #: The sources that there would be, if the rows were independent.
    n_if_independent: int


def count_in_rows(rows: Rows, settings: Settings, threads: Threads) -> Count:
    """Find the directions of real rows that hold sources, up to all there are."""
    search = _search_rows(rows, settings, threads)
    found, n_hidden = _counted_in_rows(search, settings, threads)
    vectors = [search.backward @ each for each in found]
    return Count(_span(vectors, len(search.backward)), len(vectors) + n_hidden)


def count_in_tensors(samples: Samples, settings: Settings) -> Count:
    """Do the same with the tensors of X and of any background."""
    vectors = _counted_in_tensors(samples, settings)
    return Count(_span(vectors, samples["X"].spec.n_columns), len(vectors))
