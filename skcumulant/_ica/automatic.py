"""``noise="auto"``: fit without a model of noise, and with one if that could be better.

``noisy/harm.py`` tells cheaply whether one could, and ``noisy/choice.py`` has the rule.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._util.arrays import Array
from .jade.weighted import normalised
from .noisy import choice, harm
from .noisy.bands import FEWEST_BANDS, Bands
from .noisy.choice import Directions
from .solution import Solution
from .solvers import by_cumulants, fit_bands, lags_follow_noise
from .whitening.principal_axes import Whitening
from .whitening.white_data import WhiteData
from .whitening.white_rows import WhiteRows

Data = TypeVar("Data", bound=WhiteData)
Solver = Callable[[Data], Solution]
# The most channels in which each model is tried. There it takes some seconds.
_WIDEST_FOR_SPECTRA = 128
_WIDEST_FOR_CUMULANTS = 40
# A fit with lags that lies so many standard errors from one without has been misled.
_MISLED = 6
# Glitches that hold this share of a principal component have misled the reduction.
_GLITCHES_SHARE = 0.2


class Solved(NamedTuple, Generic[Data]):
    """A solution, and the white data that it refers to."""

    data: Data
    solution: Solution

    def directions(self, common: WhiteData) -> Directions:
        """Return the mixing in other white channels."""
        change = common.whitening.map_from(self.data.whitening)
        influences = self.solution.influences
        return Directions.from_mixing(
            change @ self.solution.mixing,
            None if influences is None else change @ influences,
        )

    def in_channels_of(self, other: Data) -> "Solved[Data]":
        """Return a model of noise in another whitening of the same channels."""
        old, new = self.data.whitening, other.whitening
        solution = self.solution
        assert solution.influences is not None
        unmixing = solution.unmixing @ old.map_from(new)
        lengths = np.linalg.norm(unmixing, axis=1)
        change = new.map_from(old)
        solution = replace(
            solution,
            unmixing=unmixing / lengths[:, None],
            mixing=change @ solution.mixing * lengths,
            influences=change @ solution.influences * lengths,
        )
        return Solved(other, solution)


def _with_other_directions(data: WhiteData, plain: Solved[Data]) -> Array:
    """Return the plain unmixing of the white data, and rows for all that it leaves."""
    unmixing = plain.solution.unmixing @ plain.data.whitening.map_from(data.whitening)
    others = np.linalg.qr(unmixing.conj().T, "complete").Q[:, len(unmixing) :]
    return np.vstack([normalised(unmixing), others.conj().T])


def _by_spectra(
    data: Data, plain: Solved[Data], bands: Bands, furthest: float
) -> Solved[Data] | None:
    """Return the fit that the spectra speak for, or None if they cannot tell."""
    reference = plain.directions(data)
    n_sources = reference.columns.shape[1]
    in_sources = bands.mapped(_with_other_directions(data, plain))
    turns, is_distinct = harm.turns_by_spectra(in_sources, n_sources)
    if is_distinct.mean() <= 0.5 or turns.distance > furthest:
        return None
    if turns.evidence < choice.EVIDENCE_FOR_SPECTRA:
        return plain
    noisy = Solved(data, fit_bands(data, bands, n_sources, [reference.columns]))
    spectra = noisy.directions(data)
    if turns.distance < choice.SMALL_TURN and spectra.distance(reference) > turns.reach:
        return plain
    return noisy if choice.prefers_spectra(spectra, reference, furthest) else plain


def _better_model(
    data: Data, plain: Solved[Data], counted: Solution | None
) -> Solved[Data]:
    """Ask the spectra first. The cumulants check their model, or stand in for them."""
    reference = plain.directions(data)
    furthest = choice.furthest_turn(reference, noise_ceiling=1)
    by_spectra = None
    if isinstance(data, WhiteRows):
        runs = data.runs()
        directions = _with_other_directions(data, plain) @ data.whitening.forward
        values = directions @ runs.centred
        has_spectra = not data.lacks_spectra and harm.has_colour(values)
        bands = data.bands if has_spectra else None
        if bands and len(bands.sizes) >= FEWEST_BANDS:
            furthest = choice.furthest_turn(reference, bands.noise_ceiling)
            by_spectra = _by_spectra(data, plain, bands, furthest)
        if by_spectra is plain:
            return plain
        turns = harm.turns_by_cumulants(values, reference.columns.shape[1], runs)
        is_turned = turns.evidence > choice.EVIDENCE_FOR_CUMULANTS
        if not (by_spectra or (is_turned and turns.distance < furthest)):
            return plain
        furthest = min(furthest, turns.reach)
    if counted is None and data.n_channels > _WIDEST_FOR_CUMULANTS:
        return by_spectra or plain
    noisy = Solved(data, counted or by_cumulants(data, reference.columns))
    cumulants = noisy.directions(data)
    spectra = by_spectra.directions(data) if by_spectra else None
    is_better = choice.prefers_cumulants(cumulants, spectra, reference, furthest)
    if is_better and noisy.solution.is_sound:
        return noisy
    if spectra and choice.contradicts(cumulants, spectra, reference):
        return plain
    return by_spectra or plain


def _without_glitches(
    data: Data, plain: Solved[Data], counted: Solution | None, solve: Solver[Data]
) -> Solved[Data]:
    """Choose a model by the other rows, since glitches would rule the cumulants."""
    found = plain.solution
    if not (isinstance(data, WhiteRows) and len(found.glitch_rows)):
        return _better_model(data, plain, counted)
    assert found.are_glitches
    clean = data.without(found.are_glitches)
    if clean is None:
        return plain
    if _have_ruled_reduction(plain.data.whitening, clean.whitening):
        all_directions = clean.state.whitening(clean.settings, clean.sensors)
        again = choose_model(replace(clean, whitening=all_directions), solve)
        rows = np.union1d(found.glitch_rows, again.solution.glitch_rows)
        return Solved(again.data, replace(again.solution, glitch_rows=rows))
    better = _better_model(clean, plain, None)
    return plain if better is plain else better.in_channels_of(data)


def _have_ruled_reduction(with_glitches: Whitening, without: Whitening) -> bool:
    """Tell whether glitches hold much of the variance of a direction that was kept."""
    deviations_left = np.linalg.svdvals(with_glitches.map_from(without))
    largest_share = 1 - deviations_left.min() ** 2
    return with_glitches.is_reduced and bool(largest_share > _GLITCHES_SHARE)


def _is_misled(data: Data, lagged: Solved[Data], plain: Solved[Data]) -> bool:
    """Tell whether a fit with lags has followed the noise."""
    reference = plain.directions(data)
    is_far = lagged.directions(data).distance(reference) > _MISLED * reference.error
    return is_far or lags_follow_noise(lagged.data, lagged.solution.unmixing)


def choose_model(data: Data, solve: Solver[Data]) -> Solved[Data]:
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
        chosen = _without_glitches(data, plain, counted, solve)

    solution = chosen.solution
    if solution.noise_model and not solution.density:
        # Rows are more likely under independent sources than under noisy estimates.
        found = plain.solution
        solution = replace(
            solution, density=found.density, glitch_rows=found.glitch_rows
        )
    if counted and chosen.solution is not counted:
        # What speaks against the count holds whichever model is taken.
        solution = replace(
            solution, check=lambda: counted.check() or chosen.solution.check()
        )
    return Solved(chosen.data, solution)
