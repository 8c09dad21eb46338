import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from skcumulant import (
    ComplexCumulantEstimator,
    CumulantDisplay,
    CumulantEstimator,
    Polyspectrum,
    PolyspectrumDisplay,
)

NAMES = [r"cost in $ per \unit in $", "_x^2", "50 % & #"]


def test_entries_come_with_their_error_bars(skewed):
    fitted, ax = CumulantEstimator(3).fit(skewed), Figure().subplots()
    display = CumulantDisplay.from_estimator(fitted, ax=ax, max_entries=4)
    largest = fitted.to_frame().sort_values("z_score", key=abs, ascending=False)[:4]
    points, _, (bars,) = display.errorbars_[0]
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    assert_allclose(points.get_xdata().astype(float), largest.cumulant)
    lengths = [np.ptp(segment[:, 0]) for segment in bars.get_segments()]
    assert_allclose(lengths, 2 * 1.96 * largest.standard_error)
    assert ax.get_yticklabels()[0].get_text() == ", ".join(largest.index[0])


def test_the_heat_map_shows_which_pairs_depend(rng):
    X = rng.uniform(-1, 1, (5000, 3))
    X[:, 2] *= np.abs(X[:, 0])
    display = CumulantDisplay.from_estimator(CumulantEstimator(), X, kind="heatmap")
    scores = np.abs(display.image_.get_array().filled(0))
    assert_array_equal(scores > 4, [[0, 0, 1], [0, 0, 0], [1, 0, 0]])


@pytest.mark.parametrize("kind", ["entries", "heatmap"])
@pytest.mark.parametrize(
    "estimator", [CumulantEstimator(2), ComplexCumulantEstimator(2)]
)
def test_names_are_plain_text(estimator, kind, skewed):
    display = CumulantDisplay.from_estimator(
        estimator, pd.DataFrame(skewed, columns=NAMES), kind=kind
    )
    display.figure_.savefig(io.BytesIO(), format="png")
    labels = " ".join(label.get_text() for label in display.ax_.get_yticklabels())
    assert all(name in labels for name in NAMES)


def test_what_cannot_be_drawn(skewed):
    without_variance = CumulantEstimator(variance=None).fit(skewed)
    assert not CumulantDisplay.from_estimator(without_variance).errorbars_[0].has_xerr
    with pytest.raises(ValueError, match="entries='all' and a variance"):
        CumulantDisplay.from_estimator(without_variance, kind="heatmap")
    with pytest.raises(NotFittedError):
        CumulantDisplay.from_estimator(CumulantEstimator())
    with pytest.raises(TypeError, match="needs a Polyspectrum"):
        PolyspectrumDisplay.from_estimator(without_variance)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_spectrum_is_grey_where_it_is_not_significant(order, rng):
    X = rng.exponential(size=(3000, 2))
    X[:, 1] += 0.1 * X[:, 0]
    spectrum = Polyspectrum(order, nperseg=16, channels=(1, 0, 0, 0)[:order]).fit(X)
    scores = np.abs(spectrum.cumulant_) / np.sqrt(spectrum.variance_)
    threshold = (np.nanmin(scores) + np.nanmax(scores)) / 2
    display = PolyspectrumDisplay.from_estimator(spectrum, threshold=threshold)
    display.figure_.savefig(io.BytesIO(), format="png")
    expected = scores > threshold
    drawn = display.line_.get_ydata() if order == 2 else display.mesh_.get_array().T
    assert 0 < expected.sum() < expected.size
    assert_array_equal(~np.ma.getmaskarray(drawn), expected)
