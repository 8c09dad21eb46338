"""The picture of independent components."""

from typing import Any, Self

import numpy as np

from .._data.mne_objects import is_raw
from .._ica.components import chosen_components
from .._ica.estimator import CumulantICA
from .._saving.public_name import PublicName
from .._util.arrays import Array, ceil_divide
from .._util.messages import import_extra
from .common import fitted

# A longer time course is drawn as the least and largest values of so many stretches.
_MOST_POINTS = 2000
# With more channels than this, only those of largest weight get their names.
_MOST_NAMES = 32
_FEW_NAMES = 6


def _outline(times: Array, values: Array) -> tuple[Array, Array]:
    """Thin a line out, and keep its spikes."""
    starts = np.arange(0, len(values), ceil_divide(len(values), _MOST_POINTS))
    if len(starts) == len(values):
        return times, values
    ends = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return times[starts].repeat(2), np.column_stack(ends).ravel()


def _as_rows(sources: Any) -> Array:
    """Lay the sources of several recordings end to end."""
    if isinstance(sources, list) or np.ndim(sources) == 3:
        return np.hstack([np.asarray(each) for each in sources]).T
    return np.asarray(sources)


class ICADisplay(PublicName):
    """A row for each component: its time course, its weights and its histogram.

    Use :meth:`from_estimator` to make one. It needs the extra ``plot``. Of complex
    sources it draws the real part, and of their weights the modulus.

    Parameters
    ----------
    sources : ndarray of shape (n_samples, n_components)
        The time courses.
    weights : ndarray of shape (n_features, n_components)
        How strongly each component shows in each channel.
    figures : pandas.DataFrame of shape (n_components, 7)
        The components' rows of :meth:`CumulantICA.to_frame`.
    channel_names : sequence of str
        The channels' names.
    times : ndarray of shape (n_samples,), default=None
        The time of each sample, in seconds. By default the samples are counted.

    Attributes
    ----------
    axes_ : ndarray of matplotlib.axes.Axes, of shape (n_components, 3)
        The axes that were drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import CumulantICA, ICADisplay
    >>> X = np.random.default_rng(0).laplace(size=(5000, 3))
    >>> ICADisplay.from_estimator(CumulantICA().fit(X), X, components=[0]).axes_.shape
    (1, 3)
    """

    def __init__(
        self,
        sources: Array,
        weights: Array,
        figures: Any,
        channel_names: Any,
        times: Array | None = None,
    ) -> None:
        self.sources = sources
        self.weights = weights
        self.figures = figures
        self.channel_names = channel_names
        self.times = times

    def _blank_arguments(self) -> tuple[Any, ...]:
        return self.sources, self.weights, self.figures, self.channel_names

    @classmethod
    def from_estimator(
        cls, ica: CumulantICA, X: Any, *, components: Any = None
    ) -> Self:
        """Draw the components of a fit.

        Parameters
        ----------
        ica : CumulantICA
            A fitted estimator.
        X : array-like, mne.io.Raw or mne.Epochs
            The mixtures whose sources are drawn.
        components : int, str or sequence, default=None
            Their numbers or names, or a mask of them; by default all.

        Returns
        -------
        display : ICADisplay
            With the figure that was drawn.
        """
        ica = fitted(ica, None, (CumulantICA,))
        figures = ica.to_frame()
        names = list(figures.index)
        chosen = chosen_components(names if components is None else components, names)
        if not chosen:
            raise ValueError("There is no component to draw. Name at least one.")
        findings = ica._state.findings
        assert findings
        return cls(
            _as_rows(ica.transform(X))[:, chosen],
            ica.mixing_[:, chosen] / findings.scales[:, None],
            figures.iloc[chosen],
            list(ica._all_names()),
            X.times if is_raw(X) else None,
        ).plot()

    def plot(self) -> Self:
        """Draw in a new figure.

        Returns
        -------
        display : ICADisplay
            This display.
        """
        count = len(self.figures)
        self.figure_, self.axes_ = import_extra("matplotlib.pyplot", "plot").subplots(
            count,
            3,
            figsize=(12, 0.4 + 1.7 * count),
            width_ratios=(5, 4, 2),
            squeeze=False,
            layout="constrained",
        )
        for at, (course, weights, histogram) in enumerate(self.axes_):
            self._draw_course(course, at)
            self._draw_weights(weights, at)
            self._draw_histogram(histogram, at)
        self.axes_[-1, 0].set_xlabel("sample" if self.times is None else "seconds")
        self.axes_[0, 1].set_title("weight in each channel", fontsize="small")
        self.axes_[0, 2].set_title("histogram, and a Gaussian", fontsize="small")
        return self

    def _draw_course(self, ax: Any, at: int) -> None:
        values = self.sources[:, at].real
        times = np.arange(len(values)) if self.times is None else self.times
        row = self.figures.iloc[at]
        ax.plot(*_outline(times, values), lw=0.5, c="0.6" if row.is_gaussian else "C0")
        figures = [
            f"{row.variance_share:.1%} of the variance",
            f"skewness {row.skewness:.2g}",
            f"kurtosis {row['kurtosis']:.3g}",
        ]
        if np.isfinite(row.direction_error):
            figures.append(f"direction ±{row.direction_error:.2g}°")
        if row.is_gaussian:
            figures.append("Gaussian")
        ax.set_title(", ".join(figures), fontsize="small", loc="left")
        ax.set_ylabel(row.name, fontsize="small")

    def _draw_weights(self, ax: Any, at: int) -> None:
        weights = self.weights[:, at]
        weights = np.abs(weights) if np.iscomplexobj(weights) else weights
        named = np.arange(len(weights))
        ax.bar(named, weights)
        if len(weights) > _MOST_NAMES:
            named = np.sort(np.abs(weights).argsort()[-_FEW_NAMES:])
        labels = [self.channel_names[channel] for channel in named]
        ax.set_xticks(named, labels, rotation=90, fontsize="x-small", parse_math=False)

    def _draw_histogram(self, ax: Any, at: int) -> None:
        values = self.sources[:, at].real
        values = values[~np.isnan(values)]
        heights, edges, _ = ax.hist(values, bins=60, density=True, log=True)
        deviation = values.std() or 1
        scores = (edges - values.mean()) / deviation
        ax.plot(
            edges, np.exp(-(scores**2) / 2) / deviation / np.sqrt(2 * np.pi), "k", lw=1
        )
        ax.set_ylim(heights[heights > 0].min() / 2, 3 * heights.max())
