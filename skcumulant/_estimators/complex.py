"""The estimator of complex cumulants."""

from typing import Any

from .._util.parameters import check_flag, is_collection, is_flag
from .single_order import SingleOrderEstimator


class ComplexCumulantEstimator(SingleOrderEstimator):
    """Unbiased estimate of a joint cumulant tensor of complex data, with its variance.

    Parameters
    ----------
    order : int, default=4
        From 1 to 6; up to 8 for entries of a single column.
    conjugate : sequence of bool, default=None
        Whether each slot is conjugated. The default alternates: entry (i, i, j, j) is
        C4(a, a*, b, b*), entry (i, i, j) is C3(a, a*, b), and order 2 is the matrix of
        ``numpy.cov``.
    proper : bool, default=False
        Declares C2(a, b) = 0 for all columns a and b, also for a with itself.
    zero_mean : bool or list, default=False
        The columns whose population mean is known to be zero.
    uncorrelated : bool or list of pairs, default=False
        The pairs of different columns for which C2(a, b*) = 0 is known.
    entries : {"all", "diagonal"} or list of tuples, default="all"
        As in :class:`CumulantEstimator`, like all that follow.
    method : {"auto", "reduced", "gauss_optimal", "superposition"}, default="auto"
        Which unbiased estimator to use. The last two are best for independent proper
        Gaussians.
    variance : {"auto", "plugin", "unbiased", "gaussian", "jackknife"} or None
        How ``variance_`` is found; by default ``"auto"``.
    block_size : int, default=None
        If given, average the estimates of runs of this many rows.
    nan_policy : {"raise", "omit", "propagate"}, default="raise"
        What a missing value does.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    max_memory : float, default=8192
        A fit that is planned to need more MiB than this is refused at once.
    verbose : bool, default=False
        Whether to show progress.
    independent_rows : bool, default=False
        Declares that the order of the rows means nothing.
    weights : {"auto", "counts", "importance"}, default="auto"
        What ``sample_weight`` means.

    Attributes
    ----------
    cumulant_ : ndarray of shape (n_features,) * order, (n_features,) or (n_entries,)
        The complex estimate, in the shape that ``entries`` asks for.
    variance_ : ndarray of the same shape, or None
        Real: the expected squared modulus of the error of ``cumulant_``.
    variance_method_ : str or None
        What ``variance_`` rests on. Under ``"auto"``: ``"plugin"`` or ``"jackknife"``.
    mean_ : ndarray of shape (n_features,)
        The sample mean of X.
    n_samples_seen_ : int, float or ndarray of shape (n_features,)
        The rows seen and not omitted, or the sum of their weights.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had strings as names.

    See Also
    --------
    CumulantEstimator : The same for real data.

    Examples
    --------
    QPSK symbols of unit power have C4(a, a*, a, a*) = -1.

    >>> import numpy as np
    >>> from skcumulant import ComplexCumulantEstimator
    >>> symbols = 1j ** np.random.default_rng(0).integers(4, size=(1000, 1))
    >>> estimator = ComplexCumulantEstimator(zero_mean=True, proper=True)
    >>> print(estimator.fit(symbols).cumulant_.real.round(6).item())
    -1.0
    """

    def __init__(
        self,
        order: int = 4,
        *,
        conjugate: Any = None,
        proper: bool = False,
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
        self.conjugate = conjugate
        self.proper = proper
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

    def _own_settings(self, order: int) -> dict[str, Any]:
        flags = self.conjugate
        if flags is None:
            flags = [slot % 2 == 1 for slot in range(order)]
        if not (
            is_collection(flags) and len(flags) == order and all(map(is_flag, flags))
        ):
            raise ValueError(
                f"conjugate must hold {order} bools, one for each slot; got {flags!r}."
            )
        return {
            "is_complex": True,
            "conjugate": tuple(map(bool, flags)),
            "proper": check_flag("proper", self.proper),
        }
