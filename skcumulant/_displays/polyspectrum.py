"""The picture of a polyspectrum."""

from typing import Any, Self

import numpy as np

from .._saving.public_name import PublicName
from .._series.polyspectrum import Polyspectrum
from .._util.arrays import Array
from .._util.messages import import_extra
from .._util.parameters import check_choice, check_positive, check_share
from .common import axes_or_new, fitted

_PARTS: dict[str, Any] = {
    "real": np.real,
    "imag": np.imag,
    "abs": np.abs,
    "bicoherence": np.abs,
}
_PART_LABELS = {
    "real": "real part",
    "imag": "imaginary part",
    "abs": "modulus",
    "bicoherence": "",
}
_GREY = "0.8"


def _discoveries(pvalue: Array, fdr: float) -> Array:
    """Select cells by the rule of Benjamini and Hochberg (1995)."""
    ordered = np.sort(pvalue[~np.isnan(pvalue)])
    passes = ordered <= fdr * np.arange(1, len(ordered) + 1) / len(ordered)
    return pvalue <= ordered[passes].max(initial=-1)


class PolyspectrumDisplay(PublicName):
    """A polyspectrum, with what is not significant in grey.

    Use :meth:`from_estimator` to make one. It needs the extra ``plot``.

    Parameters
    ----------
    frequencies : ndarray of shape (n_frequencies,)
        The frequencies along each axis.
    cumulant : ndarray of shape (n_frequencies,) or (n_frequencies, n_frequencies)
        The spectrum.
    variance : ndarray of the same shape
        Its variance.
    pvalue : ndarray of the same shape, default=None
        The p-value of each cell. Without it, ``threshold`` is 3 by default.
    bicoherence : ndarray of the same shape, default=None
        For ``part="bicoherence"``.

    Attributes
    ----------
    significant_ : ndarray of bool, of the spectrum's shape
        The cells that are drawn in colour.
    ax_ : matplotlib.axes.Axes
        The axes that were drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    line_ : matplotlib.lines.Line2D
        For one axis: the significant part of the spectrum.
    mesh_ : matplotlib.collections.QuadMesh
        For two axes: the significant cells.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import Polyspectrum, PolyspectrumDisplay
    >>> X = np.random.default_rng(0).exponential(size=(100_000, 1))
    >>> display = PolyspectrumDisplay.from_estimator(Polyspectrum(nperseg=16).fit(X))
    >>> print(display.significant_[2, 3])
    True
    """

    def __init__(
        self,
        frequencies: Array,
        cumulant: Array,
        variance: Array,
        pvalue: Array | None = None,
        bicoherence: Array | None = None,
    ) -> None:
        self.frequencies = frequencies
        self.cumulant = cumulant
        self.variance = variance
        self.pvalue = pvalue
        self.bicoherence = bicoherence

    def _blank_arguments(self) -> tuple[Any, ...]:
        return self.frequencies, self.cumulant, self.variance

    @classmethod
    def from_estimator(
        cls,
        estimator: Polyspectrum,
        X: Any = None,
        *,
        ax: Any = None,
        part: str = "auto",
        threshold: float | None = None,
        fdr: float = 0.05,
        scale: str = "linear",
    ) -> Self:
        """Draw an estimator's spectrum.

        Parameters
        ----------
        estimator : Polyspectrum
            Fitted, unless X is given.
        X : array-like, default=None
            If given, a clone of the estimator is fitted to it.
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.
        part : {"auto", "real", "imag", "abs", "bicoherence"}, default="auto"
            See :meth:`plot`.
        threshold : float, default=None
            See :meth:`plot`.
        fdr : float, default=0.05
            See :meth:`plot`.
        scale : {"linear", "log"}, default="linear"
            See :meth:`plot`.

        Returns
        -------
        display : PolyspectrumDisplay
            The display, already drawn.
        """
        estimator = fitted(estimator, X, (Polyspectrum,))
        display = cls(
            estimator.frequencies_,
            estimator.cumulant_,
            estimator.variance_,
            estimator.pvalue_,
            getattr(estimator, "bicoherence_", None),
        )
        return display.plot(ax, part=part, threshold=threshold, fdr=fdr, scale=scale)

    def plot(
        self,
        ax: Any = None,
        *,
        part: str = "auto",
        threshold: float | None = None,
        fdr: float = 0.05,
        scale: str = "linear",
    ) -> Self:
        """Draw the spectrum: a line with its error band, or a map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.
        part : {"auto", "real", "imag", "abs", "bicoherence"}, default="auto"
            What to draw of a complex spectrum, by default its modulus; or at order 3
            the bicoherence, in the cells where the spectrum is significant.
        threshold : float, default=None
            If given, a value within this many standard errors of zero is grey. Each
            cell is then judged on its own, so among many some pass by chance.
        fdr : float, default=0.05
            Without a threshold, the p-values decide, such that on average at most this
            share of the coloured cells is there by chance: the false discovery rate.
        scale : {"linear", "log"}, default="linear"
            A log scale shows weak parts beside strong ones. Values of both signs get a
            symmetric one.

        Returns
        -------
        display : PolyspectrumDisplay
            This display.
        """
        is_complex = np.iscomplexobj(self.cumulant)
        if check_choice("part", part, ("auto", *_PARTS)) == "auto":
            part = "abs" if is_complex else "real"
        is_log = check_choice("scale", scale, ("linear", "log")) == "log"
        values = _PARTS[part](self.cumulant)
        margin = check_positive(
            "threshold", 3 if threshold is None else threshold
        ) * np.sqrt(self.variance)
        self.significant_ = np.abs(values) > margin
        if threshold is None and self.pvalue is not None:
            self.significant_ = _discoveries(self.pvalue, check_share("fdr", fdr))
        label = f"{_PART_LABELS[part]} of the spectrum" if is_complex else "spectrum"
        if part == "bicoherence":
            if self.bicoherence is None:
                raise ValueError("Only a spectrum of order 3 has a bicoherence.")
            values, label = self.bicoherence, "bicoherence"
        shown = np.ma.masked_array(values, ~self.significant_)
        # On a symmetric log scale, what is smaller than this is drawn linearly.
        sizes = np.abs(values[np.abs(values) > 0])
        small = float(np.quantile(sizes, 0.1)) if sizes.size else 1.0
        self.ax_ = ax = axes_or_new(ax)
        self.figure_ = ax.figure
        f = self.frequencies
        if values.ndim == 1:
            ax.plot(f, values, color="0.6")
            (self.line_,) = ax.plot(f, shown, marker=".")
            if is_log and (values > 0).all():
                ax.set_yscale("log")
                ax.set_ylim(values.min() / 3, values.max() * 3)
            elif is_log:
                ax.set_yscale("symlog", linthresh=small)
            ax.fill_between(f, values - margin, values + margin, color=_GREY, alpha=0.5)
            ax.set(xlabel="frequency", ylabel=label)
            return self
        colors = import_extra("matplotlib.colors", "plot")
        grey = colors.ListedColormap([_GREY])
        ax.pcolormesh(f, f, np.ma.masked_invalid(self.variance * 0).T, cmap=grey)
        limit = (
            np.abs(shown).max() if self.significant_.any() else np.nanmax(margin) or 1
        )
        limit, is_signed = (
            1 if part == "bicoherence" else limit,
            part in ("real", "imag"),
        )
        norm = colors.Normalize(-limit * is_signed, limit)
        if is_log and is_signed:
            norm = colors.SymLogNorm(small, vmin=-limit, vmax=limit)
        elif is_log:
            norm = colors.LogNorm(min(small, limit / 10), limit)
        self.mesh_ = ax.pcolormesh(
            f, f, shown.T, norm=norm, cmap="RdBu_r" if is_signed else "viridis"
        )
        self.figure_.colorbar(self.mesh_, ax=ax, label=label)
        ax.set(xlabel="first frequency", ylabel="second frequency", aspect="equal")
        return self
