"""The checked parameters of ICA, and which of them go together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._saving.plain import saved_as
from .._util.messages import warn
from .._util.parameters import (
    as_seed,
    check_choice,
    check_integer,
    check_orders,
    check_positive,
    check_share,
    is_integer,
)
from .noisy.bands import DEFAULT_LAGS
from .noisy.rank_one import Freedoms

_MAX_LAGS = 1000
_REDUCTIONS = ("variance", "cumulants")
DEFAULT_TOL = 1e-8


def _checked_number(count: Any) -> float | str | None:
    if count is None or isinstance(count, str):
        if count not in (None, "auto"):
            raise ValueError(
                f"n_components must be a number, 'auto' or None; got {count!r}."
            )
        return count
    if isinstance(count, float | np.floating):
        return check_share("A float for n_components", count)
    return check_integer("n_components", count, 1)


@saved_as("ica settings")
@dataclass(frozen=True)
class Settings:
    """All that decides a separation, in built-in types that can be saved."""

    n_components: float | str | None
    orders: tuple[int, ...]
    algorithm: str
    max_iter: int
    tol: float
    lags: int
    noise: str | None
    center: str
    nan_policy: str
    seed: int
    reduction: str

    @classmethod
    def from_parameters(cls, estimator: Any) -> "Settings":
        """Check an estimator's parameters."""
        algorithms = ("auto", "adaptive", "weighted", "jade")
        settings = cls(
            n_components=_checked_number(estimator.n_components),
            orders=check_orders(estimator.orders, 3, 4),
            algorithm=check_choice("algorithm", estimator.algorithm, algorithms),
            max_iter=check_integer("max_iter", estimator.max_iter, 1),
            tol=check_positive("tol", estimator.tol),
            lags=check_integer("lags", estimator.lags, 0, _MAX_LAGS),
            noise=check_choice("noise", estimator.noise, (None, "gaussian", "auto")),
            center=check_choice("center", estimator.center, ("auto", "all", "epoch")),
            nan_policy=check_choice(
                "nan_policy", estimator.nan_policy, ("raise", "omit")
            ),
            seed=as_seed(estimator.random_state),
            reduction=check_choice("reduction", estimator.reduction, _REDUCTIONS),
        )
        settings = settings.for_data(is_plain=settings.algorithm != "auto")
        settings._check_together()
        return settings

    def for_data(self, *, is_plain: bool) -> "Settings":
        """Leave the noise no choice, if the fit can try no model."""
        return replace(self, noise=None) if is_plain and self.noise == "auto" else self

    @property
    def is_noisy(self) -> bool:
        """Whether some model of noise may be fitted."""
        return self.noise is not None or self.is_counted

    @property
    def is_counted(self) -> bool:
        """Whether the number of sources is to be found."""
        return self.n_components == "auto"

    @property
    def chooses_model(self) -> bool:
        """Whether the data decides on the model of noise."""
        return self.noise == "auto" or (self.noise is None and self.is_counted)

    @property
    def needs_tensors(self) -> bool:
        """Whether the fit cannot do without the tensors of all channels."""
        return self.is_counted or (self.noise == "gaussian" and not self.lags)

    def for_model(self, noise_model: str | None, n_sources: float | None) -> "Settings":
        """Return the settings that fit so many sources by one given model."""
        lags = self.lags
        if self.chooses_model:
            lags = (lags or DEFAULT_LAGS) if noise_model == "spectra" else 0
        noise = None if noise_model is None else "gaussian"
        return replace(self, n_components=n_sources, noise=noise, lags=lags)

    @property
    def omits(self) -> bool:
        """Whether rows with a gap are left out."""
        return self.nan_policy == "omit"

    @property
    def can_stream(self) -> bool:
        """Whether the fit needs nothing but moments."""
        return (self.is_noisy and not self.lags) or self.algorithm == "jade"

    def saved(self) -> dict[str, Any]:
        """Return the fields that must not change in a stream."""
        return {name: value for name, value in vars(self).items() if name != "seed"}

    def generator(self) -> np.random.Generator:
        """Return the source of trial directions."""
        return np.random.default_rng(self.seed)

    def algorithm_for(self, *, is_complex: bool, has_background: bool) -> str:
        """Choose the algorithm that suits the data, or refuse one that does not."""
        if self.is_noisy and is_complex and 4 not in self.orders:
            raise ValueError(
                "Complex data under noise is separated by order 4. Set orders=(4,)."
            )
        if self.reduction == "cumulants" and has_background:
            raise ValueError(
                "reduction='cumulants' takes no background, which decides the "
                "directions to keep by itself. Set reduction='variance'."
            )
        if not (is_complex or has_background):
            return "adaptive" if self.algorithm == "auto" else self.algorithm
        if self.algorithm == "adaptive" or self.lags:
            raise ValueError(
                "algorithm='adaptive' and lags take neither complex data nor a "
                "background. Use algorithm='auto' and lags=0."
            )
        if is_complex:
            return "jade"
        return "weighted" if self.algorithm == "auto" else self.algorithm

    def number_under_noise(self, rank: int, *, is_complex: bool) -> int | None:
        """Return the sources to fit in so many channels; None to count them."""
        count = self.n_components
        if isinstance(count, str):
            return None
        if isinstance(count, float):
            return rank
        most = Freedoms.from_size(rank, self.orders, is_complex=is_complex).most_sources
        if count is not None and count > most:
            raise ValueError(
                f"The cumulants of the orders {self.orders} of {rank} independent "
                f"channel(s) can identify at most {most} source(s), not {count}. Lower "
                "n_components, or add channels."
            )
        return rank if count is None else int(count)

    def warn_of_unused(self, algorithm: str, n_components: int) -> None:
        """Say which of the arguments play no part in the algorithm that runs."""
        has_model = self.noise == "gaussian" or self.is_counted
        if self.tol != DEFAULT_TOL and (has_model or algorithm == "adaptive"):
            warn(
                "tol does nothing here: only algorithm='jade' and 'weighted' use it. "
                "Leave it out, and limit the search with max_iter."
            )
        if has_model:
            return
        if n_components == 1 and (
            self.lags or self.algorithm in ("adaptive", "weighted")
        ):
            what = "lags" if self.lags else f"algorithm={self.algorithm!r}"
            warn(
                f"{what} does nothing for one component, which has nothing to be "
                "separated from. For the least Gaussian direction, set "
                "reduction='cumulants' and leave it out."
            )
        elif self.algorithm == "weighted" and algorithm != "weighted":
            warn(
                "algorithm='weighted' does nothing for complex data, which gets JADE. "
                "Set algorithm='jade' or 'auto'."
            )

    def _check_together(self) -> None:
        if self.lags and self.algorithm in ("weighted", "jade"):
            raise ValueError(
                f"algorithm={self.algorithm!r} uses no lags. Use 'auto', or lags=0."
            )
        is_number = self.n_components == "auto" or is_integer(self.n_components)
        if self.reduction == "cumulants" and not is_number:
            raise ValueError(
                "reduction='cumulants' needs the number of directions to keep. Give it "
                "as n_components, or set that to 'auto'."
            )
        if not self.is_noisy:
            return
        model = (
            f"noise={self.noise!r}"
            if self.noise == "gaussian"
            else "n_components='auto'"
        )
        if self.algorithm != "auto":
            raise ValueError(
                f"{model} has algorithms of its own. Set algorithm='auto'."
            )
        if self.noise == "gaussian" and isinstance(self.n_components, float):
            raise ValueError(
                f"With {model}, a share of the variance says nothing of the sources. "
                "Give their number as n_components, or 'auto'."
            )
