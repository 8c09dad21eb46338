"""What ICA keeps of its recordings: their covariances, and tensors in a good basis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._data.chunks import Chunks
from ..._engine.background import (
    Samples,
    empty_samples,
    merge_samples,
    signal_tensors,
    update_samples,
)
from ..._engine.formulas.footprint import planned_bytes
from ..._engine.ranges import check_underflow
from ..._engine.spec import Spec
from ..._saving.plain import saved_as
from ..._util.arrays import Array
from ..._util.memory import Need, check_memory
from ..._util.threads import Threads
from ..inputs.affine import through
from ..inputs.sensors import Sensors
from ..settings import Settings
from .principal_axes import (
    PrincipalAxes,
    Whitening,
    principal_axes,
    reduced,
    require_variation,
)
from .rounding import rounding_steps

#: What to do if the model of noise has too many channels.
FEWER_CHANNELS = (
    "This model needs the tensors of all channels, unless fit has "
    "reduction='cumulants'. Set that, or keep fewer channels."
)


def tensor_need(spec: Spec, n_threads: int, remedy: str, shape: Any = ()) -> Need:
    """Estimate the memory of a tensor, with the copies that the separation makes."""
    what = f"The tensor of {spec.n_columns} components"
    return Need(3 * planned_bytes(spec, n_threads), what, remedy, shape)


def separation_need(
    n_channels: int,
    settings: Settings,
    n_threads: int,
    remedy: str,
    *,
    is_complex: bool,
) -> Need:
    """Estimate the memory that it takes to separate channels by their tensors."""
    spec = _higher_spec(n_channels, settings, is_complex=is_complex)
    if not settings.is_noisy:
        return tensor_need(spec, n_threads, remedy)
    count = n_channels
    if settings.noise == "gaussian":
        count = settings.number_under_noise(n_channels, is_complex=is_complex) or count
    # The normal equations of the errors have a row for each entry of the mixing.
    normal_equations = 4 * 8 * (count * n_channels) ** 2 * (8 if is_complex else 1)
    return Need(
        2 * planned_bytes(spec, n_threads) + normal_equations,
        f"The model of Gaussian noise, with {count} sources in {n_channels} channels,",
        remedy,
    )


def _higher_spec(n_columns: int, settings: Settings, *, is_complex: bool) -> Spec:
    """Return the spec of the tensors. The model of noise needs their errors too."""
    return Spec(
        n_columns,
        (2, 3, 4),
        is_complex=is_complex,
        variance="jackknife" if settings.is_noisy else None,
        nan_policy=settings.nan_policy,
    )


@saved_as("tensors")
@dataclass(frozen=True, eq=False)
class TensorState:
    """Order 2 of the channels x, and orders 2 to 4 of ``forward @ (x - o)``.

    The origin o is a recording's first mean. A tensor of order 4 loses the fourth power
    of its basis' condition number, so that basis is kept white.
    """

    precision: list[float]
    second: Samples
    higher: Samples
    origins: dict[str, Array]
    forward: Array
    backward: Array
    #: The step to which each channel was rounded, once that has been looked for.
    steps: Array | None = None

    @classmethod
    def empty(cls, source: Chunks, settings: Settings) -> "TensorState":
        """Return the state of no rows with the columns of a source."""
        table = source.table
        spec = Spec(
            table.shape[1],
            (2,),
            "all",
            table.is_complex,
            nan_policy=settings.nan_policy,
        )
        check_memory(*tensor_need(spec, 1, "Use fewer channels.", source.shape))
        second = empty_samples(spec, ["X"])
        no_basis = np.ones((0, 0))
        return cls(
            precision=table.precision,
            second=second,
            higher={},
            origins={},
            forward=no_basis,
            backward=no_basis,
        )

    @property
    def is_complex(self) -> bool:
        """Whether the channels are complex."""
        return self.second["X"].spec.is_complex

    @property
    def has_background(self) -> bool:
        """Whether there is a background beside X."""
        return "background" in self.second

    @cached_property
    def n_rows(self) -> dict[str, float]:
        """The rows of each recording."""
        return {
            name: float(sample.n_seen[0, 0]) for name, sample in self.second.items()
        }

    @cached_property
    def means(self) -> dict[str, Array]:
        """The mean of each recording that has rows."""
        return {
            name: sample.mean[:, 0]
            for name, sample in self.second.items()
            if self.n_rows[name]
        }

    @cached_property
    def covariances(self) -> dict[str, Array]:
        """The covariance of each recording, over its number of rows as in FastICA."""
        return {
            name: np.nan_to_num(signal_tensors({"X": self.second[name]})[2])
            * (1 - 1 / n)
            for name, n in self.n_rows.items()
            if n
        }

    @cached_property
    def axes(self) -> PrincipalAxes:
        """The principal axes of the signal as recorded."""
        return principal_axes(
            self.means["X"], self.covariances["X"], self.precision, self.steps
        )

    def all_axes(self) -> Whitening:
        """Return an invertible map of the channels that whitens all that it can."""
        n_channels = len(self.precision)
        if "X" not in self.means:
            identity = np.eye(n_channels)
            return Whitening(
                np.zeros(n_channels), identity, identity, np.ones(n_channels)
            )
        variances = self.covariances["X"].diagonal().real
        return Whitening(
            self.means["X"], self.axes.forward, self.axes.backward, variances
        )

    def whitening(self, settings: Settings, sensors: Sensors | None) -> Whitening:
        """Return the white channels in which the sources are sought."""
        whole = self.all_axes()
        check_underflow(whole.mean, whole.variances, 2)
        rank = self.axes.rank
        require_variation(rank)
        root = whole.backward[:, :rank]
        whole = whole._replace(forward=whole.forward[:rank], backward=root, root=root)
        count = settings.n_components
        if sensors:
            whole = sensors.seen(whole)
        if settings.is_noisy or isinstance(count, str):
            return whole
        if settings.reduction == "cumulants":
            return whole
        uncertainty = np.sqrt(sum(1 / n for n in self.n_rows.values()))
        return reduced(whole, count, self.covariances.get("background"), uncertainty)

    def with_second_order(
        self, sources: dict[str, Chunks], threads: Threads
    ) -> "TensorState":
        """Add the sources to the covariances. This pass checks their values."""
        spec = self.second["X"].spec
        samples = empty_samples(spec, sources) | self.second
        state = replace(self, second=update_samples(samples, sources, threads))
        # Rounding can decide the rank only if some direction is very weak.
        is_unknown = self.steps is None or not self.steps.any()
        if is_unknown and "X" in state.means and state.axes.weakest < 1e-3:
            return replace(state, steps=rounding_steps(sources["X"], threads))
        return state

    def with_higher_orders(
        self,
        sources: dict[str, Chunks],
        means: dict[str, Array],
        basis: Whitening,
        settings: Settings,
        threads: Threads,
    ) -> "TensorState":
        """Move the tensors to a new basis, and add the sources to them."""
        sources = {name: source for name, source in sources.items() if name in means}
        spec = _higher_spec(len(basis.forward), settings, is_complex=self.is_complex)
        origins = means | self.origins
        samples = empty_samples(spec, self.second) | self._moved(basis, origins)
        white = through(sources, basis.forward, origins)
        return replace(
            self,
            higher=update_samples(samples, white, threads),
            origins=origins,
            forward=basis.forward,
            backward=basis.backward,
        )

    def merge(self, other: "TensorState") -> "TensorState":
        """Pool two shards, in the basis that whitens both together."""
        steps = [each.steps for each in (self, other) if each.steps is not None]
        pooled = replace(
            self,
            precision=np.maximum(self.precision, other.precision).tolist(),
            second=merge_samples(self.second, other.second),
            steps=np.min(steps, axis=0) if steps else None,
        )
        basis = pooled.all_axes()
        origins = other.origins | self.origins
        first, second = (each._moved(basis, origins) for each in (self, other))
        return replace(
            pooled,
            higher=merge_samples(first, second),
            origins=origins,
            forward=basis.forward,
            backward=basis.backward,
        )

    def _moved(self, basis: Whitening, origins: dict[str, Array]) -> Samples:
        """Return the tensors that have rows, in a new basis and about new origins."""
        return {
            name: self.higher[name].mapped(
                basis.forward @ self.backward,
                self.higher[name].spec,
                basis.forward @ (origin - origins[name]),
            )
            for name, origin in self.origins.items()
        }
