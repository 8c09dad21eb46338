"""The numbers in MNE's recordings: their data channels, less what is marked as bad."""

import sys
from typing import Any

import numpy as np

from .._util.arrays import Array
from .containers import is_instance

_DATA_KINDS = ("meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs")


def is_raw(X: Any) -> bool:
    """Tell whether this is one continuous recording of MNE."""
    return is_instance(X, "mne.io", "BaseRaw")


def is_epochs(X: Any) -> bool:
    """Tell whether this is an ``Epochs`` of MNE."""
    return is_instance(X, "mne", "BaseEpochs")


def is_mne(X: Any) -> bool:
    """Tell whether this is any of MNE's containers of signals."""
    return is_raw(X) or is_epochs(X) or is_instance(X, "mne", "Evoked")


def data_picks(info: Any, exclude: Any = "bads") -> list[int]:
    """Return the channels that measure the subject: no triggers, no references."""
    kinds = dict.fromkeys(_DATA_KINDS, True)
    picks = sys.modules["mne"].pick_types(info, **kinds, ref_meg=False, exclude=exclude)
    return picks.tolist()


def channels_to_read(X: Any, name: str, fitted: list[str] | None) -> list[str]:
    """Return the channels of a fit, if there was one, or else the good data ones."""
    if fitted is None:
        names = [X.ch_names[at] for at in data_picks(X.info)]
        if not names:
            raise ValueError(
                f"{name} has no good data channel, such as one of EEG or MEG. Set the "
                f"types with {name}.set_channel_types, or pass the numbers."
            )
        return names
    if lacking := [each for each in fitted if each not in X.ch_names]:
        raise ValueError(
            f"{name} lacks the channels {lacking!s:.200}, which the fit had. Keep "
            "them, or fit without them."
        )
    return fitted


def values_of(X: Any, channels: list[str]) -> Array:
    """Return (channels, times), or for ``Epochs`` (epochs, channels, times)."""
    picks = [X.ch_names.index(each) for each in channels]
    if is_raw(X) or is_epochs(X):
        return X.get_data(picks, verbose=False)
    return X.get_data(picks)


def good_times(X: Any) -> Array | None:
    """Tell which samples of a ``Raw`` no annotation calls bad; None if all are good."""
    if not (is_raw(X) and len(X.annotations)):
        return None
    # MNE marks them in the values, and so alone decides which samples those are.
    marked = X.get_data([0], reject_by_annotation="NaN", verbose=False)[0]
    is_good = ~np.isnan(marked) | np.isnan(X.get_data([0], verbose=False)[0])
    return None if is_good.all() else is_good


def good_stretches(values: Array, is_good: Array | None) -> list[Array]:
    """Cut (channels, times) into the stretches between the bad samples."""
    if is_good is None:
        return [values]
    edges = np.flatnonzero(np.diff(np.r_[False, is_good, False]))
    stretches = [values[:, start:stop] for start, stop in edges.reshape(-1, 2)]
    return stretches or [values[:, :0]]
