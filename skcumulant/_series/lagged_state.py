"""The state of lagged cumulants: the sums of each result, and the channels' own."""

from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np

from .._data.entry import as_chunks
from .._data.recordings import Recordings, require_long_epochs
from .._data.table import require_real
from .._engine.ranges import check_sizes
from .._engine.samples.sample import Sample
from .._engine.spec import Spec
from .._saving.plain import saved_as
from .._util.memory import Need
from .._util.threads import Threads
from .lagged_sums import Lags, LagSums, with_samples


def used_channels(lags: list[Lags]) -> list[int]:
    """Return the channels that some slot names."""
    return sorted({channel for each in lags for channel in each.channels})


def lag_settings(lags: list[Lags]) -> dict[str, Any]:
    """Return what must not change in a stream."""
    return vars(lags[0]) | {"channels": [each.channels for each in lags]}


def lag_need(lags: list[Lags]) -> Need:
    """Estimate the memory that some results take."""
    first = lags[0]
    order = len(first.channels)
    n_cells = first.width ** (order - 1)
    n_distinct = n_cells
    if len(set(first.channels)) == 1:
        n_distinct //= factorial(order - 1)
    # Each distinct cell has 2**order sums in up to 64 runs, and copies of them.
    return Need(
        8 * 2**order * (200 * n_distinct + 8 * n_cells) * len(lags),
        f"Order {order} with max_lag={first.max_lag}",
        "Lower max_lag or the order, or name the channels.",
    )


@saved_as("lagged cumulants")
@dataclass(frozen=True, eq=False)
class LaggedState:
    """There is one result, or one for each channel."""

    lags: list[Lags]
    #: Order 2 of each channel, for the checks.
    channels: Sample
    sums: list[LagSums]

    @classmethod
    def empty(cls, lags: list[Lags], n_channels: int) -> "LaggedState":
        """Return the state of no samples."""
        first = lags[0]
        own = Spec(
            n_channels,
            (2,),
            "diagonal",
            zero_mean=tuple(sorted(set(first.zero_mean) & set(used_channels(lags)))),
            variance="jackknife",
            reads_order=True,
            nan_policy="omit" if first.omits else "raise",
        )
        # Making a plan is slow, and channels with the same declaration share one.
        are_declared = [each.channels[0] in each.zero_mean for each in lags]
        examples = dict(zip(are_declared, lags, strict=True))
        blanks = {flag: LagSums.empty(each) for flag, each in examples.items()}
        return cls(lags, Sample.empty(own), [blanks[flag] for flag in are_declared])

    @property
    def settings(self) -> dict[str, Any]:
        """What decides the result."""
        return lag_settings(self.lags)

    @property
    def order(self) -> int:
        """The number of slots."""
        return len(self.lags[0].channels)

    @property
    def reach(self) -> int:
        """The times between the earliest and the latest sample of a cell."""
        return min(2, self.order - 1) * self.lags[0].max_lag

    @property
    def n_needed(self) -> int:
        """The samples that a result needs of each channel."""
        return self.reach + self.order + 1

    @property
    def n_seen(self) -> Any:
        """The samples of each channel in use."""
        own = self.channels
        return np.broadcast_to(own.n_seen[:, 0], own.spec.n_columns)[
            used_channels(self.lags)
        ]

    def need(self, piece: Recordings | None, n_threads: int) -> Need:
        """Estimate the memory that it takes to add a piece."""
        return lag_need(self.lags)

    def update(self, piece: Recordings, threads: Threads) -> "LaggedState":
        """Return the state after a piece, or refuse its values."""
        require_real(piece.chunks.table, "Polyspectrum for complex signals")
        require_long_epochs(piece, self.reach + 1, "Lower max_lag.")
        # This pass checks the values, and serves the checks of the assumptions.
        own = self.channels.update(piece.rows(), threads)
        sums = with_samples(self.sums, self.lags, piece.one_by_one(), threads)
        state = LaggedState(self.lags, own, sums)
        if own.moments and state.n_seen.min() < self.n_needed:
            # No result meets these values yet.
            used = used_channels(self.lags)
            check_sizes(own.moments[0].means[0, used], 2 * self.order, used)
        return state

    def merge(self, other: "LaggedState", threads: Threads) -> "LaggedState":
        """Return the state of two shards."""
        sums = list(map(LagSums.merge, self.ended(threads), other.sums))
        return LaggedState(self.lags, self.channels.merge(other.channels), sums)

    def ended(self, threads: Threads) -> list[LagSums]:
        """Return the sums as if the signal ended here, though a stream may go on."""
        end = np.full((self.lags[0].max_lag, self.channels.spec.n_columns), np.nan)
        quiet = threads.quiet()
        return with_samples(self.sums, self.lags, as_chunks(end), quiet)
