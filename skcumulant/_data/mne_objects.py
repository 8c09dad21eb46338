"""The numbers in MNE's recordings: their data channels, less what is marked as bad."""

import sys
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.cuts import Cuts
from .containers import is_instance

_DATA_KINDS = ("meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs")
# How the descriptions of annotations start. MNE marks a join as an edge, and EEGLAB as
# a boundary.
_BAD = ("BAD",)
_INTERRUPTIONS = (*_BAD, "EDGE", "BOUNDARY")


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


def _sample_ranges(raw: Any, prefixes: tuple[str, ...]) -> Array:
    """Return the first sample and the end of some annotations, as (annotations, 2)."""
    notes = raw.annotations
    texts = np.char.upper(notes.description.tolist())
    is_wanted = [text.startswith(prefixes) for text in texts]
    # EEGLAB's lie between two samples, and their duration is that of what was cut out.
    is_boundary = np.char.startswith(texts, "BOUNDARY")
    onsets = notes.onset - raw.first_time + is_boundary / 4 / raw.info["sfreq"]
    times = np.column_stack([onsets, onsets + notes.duration * ~is_boundary])
    samples = raw.time_as_index(times[is_wanted].ravel(), use_rounding=True)
    return samples.clip(0, raw.n_times).reshape(-1, 2)


def good_stretches(X: Any) -> Cuts | None:
    """Return the stretches of a ``Raw`` between its joins and bad annotations.

    None stands for the whole recording.
    """
    if not (is_raw(X) and len(X.annotations)):
        return None
    edges = np.union1d([0, X.n_times], _sample_ranges(X, _INTERRUPTIONS))
    if len(edges) == 2 and not np.diff(_sample_ranges(X, _BAD)).any():
        return None
    stretches = Cuts.between(edges)
    starts, stops = np.sort(_sample_ranges(X, _BAD), axis=0).T
    n_begun = starts.searchsorted(stretches.starts, "right")
    n_ended = stops.searchsorted(stretches.starts, "right")
    return stretches.take(np.flatnonzero(n_begun == n_ended))


def is_baseline_corrected(X: Any) -> bool:
    """Tell whether X, or any element of a list, has had a baseline subtracted."""
    if isinstance(X, list | tuple):
        return any(map(is_baseline_corrected, filter(is_mne, X)))
    return is_mne(X) and getattr(X, "baseline", None) is not None
