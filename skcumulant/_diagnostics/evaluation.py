"""The results of a sample, with the measures by which they are checked."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._engine.inference.jackknife import signal_variances
from .._engine.samples.background import signal_cumulants
from .._engine.samples.blocks import BlockedSample
from .._engine.samples.monitored import MonitoredSample
from .._engine.samples.sample import Cumulants, Sample
from .._util.arrays import Array
from .._util.messages import Labels, column_names
from .dependence import Dependence
from .error_bars import disagreeing_columns, slow_columns


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Evaluates X and any background. Arrays are (entries or columns, groups)."""

    inputs: Mapping[str, MonitoredSample]
    #: The groups of the whole fit, which share the chance of a false alarm.
    n_groups: int = 1

    @property
    def signal(self) -> Sample | BlockedSample:
        """The sample of X, in the runs that the errors come from."""
        return self.samples["X"]

    @cached_property
    def disagreeing(self) -> Array:
        """The columns in which whole chains differ more than their runs explain."""
        signal = self.inputs["X"].sample
        if (
            isinstance(signal, Sample)
            and 1 < len(signal.runs.chain_starts) < signal.runs.count
        ):
            own = signal.own_columns(2)
            return np.flatnonzero(disagreeing_columns(own, own.by_chain()))
        return np.empty(0, np.intp)

    @cached_property
    def monitored(self) -> dict[str, MonitoredSample]:
        """The inputs. If chains disagree, whole chains stand in for their runs."""
        inputs = dict(self.inputs)
        signal = inputs["X"].sample
        if isinstance(signal, Sample) and self.disagreeing.size:
            inputs["X"] = replace(inputs["X"], sample=signal.by_chain())
        return inputs

    @cached_property
    def samples(self) -> dict[str, Sample | BlockedSample]:
        """The samples of ``monitored``."""
        return {name: each.sample for name, each in self.monitored.items()}

    @cached_property
    def cumulants(self) -> Cumulants:
        """The estimates of the signal, less any background."""
        return signal_cumulants(self.samples)

    @cached_property
    def variances(self) -> Cumulants | None:
        """Their variances, if any are asked for."""
        return signal_variances(self.samples) if self.signal.spec.variance else None

    @cached_property
    def dependence(self) -> dict[str, Dependence]:
        """How the rows of each input depend on each other, if it has runs to tell."""
        runs = {name: each.column_runs() for name, each in self.monitored.items()}
        return {name: Dependence(each) for name, each in runs.items() if each}

    @cached_property
    def is_slow(self) -> dict[str, Array]:
        """For each input, where the jackknife's runs are not like independent draws."""
        spec = self.signal.spec
        if not spec.has_runs:
            return {}
        is_used = np.isin(range(spec.n_columns), spec.used_columns)[:, None]
        return {
            name: is_used
            & slow_columns(
                found,
                spec.orders,
                any_statistic=len(spec.orders) > 1,
                n_columns=self.n_groups * spec.n_columns,
            )
            for name, found in self.dependence.items()
        }


class Results(NamedTuple):
    """An evaluation, as a part of a fit."""

    evaluation: Evaluation
    #: Where its results count, (1 or columns, groups).
    is_usable: Array = np.ones((1, 1), bool)
    #: Gives the label of each of its groups, if the fit has groups.
    group_label: Callable[[int], Any] | None = None

    def cells(self, is_found: Array) -> list["Cell"]:
        """List the places of an array (columns, groups) that are true, and count."""
        groups, columns = (is_found & self.is_usable).T.nonzero()
        return [
            Cell(self, *at)
            for at in zip(columns.tolist(), groups.tolist(), strict=True)
        ]


class Cell(NamedTuple):
    """One column of one group."""

    results: Results
    column: int
    group: int


def cell_labels(cells: Iterable[Cell], labels: Labels) -> tuple[list[int], Labels]:
    """Return numbers for some cells, and the labels that messages look them up in."""
    columns = []
    names = []
    for results, column, group in cells:
        columns.append(column)
        if results.group_label and labels is not None:
            names.append(f"{labels[column]} in {results.group_label(group)}")
    return (list(range(len(names))), names) if names else (columns, labels)


def cell_names(cells: Iterable[Cell], labels: Labels) -> str:
    """Refer to the first few of some columns, each with any group that it is in."""
    return column_names(*cell_labels(cells, labels))
