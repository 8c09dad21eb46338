"""The ICA estimator."""

from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.mne_objects import is_mne
from .._data.recordings import Reader
from .._data.time_order import check_not_shuffled
from .._diagnostics.axes import check_epoch_axes
from .._estimators.output import Transformer
from .._util.arrays import Array
from .._util.parameters import Columns
from .._util.threads import Threads
from .availability import available_unless, why_no_stream
from .components import Components
from .inputs.affine import AffineMap
from .inputs.fills import find_fills
from .inputs.recordings import IcaInput, Mixtures, with_gaps
from .inputs.sensors import Sensors
from .separation import Separated, separate
from .settings import Settings
from .solvers import solve_rows, solve_tensors
from .state import IcaState
from .whitening.first_pass import white_recordings, white_stream
from .whitening.tensors import TensorState
from .whitening.white_rows import WhiteRows


class CumulantICA(Transformer, Components):
    """Independent component analysis: recover sources from their linear mixtures.

    X has a row for each sample, or holds epochs of T samples each, or is a list of
    recordings (n_features, T) that differ in length. Of MNE's ``Raw`` and ``Epochs``
    it takes what MNE's own ICA takes: the good data channels, without bad stretches,
    after any active projectors, and with each type of channel on its own scale.

    The sources have unit variance, and come from the most to the least non-Gaussian.
    Each has the sign (or phase) that makes its largest weight in ``mixing_``, relative
    to the channels' standard deviations, positive.

    Parameters
    ----------
    n_components : int, float or "auto", default=None
        The number of sources; by default the rank of X. With fewer, the directions of
        largest variance are kept (with a background, those least covered by it). A
        number between 0 and 1 is the share of the variance to keep, as in PCA. A
        model of noise uses all directions, and by cumulants finds more sources than
        channels. ``"auto"`` counts the non-Gaussian sources.
    orders : tuple of int, default=(3, 4)
        The orders of the cumulants to use: 3, 4 or both. ``"adaptive"`` uses them only
        for its start, and to sort the sources.
    algorithm : {"auto", "adaptive", "weighted", "jade"}, default="auto"
        ``"jade"`` whitens and then jointly diagonalises slices of the cumulant tensors;
        with ``orders=(4,)`` it is classical JADE [1]_. ``"weighted"`` goes on from
        there, and weights each cross-cumulant by its precision. ``"adaptive"``
        maximises a likelihood, with a density fitted to each source, and resists
        glitches. ``"auto"`` takes that one, but ``"weighted"`` if there is a
        background. Complex data gets JADE.
    lags : int, default=0
        If positive, ``"adaptive"`` also uses how each source depends on so many of its
        earlier samples, within an epoch, unless noise misleads that. Under a model of
        noise, it sets the resolution of the spectra: ``4 * lags`` bands. The rows must
        be in the order of time.
    max_iter : int, default=100
        The most sweeps: of the joint diagonalisation, of five adaptive steps each, of
        twenty steps by cumulants, or of two by spectra.
    tol : float, default=1e-8
        JADE has converged when no pair of sources would turn by more radians than this.
        ``"adaptive"`` and the model of noise have rules of their own, and warn if this
        is set.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    verbose : bool, default=False
        Whether to show the progress of each pass over the data.
    noise : {"auto", None, "gaussian"}, default="auto"
        With ``"gaussian"``, X is a mixture plus Gaussian noise of any covariance. The
        mixing then comes from the cumulants of ``orders``, which such noise does not
        change; or with ``lags`` from the sources' spectra, if the noise is white.
        ``"auto"`` takes one of those models if noise has biased the plain fit, but none
        beside a named ``algorithm`` or a background. Under a model, ``transform`` gives
        the best linear estimate of each source, which still holds noise and some of the
        other sources.
    center : {"auto", "all", "epoch"}, default="auto"
        With ``"epoch"``, each epoch's own mean is removed while fitting. ``"auto"``
        does so if those means hold much of the variance. ``transform`` always subtracts
        ``mean_``, and so keeps the epochs' offsets.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, a row that lacks a channel is left out of the fit, and has NaN
        as its sources. No lag reaches across it.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the trial directions under ``noise`` or ``reduction="cumulants"``, and the
        halves of :meth:`stability`.
    max_memory : float, default=None
        A fit whose tensors are planned to need more MiB than this is refused. By
        default the limit is the machine's memory.
    reduction : {"variance", "cumulants"}, default="variance"
        Which directions ``n_components`` keeps: those of largest variance, or the least
        Gaussian ones, however weak. The latter are found without a tensor, so that
        ``noise`` and ``"auto"`` work on hundreds of channels too.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The unmixing matrix: the sources are ``(X - mean_) @ components_.T``. With a
        background, it is their noise-free part that has unit variance.
    mixing_ : ndarray of shape (n_features, n_components)
        The map from the sources back to the centred data.
    mixing_error_ : ndarray of shape (n_features, n_components)
        The standard error of each entry of ``mixing_``, for a column whose length is
        held fixed. It holds for the components that are stable; see :meth:`stability`.
        It leaves out the bias from noise. It is NaN for complex data, and after
        ``partial_fit`` with JADE.
    noise_model_ : {None, "cumulants", "spectra"}
        The model of noise that ``mixing_`` rests on, if any.
    n_components_ : int
        The number of sources. With ``"auto"`` it may be 0.
    mean_ : ndarray of shape (n_features,)
        The sample mean.
    whitening_ : ndarray of shape (n_components, n_features)
        The map to white data, before the separation. Under a model it has as many
        rows as X has independent channels.
    skewness_, kurtosis_ : ndarray of shape (n_components,)
        Each source's standardised third and fourth cumulant; zero for a Gaussian. If
        complex, the modulus of C3(s, s*, s), and C4(s, s*, s, s*).
    skewness_error_, kurtosis_error_ : ndarray of shape (n_components,)
        Their standard errors, from the jackknife over runs of rows, at the fitted
        unmixing. They need another pass, and so are NaN after ``partial_fit``. Like
        ``mixing_error_``, they do not hold for a source that changes more slowly than a
        32nd of the recording lasts, or for rows that are sorted.
    n_iter_ : int
        The sweeps that were taken.
    n_glitches_ : int
        The rows that ``"adaptive"`` set aside while fitting, because they are more
        likely glitches than mixtures of the sources, or were filled in by a recorder.
        The other algorithms keep all.
    glitch_rows_ : ndarray of shape (n_glitches,)
        Their positions in X, with several recordings counted end to end.
    n_samples_seen_ : int
        The rows seen; for epochs, their times in total.
    n_features_in_ : int
        The number of channels.
    feature_names_in_ : ndarray of shape (n_features,)
        The channels' names, if X had strings as names.

    References
    ----------
    .. [1] J.-F. Cardoso and A. Souloumiac, "Blind beamforming for non-Gaussian
       signals", IEE Proceedings F 140(6), 1993.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import CumulantICA
    >>> rng = np.random.default_rng(0)
    >>> S = np.column_stack([rng.exponential(size=20_000), rng.uniform(size=20_000)])
    >>> found = CumulantICA().fit_transform(S @ [[1.0, 0.5], [2.0, 3.0]])
    >>> np.corrcoef(found.T, S.T).diagonal(2).round(3)
    array([1., 1.])
    """

    glitch_rows_: Array
    noise_model_: str | None

    _fitted_by = "components_"
    _keeps_epochs = True

    def __init__(
        self,
        n_components: float | str | None = None,
        *,
        orders: Any = (3, 4),
        algorithm: str = "auto",
        lags: int = 0,
        max_iter: int = 100,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        verbose: bool = False,
        noise: str | None = "auto",
        center: str = "auto",
        nan_policy: str = "raise",
        random_state: Any = 0,
        max_memory: float | None = None,
        reduction: str = "variance",
    ) -> None:
        self.n_components = n_components
        self.orders = orders
        self.algorithm = algorithm
        self.lags = lags
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.noise = noise
        self.center = center
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.max_memory = max_memory
        self.reduction = reduction

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def fit(self, X: Any, y: Any = None, background: Any = None) -> Self:
        """Find the sources.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_epochs, n_features, T)
            Real or complex mixtures, in memory, in a Dask collection or from MNE.
        y : None
            Ignored.
        background : array-like, default=None
            A recording of the additive noise alone, with the channels of X. Its
            cumulants of every order are subtracted, the covariance too.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._all_or_nothing(reset=True):
            threads = Threads(self.n_jobs, self.verbose)
            settings = Settings.from_parameters(self)
            given = self._validate(X, background=background)

            signal = given.mixtures["X"]
            is_complex = signal.chunks.table.is_complex
            state = IcaState(settings, is_complex, sensors=given.sensors)

            # Rows that a recorder has filled in count as gaps.
            fills = None
            is_robust = (
                settings.algorithm in ("auto", "adaptive")
                and settings.noise != "gaussian"
            )
            if is_robust and not is_complex and background is None:
                fills = find_fills(signal.rows(), threads.quiet())
            if fills:
                signal.chunks.table.check_policy(settings.nan_policy, threads)
                given.mixtures["X"] = with_gaps(signal, fills.are_among)
                state = replace(state, options=replace(settings, nan_policy="omit"))

            # Find the sources among the white channels.
            state, white = self._whitened(state, given.mixtures, threads)
            found = separate(white, solve_rows, self._names())

            tensors = None if fills else found.data.tensors_to_continue()
            self._state = replace(state, options=settings, tensors=tensors)
            self.n_samples_seen_ = int(white.n_rows)
            self._store_sources(found)
            if fills:
                self.n_samples_seen_ += fills.n_left_out
                self.glitch_rows_ = np.union1d(self.glitch_rows_, fills.rows)
                self.n_glitches_ = len(self.glitch_rows_)
            if signal.stretches is not None:
                self.glitch_rows_ = signal.stretches.rows()[self.glitch_rows_]
        return self

    @available_unless(why_no_stream)
    def partial_fit(self, X: Any, y: Any = None, background: Any = None) -> Self:
        """Add rows, with the result of one such call on all.

        A stream is separated by JADE, or by cumulants under noise. This keeps the
        tensors of all channels, whatever ``n_components`` is. Until there are more rows
        than channels, the estimator counts as unfitted.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_epochs, n_features, T)
            The next rows, any number of them.
        y : None
            Ignored.
        background : array-like, default=None
            The next rows of the noise alone. Pass each only once.

        Returns
        -------
        self : object
            The updated estimator.
        """
        return self._partial_fit(X, background=background)

    @available_unless(why_no_stream)
    def merge(self, other: Self) -> Self:
        """Pool the rows that two estimators have seen, as ``partial_fit`` would.

        Parameters
        ----------
        other : CumulantICA
            One with the same settings and channels. Neither is changed.

        Returns
        -------
        merged : CumulantICA
            A new estimator, which has seen the rows and backgrounds of both.
        """
        return super().merge(other)

    def transform(self, X: Any) -> Any:
        """Return the sources.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_epochs, n_features, T)
            The mixtures. A ``Raw`` gives a row for each of its samples, bad ones too.

        Returns
        -------
        S : ndarray of shape (n_samples, n_components) or (n_epochs, n_components, T)
            A lazy Dask array if X is a Dask collection. Epochs stay an array, and
            recordings of unequal length a list, whatever ``set_output`` says.
        """
        check_is_fitted(self)
        mixtures = self._read(X, skips_bad_times=False)["X"]
        after = np.zeros(len(self.components_))
        return self._map(mixtures, AffineMap(self.components_, self.mean_, after))

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Find the sources, and return them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_epochs, n_features, T)
            The mixtures.
        y : None
            Ignored.
        **fit_params : dict
            ``background``, as in :meth:`fit`.

        Returns
        -------
        S : ndarray of shape (n_samples, n_components) or (n_epochs, n_components, T)
            As from :meth:`transform`.
        """
        return self.fit(X, y, **fit_params).transform(X)

    def inverse_transform(self, X: Any) -> Any:
        """Mix sources back into channels.

        With as many components as channels, or more, this undoes ``transform``.

        Parameters
        ----------
        X : array-like
            Sources, in either shape that ``transform`` returns.

        Returns
        -------
        X_original : ndarray
            The same, with channels in the place of the components.
        """
        check_is_fitted(self)
        count = len(self.components_)
        if not count and np.shape(X)[1:2] == (0,):
            # Without sources, all that is left of each row is the mean.
            rows = np.broadcast_to(
                self.mean_, (len(X), *np.shape(X)[2:], len(self.mean_))
            )
            return np.moveaxis(rows, -1, 1).copy()
        mixtures = Reader(takes_vector=False)(X)
        source = mixtures.chunks
        if source.shape[1] != count:
            raise ValueError(
                f"X has {source.shape[1]} features, but there are {count} components. "
                "Give sources as transform returns them."
            )
        mixing = (
            self._back_to_channels(slice(None)) if self.noise_model_ else self.mixing_
        )
        return self._map(mixtures, AffineMap(mixing, np.zeros(count), self.mean_))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the sources ``cumulantica0``, ``cumulantica1``, ...

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the names seen in ``fit``.

        Returns
        -------
        names : ndarray of shape (n_components,)
            The names, as objects.
        """
        check_is_fitted(self)
        self._input_names(input_features)
        prefix = type(self).__name__.lower()
        return np.array(
            [f"{prefix}{at}" for at in range(len(self.components_))], object
        )

    def _whitened(
        self, state: IcaState, mixtures: Mixtures, threads: Threads
    ) -> tuple[IcaState, WhiteRows]:
        """Centre, and whiten: a linear map makes the covariance the identity."""
        settings = state.options

        def whitened(settings: Settings, mixtures: Mixtures) -> WhiteRows:
            return white_recordings(
                mixtures, state.sensors, settings, threads, self._check_memory
            )

        if settings.center != "epoch":
            white = whitened(settings, mixtures)
            if not white.has_offsets():
                return state, white
        state, mixtures = state.with_levels(mixtures, threads)
        return state, whitened(replace(settings, center="epoch"), mixtures)

    def _validate(self, X: Any, **more: Any) -> IcaInput:
        settings = Settings.from_parameters(self)
        mixtures = self._read(X, more["background"])
        check_epoch_axes(mixtures["X"])
        if settings.lags:
            check_not_shuffled(X)
        first = X[0] if isinstance(X, list | tuple) and X else X
        if not is_mne(first):
            return IcaInput(mixtures)
        sensors = Sensors.from_recording(
            first, list(mixtures["X"].chunks.table.coordinates or ())
        )
        return IcaInput(mixtures, sensors)

    def _empty(self, piece: IcaInput) -> IcaState:
        settings = Settings.from_parameters(self)
        rows = piece.mixtures["X"].rows()
        tensors = TensorState.empty(rows, settings)
        return IcaState(settings, rows.table.is_complex, tensors, sensors=piece.sensors)

    def _asked(self, columns: Columns, state: IcaState) -> dict[str, Any]:
        return replace(state, options=Settings.from_parameters(self)).settings

    def _store_results(self, threads: Threads) -> None:
        state = self._state
        assert state.tensors
        self.n_samples_seen_ = int(state.tensors.n_rows["X"])
        settings = Settings.from_parameters(self)
        if data := white_stream(state.tensors, state.sensors, settings, threads):
            self._store_sources(separate(data, solve_tensors, self._names()))

    def _store_sources(self, found: Separated[Any]) -> None:
        state = self._state = replace(self._state, findings=found.findings)
        separation = found.separation
        if state.levels:
            mean = state.levels.mean[:, 0]
            mean = state.sensors.projector @ mean if state.sensors else mean
            separation = separation._replace(mean=mean)
        for name, value in separation._asdict().items():
            # The caller may edit an attribute, so none shares memory with the state.
            setattr(self, f"{name}_", copy(value))
