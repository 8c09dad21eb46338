"""Compare how MNE's recordings were taken and prepared with what a fit has seen."""

from collections.abc import Callable, Sequence
from math import isclose
from typing import Any

from .._data.acquisition import BY_PROJECTOR, Acquisition
from .._util.messages import warn
from .._util.parameters import check_positive

#: Tells whether a fit's projectors, and those of a later recording, go together.
ProjectorRule = Callable[[set[tuple[str, int]], set[tuple[str, int]]], bool]

_DEFAULT_RATE = 1.0
# Files hold the rate in single precision, and people write 600.615 for 600.61499.
_RATE_TOLERANCE = 1e-5


def _is_same_rate(first: float, second: float) -> bool:
    return isclose(first, second, rel_tol=_RATE_TOLERANCE)


def require_one_rate(recordings: Sequence[Acquisition]) -> None:
    """Refuse rates that differ."""
    rates = [each.rate for each in recordings]
    if not _is_same_rate(min(rates), max(rates)):
        raise ValueError(
            "The recordings, with any that were fitted before, have the sampling rates "
            f"{min(rates):g} and {max(rates):g} Hz. Bring them to one with MNE's "
            "resample."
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
    """Refuse channels that the fit had, and that are bad now."""
    if bads := sorted({name for each in found for name in each.bads}):
        raise ValueError(
            f"X marks {bads!s:.200} as bad, but the fit needs them. Repair them with "
            "X.interpolate_bads(), or fit anew with them marked."
        )


def _has_fitted_reference(
    fitted: Sequence[Acquisition], new: Acquisition, *, applies_projectors: bool
) -> bool:
    if applies_projectors and fitted[0].reference == BY_PROJECTOR:
        # Taking the average undoes any other reference.
        return True
    references = {each.reference.partition(",")[0] for each in fitted}
    # A fit of format 5 or older may not know its own.
    return "" in references or new.reference.partition(",")[0] in references


def _changes(
    fitted: Sequence[Acquisition],
    new: Acquisition,
    go_together: ProjectorRule,
    *,
    applies_projectors: bool,
) -> list[str]:
    """List what no recording of the fit had."""
    first = fitted[0]
    changes = []
    if not _has_fitted_reference(fitted, new, applies_projectors=applies_projectors):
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
    *,
    applies_projectors: bool,
) -> None:
    """Refuse another reference, compensation grade or projector than the fit's."""
    for each in found if fitted else ():
        changes = _changes(
            fitted, each, go_together, applies_projectors=applies_projectors
        )
        if changes:
            raise ValueError(
                f"X has {'; and '.join(changes)}. So its channels do not mean what "
                "the fit's did. Prepare all recordings alike, or fit anew on X."
            )
