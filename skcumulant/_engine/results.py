"""The estimates of a sample and of any background, with their variances."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.arrays import Array
from .background import signal_cumulants
from .inference.dependence import Dependence, disagreeing_columns
from .inference.jackknife import (
    RunWeights,
    inflation_by_neighbours,
    jackknife,
    sum_of_squares,
)
from .ranges import OutOfRange
from .samples.blocks import BlockedSample
from .samples.sample import Cumulants, Sample


@dataclass(frozen=True, eq=False)
class Results:
    """Arrays are (entries or columns, groups)."""

    #: Under the names "X" and, if there is one, "background".
    inputs: Mapping[str, Sample | BlockedSample]

    @property
    def signal(self) -> Sample | BlockedSample:
        """The sample of X, in the runs that the errors come from."""
        return self.samples["X"]

    @cached_property
    def disagreeing(self) -> Array:
        """The columns in which whole chains differ more than their runs explain."""
        signal = self.inputs["X"]
        if (
            isinstance(signal, Sample)
            and 1 < len(signal.runs.chain_starts) < signal.runs.count
        ):
            own = signal.own_columns(2)
            return np.flatnonzero(disagreeing_columns(own, own.by_chain()))
        return np.empty(0, np.intp)

    @cached_property
    def samples(self) -> dict[str, Sample | BlockedSample]:
        """The inputs. If chains disagree, whole chains stand in for their runs."""
        samples = dict(self.inputs)
        if isinstance(samples["X"], Sample) and self.disagreeing.size:
            samples["X"] = samples["X"].by_chain()
        return samples

    @cached_property
    def dependence(self) -> dict[str, Dependence]:
        """How the rows of each input depend on each other, if it has runs to tell."""
        return {
            name: Dependence(each if isinstance(each, Sample) else each.sample)
            for name, each in self.samples.items()
            if each.spec.has_runs
        }

    @cached_property
    def cumulants(self) -> Cumulants:
        """The estimates of the signal, less any background."""
        return signal_cumulants(self.samples)

    @property
    def variance_method(self) -> str | None:
        """What the variances rest on."""
        asked = self.signal.spec.variance
        if asked != "auto":
            return asked
        return "jackknife" if any(map(self._takes_runs, self.samples)) else "plugin"

    @cached_property
    def variances(self) -> Cumulants | None:
        """Those of the estimates, if any are asked for."""
        plan = self.signal.plan
        if not plan.spec.variance:
            return None
        every = [self._variances(name) for name in self.samples]
        found = {n: sum((each[n] for each in every[1:]), every[0][n]) for n in every[0]}
        for order, variance in found.items():
            if np.count_nonzero(has_overflowed := np.isinf(variance)):
                variables = (
                    plan.block_plan if plan.spec.block_size else plan
                ).variables
                slots = variables[order][:, has_overflowed.any(axis=1).argmax()]
                raise OutOfRange(np.unique(slots // 2).tolist())
        return found

    def _takes_runs(self, name: str) -> bool:
        """Tell whether the formula of the default variance fails for an input."""
        found = self.dependence[name]
        return found.runs.squares is not None or found.is_series

    def _variances(self, name: str) -> Cumulants:
        sample = self.samples[name]
        spec = sample.spec
        if spec.is_jackknifed:
            return self._by_runs(name)
        stated: Cumulants = {order: sample.variance(order) for order in spec.orders}
        if spec.variance != "auto" or not self._takes_runs(name):
            return stated
        by_runs = self._by_runs(name)
        if self.dependence[name].runs.squares is not None:
            # The formula does not know how the weights go with the values.
            return {
                n: np.where(np.isnan(by_runs[n]), stated[n], by_runs[n]) for n in stated
            }
        # Two crashes of opposite sign can cancel within one run.
        return {n: np.fmax(stated[n], by_runs[n]) for n in stated}

    def _by_runs(self, name: str) -> Cumulants:
        sample = self.samples[name]
        is_slow = self.dependence[name].is_slow
        if isinstance(sample, Sample):
            errors = jackknife({"X": sample.in_runs}, is_slow={"X": is_slow}).errors
            return {order: sum_of_squares(each) for order, each in errors.items()}
        assert sample.estimates
        blocks = sample.estimates.moments
        weights = RunWeights(blocks.counts[:, None])
        of_blocks = weights.errors(blocks.leave_one_out().means[0, :, None])
        inflation = inflation_by_neighbours(of_blocks, weights.n_runs, is_slow.any())
        return {max(sample.spec.orders): inflation * sum_of_squares(of_blocks)}
