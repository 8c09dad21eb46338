"""The skewness and kurtosis of the sources, with errors from the block jackknife."""

from typing import NamedTuple

import numpy as np

from ..._data.chunks import Chunks
from ..._engine.background import Samples, empty_samples, update_samples
from ..._engine.formulas.standardised import standardise
from ..._engine.inference.jackknife import jackknife, sum_of_squares
from ..._engine.samples.sample import Cumulants
from ..._engine.spec import Spec
from ..._moments.linear_map import map_slots
from ..._util.arrays import Array
from ..._util.threads import Threads


class Shape(NamedTuple):
    """Each source's standardised cumulants of orders 3 and 4, as (2, sources)."""

    values: Array
    errors: Array
    #: The same, standardised with the background's variance left in.
    as_recorded: Array
    #: (sources,): what a slow Gaussian process with the source's unsteadiness would
    #: multiply the variance of its mean by.
    autocorrelation_time: Array

    @classmethod
    def empty(cls) -> "Shape":
        """Return the shape of no sources."""
        nothing = np.empty((2, 0))
        return cls(nothing, nothing, nothing, np.empty(0))


def standardised(k: Cumulants, variances: Array | None = None) -> Array:
    """Return the skewness and the kurtosis of sources, from their own cumulants."""
    own = 2 * np.arange(len(k[2]))
    variances = k[2] if variances is None else variances
    return np.array(
        [standardise(k[n].copy(), np.tile(own, (n, 1)), variances) for n in (3, 4)]
    )


def own_cumulants(
    sources: dict[str, Chunks],
    orders: tuple[int, ...],
    variance: str | None,
    nan_policy: str,
    threads: Threads,
) -> Samples:
    """Accumulate the cumulants of each column on its own."""
    table = sources["X"].table
    spec = Spec(
        table.shape[1],
        orders,
        "diagonal",
        table.is_complex,
        variance=variance,
        nan_policy=nan_policy,
    )
    return update_samples(empty_samples(spec, sources), sources, threads)


def measure_shape(
    sources: dict[str, Chunks], nan_policy: str, threads: Threads
) -> Shape:
    """Make a pass over unmixed recordings, and keep their cumulants in runs."""
    recordings = own_cumulants(sources, (1, 2, 3, 4), "jackknife", nan_policy, threads)
    signal = recordings["X"]

    def with_shape(k: Cumulants) -> Cumulants:
        return k | {"shape": np.concatenate(standardised(k))}

    values, errors, _ = jackknife(recordings, with_shape)
    recorded = values
    recorded_errors = errors
    if len(recordings) > 1:
        recorded, recorded_errors, _ = jackknife({"X": signal})
    variances = np.abs(recorded[2])
    # Slowness must show at orders 1 and 2: bursts, which are not Gaussian, show only at
    # 2.
    in_mean = sum_of_squares(recorded_errors[1]) / variances
    in_variance = sum_of_squares(recorded_errors[2]) / variances**2
    if signal.spec.is_complex:
        in_variance *= 2
    return Shape(
        values=values["shape"].reshape(2, -1),
        errors=np.sqrt(sum_of_squares(errors["shape"])).reshape(2, -1),
        as_recorded=standardised(values, variances)[..., 0],
        autocorrelation_time=signal.n_seen.max()
        * np.minimum(in_mean, in_variance)[:, 0],
    )


def shape_from_tensors(
    tensors: dict[int, Array], recorded: Array, unmixing: Array
) -> Shape:
    """Return the shape without errors. ``recorded`` is the covariance with noise."""
    own: Cumulants = {}
    for order, tensor in tensors.items():
        slots = [
            unmixing.conj() if slot % 2 else unmixing for slot in range(tensor.ndim)
        ]
        rest = np.tensordot(slots[0], tensor, axes=1)
        for factor in slots[1:]:
            rest = np.einsum("sa,sa...->s...", factor, rest)
        own[order] = rest
    return Shape(
        values=standardised(own),
        errors=np.full((2, len(unmixing)), np.nan),
        as_recorded=standardised(own, map_slots(recorded, unmixing).diagonal()),
        autocorrelation_time=np.zeros(len(unmixing)),
    )
