"""``noise="auto"``: fit without a model of noise and with one, and keep the better.

``noisy/choice.py`` has the rule.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._util.arrays import Array
from .._util.messages import warn
from .noisy import choice
from .noisy.bands import FEWEST_BANDS
from .noisy.choice import Directions
from .settings import WIDEST_FOR_CHOICE
from .solution import Solution
from .solvers import by_cumulants, fit_bands
from .whitening.white_data import WhiteData

Data = TypeVar("Data", bound=WhiteData)

# A source is lost if a reduction keeps less than this share of its white direction.
_KEPT_SHARE = 0.5


class Solved(NamedTuple, Generic[Data]):
    """A solution, and the white data that it refers to."""

    data: Data
    solution: Solution

    def directions(self, common: WhiteData) -> Directions:
        """Return the mixing in other white channels."""
        change = common.whitening.forward @ self.data.whitening.backward
        influences = self.solution.influences
        return Directions.from_mixing(
            change @ self.solution.mixing,
            None if influences is None else change @ influences,
        )


def _warn_of_limit(cause: str, what_is_done: str) -> None:
    warn(
        f"noise='auto' {cause}, so it {what_is_done}; noise_model_ has its choice. To "
        "choose yourself, set noise=None or noise='gaussian'."
    )


def _without_noise(data: Data, n_sources: float | None, known: Array | None) -> Data:
    """Return the data as the plain fit takes it, with any known sources kept."""
    plain = data.as_plain(n_sources)
    if known is None:
        return plain
    kept = plain.whitening.forward @ data.whitening.backward @ known
    if np.sum(kept**2, axis=0).min() > _KEPT_SHARE:
        return plain
    return replace(plain, whitening=data.whitening.along(np.linalg.qr(known).Q))


def _better_model(
    data: Data, plain: Solved[Data], counted: Solution | None
) -> Solved[Data]:
    """Apply the rule: the spectra if they can be trusted, or else the cumulants."""
    reference = plain.directions(data)
    guess = reference.columns
    bands = data.bands() if data.n_channels <= WIDEST_FOR_CHOICE else None
    noise_ceiling = np.inf if bands is None else bands.noise_ceiling

    spectra = None
    if bands is not None and len(bands.sizes) >= FEWEST_BANDS:
        by_spectra = Solved(data, fit_bands(data, bands, guess.shape[1], [guess]))
        spectra = by_spectra.directions(data)
        is_distinct = ~by_spectra.solution.is_undetermined
        if is_distinct.all() and choice.is_possible(spectra, reference, noise_ceiling):
            return by_spectra if choice.prefers_spectra(spectra, reference) else plain

    noisy = Solved(data, counted or by_cumulants(data, guess))
    cumulants = noisy.directions(data)
    if spectra and choice.sides_with_plain(spectra, is_distinct, reference, cumulants):
        return plain
    is_possible = choice.is_possible(cumulants, reference, noise_ceiling)
    is_better = is_possible and choice.prefers_cumulants(cumulants, reference)
    return noisy if is_better else plain


def _after_counting(data: Data, solve: Callable[[Data], Solution]) -> Solved[Data]:
    """Count by the cumulants, and then choose the model for so many sources."""
    counted = by_cumulants(data)
    n_sources = counted.mixing.shape[1]
    if not 0 < n_sources <= data.n_channels or data.lacks_spectra:
        return Solved(data, counted)
    plain_data = _without_noise(data, n_sources, counted.mixing)
    chosen = _better_model(data, Solved(plain_data, solve(plain_data)), counted)
    if chosen.solution is counted:
        return chosen
    own_check = chosen.solution.check
    # What speaks against the count holds whichever model is taken.
    solution = replace(chosen.solution, check=lambda: counted.check() or own_check())
    return Solved(chosen.data, solution)


def choose_model(data: Data, solve: Callable[[Data], Solution]) -> Solved[Data]:
    """Solve white data by the model that suits it."""
    settings = data.settings
    n_sources = settings.n_components
    if isinstance(n_sources, str):
        if data.lacks_spectra and settings.noise:
            _warn_of_limit(
                f"finds no spectra {data.lacks_spectra}", "fits the cumulants"
            )
        return _after_counting(data, solve)
    if n_sources and n_sources > data.n_channels:
        return Solved(data, by_cumulants(data))

    plain_data = _without_noise(data, n_sources, None)
    plain = Solved(plain_data, solve(plain_data))
    if data.n_channels == 1:
        return plain
    too_wide = f"tries its models in at most {WIDEST_FOR_CHOICE} channels"
    if plain_data.n_channels > WIDEST_FOR_CHOICE:
        _warn_of_limit(too_wide, "fits without one")
        return plain
    if data.n_channels > WIDEST_FOR_CHOICE:
        _warn_of_limit(too_wide, "sees only the directions that n_components keeps")
        data = replace(data, whitening=plain_data.whitening)
    elif data.lacks_spectra:
        _warn_of_limit(
            f"finds no spectra {data.lacks_spectra}", "tries only the cumulants"
        )
    return _better_model(data, plain, None)
