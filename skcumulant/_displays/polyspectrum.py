"""The picture of a polyspectrum."""

from typing import Any, Self

import numpy as np

from .._estimators.saving import PublicName
from .._series.polyspectrum import Polyspectrum
from .._util.arrays import Array
from .._util.messages import import_extra
from .._util.parameters import check_choice, check_positive
from .common import axes_or_new, fitted

_PARTS: dict[str, Any] = {"real": np.real, "imag": np.imag, "abs": np.abs}
_PART_LABELS = {"real": "real part", "imag": "imaginary part", "abs": "modulus"}
_GREY = "0.8"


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

    def __init__(self, frequencies: Array, cumulant: Array, variance: Array) -> None:
        self.frequencies = frequencies
        self.cumulant = cumulant
        self.variance = variance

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
        threshold: float = 3.0,
    ) -> Self:
        """Draw an estimator's spectrum.

        Parameters
        ----------
        estimator : Polyspectrum
            Fitted, unless X is given.
        X : array-like of shape (n_times, n_channels), default=None
            If given, a clone of the estimator is fitted to it.
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.
        part : {"auto", "real", "imag", "abs"}, default="auto"
            See :meth:`plot`.
        threshold : float, default=3.0
            See :meth:`plot`.

        Returns
        -------
        display : PolyspectrumDisplay
            The display, already drawn.
        """
        estimator = fitted(estimator, X, (Polyspectrum,))
        display = cls(estimator.frequencies_, estimator.cumulant_, estimator.variance_)
        return display.plot(ax, part=part, threshold=threshold)

    def plot(
        self, ax: Any = None, *, part: str = "auto", threshold: float = 3.0
    ) -> Self:
        """Draw the spectrum: a line with its error band, or a map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw; by default in a new figure.
        part : {"auto", "real", "imag", "abs"}, default="auto"
            What to draw of a complex spectrum; by default its modulus.
        threshold : float, default=3.0
            A value within this many standard errors of zero is grey. Each cell is
            judged on its own, so among many a few pass by chance.

        Returns
        -------
        display : PolyspectrumDisplay
            This display.
        """
        is_complex = np.iscomplexobj(self.cumulant)
        if check_choice("part", part, ("auto", *_PARTS)) == "auto":
            part = "abs" if is_complex else "real"
        values = _PARTS[part](self.cumulant)
        margin = check_positive("threshold", threshold) * np.sqrt(self.variance)
        self.significant_ = np.abs(values) > margin
        shown = np.ma.masked_array(values, ~self.significant_)
        label = f"{_PART_LABELS[part]} of the spectrum" if is_complex else "spectrum"
        self.ax_ = ax = axes_or_new(ax)
        self.figure_ = ax.figure
        f = self.frequencies
        if values.ndim == 1:
            ax.plot(f, values, color="0.6")
            (self.line_,) = ax.plot(f, shown, marker=".")
            ax.fill_between(f, values - margin, values + margin, color=_GREY, alpha=0.5)
            ax.set(xlabel="frequency", ylabel=label)
            return self
        grey = import_extra("matplotlib.colors", "plot").ListedColormap([_GREY])
        ax.pcolormesh(f, f, np.ma.masked_invalid(self.variance * 0).T, cmap=grey)
        limit = (
            np.abs(shown).max() if self.significant_.any() else np.nanmax(margin) or 1
        )
        colours = (
            {"cmap": "viridis", "vmin": 0}
            if part == "abs"
            else {"cmap": "RdBu_r", "vmin": -limit}
        )
        self.mesh_ = ax.pcolormesh(f, f, shown.T, vmax=limit, **colours)
        self.figure_.colorbar(self.mesh_, ax=ax, label=label)
        ax.set(xlabel="first frequency", ylabel="second frequency", aspect="equal")
        return self
