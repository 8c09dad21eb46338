import json
import warnings
from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal, stats
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    RepeatedStratifiedKFold,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from skcumulant import (
    CumulantEstimator,
    CumulantICA,
    EpochCumulantTransformer,
)

ALGORITHMS = ["jade", "weighted", "adaptive"]
may_look_gaussian = pytest.mark.filterwarnings("ignore:.*cannot be told from Gaussian")


def distance(product):
    """The minimum-distance index of Ilmonen et al., 2010."""
    shares = np.abs(product) ** 2
    shares /= shares.sum(axis=1, keepdims=True)
    best = shares[optimize.linear_sum_assignment(-shares)].sum()
    return np.sqrt(max(0, len(shares) - best) / (len(shares) - 1))


@pytest.fixture
def S(rng):
    n = 4000
    return np.column_stack(
        [rng.exponential(size=n), rng.laplace(size=n), rng.uniform(size=n)]
    )


@pytest.fixture
def X(S, rng):
    return S @ rng.normal(size=(3, 3)) + [5, 0, -100]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_sources_are_standard_ordered_and_invertible(algorithm, S, X):
    ica = CumulantICA(algorithm=algorithm)
    found = ica.fit_transform(X)
    assert (np.abs(np.corrcoef(found.T, S.T).diagonal(3)) > 0.995).all()
    assert_allclose(found.std(axis=0), 1)
    assert_allclose(found, (X - ica.mean_) @ ica.components_.T, atol=1e-12)
    assert_allclose(ica.inverse_transform(found), X, atol=1e-11)
    assert_allclose(np.cov(ica.whitening_ @ X.T, ddof=0), np.eye(3), atol=1e-12)
    assert_allclose(ica.skewness_, stats.skew(found, bias=False))
    assert_allclose(ica.kurtosis_, stats.kurtosis(found, bias=False))
    assert_array_equal(CumulantICA(algorithm=algorithm).fit_transform(X), found)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_units_and_order_of_channels_do_not_matter(algorithm, X):
    ica = CumulantICA(algorithm=algorithm)
    rescaled = X[:, ::-1] * [1e-6, 1, 1e6]
    assert_allclose(ica.fit_transform(rescaled), ica.fit_transform(X), atol=1e-6)


def test_jade_ends_where_no_jacobi_rotation_helps(X):
    def criterion(sources):
        tensor = CumulantEstimator(variance=None).fit(sources).cumulant_
        return np.sum(np.einsum("iikl->ikl", tensor) ** 2)

    found = CumulantICA(orders=(4,), algorithm="jade").fit_transform(X)
    for pair, angle in product(combinations(range(3), 2), [-0.7, -1e-5, 1e-5, 0.3]):
        turned = found.copy()
        cos, sin = np.cos(angle), np.sin(angle)
        turned[:, pair] = found[:, pair] @ [[cos, sin], [-sin, cos]]
        assert criterion(turned) < criterion(found)


@pytest.mark.parametrize(
    ("draw", "gain"),
    [
        (lambda rng, shape: rng.exponential(size=shape), 0.6),
        (lambda rng, shape: rng.beta(2, 5, shape), 0.3),
        (lambda rng, shape: rng.uniform(size=shape), 0.9),
        (lambda rng, shape: rng.choice([-1, 1], shape), 0.1),
        (lambda rng, shape: rng.random(shape) < 0.1, 0.1),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_more_accurate_than_fastica(draw, gain, rng):
    distances = []
    for _ in range(7):
        mixing = rng.normal(size=(4, 4))
        mixed = draw(rng, (5000, 4)) @ mixing.T
        fits = [ica.fit(mixed) for ica in (CumulantICA(), FastICA(random_state=0))]
        distances.append([distance(ica.components_ @ mixing) for ica in fits])
    ours, theirs = np.median(distances, axis=0)
    assert ours < gain * theirs


def test_gaussian_sources_are_reported_and_harm_no_other(S, rng):
    sources = np.column_stack([S[:, 0], rng.normal(size=(4000, 3))])
    with pytest.warns(
        UserWarning, match="3 of the 4 sources cannot be told from Gaussian"
    ):
        found = CumulantICA().fit_transform(sources @ rng.normal(size=(4, 4)))
    correlations = np.abs(np.corrcoef(found.T, S[:, 0]))
    assert correlations[0, 4] > 0.995
    assert correlations[np.triu_indices(4, 1)].max() < 0.1


def test_coloured_gaussian_sources_are_reported_too(rng):
    for _ in range(5):
        sources = signal.lfilter([1], [1, -0.95], rng.normal(size=(5000, 2)), axis=0)
        with pytest.warns(UserWarning, match="2 of the 2 sources cannot be told"):
            CumulantICA().fit(sources @ rng.normal(size=(2, 2)))


def test_standard_errors_match_the_scatter(rng):
    fits = [CumulantICA().fit(rng.beta(1, 3, (2000, 1))) for _ in range(150)]
    for name in ("skewness_", "kurtosis_"):
        errors = [getattr(fit, f"{name}error_") for fit in fits]
        scatter = np.std([getattr(fit, name) for fit in fits])
        assert np.mean(errors) == pytest.approx(scatter, rel=0.15)


@pytest.mark.parametrize("algorithm", ["jade", "auto"])
def test_a_background_is_subtracted(algorithm, rng):
    mixing = np.eye(3) + 0.3 * rng.normal(size=(3, 3))
    colour = 0.5 * rng.normal(size=(3, 3))
    noise, background = rng.normal(size=(2, 400_000, 3)) @ colour
    mixed = (rng.exponential(size=(400_000, 3)) - 1) @ mixing.T + noise
    ica = CumulantICA(algorithm=algorithm).fit(mixed, background=background + 7)
    fast = FastICA(random_state=0).fit(mixed)
    ours, theirs = (
        distance(np.linalg.solve(mixing, fit.mixing_)) for fit in (ica, fast)
    )
    assert ours < theirs / 8
    assert_allclose(ica.kurtosis_, 6, atol=4 * ica.kurtosis_error_.max())


def test_a_background_louder_than_the_signal(X, rng):
    background = rng.normal(size=(4000, 3)) * [1e-3, 1e-3, 50]
    with pytest.raises(ValueError, match=r"exceeds the signal.*n_components=2"):
        CumulantICA().fit(X, background=background)
    with pytest.warns(UserWarning, match="exceeds the signal"):
        CumulantICA(2).fit(X, background=background)


@may_look_gaussian
def test_score_prefers_independent_sources(rng):
    mixed = rng.beta(2, 5, (6000, 3)) @ rng.normal(size=(3, 3))
    search = GridSearchCV(
        CumulantICA(algorithm="jade"), {"orders": [(4,), (3, 4)]}, cv=3
    )
    assert search.fit(mixed).best_params_ == {"orders": (3, 4)}


def test_epochs_in_and_out(X):
    epochs = X.reshape(40, 100, 3).swapaxes(1, 2)
    ica = CumulantICA(2)
    expected = ica.fit_transform(X).reshape(40, 100, 2).swapaxes(1, 2)
    assert_allclose(ica.fit_transform(epochs), expected, atol=1e-6)
    full = CumulantICA().fit(epochs)
    assert_allclose(full.inverse_transform(full.transform(epochs)), epochs, atol=1e-10)


@may_look_gaussian
@pytest.mark.parametrize("orders", [(4,), (3, 4)])
def test_all_pairs_of_qpsk_symbols_come_back(orders, rng):
    symbols = 1j ** np.array(list(product(range(4), repeat=2)))
    mixed = symbols @ (rng.normal(size=(2, 2, 2)) @ [1, 1j])
    ica = CumulantICA(orders=orders)
    found = ica.fit_transform(mixed)
    overlap = np.abs(found.conj().T @ symbols) / 16
    assert_allclose(np.sort(overlap), [[0, 1], [0, 1]], atol=1e-7)
    assert_allclose(ica.inverse_transform(found), mixed, atol=1e-12)


def test_improper_complex_sources(rng):
    draws = rng.exponential, rng.laplace, rng.uniform
    S = np.column_stack([draw(size=50_000) for draw in draws])
    sources = S + 0.5j * np.roll(S, 1, axis=0)
    mixing = rng.normal(size=(3, 3, 2)) @ [1, 1j]
    ica = CumulantICA().fit(sources @ mixing.T)
    assert distance(ica.components_ @ mixing * sources.std(axis=0)) < 0.05


DEFICIENT = {
    "duplicated": lambda X: np.column_stack([X, X[:, 0]]),
    "summed": lambda X: np.column_stack([X, X[:, 0] + X[:, 2]]),
    "constant": lambda X: np.column_stack([np.full_like(X[:, 0], 0.1), X]),
    "average reference": lambda X: (
        (Y := np.column_stack([X, 0 * X[:, 0]])) - Y.mean(axis=1, keepdims=True)
    ),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("fault", DEFICIENT)
def test_rank_deficient_data(fault, dtype, S, X):
    data = DEFICIENT[fault](X.astype(dtype))
    ica = CumulantICA()
    found = ica.fit_transform(data)
    with pytest.warns(UserWarning, match="rank 3"):
        CumulantICA(4).fit(data)
    assert (np.abs(np.corrcoef(found.T, S.T).diagonal(3)) > 0.995).all()
    assert_allclose(ica.inverse_transform(found), data, atol=1e3 * np.finfo(dtype).eps)


def test_many_channels_are_reduced_first(S, rng):
    mixed = S @ rng.normal(size=(3, 300)) + 1e-3 * rng.normal(size=(4000, 300))
    found = CumulantICA(3).fit_transform(mixed)
    assert (np.abs(np.corrcoef(found.T, S.T).diagonal(3)) > 0.995).all()


def test_errors_and_warnings(X, rng):
    with pytest.raises(ValueError, match="Every channel of X is constant"):
        CumulantICA().fit(np.full((50, 3), 0.1))
    with pytest.raises(ValueError, match="from 3 to 4"):
        CumulantICA(orders=(2, 4)).fit(X)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        CumulantICA(algorithm="jade", max_iter=1).fit(X)
    with pytest.raises(ValueError, match="smaller n_components"):
        CumulantICA(algorithm="jade").fit(rng.normal(size=(700, 600)))
    with pytest.raises(ValueError, match="source is constant"):
        CumulantICA().partial_fit(X).score(np.ones((9, 3)))
    assert not hasattr(CumulantICA(noise=None), "partial_fit")


@may_look_gaussian
@pytest.mark.parametrize("n_components", [None, 2])
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_stream_gives_the_whole_fit(is_complex, n_components, S, rng):
    # The mixture is badly conditioned, and the stream starts untypically.
    S[:30, 0] = 1
    mixed = (S + 1j * np.roll(S, 1, axis=0) if is_complex else S) @ (
        1 + 1e-4 * np.eye(3)
    ) + 1e3
    whole = CumulantICA(n_components, algorithm="jade").fit(mixed)
    stream = CumulantICA(n_components, algorithm="jade").partial_fit(mixed[:1])
    with pytest.raises(NotFittedError):
        check_is_fitted(stream)
    with warnings.catch_warnings():
        # The first source is still constant, which shows as a rank if all are wanted.
        warnings.filterwarnings("ignore", "X has rank 2")
        stream.partial_fit(mixed[1:1]).partial_fit(mixed[1:7])
    for piece in np.split(mixed[7:], [30, 31, 900]):
        stream.partial_fit(piece)
    assert_allclose(stream.transform(mixed), whole.transform(mixed), atol=1e-5)
    assert_allclose(stream.kurtosis_, whole.kurtosis_, rtol=1e-6)


def test_a_stream_with_a_background_and_after_fit(X, rng):
    background = 0.02 * rng.exponential(size=(500, 3))
    whole = CumulantICA(algorithm="jade").fit(X, background=background)
    stream = CumulantICA(algorithm="jade").fit(X[:3000], background=background[:100])
    stream.partial_fit(X[3000:], background=background[100:])
    assert_allclose(stream.components_, whole.components_, rtol=1e-6)
    with pytest.raises(ValueError, match="mid-stream: orders"):
        stream.set_params(orders=(4,)).partial_fit(X)
    with pytest.raises(ValueError, match="cannot be continued"):
        CumulantICA(2, algorithm="jade").fit(X).partial_fit(X)


@may_look_gaussian
def test_published_results_of_jade(data_folder):
    published = json.loads((data_folder / "jade_published.json").read_text())
    jade = CumulantICA(orders=(4,), algorithm="jade")
    sounds = np.load(data_folder / "cocktail.npz")
    index = distance(jade.fit(sounds["X"]).components_ @ sounds["A"])
    assert index == pytest.approx(published["cocktail"]["MD"]["JADE"], abs=2e-4)
    leads = np.loadtxt(data_folder / "foetal_ecg.dat")[:, 1:]
    row = jade.fit(leads / leads.std(axis=0, ddof=1)).components_[3]
    assert_allclose(row * np.sign(row[0]), published["foetal_ecg"]["W_row4"], atol=0.01)


@may_look_gaussian
def test_the_foetal_heartbeat_is_found_apart_from_the_mothers(data_folder):
    leads = np.loadtxt(data_folder / "foetal_ecg.dat")[:, 1:]
    lags = np.arange(75, 210)

    def rates(sources):
        return [
            60 * 250 / lags[np.argmax([beat[lag:] @ beat[:-lag] for lag in lags])]
            for beat in sources.T[:4] ** 2
        ]

    # As published: the mother's heart takes three components, and the foetus the
    # fourth.
    jade = CumulantICA(orders=(4,), algorithm="jade").fit_transform(leads)
    assert rates(jade) == pytest.approx([82, 82, 82, 134], abs=2)
    # Her three depend on each other, so a likelihood turns them otherwise.
    sources = CumulantICA().fit_transform(leads)
    assert rates(sources) == pytest.approx([82, 82, 134, 82], abs=2)
    assert abs(np.corrcoef(sources[:, 2], jade[:, 3])[0, 1]) > 0.95


@may_look_gaussian
def test_the_blink_component_of_an_eeg(data_folder):
    ica = CumulantICA().fit(np.load(data_folder / "eeg32.npy"))
    assert 40 < ica.kurtosis_[0] < 65
    assert np.abs(ica.mixing_[:, 0]).argmax() == 0


@may_look_gaussian
def test_an_eeg_with_an_average_reference_in_float32(data_folder):
    eeg = np.load(data_folder / "eeg32.npy")
    ica = CumulantICA().fit(eeg - eeg.mean(axis=1, keepdims=True))
    assert ica.components_.shape == (31, 32)


@pytest.mark.parametrize("algorithm", ["weighted", "adaptive"])
def test_cross_validation_on_basic_motions(algorithm, data_folder):
    """Epochs of sources still tell four activities apart, in 400 predictions."""
    data = np.load(data_folder / "basicmotions.npz")
    X = np.concatenate([data["X_train"], data["X_test"]])
    y = np.concatenate([data["y_train"], data["y_test"]])
    pipeline = make_pipeline(
        CumulantICA(algorithm=algorithm),
        EpochCumulantTransformer(standardize=True),
        StandardScaler(),
        LogisticRegression(),
    )
    folds = RepeatedStratifiedKFold(n_splits=4, n_repeats=5, random_state=0)
    assert cross_val_score(pipeline, X, y, cv=folds).mean() > 0.85
