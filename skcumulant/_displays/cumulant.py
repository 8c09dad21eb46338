"""The picture of a cumulant estimator."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._estimators.complex import ComplexCumulantEstimator
from .._estimators.real import CumulantEstimator
from .._estimators.summary import CumulantSummary
from .._saving.public_name import PublicName
from .._series.lagged import LaggedCumulantEstimator
from .._util.parameters import check_choice, check_integer
from .common import axes_or_new, channel_to_draw, fitted

if TYPE_CHECKING:
    import pandas as pd

_ESTIMATORS = (
    CumulantEstimator,
    ComplexCumulantEstimator,
    CumulantSummary,
    LaggedCumulantEstimator,
)
# Dollar signs in a column's name must start no formula.
_PLAIN_TEXT = {"parse_math": False, "usetex": False}


class CumulantDisplay(PublicName):
    """Cumulants with their error bars, or a heat map of dependence between columns.

    Use :meth:`from_estimator` to make one. It needs the extra ``plot``.

    Parameters
    ----------
    frame : pandas.DataFrame
        What the estimator's ``to_frame`` returns.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes that were drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    errorbars_ : list of matplotlib.container.ErrorbarContainer
        After ``kind="entries"``: one, or two for the real and imaginary parts, or for
        a summary's skewness and kurtosis.
    image_ : matplotlib.image.AxesImage
        After ``kind="heatmap"``: the image, whose array holds the z-scores. Also the
        map of lagged cumulants.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import CumulantDisplay, CumulantEstimator
    >>> X = np.random.default_rng(0).laplace(size=(1000, 3))
    >>> estimator = CumulantEstimator().fit(X)
    >>> display = CumulantDisplay.from_estimator(estimator, kind="heatmap")
    >>> display.image_.get_array().shape
    (3, 3)
    """

    def __init__(self, frame: "pd.DataFrame") -> None:
        self.frame = frame

    def _blank_arguments(self) -> tuple[Any, ...]:
        return (self.frame,)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        *,
        ax: Any = None,
        kind: str = "entries",
        max_entries: int = 20,
        channel: int | str = 0,
    ) -> Self:
        """Draw an estimator's result.

        Parameters
        ----------
        estimator : estimator
            A real or complex cumulant estimator, fitted unless X is given. Of a
            :class:`CumulantSummary`, each column's skewness and kurtosis are drawn with
            their 95 % intervals (below order 3, its highest order). Of a
            :class:`LaggedCumulantEstimator`, the cumulant is drawn against its lags,
            with the third lag of order 4 at zero.
        X : array-like of shape (n_samples, n_features), default=None
            If given, a clone of the estimator is fitted to it.
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.
        kind : {"entries", "heatmap"}, default="entries"
            See :meth:`plot`.
        max_entries : int, default=20
            See :meth:`plot`.
        channel : int or str, default=0
            Whose lagged cumulants to draw, if each of several channels has its own.

        Returns
        -------
        display : CumulantDisplay
            The display, already drawn.
        """
        estimator = fitted(estimator, X, _ESTIMATORS)
        frame = estimator.to_frame()
        drawn = None
        if isinstance(estimator, LaggedCumulantEstimator):
            drawn = channel_to_draw(estimator, channel)
        if drawn:
            size = len(frame) // estimator.n_features_in_
            frame = frame.iloc[drawn.position * size :].iloc[:size].droplevel("channel")
        display = cls(frame).plot(ax, kind=kind, max_entries=max_entries)
        if drawn:
            display.ax_.set_title(drawn.title, **_PLAIN_TEXT)
        return display

    def plot(
        self, ax: Any = None, *, kind: str = "entries", max_entries: int = 20
    ) -> Self:
        """Draw the cumulants.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.
        kind : {"entries", "heatmap"}, default="entries"
            ``"entries"`` draws the most significant entries, with bars of 1.96 standard
            errors. ``"heatmap"`` draws, for each pair of columns, the z-score of
            largest size among the entries that involve those two and no other.
        max_entries : int, default=20
            The most entries to draw with ``kind="entries"``.

        Returns
        -------
        display : CumulantDisplay
            This display.
        """
        check_choice("kind", kind, ("entries", "heatmap"))
        count = check_integer("max_entries", max_entries, 1)
        is_lagged = "lag_1" in self.frame.index.names
        if is_lagged and self.frame.index.names[0] == "channel":
            raise ValueError(
                "The frame holds several channels. Give one, as in frame.loc[name]."
            )
        pairs = self._pairwise_scores() if kind == "heatmap" and not is_lagged else None
        self.ax_ = axes_or_new(ax)
        self.figure_ = self.ax_.figure
        if is_lagged:
            self._draw_lags()
        elif "mean_low" in self.frame:
            self._draw_summary(count)
        elif pairs is None:
            self._draw_entries(count)
        else:
            self._draw_heatmap(*pairs)
        return self

    def _draw_entries(self, count: int) -> None:
        frame = self.frame
        ax = self.ax_
        has_errors = frame.standard_error.notna().any()
        sizes = np.abs(frame["z_score" if has_errors else "cumulant"].to_numpy())
        shown = frame.iloc[np.argsort(-sizes, kind="stable")[:count]]
        values = shown.cumulant.to_numpy()
        errors = 1.96 * shown.standard_error.to_numpy() if has_errors else None
        parts = [("real part", values.real, errors)]
        if np.iscomplexobj(values):
            parts.append(("imaginary part", values.imag, errors))
        stars = ["*" if str(level).endswith("*") else "" for level in frame.index.names]
        labels = [", ".join(map("{}{}".format, slots, stars)) for slots in shown.index]
        self._draw_rows(parts, labels)
        bars = " ± 1.96 standard errors" if has_errors else ""
        ax.set_xlabel(f"C{len(stars)}{bars}")
        if len(shown) < len(frame):
            rank = "most significant" if has_errors else "largest"
            note = f"the {len(shown)} {rank} of {len(frame):,} entries"
            if has_errors:
                note += (
                    f"\n(by chance alone, {0.05 * len(frame):.0f} bars would miss 0)"
                )
            ax.set_ylabel(note)

    def _draw_summary(self, count: int) -> None:
        frame = self.frame.iloc[:count]
        names = [name for name in ("skewness", "kurtosis") if name in frame]
        names = names or ["variance" if "variance" in frame else "mean"]
        parts = []
        for name in names:
            low, value, high = frame[[f"{name}_low", name, f"{name}_high"]].to_numpy().T
            parts.append(
                (name, value, np.array([value - low, high - value]).clip(min=0))
            )
        labels = [", ".join(map(str, row)) for row in frame.index.to_frame().to_numpy()]
        self._draw_rows(parts, labels)
        self.ax_.set_xlabel(f"{' and '.join(names)}, with confidence intervals")
        if len(frame) < len(self.frame):
            self.ax_.set_ylabel(
                f"the first {len(frame)} of {len(self.frame):,} columns"
            )

    def _draw_lags(self) -> None:
        frame = self.frame
        ax = self.ax_
        order = frame.index.nlevels + 1
        lags = frame.index.unique(0).to_numpy()
        if order == 2:
            errors = 1.96 * frame.standard_error.to_numpy()
            ax.axhline(0, color="0.7", linewidth=1)
            self.errorbars_ = [
                ax.errorbar(lags, frame.cumulant.to_numpy(), errors, fmt=".-")
            ]
            ax.set(xlabel="lag", ylabel="C2 ± 1.96 standard errors")
            return
        frame = frame.xs(0, level=2) if order == 4 else frame
        values, scores = (
            frame[name].to_numpy().reshape(len(lags), -1).T
            for name in ("cumulant", "z_score")
        )
        limit = np.nanmax(np.abs(values)) or 1
        edge = lags[-1] + 0.5
        self.image_ = ax.imshow(
            np.ma.masked_where(np.abs(scores) < 3, values),
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
            origin="lower",
            extent=(-edge, edge) * 2,
        )
        ax.set(xlabel="first lag", ylabel="second lag", facecolor="0.85")
        what = "C4, third lag 0" if order == 4 else "C3"
        label = f"{what}; grey within 3 standard errors"
        self.figure_.colorbar(self.image_, ax=ax, label=label)

    def _draw_rows(self, parts: list[tuple[str, Any, Any]], labels: list[str]) -> None:
        """Draw one or two points with their bars beside each label."""
        ax = self.ax_
        rows = np.arange(len(labels))
        ax.axvline(0, color="0.7", linewidth=1)
        self.errorbars_ = []
        for at, (name, values, errors) in enumerate(parts):
            heights = rows + 0.3 * (at - (len(parts) - 1) / 2)
            self.errorbars_.append(
                ax.errorbar(
                    values, heights, xerr=errors, fmt="o", markersize=4, label=name
                )
            )
        ax.set_yticks(rows, labels, **_PLAIN_TEXT)
        ax.set_ylim(len(labels) - 0.5, -0.5)
        if len(parts) > 1:
            ax.legend()

    def _pairwise_scores(self) -> tuple[list[str], Any]:
        import pandas as pd

        if "z_score" not in self.frame:
            raise ValueError("A heat map needs a CumulantEstimator, and not a summary.")
        slots = self.frame.index.to_frame().to_numpy()
        codes, names = pd.factorize(slots.ravel())
        codes = codes.reshape(slots.shape)
        low = codes.min(axis=1)
        high = codes.max(axis=1)
        scores = self.frame.z_score.to_numpy()
        is_pair = ((codes == low[:, None]) | (codes == high[:, None])).all(axis=1)
        kept = np.flatnonzero(is_pair & (low < high) & np.isfinite(scores))
        if not kept.size:
            raise ValueError(
                "A heat map needs entries of two different columns, with their "
                "variances. Fit with entries='all' and a variance other than None."
            )
        matrix = np.full((len(names),) * 2, np.nan)
        for at in kept[np.argsort(np.abs(scores[kept]))]:
            matrix[low[at], high[at]] = matrix[high[at], low[at]] = scores[at]
        return list(names), matrix

    def _draw_heatmap(self, names: list[str], scores: Any) -> None:
        ax = self.ax_
        # Independent columns stay pale, and one huge score hides no other.
        limit = float(np.clip(np.nanmax(np.abs(scores)), 6, 12))
        self.image_ = ax.imshow(scores, cmap="RdBu_r", vmin=-limit, vmax=limit)
        ax.set_facecolor("0.85")
        places = np.arange(len(names))
        ax.set_xticks(
            places,
            names,
            rotation=45,
            ha="right",
            rotation_mode="anchor",
            **_PLAIN_TEXT,
        )
        ax.set_yticks(places, names, **_PLAIN_TEXT)
        label = f"largest z-score at order {self.frame.index.nlevels}"
        self.figure_.colorbar(self.image_, ax=ax, label=label, extend="both")
        if len(names) <= 10:
            for row, column in np.argwhere(np.isfinite(scores)):
                score = scores[row, column]
                colour = "white" if abs(score) > 0.6 * limit else "black"
                ax.text(
                    column,
                    row,
                    f"{score:.1f}",
                    color=colour,
                    ha="center",
                    va="center",
                    size="small",
                )
