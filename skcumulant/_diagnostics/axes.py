"""Warn of recordings whose axes seem to be in another order than ours."""

from typing import Any, NamedTuple

from .._data.containers import is_instance
from .._data.recordings import Recordings
from .._util.messages import AssumptionWarning, warn


class _Limits(NamedTuple):
    """When the last axis is too short to be time."""

    #: It is shorter than this,
    fewest_times: int
    #: and another axis is so many times as long,
    factor: int
    #: and at least this long.
    long_axis: int


# Chains have at least hundreds of draws. Epochs can be short, and have hundreds of
# channels.
_FOR_CHAINS = _Limits(fewest_times=250, factor=4, long_axis=100)
_FOR_EPOCHS = _Limits(fewest_times=13, factor=8, long_axis=50)


def _is_implausible(n_times: int, n_other: float, limits: _Limits) -> bool:
    is_other_long = n_other >= max(limits.factor * n_times, limits.long_axis)
    return n_times < limits.fewest_times and is_other_long


def check_chain_axes(chains: Recordings, name: str) -> None:
    """Warn of chains that have very few draws, and very many of something else."""
    shape = chains.chunks.shape
    if len(shape) < 3 or not chains.has_bare_axes:
        return
    n_chains, n_parameters, n_draws = shape
    if not _is_implausible(n_draws, max(n_parameters, n_chains), _FOR_CHAINS):
        return
    if n_chains <= n_parameters:
        remedy = (
            f"ArviZ's order (chains, draws, parameters), use {name}.transpose(0, 2, 1)"
        )
    elif chains.came_as_list or n_parameters < n_draws:
        # A list says what its recordings are, and emcee has more walkers than unknowns.
        return
    else:
        remedy = (
            f"emcee's order (draws, walkers, parameters), use {name}.transpose(1, 2, 0)"
        )
    warn(
        f"{name} is read as {shape[0]} chains of {shape[1]} parameters, with only "
        f"{shape[2]} draws each. If it is in {remedy}. An xarray with the dimensions "
        "chain and draw may have any order.",
        AssumptionWarning,
    )


def check_epoch_axes(epochs: Recordings, name: str = "X") -> None:
    """Warn of epochs that have a handful of samples, in very many channels."""
    shape = epochs.chunks.shape
    if len(shape) < 3 or not epochs.has_bare_axes:
        return
    if _is_implausible(shape[2], shape[1], _FOR_EPOCHS):
        warn(
            f"{name} is read as epochs of {shape[1]} channels, with only {shape[2]} "
            "samples each. If it is (epochs, times, channels), use "
            f"np.transpose({name}, (0, 2, 1)).",
            AssumptionWarning,
        )


def check_long_frame(X: Any) -> None:
    """Warn if a frame whose rows are taken as epochs seems to have a row a sample."""
    if not is_instance(X, "pandas", "DataFrame") or X.index.nlevels < 2 or not len(X):
        return
    n_cases = len(X.index.droplevel(-1).unique())
    if len(X) / n_cases > X.shape[1]:
        levels = list(range(X.index.nlevels - 1))
        warn(
            f"Each of the {len(X)} rows of X is read as an epoch of {X.shape[1]} "
            f"samples. If its index is (case, time), as in sktime, it holds {n_cases} "
            f"epochs: pass [case for _, case in X.groupby(level={levels}, "
            "sort=False)]. If its rows are epochs, pass X.reset_index(drop=True).",
            AssumptionWarning,
        )
