"""The picture of a polyspectrum."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._engine.inference.significance import adjusted_for_discoveries
from .._saving.public_name import PublicName
from .._series.polyspectrum import Polyspectrum
from .._util.arrays import Array
from .._util.messages import import_extra
from .._util.parameters import check_choice, check_positive, check_share
from .common import axes_or_new, channel_to_draw, fitted

_PARTS: dict[str, Any] = {"real": np.real, "imag": np.imag, "abs": np.abs}
_PART_LABELS = {"real": "real part", "imag": "imaginary part", "abs": "modulus"}
_RATIOS = ("bicoherence", "spectral_kurtosis")
_GREY = "0.8"


class _Layer(NamedTuple):
    """What is drawn, with the errors and p-values that decide its colours."""

    label: str
    values: Array
    errors: Array
    #: What is compared with the errors.
    sizes: Array
    pvalue: Array | None


def _linear_range(values: Array) -> float:
    """Return the size below which a symmetric log scale is linear."""
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.quantile(sizes, 0.1)) if sizes.size else 1.0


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
    spectral_kurtosis, spectral_kurtosis_error : ndarray, default=None
        For ``part="spectral_kurtosis"``, each of shape (n_frequencies,).
    spectral_kurtosis_pvalue : ndarray of shape (n_frequencies,), default=None
        Against Gaussian noise. Where it is known, it decides that part's colours.

    Attributes
    ----------
    significant_ : ndarray of bool, of the shape of what is drawn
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

    # Displays that were pickled before these existed lack them.
    spectral_kurtosis: Array | None = None
    spectral_kurtosis_error: Array | None = None
    spectral_kurtosis_pvalue: Array | None = None

    def __init__(
        self,
        frequencies: Array,
        cumulant: Array,
        variance: Array,
        pvalue: Array | None = None,
        bicoherence: Array | None = None,
        spectral_kurtosis: Array | None = None,
        spectral_kurtosis_error: Array | None = None,
        spectral_kurtosis_pvalue: Array | None = None,
    ) -> None:
        self.frequencies = frequencies
        self.cumulant = cumulant
        self.variance = variance
        self.pvalue = pvalue
        self.bicoherence = bicoherence
        self.spectral_kurtosis = spectral_kurtosis
        self.spectral_kurtosis_error = spectral_kurtosis_error
        self.spectral_kurtosis_pvalue = spectral_kurtosis_pvalue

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
        channel: int | str = 0,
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
        part : str, default="auto"
            See :meth:`plot`.
        threshold : float, default=None
            See :meth:`plot`.
        fdr : float, default=0.05
            See :meth:`plot`.
        scale : {"linear", "log"}, default="linear"
            See :meth:`plot`.
        channel : int or str, default=0
            Whose spectrum to draw, if each of several channels has its own.

        Returns
        -------
        display : PolyspectrumDisplay
            The display, already drawn.
        """
        estimator = fitted(estimator, X, (Polyspectrum,))
        drawn = channel_to_draw(estimator, channel)

        def attribute(name: str) -> Any:
            value = getattr(estimator, name, None)
            return value[drawn.position] if drawn and value is not None else value

        display = cls(
            estimator.frequencies_,
            attribute("cumulant_"),
            attribute("variance_"),
            attribute("pvalue_"),
            attribute("bicoherence_"),
        )
        display.spectral_kurtosis = attribute("spectral_kurtosis_")
        display.spectral_kurtosis_error = attribute("spectral_kurtosis_error_")
        display.spectral_kurtosis_pvalue = attribute("spectral_kurtosis_pvalue_")
        display.plot(ax, part=part, threshold=threshold, fdr=fdr, scale=scale)
        if drawn:
            display.ax_.set_title(drawn.title, parse_math=False)
        return display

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
        part : str, default="auto"
            ``"real"``, ``"imag"`` or ``"abs"`` of the spectrum; at order 3 the
            ``"bicoherence"``; or at order 4 the ``"spectral_kurtosis"``. By default
            that kurtosis for ``entries="diagonal"``, and else a real spectrum itself
            or the modulus of a complex one.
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
        if check_choice("part", part, ("auto", *_PARTS, *_RATIOS)) == "auto":
            part = "abs" if np.iscomplexobj(self.cumulant) else "real"
            if self.cumulant.ndim == 1 and self.spectral_kurtosis is not None:
                part = "spectral_kurtosis"
        is_log = check_choice("scale", scale, ("linear", "log")) == "log"
        layer = self._layer(part)
        margin = layer.errors * check_positive(
            "threshold", 3 if threshold is None else threshold
        )
        self.significant_ = layer.sizes > margin
        if threshold is None and layer.pvalue is not None:
            adjusted = adjusted_for_discoveries(layer.pvalue)
            self.significant_ = adjusted <= check_share("fdr", fdr)
        self.ax_ = axes_or_new(ax)
        self.figure_ = self.ax_.figure
        if layer.values.ndim == 2:
            self._draw_map(layer, margin, part, is_log=is_log)
        else:
            # The margin is in the units of the spectrum, not of the bicoherence.
            self._draw_line(
                layer, 0 if part == "bicoherence" else margin, is_log=is_log
            )
        return self

    def _layer(self, part: str) -> _Layer:
        if part == "spectral_kurtosis":
            values = self.spectral_kurtosis
            if values is None or self.spectral_kurtosis_error is None:
                raise ValueError("Only a spectrum of order 4 has a spectral kurtosis.")
            values = np.abs(values) if np.iscomplexobj(values) else values
            pvalue = self.pvalue
            if pvalue is not None and pvalue.ndim == 2:
                pvalue = pvalue.diagonal()
            own = self.spectral_kurtosis_pvalue
            if own is not None and not np.isnan(own).all():
                pvalue = own
            return _Layer(
                "spectral kurtosis",
                values,
                self.spectral_kurtosis_error,
                np.abs(values),
                pvalue,
            )
        errors = np.sqrt(self.variance)
        if part == "bicoherence":
            if self.bicoherence is None:
                raise ValueError("Only a spectrum of order 3 has a bicoherence.")
            return _Layer(
                part, self.bicoherence, errors, np.abs(self.cumulant), self.pvalue
            )
        values = _PARTS[part](self.cumulant)
        label = "spectrum"
        if np.iscomplexobj(self.cumulant):
            label = f"{_PART_LABELS[part]} of the spectrum"
        return _Layer(label, values, errors, np.abs(values), self.pvalue)

    def _draw_line(self, layer: _Layer, margin: Array | float, *, is_log: bool) -> None:
        ax = self.ax_
        values = layer.values
        shown = np.ma.masked_array(values, ~self.significant_)
        ax.plot(self.frequencies, values, color="0.6")
        (self.line_,) = ax.plot(self.frequencies, shown, marker=".")
        if is_log and (values > 0).all():
            ax.set_yscale("log")
            ax.set_ylim(values.min() / 3, values.max() * 3)
        elif is_log:
            ax.set_yscale("symlog", linthresh=_linear_range(values))
        ax.fill_between(
            self.frequencies, values - margin, values + margin, color=_GREY, alpha=0.5
        )
        ax.set(xlabel="frequency", ylabel=layer.label)

    def _draw_map(
        self, layer: _Layer, margin: Array, part: str, *, is_log: bool
    ) -> None:
        colors = import_extra("matplotlib.colors", "plot")
        ax = self.ax_
        axes = self.frequencies, self.frequencies
        shown = np.ma.masked_array(layer.values, ~self.significant_)
        # A grey map of the cells that exist lies under the coloured ones.
        existing = np.ma.masked_invalid(self.variance * 0)
        ax.pcolormesh(*axes, existing.T, cmap=colors.ListedColormap([_GREY]))
        if part == "bicoherence":
            limit = 1.0
        elif self.significant_.any():
            limit = np.abs(shown).max()
        else:
            limit = np.nanmax(margin) or 1.0
        is_signed = part in ("real", "imag")
        small = _linear_range(layer.values)
        if not is_log:
            norm = colors.Normalize(-limit if is_signed else 0, limit)
        elif is_signed:
            norm = colors.SymLogNorm(small, vmin=-limit, vmax=limit)
        else:
            norm = colors.LogNorm(min(small, limit / 10), limit)
        self.mesh_ = ax.pcolormesh(
            *axes, shown.T, norm=norm, cmap="RdBu_r" if is_signed else "viridis"
        )
        self.figure_.colorbar(self.mesh_, ax=ax, label=layer.label)
        ax.set(xlabel="first frequency", ylabel="second frequency", aspect="equal")
