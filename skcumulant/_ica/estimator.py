"""The ICA estimator."""

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._data.chunks import Chunks
from .._data.entry import as_background, as_chunks
from .._data.table import require_real
from .._engine.ranges import explained_range
from .._estimators.base import RECORDED, Estimator
from .._estimators.output import Transformer
from .._util.arrays import Array
from .._util.parameters import (
    check_choice,
    check_integer,
    check_orders,
    check_positive,
    check_share,
    refuse_changes,
)
from .._util.threads import Threads
from . import statistics
from .separation import Separation, Settings, dependence, fit_in_passes, fit_in_stream
from .state import TensorState


def _can_stream(estimator: "CumulantICA") -> bool:
    if estimator.algorithm != "jade":
        raise AttributeError(
            "partial_fit needs algorithm='jade': the others have to see the data again."
        )
    return True


class CumulantICA(Transformer, Estimator):
    """Independent component analysis: recover sources from their linear mixtures.

    X has a row for each sample, or holds epochs of T samples each.

    It has no random start. The sources have unit variance, and come from the most to
    the least non-Gaussian. Each has the sign (or phase) that makes its largest weight
    in ``mixing_``, relative to the channels' standard deviations, positive.

    Parameters
    ----------
    n_components : int or float, default=None
        The number of sources; by default the rank of X. With fewer, the directions of
        largest variance are kept (with a background, those least covered by it). A
        number between 0 and 1 is the share of the variance to keep, as in PCA.
    orders : tuple of int, default=(3, 4)
        The orders of the cumulants to use: 3, 4 or both. ``"adaptive"`` uses them only
        for its start, and to sort the sources.
    algorithm : {"auto", "adaptive", "weighted", "jade"}, default="auto"
        ``"jade"`` whitens and then jointly diagonalises slices of the cumulant tensors;
        with ``orders=(4,)`` it is classical JADE [1]_. ``"weighted"`` goes on from
        there, and weights each cross-cumulant by its precision. ``"adaptive"`` goes on
        by fitting the shape of each source's distribution, and resists glitches.
        ``"auto"`` takes that one, but ``"weighted"`` if there is a background. Complex
        data gets JADE.
    lags : int, default=0
        If positive, ``"adaptive"`` also uses how each source depends on so many of its
        earlier samples, within an epoch. The rows must then be in the order of time.
    max_iter : int, default=100
        The most sweeps: of the joint diagonalisation, or of five adaptive steps each.
    tol : float, default=1e-8
        JADE has converged when no pair of sources would turn by more radians than this.
        ``"adaptive"`` stops when its steps are far smaller than their sampling error.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    verbose : bool, default=False
        Whether to show the progress of each pass over the data.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The unmixing matrix: the sources are ``(X - mean_) @ components_.T``. With a
        background, it is their noise-free part that has unit variance.
    mixing_ : ndarray of shape (n_features, n_components)
        The map from the sources back to the centred data.
    mean_ : ndarray of shape (n_features,)
        The sample mean.
    whitening_ : ndarray of shape (n_components, n_features)
        The map to white data, before the separation.
    skewness_, kurtosis_ : ndarray of shape (n_components,)
        Each source's standardised third and fourth cumulant; zero for a Gaussian. If
        complex, the modulus of C3(s, s*, s), and C4(s, s*, s, s*).
    skewness_error_, kurtosis_error_ : ndarray of shape (n_components,)
        Their standard errors, from the jackknife over runs of rows, at the fitted
        unmixing. They need another pass, and so are NaN after ``partial_fit``. ``fit``
        warns if a source varies too slowly for them to hold.
    n_iter_ : int
        The sweeps that were taken.
    n_glitches_ : int
        The rows that ``"adaptive"`` shrank while fitting, because they lie beyond six
        standard deviations in two or more sources. The other algorithms shrink none.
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

    _fitted_by, _keeps_epochs = "components_", True

    def __init__(
        self,
        n_components: float | None = None,
        *,
        orders: Any = (3, 4),
        algorithm: str = "auto",
        lags: int = 0,
        max_iter: int = 100,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.orders = orders
        self.algorithm = algorithm
        self.lags = lags
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self.__sklearn_is_fitted__():
            self.n_glitches_ = state.get("n_glitches_", 0)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: Any = None, background: Any = None) -> Self:
        """Find the sources.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_epochs, n_features, T)
            Real or complex mixtures, in memory or in a Dask collection.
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
            sources = self._sources(X, background)
            threads = Threads(self.n_jobs, self.verbose)
            self._store(*fit_in_passes(sources, self._settings(), threads))
        return self

    @available_if(_can_stream)  # type: ignore[untyped-decorator]
    def partial_fit(self, X: Any, y: Any = None, background: Any = None) -> Self:
        """Add rows, with the result of one fit on all. Only for ``algorithm="jade"``.

        This keeps the tensors of all channels, whatever ``n_components`` is. Until
        there are more rows than channels, the estimator counts as unfitted.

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
        with self._all_or_nothing(reset=False):
            state = None
            if hasattr(self, "_state"):
                refuse_changes(self._state["settings"], self._settings()._asdict())
            sources = self._sources(X, background)
            if hasattr(self, "_state"):
                if self._state["tensors"] is None:
                    raise ValueError(
                        "fit kept the tensors of fewer components than channels, so it "
                        "cannot be continued. Give all rows to partial_fit, on a clone."
                    )
                state = TensorState(**self._state["tensors"])
            threads = Threads(self.n_jobs, self.verbose)
            self._store(*fit_in_stream(state, sources, self._settings(), threads))
        return self

    def transform(self, X: Any) -> Any:
        """Return the sources.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_epochs, n_features, T)
            The mixtures.

        Returns
        -------
        S : ndarray of shape (n_samples, n_components) or (n_epochs, n_components, T)
            A lazy Dask array if X is a Dask collection. Epochs stay an array, whatever
            ``set_output`` says.
        """
        check_is_fitted(self)
        source = self._sources(X, None)["X"]
        return self._map(
            source, self.components_, self.mean_, np.zeros(len(self.components_))
        )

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
        source, count = as_chunks(X, allow_epochs=True), len(self.components_)
        if source.shape[1] != count:
            raise ValueError(
                f"X has {source.shape[1]} features, but there are {count} components. "
                "Give sources as transform returns them."
            )
        return self._map(source, self.mixing_, np.zeros(count), self.mean_)

    def score(self, X: Any, y: Any = None) -> float:
        """Measure how independent the sources are on held-out data.

        The score is minus the sum of the squared standardised cross-cumulants of order
        2 and of orders 3 and 4, each over the factorial of its order: to leading order,
        minus twice the sources' mutual information. It can choose between algorithms
        and ``orders``. It cannot choose ``n_components``, since fewer sources have
        fewer cross-cumulants, and it counts noise in X as dependence.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_epochs, n_features, T)
            Held-out mixtures.
        y : None
            Ignored.

        Returns
        -------
        score : float
            At most zero. Higher is better.
        """
        check_is_fitted(self)
        sources = self._sources(X, None)
        sources["X"].table.check_values(allow_nan=False)
        unmixed = statistics.through(sources, self.components_, {"X": self.mean_})
        with explained_range():
            return -dependence(unmixed, Threads(self.n_jobs))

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

    def _settings(self) -> Settings:
        count = self.n_components
        if isinstance(count, float | np.floating):
            count = check_share("A float for n_components", count)
        elif count is not None:
            count = check_integer("n_components", count, 1)
        algorithm = check_choice(
            "algorithm", self.algorithm, ("auto", "adaptive", "weighted", "jade")
        )
        lags = check_integer("lags", self.lags, 0, 1000)
        if lags and algorithm in ("weighted", "jade"):
            raise ValueError(
                f"algorithm={algorithm!r} uses no lags. Use 'auto', or lags=0."
            )
        return Settings(
            count,
            check_orders(self.orders, 3, 4),
            algorithm,
            check_integer("max_iter", self.max_iter, 1),
            check_positive("tol", self.tol),
            lags,
        )

    def _sources(self, X: Any, background: Any) -> dict[str, Chunks]:
        is_first = not hasattr(self, "_state")
        sources = {"X": as_chunks(X, allow_epochs=True)}
        columns = self._match_columns(sources["X"].table, reset=is_first)
        if background is not None:
            sources["background"] = as_background(
                background, columns, allow_epochs=True
            )
        is_complex = (
            sources["X"].table.is_complex if is_first else self._state["is_complex"]
        )
        for source in () if is_complex else sources.values():
            require_real(source.table, "an estimator that was fitted to a complex X")
        return sources

    def _store(self, state: TensorState, separation: Separation | None) -> None:
        settings = self._settings()
        self._forget(keep=RECORDED)
        can_continue = settings.algorithm == "jade" and state.has_all_channels
        self._state = {
            "settings": settings._asdict(),
            "is_complex": state.is_complex,
            "tensors": state.fields() if can_continue else None,
        }
        self.n_samples_seen_ = int(state.n_rows["X"])
        if separation:
            self.mean_, self.whitening_ = separation.mean, separation.whitening
            self.skewness_, self.kurtosis_ = separation.shape
            self.skewness_error_, self.kurtosis_error_ = separation.errors
            self.n_iter_, self.n_glitches_ = separation.n_iter, separation.n_glitches
            self.mixing_, self.components_ = separation.mixing, separation.components

    def _map(self, source: Chunks, matrix: Array, before: Array, after: Array) -> Any:
        result = statistics.projected(matrix, before, source.table)
        row = np.empty(result.shape[1:], result.dtypes[0])
        return source.map(
            partial(statistics.mapped, matrix, before, after), row, Threads(self.n_jobs)
        )
