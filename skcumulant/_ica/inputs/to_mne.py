"""Hand a separation to MNE, as its own fitted ICA, or refuse if that would be wrong."""

from typing import Any, NamedTuple

import numpy as np

from ..._data.mne_objects import data_picks
from ..._util.arrays import Array
from ..._util.messages import import_extra
from ..state import IcaState
from .sensors import projected_vectors, scales_by_type

# No recording has a larger standard deviation, in MNE's units: V, T and T/m.
_LARGEST = {"mag": 1e-6, "grad": 1e-4} | dict.fromkeys(
    ["eeg", "seeg", "ecog", "dbs"], 0.1
)
_REMEDY = "Fit on the Raw or Epochs itself, and call to_mne() without an argument."


def _picks(info: Any, n_channels: int, names: Array | None) -> list[int]:
    """Return the channels of ``info`` that were the columns of X."""
    if names is not None and set(names) <= set(info["ch_names"]):
        return [info["ch_names"].index(name) for name in names]
    mne = import_extra("mne", "mne")
    everything = list(range(info["nchan"]))
    references = mne.pick_types(info, ref_meg=True, exclude=[]).tolist()
    lists = everything, data_picks(info, []), sorted(data_picks(info, []) + references)
    good = [
        [at for at in each if info["ch_names"][at] not in info["bads"]]
        for each in lists
    ]
    matches = {tuple(picks) for picks in (*lists, *good) if len(picks) == n_channels}
    if len(matches) != 1:
        raise ValueError(
            f"The fit had {n_channels} channels, and it is not clear which of the "
            f"{info['nchan']} in info those are. Pass mne.pick_info(info, picks), with "
            f"the picks that gave X. Or: {_REMEDY}"
        )
    return list(matches.pop())


def _require_data_channels(info: Any) -> None:
    """Refuse channels that ``apply`` must not change. MNE unmixes those of the eyes."""
    types = info.get_channel_types()
    allowed = {*data_picks(info, []), *np.flatnonzero(np.equal(types, "eog"))}
    others = [
        f"{name} ({types[at]})"
        for at, name in enumerate(info["ch_names"])
        if at not in allowed
    ]
    if others:
        raise ValueError(
            f"The fit has unmixed {', '.join(others)!s:.200}, which are no data "
            f"channels: apply would change them, and erase any events. {_REMEDY}"
        )


def _require_own_units(info: Any, mean: Array, variances: Array) -> None:
    """Refuse a fit on numbers that cannot be those of the recording."""
    if np.allclose(variances, 1, atol=1e-2) and np.allclose(mean, 0, atol=1e-4):
        raise ValueError(
            "The fit was on standardised channels, so it does not hold for the "
            f"recording in its own units. {_REMEDY}"
        )
    types = info.get_channel_types()
    for kind in sorted(_LARGEST.keys() & types):
        size = np.sqrt(np.median(variances[np.equal(types, kind)]))
        if size > _LARGEST[kind]:
            raise ValueError(
                f"In the fit, the channels of the type {kind} varied by {size:.2g}, "
                "which is no signal in MNE's units (V, T and T/m). to_data_frame, for "
                f"one, gives others. {_REMEDY}"
            )


class _Model(NamedTuple):
    """A separation, with its channels in the order of ``info``."""

    info: Any
    mixing: Array
    mean: Array
    scales: Array
    #: A square root of the covariance, if that is known.
    root: Array | None


def _with_given_info(estimator: Any, state: IcaState, info: Any) -> _Model:
    mne = import_extra("mne", "mne")
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"After a fit on numbers, info must be an mne.Info, such as raw.info; got "
            f"{info!r:.60}. Or: {_REMEDY}"
        )
    findings = state.findings
    assert findings
    n_channels, n_sources = estimator.mixing_.shape
    names = getattr(estimator, "feature_names_in_", None)
    picks = np.array(_picks(info, n_channels, names))
    # MNE reads a recording's channels in the recording's order.
    order = picks.argsort()
    info = mne.pick_info(info, picks[order], verbose=False)
    mixing = estimator.mixing_[order]
    mean = estimator.mean_[order]
    root = None if findings.root is None else findings.root[order]
    variances = np.sum((mixing if root is None else root) ** 2, axis=1)
    _require_data_channels(info)
    if not state.sensors:
        _require_own_units(info, mean, variances)
    if not state.sensors or not state.sensors.n_projected:
        _drop_projectors_that_x_lacked(info, np.c_[mean, mixing], variances)
    scales = scales_by_type(info.get_channel_types(), mean, variances)
    if state.sensors:
        scales = findings.scales[order]
    elif _was_reduced_by_variance(state) and n_sources < n_channels:
        # The reduction took place in the units of X, which must then share one scale.
        scales = np.full_like(scales, scales.max())
    return _Model(info, mixing, mean, scales, root)


def _drop_projectors_that_x_lacked(info: Any, columns: Array, variances: Array) -> None:
    """Keep MNE from projecting, unless that leaves the fitted data as it is."""
    vectors = projected_vectors(info)
    change = np.abs(vectors @ (vectors.T @ columns)).max(axis=1)
    if (change > 1e-5 * np.sqrt(variances)).any():
        info["projs"].clear()


def _was_reduced_by_variance(state: IcaState) -> bool:
    assert state.findings
    settings = state.options
    is_by_variance = settings.reduction == "variance" and not state.findings.noise_model
    return is_by_variance and settings.n_components is not None


def _completed(model: _Model) -> Array:
    """Add to the mixing the principal axes of what its sources leave."""
    assert model.root is not None
    root = model.root / model.scales[:, None]
    white = np.linalg.lstsq(root, model.mixing / model.scales[:, None])[0]
    rest = np.linalg.qr(white, mode="complete").Q[:, white.shape[1] :]
    axes, lengths, _ = np.linalg.svd(root @ rest, full_matrices=False)
    return np.hstack([model.mixing, model.scales[:, None] * axes * lengths])


def _principal_axes(model: _Model, axes: Array, lengths: Array) -> tuple[Array, Array]:
    """Turn the axes beyond the sources to principal ones, and give all variances."""
    n_sources = len(lengths)
    rest = axes[:, n_sources:]
    if model.root is None:
        # Of unknown axes, no share of the variance may drop any.
        return axes, np.pad(lengths**2, (0, rest.shape[1]), "maximum")
    root = model.root / model.scales[:, None]
    turn = np.linalg.svd(rest.T @ root).U
    axes = np.hstack([axes[:, :n_sources], rest @ turn])
    return axes, np.sum((axes.T @ root) ** 2, axis=1)


def as_mne_ica(estimator: Any, state: IcaState, info: Any) -> Any:
    """Return an ICA of MNE with an estimator's mixing matrix and mean.

    MNE scales the channels, turns them to orthonormal axes and unmixes the first of
    those. Its sources are therefore the least-squares ones in the scaled channels.
    """
    mne = import_extra("mne", "mne")
    findings = state.findings
    assert findings
    if np.iscomplexobj(estimator.mixing_):
        raise ValueError(
            "An ICA of MNE holds real sources; those of this fit are complex."
        )
    if info is None and state.sensors:
        own = estimator.mixing_, estimator.mean_, findings.scales, findings.root
        model = _Model(state.sensors.info(), *own)
    else:
        model = _with_given_info(estimator, state, info)
    mixing = model.mixing
    if state.options.reduction == "cumulants" and 0 < mixing.shape[1] < len(mixing):
        # Least squares would drown weak sources in the Gaussian rest.
        mixing = _completed(model)
    n_channels, n_sources = mixing.shape
    if not 2 <= n_sources <= n_channels:
        raise ValueError(
            "An ICA of MNE holds real sources, from two to as many as there are "
            f"channels; this fit has {n_sources} in {n_channels} channels."
        )
    axes, lengths, turn = np.linalg.svd(mixing / model.scales[:, None])
    axes, variances = _principal_axes(model, axes, lengths)

    ica = mne.preprocessing.ICA(n_sources, method="infomax", verbose=False)
    ica.info = model.info
    ica.ch_names = model.info["ch_names"]
    ica.current_fit = "epochs" if state.sensors and not state.sensors.is_raw else "raw"
    ica.n_components_ = n_sources
    ica.n_samples_ = estimator.n_samples_seen_
    ica.n_iter_ = estimator.n_iter_
    ica.reject_ = None
    ica.pre_whitener_ = model.scales[:, None]
    ica.pca_mean_ = model.mean / model.scales
    ica.pca_components_ = axes.T
    ica.pca_explained_variance_ = variances
    ica.mixing_matrix_ = lengths[:, None] * turn
    ica.unmixing_matrix_ = turn.T / lengths
    # MNE has no public way to name the components of an ICA that it did not fit.
    ica._ica_names = [f"ICA{at:03d}" for at in range(n_sources)]
    return ica
