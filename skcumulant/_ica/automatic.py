"""``noise="auto"``: fit without a model of noise, and with one if that could be better.

``noisy/harm.py`` tells cheaply whether one could, and ``noisy/choice.py`` has the rule.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._util.arrays import Array
from .noisy import choice, harm
from .noisy.bands import FEWEST_BANDS, Bands
from .noisy.choice import Directions
from .solution import Solution
from .solvers import by_cumulants, fit_bands
from .whitening.white_data import WhiteData
from .whitening.white_rows import WhiteRows

Data = TypeVar("Data", bound=WhiteData)
# The most channels in which each model is tried. There it takes some seconds.
_WIDEST_FOR_SPECTRA = 128
_WIDEST_FOR_CUMULANTS = 40
# A fit with lags that lies so many standard errors from one without has been misled.
_MISLED = 6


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


def _with_other_directions(data: WhiteData, plain: Solved[Data]) -> Array:
    """Return the plain unmixing of the white data, and rows for all that it leaves."""
    unmixing = (
        plain.solution.unmixing @ plain.data.whitening.forward @ data.whitening.backward
    )
    others = np.linalg.qr(unmixing.conj().T, "complete").Q[:, len(unmixing) :]
    return np.vstack([unmixing, others.conj().T])


def _judged_by_spectra(
    data: Data, plain: Solved[Data], bands: Bands, furthest: float
) -> Solved[Data] | None:
    """Return the better fit, or None if the spectra cannot tell."""
    reference = plain.directions(data)
    n_sources = reference.columns.shape[1]
    in_sources = bands.mapped(_with_other_directions(data, plain))
    turns, is_distinct = harm.turns_by_spectra(in_sources, n_sources)
    if is_distinct.mean() <= 0.5 or turns.distance > furthest:
        return None
    if turns.evidence < choice.EVIDENCE_FOR_SPECTRA:
        return plain
    by_spectra = Solved(data, fit_bands(data, bands, n_sources, [reference.columns]))
    spectra = by_spectra.directions(data)
    if turns.distance < choice.SMALL_TURN and spectra.distance(reference) > turns.reach:
        return plain
    if choice.prefers_spectra(spectra, reference, furthest):
        return by_spectra
    is_possible = spectra.distance(reference) < furthest
    return plain if by_spectra.solution.is_sound and is_possible else None


def _better_model(
    data: Data, plain: Solved[Data], counted: Solution | None
) -> Solved[Data]:
    """Let the spectra decide if they can, and else the cumulants."""
    reference = plain.directions(data)
    furthest = choice.furthest_turn(reference, noise_ceiling=1)
    if isinstance(plain.data, WhiteRows):
        runs = plain.data.runs()
        directions = _with_other_directions(data, plain) @ data.whitening.forward
        values = directions @ runs.centred
        bands = (
            data.bands() if not data.lacks_spectra and harm.has_colour(values) else None
        )
        if bands and len(bands.sizes) >= FEWEST_BANDS:
            furthest = choice.furthest_turn(reference, bands.noise_ceiling)
            if judged := _judged_by_spectra(data, plain, bands, furthest):
                return judged
        if len(plain.solution.glitch_rows):
            # They would rule the cumulants.
            return plain
        turns = harm.turns_by_cumulants(values, reference.columns.shape[1], runs)
        if turns.evidence < choice.EVIDENCE_FOR_CUMULANTS or turns.distance > furthest:
            return plain
        furthest = min(furthest, turns.reach)
    if counted is None and data.n_channels > _WIDEST_FOR_CUMULANTS:
        return plain
    noisy = Solved(data, counted or by_cumulants(data, reference.columns))
    is_better = choice.prefers_cumulants(noisy.directions(data), reference, furthest)
    return noisy if noisy.solution.is_sound and is_better else plain


def _is_misled(data: Data, lagged: Solved[Data], plain: Solved[Data]) -> bool:
    """Tell whether a fit with lags has followed the noise."""
    reference = plain.directions(data)
    is_far = lagged.directions(data).distance(reference) > _MISLED * reference.error
    bands = lagged.data.bands()
    assert bands
    return is_far or harm.misleads_lags(
        bands.mapped(lagged.solution.unmixing), bands.noise_ceiling
    )


def choose_model(data: Data, solve: Callable[[Data], Solution]) -> Solved[Data]:
    """Solve white data by the model that suits it."""
    settings = data.settings
    n_sources = settings.n_components
    counted = None
    if isinstance(n_sources, str):
        counted = by_cumulants(data)
        if not 0 < counted.mixing.shape[1] <= data.n_channels or data.lacks_spectra:
            return Solved(data, counted)
        # Unlike the directions of largest variance, these do not depend on units.
        plain_data = data.along(np.linalg.qr(counted.mixing).Q)
        plain_data = replace(
            plain_data, settings=settings.for_model(None, counted.mixing.shape[1])
        )
    elif data.has_too_few_channels:
        return Solved(data, by_cumulants(data))
    else:
        plain_data = data.as_plain(n_sources)
    chosen = plain = Solved(plain_data, solve(plain_data))

    lagged = None
    if settings.lags and plain_data.n_channels > 1:
        lagged_data = replace(
            plain_data, settings=replace(plain_data.settings, lags=settings.lags)
        )
        lagged = Solved(lagged_data, solve(lagged_data))
    if data.n_channels > _WIDEST_FOR_CUMULANTS and counted is None:
        data = replace(data, whitening=plain_data.whitening)
    if lagged and not _is_misled(data, lagged, plain):
        chosen = lagged
    elif 1 < data.n_channels <= _WIDEST_FOR_SPECTRA:
        chosen = _better_model(data, plain, counted)

    solution = chosen.solution
    if solution.noise_model:
        # Rows are more likely under independent sources than under noisy estimates.
        solution = replace(solution, density=plain.solution.density)
    if counted and chosen.solution is not counted:
        # What speaks against the count holds whichever model is taken.
        solution = replace(
            solution, check=lambda: counted.check() or chosen.solution.check()
        )
    return Solved(chosen.data, solution)
