"""Hand a separation to MNE, as its own fitted ICA."""

from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.messages import import_extra


def _picks(info: Any, n_channels: int, names: Array | None) -> list[int]:
    """Return the channels of ``info`` that were the columns of X."""
    if names is not None and set(names) <= set(info["ch_names"]):
        return [info["ch_names"].index(name) for name in names]
    mne = import_extra("mne", "mne")
    kinds = dict.fromkeys(["meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs"], True)
    everything = list(range(info["nchan"]))
    choices = [
        everything,
        mne.pick_types(info, **kinds, ref_meg=False, exclude="bads").tolist(),
        mne.pick_types(info, **kinds, ref_meg=False, exclude=[]).tolist(),
        [at for at in everything if info["ch_names"][at] not in info["bads"]],
    ]
    matches = {tuple(picks) for picks in choices if len(picks) == n_channels}
    if len(matches) != 1:
        raise ValueError(
            f"The fit had {n_channels} channels, and it is not clear which of the "
            f"{info['nchan']} in info those are. Pass mne.pick_info(info, picks), with "
            "the picks that gave X."
        )
    return list(matches.pop())


def _scales_by_type(info: Any, mixing: Array) -> Array:
    """Return each channel's unit, which MNE shares between the channels of a type."""
    types = np.array(info.get_channel_types())
    variances = np.sum(mixing**2, axis=1)
    scales = np.array([np.sqrt(variances[types == own].mean()) for own in types])
    return np.where(scales > 0, scales, 1)


def as_mne_ica(estimator: Any, info: Any, *, is_reduced: bool) -> Any:
    """Return an ICA of MNE with an estimator's mixing matrix and mean.

    MNE scales the channels, turns them to orthonormal axes and unmixes the first of
    those. Its sources are therefore the least-squares ones in the scaled channels. A
    reduction took place in the units of X, and so these must then share one scale.
    """
    mne = import_extra("mne", "mne")
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"info must be an mne.Info, such as raw.info; got {info!r:.60}."
        )
    n_channels, n_sources = estimator.mixing_.shape
    if np.iscomplexobj(estimator.mixing_) or not 2 <= n_sources <= n_channels:
        raise ValueError(
            "An ICA of MNE holds real sources, from two to as many as there are "
            f"channels; this fit has {n_sources} in {n_channels} channels."
        )
    names = getattr(estimator, "feature_names_in_", None)
    picks = np.array(_picks(info, n_channels, names))
    # MNE reads a recording's channels in the recording's order.
    order = picks.argsort()
    info = mne.pick_info(info, picks[order], verbose=False)
    mixing = estimator.mixing_[order]
    scales = _scales_by_type(info, mixing)[:, None]
    if is_reduced:
        scales = np.full_like(scales, scales.max())
    axes, lengths, turn = np.linalg.svd(mixing / scales)

    ica = mne.preprocessing.ICA(n_sources, method="infomax", verbose=False)
    ica.info = info
    ica.ch_names = info["ch_names"]
    ica.current_fit = "raw"
    ica.n_components_ = n_sources
    ica.n_samples_ = estimator.n_samples_seen_
    ica.n_iter_ = estimator.n_iter_
    ica.reject_ = None
    ica.pre_whitener_ = scales
    ica.pca_mean_ = estimator.mean_[order] / scales[:, 0]
    ica.pca_components_ = axes.T
    ica.pca_explained_variance_ = np.pad(lengths**2, (0, n_channels - n_sources))
    ica.mixing_matrix_ = lengths[:, None] * turn
    ica.unmixing_matrix_ = turn.T / lengths
    # MNE has no public way to name the components of an ICA that it did not fit.
    ica._ica_names = [f"ICA{at:03d}" for at in range(n_sources)]
    return ica
