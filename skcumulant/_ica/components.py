"""Judge the components of a fit, remove them, or pass them on."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.entry import check_background_columns
from .._data.mne_objects import is_baseline_corrected
from .._data.rebuilding import like
from .._data.recordings import Reader, Recordings
from .._data.table import require_real
from .._engine.ranges import explained_range
from .._estimators.streaming import StreamingEstimator
from .._util.arrays import Array
from .._util.parameters import check_integer, is_collection, is_integer
from .._util.threads import Threads
from .assessment.independence import dependence
from .assessment.stability import stability
from .availability import available_unless, why_no_density
from .inputs.affine import AffineMap, through
from .inputs.recordings import Mixtures, centred
from .inputs.to_mne import as_mne_ica
from .state import IcaState

if TYPE_CHECKING:
    import pandas as pd

_UNKNOWNS_OF_A_DENSITY = 8


def chosen_components(components: Any, names: list[str]) -> list[int]:
    """Return the places of components that are given by place, by name or by a mask."""
    listed = list(components) if is_collection(components) else [components]
    are_flags = [isinstance(each, bool | np.bool_) for each in listed]
    if len(listed) == len(names) and all(are_flags):
        return np.flatnonzero(listed).tolist()
    places = []
    for each in listed:
        if is_integer(each) and -len(names) <= each < len(names):
            places.append(int(each) % len(names))
        elif isinstance(each, str) and each in names:
            places.append(names.index(each))
        else:
            raise ValueError(
                f"components must list some of the {len(names)} components, by their "
                f"numbers from 0 or their names, or be a mask of them; got {each!r}."
            )
    return list(dict.fromkeys(places))


class Components(StreamingEstimator):
    """The methods of ``CumulantICA`` that need no more than its results."""

    components_: Array
    mixing_: Array
    mixing_error_: Array
    mean_: Array
    n_samples_seen_: int
    _state: IcaState
    _applies_projectors = True

    def remove(self, X: Any, components: Any) -> Any:
        """Take some components out of the channels, and leave the rest as it is.

        Unlike with ``inverse_transform``, what no component explains is kept too.

        Parameters
        ----------
        X : array-like, mne.io.Raw or mne.Epochs
            Mixtures, in any form that ``transform`` takes.
        components : int, str or sequence
            Their numbers or names, or a mask such as ``to_frame()["kurtosis"] > 50``.

        Returns
        -------
        cleaned : object
            A copy of X in its own container. Of MNE's objects, only the channels of the
            fit change; as in MNE's ``apply``, those get the fit's projectors too.

        Examples
        --------
        >>> import numpy as np
        >>> from skcumulant import CumulantICA
        >>> X = np.random.default_rng(0).laplace(size=(5000, 2)) @ [[1, 1], [0, 1]]
        >>> print(np.linalg.matrix_rank(np.cov(CumulantICA().fit(X).remove(X, [0]).T)))
        1
        """
        check_is_fitted(self)
        chosen = chosen_components(components, list(self.get_feature_names_out()))
        removed = self._back_to_channels(chosen) @ self.components_[chosen]
        sensors = self._state.sensors
        kept = (sensors.projector if sensors else np.eye(len(removed))) - removed
        mixtures = self._read(X, skips_bad_times=False)["X"]
        # Without an offset, what was baseline-corrected stays so.
        mean = 0 * self.mean_ if is_baseline_corrected(X) else self.mean_
        values = self._map(mixtures, AffineMap(kept, mean, mean))
        return like(self._aligned(X), values, self._fitted_names())

    def to_frame(self) -> "pd.DataFrame":
        """Return the figures of each component.

        Returns
        -------
        frame : pandas.DataFrame of shape (n_components, 7)
            ``variance_share`` is the share of the channels' total variance that the
            component explains, with each of MNE's types on its own scale. ``skewness``
            and ``kurtosis`` are each followed by their standard error.
            ``direction_error`` is that of the column of ``mixing_``, in degrees,
            without any bias from noise.
            ``is_gaussian`` marks what the algorithm cannot tell from Gaussian noise.
        """
        import pandas as pd

        check_is_fitted(self)
        findings = self._state.findings
        assert findings
        scales = findings.scales
        lengths = np.linalg.norm(self.mixing_ / scales[:, None], axis=0)
        errors = np.linalg.norm(self.mixing_error_ / scales[:, None], axis=0)
        shapes = ("skewness", "skewness_error", "kurtosis", "kurtosis_error")
        columns = {
            "variance_share": lengths**2 / np.sum(findings.variances / scales**2),
            **{name: getattr(self, f"{name}_") for name in shapes},
            "direction_error": np.degrees(np.arctan2(errors, lengths)),
            "is_gaussian": findings.is_gaussian,
        }
        return pd.DataFrame(columns, index=self.get_feature_names_out(), copy=True)

    def stability(
        self, X: Any, *, n_resamples: int = 10, background: Any = None
    ) -> Array:
        """Measure how well each component is found again in half of the recording.

        X is cut into 32 runs of consecutive rows. Each refit gets 16 of them, and its
        sources are paired one to one with those of this fit.

        Parameters
        ----------
        X : array-like, mne.io.Raw or mne.Epochs
            The mixtures that were fitted. They are held in memory.
        n_resamples : int, default=10
            The number of refits.
        background : array-like, default=None
            That of the fit, if it had one.

        Returns
        -------
        stability : ndarray of shape (n_components,)
            The mean correlation of each source with its partner, from 0 to 1. Below
            0.95, other rows give another component. A fit that noise has biased can be
            perfectly stable.
        """
        check_is_fitted(self)
        count = check_integer("n_resamples", n_resamples, 1)
        state = self._state
        if state.findings and state.findings.has_background and background is None:
            raise ValueError("The fit had a background. Pass it to stability too.")
        mixtures = self._read(X, background)
        threads = Threads(self.n_jobs, self.verbose)
        with explained_range(self._names):
            return stability(
                self.components_, state, mixtures, count, threads, self._check_memory
            )

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean log-likelihood of held-out rows, less a price for complexity.

        With k components, p channels and n rows in the fit, the price is
        ``0.5 * k * (p + 8) * log(n) / n``, so that a search finds the number of
        sources.

        A fit without :meth:`score_samples` returns minus the sum of the squared
        standardised cross-cumulants of its sources, each over the factorial of its
        order. That can choose ``orders``, but not ``n_components``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_epochs, n_features, T)
            Held-out mixtures.
        y : None
            Ignored.

        Returns
        -------
        score : float
            Higher is better.
        """
        check_is_fitted(self)
        mixtures = self._held_out(X)
        findings = self._state.findings
        if findings and findings.density:
            n_rows = self.n_samples_seen_
            n_unknowns = len(self.components_) * (
                len(self.mean_) + _UNKNOWNS_OF_A_DENSITY
            )
            price = 0.5 * n_unknowns * np.log(n_rows) / n_rows
            return float(np.nanmean(self._log_likelihoods(mixtures)) - price)
        policy = self._state.options.nan_policy
        sources = through({"X": mixtures.chunks}, self.components_, {"X": self.mean_})
        with explained_range():
            return -dependence(sources["X"], policy, Threads(self.n_jobs))

    @available_unless(why_no_density)
    def score_samples(self, X: Any) -> Any:
        """Return the log-likelihood of each row.

        The sources are taken as independent, each with the density that the fit has
        learnt, and what they leave of X as Gaussian. On held-out rows, its mean rises
        with ``n_components`` up to the true number, and is level from there. It needs
        a ``fit`` on real data, with more rows than channels.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_epochs, n_features, T)
            Mixtures. Each row counts on its own, also after a fit with ``lags``.

        Returns
        -------
        log_likelihood : ndarray of shape (n_samples,) or (n_epochs, T)
            NaN for a row with a gap; a list for recordings of unequal length. If the
            channels of the fit were dependent, it is a density within their span.

        Examples
        --------
        >>> import numpy as np
        >>> from skcumulant import CumulantICA
        >>> X = np.random.default_rng(0).laplace(size=(20_000, 2))
        >>> ica = CumulantICA().fit(X[:10_000])
        >>> print(ica.score_samples(X[10_000:]).mean().round(1))  # -2 - 2 log 2
        -3.4
        """
        check_is_fitted(self)
        mixtures = self._held_out(X, skips_bad_times=False)
        found = self._log_likelihoods(mixtures)
        if mixtures.lengths is None:
            return found
        return np.split(found, mixtures.lengths.cumsum()[:-1])

    def to_mne(self, info: Any = None) -> Any:
        """Return the separation as a fitted ``mne.preprocessing.ICA``.

        Its plots, ``find_bads_eog``, ``apply`` and ``save`` then work on these sources.
        Under a ``noise_model_``, or with a background and fewer components than
        channels, it has the same topographies, but MNE estimates their sources by least
        squares. After ``reduction="cumulants"``, the Gaussian rest follows as further
        components.

        Parameters
        ----------
        info : mne.Info, default=None
            Only needed after a fit on numbers: that of the recording. X must have held
            its data channels, with or without the bad ones, or those that X's columns
            name, in MNE's own units. Anything else is refused.

        Returns
        -------
        ica : mne.preprocessing.ICA
            With the components in the order of ``components_``.

        Examples
        --------
        >>> import mne
        >>> import numpy as np
        >>> from skcumulant import CumulantICA
        >>> volts = np.random.default_rng(0).laplace(0, 1e-5, size=(3, 5000))
        >>> raw = mne.io.RawArray(volts, mne.create_info(3, 250, "eeg"), verbose=False)
        >>> CumulantICA().fit(raw).to_mne().n_components_
        3
        """
        check_is_fitted(self)
        return as_mne_ica(self, self._state, info)

    def _read(
        self, X: Any, background: Any = None, *, skips_bad_times: bool = True
    ) -> Mixtures:
        """Check the recordings' columns, or record them in a first fit."""
        is_first = not hasattr(self, "_state")
        read = Reader(
            takes_vector=False,
            channels=self._fitted_names(),
            skips_bad_times=skips_bad_times,
        )
        mixtures = {"X": read(self._aligned(X))}
        table = mixtures["X"].chunks.table
        columns = self._match_columns(table, reset=is_first)
        if background is not None:
            read = Reader("background", takes_vector=False, channels=columns.names)
            mixtures["background"] = read(background)
            check_background_columns(mixtures["background"].chunks, columns)
        if not (table.is_complex if is_first else self._state.is_complex):
            for each in mixtures.values():
                remedy = "an estimator that was fitted to a complex X"
                require_real(each.chunks.table, remedy)
        return mixtures

    def _back_to_channels(self, chosen: list[int] | slice) -> Array:
        """Return the map from some of the sources that ``transform`` gives.

        Under noise those are correlated, and what they share must count only once.
        """
        mixing = self.mixing_[:, chosen]
        return mixing @ np.linalg.pinv(self.components_[chosen] @ mixing, 1e-10)

    def _held_out(self, X: Any, *, skips_bad_times: bool = True) -> Recordings:
        """Read mixtures that are to be scored, and centre them as the fit's were."""
        mixtures = self._read(X, skips_bad_times=skips_bad_times)["X"]
        mixtures.chunks.table.check_policy(self._nan_policy(mixtures))
        return centred(mixtures) if self._state.centres_epochs else mixtures

    def _log_likelihoods(self, mixtures: Recordings) -> Any:
        findings = self._state.findings
        assert findings
        assert findings.density
        is_centred = self._state.centres_epochs and mixtures.are_several
        sensors = self._state.sensors
        forward = findings.density.whitening
        whiten = AffineMap(
            forward @ sensors.projector if sensors else forward,
            0 * self.mean_ if is_centred else self.mean_,
            np.zeros(len(forward)),
        )
        compute = partial(findings.density.of_table, whiten, self._nan_policy(mixtures))
        chunks = mixtures.chunks
        return chunks.map(compute, np.empty(chunks.shape[2:]), Threads(self.n_jobs))

    def _nan_policy(self, recordings: Recordings) -> str:
        is_excused = recordings.has_only_marked_gaps
        return "omit" if is_excused else self._state.options.nan_policy

    def _projectors_agree(self, fitted: set[Any], found: set[Any]) -> bool:
        # The fit's own are part of the unmixing, so X need not have them.
        return found <= fitted

    def _map(self, recordings: Recordings, affine: AffineMap) -> Any:
        chunks = recordings.chunks
        shape = (len(affine.matrix), *chunks.shape[2:])
        row = np.empty(shape, affine.dtype(chunks.table))
        compute = partial(affine.apply, self._nan_policy(recordings))
        return recordings.split(chunks.map(compute, row, Threads(self.n_jobs)))
