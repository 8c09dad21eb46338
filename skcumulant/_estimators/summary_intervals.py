"""The intervals of a summary, found and checked a few groups or columns at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import stdtrit

from .._diagnostics.cells import Cell, cell_labels, cell_names
from .._diagnostics.decisive_runs import describe_rows, find_decided
from .._diagnostics.intervals import MOST_NAMED, Event, IntervalFaults
from .._engine.background import Samples
from .._engine.formulas.plan import cached_plan
from .._engine.inference.intervals import FEWEST_AT_ONCE, N_DRAWS, Bootstrap
from .._engine.inference.jackknife import jackknife, sum_of_squares
from .._engine.inference.statistics import (
    NAMED,
    NamedStatistic,
    Statistic,
    UserStatistic,
    order_of,
)
from .._engine.samples.sample import Cumulants
from .._engine.state import CumulantState
from .._util.arrays import SLAB, Array, padded, spans
from .._util.memory import Need
from .._util.messages import Labels, column_name
from .._util.parameters import is_integer
from .._util.threads import Threads
from .estimate import Axes, Estimate
from .summary_results import StackResults, SummaryResults

#: An order, a name of ``NAMED``, or a user's function.
Asked = int | str | Callable[..., Any]
# The draws of all values that are held at once.
_DRAWS_AT_ONCE = SLAB // 2


class Intervals(NamedTuple):
    """Arrays (groups, values). The jackknife's errors have an axis for the runs too."""

    value: Array
    low: Array
    high: Array
    errors: Array
    #: That of a user's function's results.
    shape: tuple[int, ...] = ()


def checked_statistic(statistic: Any, orders: tuple[int, ...]) -> Asked:
    """Return a function, or a statistic that is given by its order or its name."""
    if callable(statistic):
        return statistic
    order = NAMED.get(statistic) if isinstance(statistic, str) else statistic
    if order is None or not is_integer(order) or order not in orders:
        raise ValueError(
            f"statistic must be an order from 1 to {orders[-1]}, 'skewness' (from "
            "order=3), 'kurtosis' (from order=4), or a function of the dict of "
            f"cumulants; got {statistic!r}."
        )
    return statistic if isinstance(statistic, str) else int(order)


def interval_need(state: CumulantState, asked: Asked, n_threads: int) -> Need:
    """Estimate the memory that the intervals of a statistic take."""
    spec = state.spec
    order = max(spec.orders) if callable(asked) else order_of(asked)
    selection = spec.selection(order)
    n_numbers = 0
    if spec.entries == "all":
        n_values = 0 if callable(asked) else selection.count
        at_work = cached_plan(spec).n_sums * (4 * FEWEST_AT_ONCE + 8 * spec.n_runs)
        n_numbers = n_values * N_DRAWS + at_work * n_threads
    if not callable(asked):
        in_results = 6 * prod(selection.shape) + 2 * spec.n_runs * selection.count
        n_numbers += state.n_groups * in_results
    what = f"The intervals of {selection.count:,} cumulants of order {order}"
    return Need(
        8 * n_numbers, what, "Take the errors in variance_, or fit fewer columns."
    )


@dataclass(frozen=True, eq=False)
class _Job:
    """The intervals of some groups of a part, and of some or all of its columns."""

    part: StackResults
    groups: Array
    columns: Array
    bootstrap: Bootstrap

    @property
    def samples(self) -> Samples:
        return self.bootstrap.samples

    @cached_property
    def is_usable(self) -> Array:
        """For each value and group, whether it has enough rows."""
        is_usable = self.samples["X"].is_usable
        is_shared = len(is_usable) == 1 or not self.bootstrap.statistic.is_named
        return (
            np.logical_or.reduce(is_usable, keepdims=True) if is_shared else is_usable
        )

    def run(self) -> "_Found":
        statistic = self.bootstrap.statistic
        own = np.ix_(self.columns, self.groups)
        dependence = self.part.reported.results.dependence
        values, errors, inflation = jackknife(
            self.samples,
            lambda k: k | {"statistic": statistic(k)},
            is_by_column=statistic.is_named,
            is_slow={name: each.is_slow[own] for name, each in dependence.items()},
        )
        value = np.where(self.is_usable, values["statistic"], np.nan)
        low, high = self.bootstrap.ends(inflation["statistic"])
        has_pole = np.isfinite(value) & ~np.isfinite(self._at_zero(values, errors))
        # An unbiased estimate can lie beyond the range of what it estimates.
        low = np.where(has_pole, -np.inf, np.minimum(low, value))
        high = np.where(has_pole, np.inf, np.maximum(high, value))
        own_errors = np.where(self.is_usable[..., None], errors["statistic"], np.nan)
        return _Found(self, value, low, high, own_errors, has_pole)

    def _at_zero(self, k: Cumulants, errors: Cumulants) -> Array:
        """Return the statistic, with zero for each cumulant that may be zero."""
        n_runs = self.samples["X"].runs.n_used
        factor = stdtrit(n_runs - 1, (1 + self.bootstrap.level) / 2)
        statistic = self.bootstrap.statistic
        is_clear = {
            n: np.abs(k[n]) > factor * np.sqrt(sum_of_squares(errors[n]))
            for n in statistic.orders
        }
        if 2 in is_clear and len(self.samples) == 1:
            # A column that varies at all has a variance, however uncertain its size.
            is_clear[2][np.equal(*self.samples["X"].plan.variables[2])] = True
        try:
            return statistic({n: np.where(is_clear[n], k[n], 0) for n in is_clear})
        except ValueError:
            return np.full(1, np.nan)

    def cell(self, column: int, group: int) -> Cell:
        return Cell(
            self.part.reported, int(self.columns[column]), int(self.groups[group])
        )


class _Found(NamedTuple):
    """What a job has found, as (values, groups, ...)."""

    job: _Job
    value: Array
    low: Array
    high: Array
    errors: Array
    #: Whether a value divides by a cumulant that may be zero.
    has_pole: Array


def _jobs(
    part: StackResults,
    asked: Asked,
    level: float,
    threads: Threads,
    *,
    own_columns: bool,
) -> Iterator[_Job]:
    samples = cast(Samples, part.reported.results.samples)
    spec = samples["X"].spec
    column_spans = [slice(0, spec.n_columns)]
    room = _DRAWS_AT_ONCE // N_DRAWS
    n_values = spec.selection(max(spec.orders)).count
    if not callable(asked) and (own_columns or spec.entries == "diagonal"):
        order = order_of(asked)
        samples = {name: each.own_columns(order) for name, each in samples.items()}
        column_spans = spans(spec.n_columns, room)
        n_values = min(spec.n_columns, room)
    usable = np.flatnonzero(part.reported.is_usable.any(axis=0))
    group_spans = spans(len(usable), room // n_values)
    # The threads share the jobs if there are several, and else the draws.
    own_threads = threads if len(group_spans) * len(column_spans) == 1 else Threads()
    for group_span, column_span in product(group_spans, column_spans):
        groups = usable[group_span]
        columns = np.arange(spec.n_columns)[column_span]
        own = {
            n: s.take_groups(groups).take_columns(columns) for n, s in samples.items()
        }
        plan = own["X"].plan
        statistic: Statistic = (
            UserStatistic(plan, asked)
            if callable(asked)
            else NamedStatistic(plan, asked)
        )
        yield _Job(part, groups, columns, Bootstrap(own, statistic, level, own_threads))


def _name(asked: Asked) -> str:
    if callable(asked):
        return "statistic"
    return asked if isinstance(asked, str) else f"cumulant of order {asked}"


def _note_faults(
    found: _Found, name: str, labels: Labels, faults: IntervalFaults
) -> None:
    job = found.job
    signal = job.samples["X"]
    arguments = job.bootstrap.arguments
    is_constant = (signal.sample_variance == 0) & signal.is_usable
    numbers, names = cell_labels(
        (job.cell(*at) for at in np.argwhere(is_constant)), labels
    )
    faults.constant |= dict.fromkeys(column_name(at, names) for at in numbers)
    has_value = np.isfinite(found.value)
    lacks_value = ~has_value & job.is_usable
    if job.bootstrap.statistic.is_named:
        lacks_value &= ~arguments.reduce(np.logical_or, is_constant)
    faults.add(
        name,
        int(np.broadcast_to(job.is_usable, has_value.shape).sum()),
        no_value=lacks_value,
        pole=found.has_pole,
        is_open=has_value & ~found.has_pole & ~np.isfinite(found.high - found.low),
    )

    decided = find_decided(signal, found.value, found.errors, arguments)
    faults.n_decided += len(decided.values)
    for at in np.argsort(-decided.shares)[:MOST_NAMED]:
        value, group, column, first, last, share = (field[at] for field in decided)
        columns = arguments.columns[arguments.values == value]
        where = cell_names((job.cell(each, group) for each in columns), labels)
        rows = describe_rows(signal.runs, column, group, first, last)
        faults.events.append(Event(f"{name} of {where}", rows, share))


def find_intervals(
    summary: SummaryResults,
    asked: Asked,
    level: float,
    faults: IntervalFaults,
    *,
    own_columns: bool = False,
) -> Intervals:
    """Return the intervals of all groups, and note what is wrong with any.

    With ``own_columns``, they are only those of each column's own cumulants.
    """
    spec = summary.state.spec
    # A user's function may not be safe in threads.
    threads = Threads(1 if callable(asked) else summary.n_jobs)
    jobs = [
        job
        for part in summary.parts
        for job in _jobs(part, asked, level, threads, own_columns=own_columns)
    ]
    every = (threads if jobs[1:] else Threads()).map(_Job.run, jobs)

    shape: tuple[int, ...] = ()
    n_values = spec.n_columns
    if callable(asked):
        shape = cast(UserStatistic, jobs[0].bootstrap.statistic).shape if jobs else ()
        n_values = int(np.prod(shape))
    elif not own_columns:
        n_values = spec.selection(order_of(asked)).count
    n_runs = max((found.errors.shape[-1] for found in every), default=1)
    value, low, high = np.full((3, summary.state.n_groups, n_values), np.nan)
    errors = np.full((*value.shape, n_runs), np.nan)
    name = _name(asked)
    for found in every:
        job = found.job
        has_all_values = len(found.value) == n_values
        own_values = np.arange(n_values) if has_all_values else job.columns
        places = job.part.places[job.groups], own_values[:, None]
        value[places] = found.value
        low[places] = found.low
        high[places] = found.high
        errors[places] = padded(found.errors, n_runs)
        _note_faults(found, name, summary.names, faults)
    return Intervals(value, low, high, errors, shape)


def estimate(
    summary: SummaryResults,
    asked: Asked,
    level: float,
    faults: IntervalFaults,
    axes: Axes,
) -> Estimate:
    """Return a statistic in the shape that users see."""
    found = find_intervals(summary, asked, level, faults)
    n_groups, n_values = found.value.shape
    if callable(asked):
        places = np.arange(n_values).reshape(found.shape)
    else:
        selection = summary.state.spec.selection(order_of(asked))
        places = selection.arrange(np.arange(n_values))
    if summary.has_groups:
        places = np.add.outer(n_values * np.arange(n_groups), places)
    errors = found.errors.reshape(n_groups * n_values, -1)
    return Estimate(
        value=found.value.ravel()[places][()],
        standard_error=np.sqrt(sum_of_squares(errors))[places][()],
        low=found.low.ravel()[places][()],
        high=found.high.ravel()[places][()],
        _errors=errors,
        _places=places,
        _group_size=n_values,
        _axes=axes if callable(asked) else axes._replace(selection=selection),
    )
