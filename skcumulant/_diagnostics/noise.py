"""Warn where ICA's models of noise do not fit, or where one is needed."""

from typing import NamedTuple

from .._util.messages import AssumptionWarning, warn


class CumulantFindings(NamedTuple):
    """What a fit by cumulants has shown, and the settings that decide the remedy."""

    n_sources: int
    n_channels: int
    is_explained: bool
    n_glitches: int
    is_counted: bool
    is_noise_set: bool
    has_background: bool


def _warn_of_glitches(found: CumulantFindings) -> None:
    settings = ["noise='auto'"] * found.is_noise_set
    settings += ["n_components to a number"] * found.is_counted
    warn(
        f"{found.n_glitches} of the {found.n_sources} components rest on a few rows, "
        "as glitches do, and may have taken the place of sources. Remove the outliers, "
        f"or set {' and '.join(settings)}: that fit resists them.",
        AssumptionWarning,
    )


def _warn_of_misfit(found: CumulantFindings) -> None:
    cause = "There may be more sources, glitches, or noise that is not Gaussian."
    remedy = "Raise n_components or set it to 'auto'"
    if found.is_counted:
        remedy = "Give the number of sources as n_components"
    if found.is_counted and found.n_sources >= found.n_channels:
        cause = (
            "The likely cause is noise that is not Gaussian, such as that of counts: "
            "each channel's noise is then counted as a source. Sources that depend on "
            "each other do the same."
        )
    if not found.has_background:
        remedy += ", or give a recording of the noise as background"
    harm = "that count may be wrong" if found.is_counted else "mixing_ is biased"
    warn(
        f"{found.n_sources} source(s) and Gaussian noise do not explain the cumulants "
        f"of X, so {harm}. {cause} {remedy}.",
        AssumptionWarning,
    )


def check_cumulant_model(found: CumulantFindings) -> bool:
    """Warn if sources and Gaussian noise do not give the cumulants, and tell if so."""
    if found.n_glitches:
        _warn_of_glitches(found)
    elif not found.is_explained:
        _warn_of_misfit(found)
    elif not found.n_sources:
        warn(
            "No source in X can be told from Gaussian noise, so n_components_ is 0 and "
            "transform gives no columns. Give more rows, if you expect weak sources."
        )
    return bool(found.n_glitches or not found.is_explained)


def warn_of_noise_under_lags(lags: int) -> None:
    """Warn that a fit with lags has followed the noise."""
    warn(
        "X seems to hold noise in the bands where its sources are quiet, and "
        f"lags={lags} has followed that noise. So mixing_ is biased, by more than its "
        "stated error. Leave noise='auto', or set noise='gaussian' if the noise is "
        "white.",
        AssumptionWarning,
    )
