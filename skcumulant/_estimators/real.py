"""The estimator of real cumulants."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from .shrinkage import Shrunk, shrink
from .single_order import SingleOrderEstimator


class CumulantEstimator(SingleOrderEstimator):
    """Unbiased estimate of a joint cumulant tensor, with its sampling variance.

    With nothing declared this is the multivariate k-statistic. Declared zero means
    and uncorrelated pairs allow other unbiased estimators [1]_, which are more precise
    in small samples of nearly Gaussian data.

    Parameters
    ----------
    order : int, default=4
        From 1 to 6; up to 8 for entries of a single column.
    zero_mean : bool or list, default=False
        The columns whose *population* mean is known to be zero: all or none, a boolean
        mask, or positions or names. An integer is always a position. Subtracting the
        sample mean does not make a mean known.
    uncorrelated : bool or list of pairs, default=False
        The pairs of different columns whose covariance is known to be zero.
    entries : {"all", "diagonal"} or list of tuples, default="all"
        The whole symmetric tensor, one value for each column, or one value for each
        tuple of ``order`` positions or names.
    method : {"auto", "reduced", "gauss_optimal", "superposition"}, default="auto"
        Which unbiased estimator to use. On Gaussian data that meets the declarations,
        ``"auto"`` is never worse than the k-statistic, and it does not depend on
        unknown means. The others are those of the paper, and promise neither.
    variance : {"auto", "plugin", "unbiased", "gaussian", "jackknife"} or None
        How ``variance_`` is found. The default, ``"auto"``, takes ``"plugin"`` for
        independent rows, and for a series the larger of that and ``"jackknife"``, which
        leaves out runs of consecutive rows. The others are for independent rows: the
        exact formula at the sample's own cumulants, its unbiased estimate (which can be
        negative), and its value for Gaussian data.
    block_size : int, default=None
        If given, estimate on each run of this many rows, and average the estimates.
        Rows that fill no block wait for the next ``partial_fit``.
    nan_policy : {"raise", "omit", "propagate"}, default="raise"
        ``"omit"`` drops the rows that lack a column which some entry names, but works
        column by column for ``entries="diagonal"``. ``"propagate"`` gives NaN in the
        entries that involve an incomplete column; a row that still waits for its block
        affects only ``mean_``.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    max_memory : float, default=8192
        A fit that is planned to need more MiB than this is refused at once.
    verbose : bool, default=False
        Whether to show progress.
    independent_rows : bool, default=False
        Declares that the order of the rows means nothing. Otherwise the rows tell: a
        table that is sorted by a column, or plainly stacked by class, needs no such
        declaration.
    weights : {"auto", "counts", "importance"}, default="auto"
        What ``sample_weight`` means, as in :class:`CumulantSummary`. With importance
        weights the estimate is not exactly unbiased.

    Attributes
    ----------
    cumulant_ : ndarray of shape (n_features,) * order, (n_features,) or (n_entries,)
        The estimate, in the shape that ``entries`` asks for.
    variance_ : ndarray of the same shape, or None
        The sampling variance of ``cumulant_``, entry by entry.
    variance_method_ : str or None
        What ``variance_`` rests on. Under ``"auto"``: ``"plugin"`` or ``"jackknife"``.
    mean_ : ndarray of shape (n_features,)
        The sample mean of X.
    n_samples_seen_ : int, float or ndarray of shape (n_features,)
        The rows seen and not omitted, or the sum of their weights. It is an array if
        the columns differ in that.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had strings as names.

    See Also
    --------
    ComplexCumulantEstimator : The same for complex data.
    kstat : The k-statistic of a single array.

    References
    ----------
    .. [1] F. Schefczik and D. Hägele, "Ready-to-Use Unbiased Estimators for
       Multivariate Cumulants Including One That Outperforms x³", arXiv:1904.12154,
       2019.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import CumulantEstimator
    >>> X = np.random.default_rng(0).laplace(size=(100_000, 2))  # C4 is 12
    >>> fitted = CumulantEstimator(order=4, zero_mean=True).fit(X)
    >>> fitted.cumulant_.shape
    (2, 2, 2, 2)
    >>> error = np.sqrt(fitted.variance_[0, 0, 0, 0])
    >>> print(abs(fitted.cumulant_[0, 0, 0, 0] - 12) < 2 * error)
    True
    """

    def __init__(
        self,
        order: int = 4,
        *,
        zero_mean: Any = False,
        uncorrelated: Any = False,
        entries: Any = "all",
        method: str = "auto",
        variance: str | None = "auto",
        block_size: int | None = None,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        max_memory: float = 8192,
        verbose: bool = False,
        independent_rows: bool = False,
        weights: str = "auto",
    ) -> None:
        self.order = order
        self.zero_mean = zero_mean
        self.uncorrelated = uncorrelated
        self.entries = entries
        self.method = method
        self.variance = variance
        self.block_size = block_size
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.max_memory = max_memory
        self.verbose = verbose
        self.independent_rows = independent_rows
        self.weights = weights

    def shrink(self, target: str = "independent") -> Shrunk:
        """Trade a little bias for less noise, by pulling the estimate toward a target.

        With many columns and few rows, most entries are mostly noise. The amount is the
        one that minimises the estimated squared error on standardised columns.
        ``cumulant_`` stays as it is.

        Parameters
        ----------
        target : {"independent", "gaussian"}, default="independent"
            Independent columns have no cross-cumulants, and keep their own. Gaussian
            ones have no cumulants at all from order 3 on.

        Returns
        -------
        cumulant : ndarray of the shape of ``cumulant_``
            The shrunk estimate.
        shrinkage : float
            From 0, for ``cumulant_`` itself, to 1, for the target.

        Examples
        --------
        >>> import numpy as np
        >>> from skcumulant import CumulantEstimator
        >>> X = np.random.default_rng(0).exponential(size=(200, 8))  # independent
        >>> print(CumulantEstimator(3).fit(X).shrink().shrinkage > 0.7)
        True
        """
        check_is_fitted(self)
        signal = self._state.samples["X"]
        return shrink(signal, self.cumulant_, self.variance_, target)
