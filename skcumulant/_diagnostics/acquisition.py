"""Compare how MNE's recordings were taken and prepared with what a fit has seen."""

from collections.abc import Callable, Sequence
from math import isclose
from typing import Any

from .._data.acquisition import Acquisition
from .._data.mne_objects import is_baseline_corrected
from .._util.messages import AssumptionWarning, warn
from .._util.parameters import check_positive

#: Tells whether a fit's projectors, and those of a later recording, go together.
ProjectorRule = Callable[[set[tuple[str, int]], set[tuple[str, int]]], bool]

_DEFAULT_RATE = 1.0
# Files hold the rate in single precision, and people write 600.615 for 600.61499.
_RATE_TOLERANCE = 1e-5


def _is_same_rate(first: float, second: float) -> bool:
    return isclose(first, second, rel_tol=_RATE_TOLERANCE)


def differing_rates(recordings: Sequence[Acquisition]) -> str | None:
    """Say which rates differ, if any do."""
    rates = [each.rate for each in recordings]
    if not rates or _is_same_rate(min(rates), max(rates)):
        return None
    return (
        f"The recordings, with any that were fitted before, have the sampling rates "
        f"{min(rates):g} and {max(rates):g} Hz. Bring them to one with MNE's resample."
    )


def sampling_rate(fs: Any, fitted: Sequence[Acquisition]) -> float:
    """Return the parameter ``fs``, or at its default the rate of the recordings."""
    fs = check_positive("fs", fs)
    if fitted and fs == _DEFAULT_RATE:
        return fitted[0].rate
    check_rate(fs, fitted)
    return fs


def check_rate(fs: float, found: Sequence[Acquisition]) -> None:
    """Refuse recordings whose rate is not that of a spectrum."""
    if not found or _is_same_rate(fs, found[0].rate):
        return
    rate = found[0].rate
    if fs != _DEFAULT_RATE:
        raise ValueError(
            f"fs={fs:g} contradicts X, which was sampled at {rate:g} Hz. Leave fs out, "
            f"or use X.resample({fs:g})."
        )
    warn(
        f"X was sampled at {rate:g} Hz, but the fit began without a rate, so its "
        f"frequencies are in cycles per sample. For Hz, fit anew with fs={rate:g}."
    )


def check_bad_channels(found: Sequence[Acquisition]) -> None:
    """Warn of channels that are read because the fit had them, though they are bad."""
    if bads := sorted({name for each in found for name in each.bads}):
        warn(
            f"X marks {bads!s:.200} as bad, but the fit had them, so they are read "
            "like the good channels and spoil the result. Repair them with "
            "X.interpolate_bads(), or fit anew with them marked.",
            AssumptionWarning,
        )


def _changes(
    fitted: Sequence[Acquisition], new: Acquisition, go_together: ProjectorRule
) -> list[str]:
    """List what no recording of the fit had."""
    first = fitted[0]
    changes = []
    if new.reference not in {each.reference for each in fitted}:
        changes.append(f"{new.reference}, where the fit had {first.reference}")
    if new.compensation_grade not in {each.compensation_grade for each in fitted}:
        changes.append(
            f"the compensation grade {new.compensation_grade}, where the fit had "
            f"{first.compensation_grade}"
        )
    own = set(new.projectors)
    if not any(go_together(set(each.projectors), own) for each in fitted):
        names = [name for name, _ in new.projectors]
        changes.append(f"other active projectors than the fit had: {names!s:.200}")
    return changes


def check_preparation(
    fitted: Sequence[Acquisition],
    found: Sequence[Acquisition],
    go_together: ProjectorRule,
) -> None:
    """Warn of another reference, compensation grade or projector than the fit's."""
    for each in found if fitted else ():
        if changes := _changes(fitted, each, go_together):
            warn(
                f"X has {'; and '.join(changes)}. So its channels do not mean what "
                "the fit's did. Prepare all recordings alike, or fit anew on X.",
                AssumptionWarning,
            )
            return


def check_baseline(X: Any) -> None:
    """Warn that taking components out of baseline-corrected data shifts it."""
    if is_baseline_corrected(X):
        warn(
            "X was baseline-corrected, and removing components can give it an offset "
            "again. Call apply_baseline on the result, and make the epochs with "
            "baseline=None.",
            AssumptionWarning,
        )
