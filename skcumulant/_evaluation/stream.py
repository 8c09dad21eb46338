"""All that a job keeps of the rows seen so far, and the result that follows from it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._moments.gather import Rows, Workers, gather
from .._moments.kernels import window_moments
from .._moments.layout import Scratch
from .._moments.packed import Array
from .._moments.state import Moments
from .blocks import BlockCutter, Blocks, Tally, tally_blocks
from .jackknife import count_runs, jackknife_variance, run_starts
from .job import CUMULANT, MEAN, SPREAD, Job
from .plan import OutOfRange, central_forms


class Result(NamedTuple):
    """Values for each selected entry, then the mean and k2 of each column."""

    cumulant: Array
    variance: Array | None
    mean: Array
    spread: Array


@dataclass(frozen=True, eq=False)
class Stream:
    """The state of a job. Its size does not grow with the rows, and it never changes.

    ``moments`` has a state for each part of the plan, or none before the first rows.
    With a block size they cover the full blocks, ``tally`` sums up the blocks'
    estimates, and ``waiting`` holds the remaining rows, (columns, rows).
    """

    job: Job
    moments: list[Moments]
    tally: Moments | None
    waiting: Array

    @classmethod
    def empty(cls, job: Job) -> "Stream":
        """Return the stream of no rows."""
        dtype = np.complex128 if job.is_complex else np.float64
        return cls(job, [], None, np.empty((job.n_columns, 0), dtype))

    def to_plain(self) -> dict[str, Any]:
        """Return the state as arrays and built-in types."""
        return {
            "moments": [(state.centre, state.sums) for state in self.moments],
            "tally": self.tally and (self.tally.centre, self.tally.sums),
            "waiting": self.waiting,
        }

    @classmethod
    def from_plain(cls, job: Job, plain: dict[str, Any]) -> "Stream":
        """Undo ``to_plain``."""
        parts = zip(job.plan.parts, plain["moments"], strict=bool(plain["moments"]))
        moments = [Moments(part.layout, *arrays) for part, arrays in parts]
        tally = plain["tally"] and Moments(_tally(job).part.layout, *plain["tally"])
        return cls(job, moments, tally, plain["waiting"])

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        """Send the sums to another process, but not the layouts' tables."""
        return Stream.from_plain, (self.job, self.to_plain())

    @property
    def n_used(self) -> Array:
        """The rows behind the moments: one number, or one for each column."""
        if not self.moments:
            return np.zeros(1)
        counts = self.job.plan.counts(MEAN, self.moments).sum(axis=1)
        return counts if self.job.omits_by_column else counts[:1]

    @property
    def n_seen(self) -> Array:
        """``n_used``, and the rows that wait for a block."""
        if self.job.omits_by_column:
            return np.asarray(self.n_used + (~np.isnan(self.waiting)).sum(axis=1))
        return self.n_used + self.waiting.shape[1]

    @property
    def is_finite(self) -> bool:
        """Whether every column's mean is finite, as it is for finite data."""
        return bool(
            all(
                np.isfinite(state.centre + state.residual).all()
                for state in self.moments
            )
            and np.isfinite(self.waiting).all()
        )

    def extended(
        self, rows: Rows, workers: Workers, n_elsewhere: float = 0
    ) -> "Stream":
        """Add rows. ``n_elsewhere`` counts those of shards that will be merged in."""
        if self.job.block_size:
            cutter = self._cutter()
            stream = self._with_blocks(cutter.cut_all(rows), workers)
            return replace(stream, waiting=cutter.waiting)
        n_others = n_elsewhere + self.n_used.max()
        moments = gather(
            self.job.plan.parts,
            rows,
            workers,
            lambda n_new: count_runs(n_new, n_others) if self.job.has_runs else 1,
        )
        return self._joined(moments, None)

    def waiting_after(self, rows: Rows) -> "Stream":
        """Return only the rows that would wait for a block after adding ``rows``."""
        cutter = self._cutter()
        for _ in cutter.cut_all(rows):
            pass
        return replace(Stream.empty(self.job), waiting=cutter.waiting)

    def merged(self, other: "Stream", workers: Workers) -> "Stream":
        """Pool with another stream. Waiting rows of both may fill one more block."""
        stream = self._joined(other.moments, other.tally)
        if not self.job.block_size:
            return stream
        cutter = self._cutter()
        stream = stream._with_blocks(iter(cutter.cut(other.waiting)), workers)
        return replace(stream, waiting=cutter.waiting)

    def _cutter(self) -> BlockCutter:
        assert self.job.block_size
        return BlockCutter(
            self.job.block_size, self.waiting, by_column=self.job.omits_by_column
        )

    def _with_blocks(self, pieces: Iterator[Blocks], workers: Workers) -> "Stream":
        job, stream = self.job, self

        def sum_up(blocks: Blocks) -> tuple[list[Moments], Moments]:
            n_columns, n_blocks, size = blocks.rows.shape
            weights = None
            if blocks.valid is not None:
                weights = blocks.valid.repeat(size, axis=1)[:, None].astype(np.float64)
            together = blocks.rows.reshape(n_columns, 1, -1)
            moments = window_moments(job.plan.parts, together, Scratch(), weights)
            workers.advance(n_blocks * size)
            return moments, tally_blocks(job.block_plan, _tally(job), blocks)

        while batch := list(islice(pieces, workers.n_threads)):
            for moments, tally in workers.map(sum_up, batch):
                stream = stream._joined(moments, tally)
        return stream

    def _joined(self, moments: list[Moments], tally: Moments | None) -> "Stream":
        if not self.moments:
            return replace(self, moments=moments, tally=tally)
        if not moments:
            return self
        joined = [a.followed_by(b) for a, b in zip(self.moments, moments, strict=True)]
        starts = [0]
        if self.job.has_runs:
            starts = run_starts(self.job.plan.counts(MEAN, joined).max(axis=0).tolist())
        if tally:
            tally = Tally.joined(self.tally, tally)
        return replace(self, moments=[s.regrouped(starts) for s in joined], tally=tally)

    def result(self) -> Result:
        """Evaluate the job. Entries that have too few rows are NaN."""
        job, plan = self.job, self.job.plan
        moments = central_forms([state.pooled() for state in self.moments])
        mean = plan.evaluate(MEAN, moments)[:, 0]
        variance = None
        if self.tally:
            cumulant, scatter = Tally.mean_and_variance(self.tally)
            if job.variance == "jackknife":
                variance = scatter
                self._check_overflow(cumulant, variance)
            waiting = self.waiting - mean[:, None]
            total = np.nansum if job.omits_by_column else np.sum
            mean = mean + total(waiting, axis=1) / self.n_seen
        else:
            cumulant = plan.evaluate(CUMULANT, moments)[:, 0]
        if job.has_runs:
            others = central_forms([state.leave_each_out() for state in self.moments])
            counts = plan.counts(MEAN, self.moments)
            estimates = plan.evaluate(CUMULANT, others)
            counts = counts if job.omits_by_column else counts[:1]
            variance = jackknife_variance(estimates, counts)
            # An estimate is NaN if its column has too few values outside one run.
            self._check_overflow(estimates.sum(axis=1), variance)
        elif quantity := job.variance_formula:
            values = plan.evaluate(CUMULANT, moments, quantity, job.block_size)[
                :, 0
            ].real
            # Only the unbiased one can be negative by more than rounding.
            variance = values.copy() if quantity == "unbiased" else values.clip(min=0)
        return Result(
            cumulant, variance, mean, plan.evaluate(SPREAD, moments)[:, 0].real
        )

    def lower_orders(self, orders: Iterable[int], states: list[Moments]) -> list[Array]:
        """Return the k-statistics (entries, windows) of orders up to the job's.

        ``states`` are windows of this stream's moments.
        """
        moments = central_forms(states)
        return [self.job.lower_plan(order).evaluate(0, moments) for order in orders]

    def _check_overflow(self, cumulant: Array, variance: Array) -> None:
        if (overflowed := np.isfinite(cumulant) & ~np.isfinite(variance)).any():
            columns = self.job.selection.columns()[:, overflowed.argmax()]
            raise OutOfRange(np.unique(columns).tolist())


def _tally(job: Job) -> Tally:
    return Tally(job.selection.count, is_complex=job.is_complex)
