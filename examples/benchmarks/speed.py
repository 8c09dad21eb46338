"""skcumulant beside its peers: the same data, the same run, and the same answers."""

import argparse
import warnings
from functools import reduce
from itertools import cycle, islice

import cmomy
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pybispectra
import PyMoments
from ica_accuracy import amari_distance
from measure import (
    peak_mib,
    print_header,
    print_machine,
    print_row,
    timed,
)
from numpy.testing import assert_allclose
from picard import Picard
from scipy import signal, stats
from sklearn.covariance import EmpiricalCovariance
from sklearn.decomposition import FastICA
from sklearn.preprocessing import StandardScaler

from skcumulant import (
    BlockCumulantTransformer,
    ComplexCumulantEstimator,
    CumulantEstimator,
    CumulantICA,
    CumulantSummary,
    EpochCumulantTransformer,
    LaggedCumulantEstimator,
    Polyspectrum,
    PolyspectrumTransformer,
)

rng = np.random.default_rng(0)


def noise(shape):
    """Return skewed values of both signs, as a recording has them."""
    return rng.exponential(size=shape) - 1


def agree(ours, theirs):
    assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)


#: The speed-up of each job and peer so far.
SPEED_UPS = {}
#: What the chart shows of those, and under which names.
CHARTED = {
    (
        "k2 to k4 of blocks, 1e+06 × 8",
        "scipy.stats.kstat",
    ): "cumulants of blocks / SciPy",
    (
        "lagged order 3, 1e+06 rows, max_lag=20",
        "a loop in NumPy",
    ): "lagged cumulants / NumPy",
    ("order-4 tensor, 1e+05 × 32", "chunked Z.T @ Z"): "order-4 tensor / NumPy",
    (
        "trailing windows, 1e+06 × 8",
        "pandas rolling",
    ): "rolling skew and kurtosis / pandas",
    ("ICA, default, 1e+06 × 8", "FastICA"): "ICA of a million rows / FastICA",
    ("ICA, default, 2e+04 × 4", "FastICA"): "ICA of 20,000 rows / FastICA",
    ("bispectrum, 4000 segments of 256", "pybispectra"): "bispectrum / pybispectra",
    (
        "k4 with variance, 1e+06 × 16",
        "pandas kurt",
    ): "kurtosis, with its error / pandas",
    (
        "k4 with variance, 1e+06 × 16",
        "polars kurtosis",
    ): "kurtosis, with its error / polars",
    (
        "summary of 1000 groups, 1e+06 × 1",
        "pandas groupby",
    ): "1000 groups, with errors / pandas",
    (
        "order 4 with variance, 100 × 4",
        "EmpiricalCovariance",
    ): "100 rows / a covariance",
}


def compare(job, ours, peers, check=agree):
    """Print a row for each peer."""
    (found, *answers), (our_time, *times) = timed(ours, *peers.values(), rounds=2)
    for (peer, call), answer, time in zip(peers.items(), answers, times, strict=True):
        check(found, answer)
        SPEED_UPS[job, peer] = time / our_time
        print_row(
            job,
            peer,
            f"{1000 * time:.3g}" if time < 1 else f"{1000 * time:.0f}",
            f"{time / our_time:.3g}",
            f"{peak_mib(ours):.0f} / {peak_mib(call):.0f}",
        )


def draw_chart(path):
    bars = sorted((SPEED_UPS[key], label) for key, label in CHARTED.items())
    ratios, labels = zip(*bars, strict=True)
    figure, ax = plt.subplots(figsize=(7.5, 3.8), layout="constrained")
    colours = ["C0" if ratio > 1 else "C1" for ratio in ratios]
    drawn = ax.barh(labels, np.subtract(ratios, 1), left=1, color=colours)
    ax.bar_label(
        drawn,
        [f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}" for ratio in ratios],
        padding=3,
    )
    ax.axvline(1, color="black", linewidth=1)
    ax.set(
        xscale="log", xlim=(0.05, 2 * max(ratios)), xlabel="times as fast as the peer"
    )
    ax.set_xticks([1, 10, 100], ["1", "10", "100"])
    figure.savefig(path, dpi=110)


def fit(X, **settings):
    return lambda: CumulantEstimator(**settings).fit(X).cumulant_


def k4_from(m2, m4, m):
    return m**2 * ((m + 1) * m4 - 3 * (m - 1) * m2**2) / ((m - 1) * (m - 2) * (m - 3))


def columns(shape):
    X = noise(shape)
    name = f"k4 of each column, {shape[0]:.0e} × {shape[1]}"
    k2 = X.var(axis=0, ddof=1)
    frame = pd.DataFrame(X)
    polars = pl.DataFrame(X)
    scipy = {"scipy.stats.kstat": lambda: stats.kstat(X, 4, axis=0)}

    def with_cmomy():
        moments = cmomy.reduce_vals(X, mom=4, axis=0)
        return k4_from(moments[:, 2], moments[:, 4], len(X))

    compare(
        name, fit(X, entries="diagonal", variance=None), scipy | {"cmomy": with_cmomy}
    )
    kurtosis = {
        "pandas kurt": lambda: frame.kurt().to_numpy() * k2**2,
        "polars kurtosis": lambda: (
            polars.select(pl.all().kurtosis(bias=False)).row(0) * k2**2
        ),
    }
    size = name.partition(", ")[2]
    compare(f"k4 with variance, {size}", fit(X, entries="diagonal"), kurtosis)
    compare(
        f"summary, {size}",
        lambda: CumulantSummary().fit(X).cumulant_[4],
        {"pandas kurt": kurtosis["pandas kurt"]},
    )


def pair_products(X, chunk=2048):
    """Return k4 by way of Z.T @ Z, where Z holds all p^2 products of two columns."""
    m, p = X.shape
    centred = X - X.mean(axis=0)
    fourth = np.zeros((p * p, p * p))
    for start in range(0, m, chunk):
        rows = centred[start : start + chunk]
        Z = (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
        fourth += Z.T @ Z
    second = np.multiply.outer(*[centred.T @ centred / m] * 2)
    pairs = second + second.swapaxes(1, 2) + second.swapaxes(1, 3)
    fourth = fourth.reshape(pairs.shape) * (m + 1) / m
    return m**2 * (fourth - (m - 1) * pairs) / ((m - 1) * (m - 2) * (m - 3))


def tensor(shape):
    X = noise(shape)
    name = f"order-4 tensor, {shape[0]:.0e} × {shape[1]}"
    compare(name, fit(X, variance=None), {"chunked Z.T @ Z": lambda: pair_products(X)})


def entry_by_entry():
    X = noise((10_000, 6))
    entries = [e for e in np.ndindex((6,) * 4) if list(e) == sorted(e)]
    compare(
        "order-4 tensor, 1e+04 × 6",
        fit(X, variance=None),
        {"PyMoments": lambda: [PyMoments.kstat(X, entry) for entry in entries]},
        lambda ours, theirs: agree([ours[entry] for entry in entries], theirs),
    )


def windows():
    X = noise((1_000_000, 8))
    blocks = X[: len(X) // 256 * 256].reshape(-1, 256, 8)
    frame = pd.DataFrame(X)
    compare(
        "k2 to k4 of blocks, 1e+06 × 8",
        lambda: BlockCumulantTransformer().fit(X).transform_blocks(X),
        {
            "scipy.stats.kstat": lambda: np.hstack(
                [stats.kstat(blocks, n, axis=1) for n in (2, 3, 4)]
            )
        },
    )

    def rolling():
        window = frame.rolling(256)
        return window.var(), window.skew(), window.kurt()

    def check(ours, theirs):
        k2, skewness, kurtosis = theirs
        agree(ours, np.hstack([k2, skewness * k2**1.5, kurtosis * k2**2]))

    trailing = BlockCumulantTransformer(window="trailing")
    compare(
        "trailing windows, 1e+06 × 8",
        lambda: trailing.fit_transform(X),
        {"pandas rolling": rolling},
        check,
    )
    fading = BlockCumulantTransformer(window="exponential", halflife=50)
    compare(
        "exponential windows, k2 to k4, 1e+06 × 8",
        lambda: fading.fit_transform(X),
        {"pandas ewm, k2 alone": frame.ewm(halflife=50).var},
        lambda ours, theirs: agree(ours[:, :8], theirs),
    )


def durations():
    minutes = rng.integers(1, 60, 1_000_000).cumsum()
    frame = pd.DataFrame(noise((1_000_000, 8)), pd.to_datetime(minutes, unit="m"))
    ours = BlockCumulantTransformer(
        block_size="90D", window="trailing", standardize=True
    )

    def rolling():
        window = frame.rolling("90D")
        return window.var(), window.skew(), window.kurt()

    compare(
        "trailing windows of 90 days, 1e+06 × 8",
        lambda: ours.fit_transform(frame),
        {"pandas rolling": rolling},
        lambda ours, theirs: agree(ours, np.hstack(theirs)),
    )


def hourly_blocks():
    series, steps = np.divmod(np.arange(1_000_000), 100)
    times = pd.to_datetime(series * 24 * 60 + steps * 6, unit="m")
    frame = pd.DataFrame({"x": noise(len(series)), "id": series}, times)
    in_hours, in_rows = (
        BlockCumulantTransformer(block_size=size, group_by="id") for size in ("1h", 10)
    )
    compare(
        "blocks of an hour, 1e+06 rows in 10,000 series",
        lambda: in_hours.fit_transform(frame),
        {"the same blocks in rows": lambda: in_rows.fit_transform(frame)},
    )


def spectra_of_epochs():
    epochs = rng.normal(size=(1000, 4096))
    one = Polyspectrum(4, nperseg=128, entries="diagonal")
    compare(
        "spectral kurtosis of each of 1000 epochs of 4096",
        lambda: PolyspectrumTransformer(nperseg=128).fit_transform(epochs),
        {"a loop of fits": lambda: [one.fit(x).spectral_kurtosis_ for x in epochs]},
    )


def complex_tensor(n_rows, n_columns):
    parts = noise((n_rows, 2 * n_columns))
    compare(
        f"complex order 4 with variance, {n_rows:.0e} × {n_columns}",
        lambda: ComplexCumulantEstimator().fit(parts.view(complex)),
        {"the real fit of its parts": fit(parts)},
        # The two have no entry in common.
        lambda ours, theirs: None,
    )


def in_groups(n_columns, n_groups, missing=0):
    """Return a million rows, each in a random group."""
    frame = pd.DataFrame(noise((1_000_000, n_columns))).add_prefix("x")
    frame = frame.mask(rng.random(frame.shape) < missing)
    frame["id"] = rng.integers(n_groups, size=len(frame))
    return frame


def summary_of_groups(n_columns, missing=0):
    frame = in_groups(n_columns, 1000, missing)
    summary = CumulantSummary(group_by="id", nan_policy="omit" if missing else "raise")
    gaps = f", {missing:.0%} missing" if missing else ""

    def shapes():
        grouped = frame.groupby("id")
        return grouped.mean(), grouped.var(), grouped.skew(), grouped.kurt()

    compare(
        f"summary of 1000 groups, 1e+06 × {n_columns}{gaps}",
        lambda: summary.fit(frame).cumulant_,
        {"pandas groupby": shapes},
        lambda ours, theirs: agree(ours[4] / ours[2] ** 2, theirs[3]),
    )


def groups():
    n_rows = 1_000_000
    labels = np.array([f"series {at}" for at in range(10_000)])
    trailing = BlockCumulantTransformer(
        block_size=20, window="trailing", standardize=True, group_by="id"
    )
    for name, at in (
        ("contiguous", np.arange(n_rows) // 100),
        ("interleaved", np.arange(n_rows) % 10_000),
    ):
        frame = pd.DataFrame({"x": noise(n_rows), "id": labels[at]})

        def rolling(frame=frame):
            window = frame.groupby("id").x.rolling(20)
            return pd.concat([window.var(), window.skew(), window.kurt()], axis=1)

        compare(
            f"trailing windows, 1e+06 rows in 10,000 {name} groups",
            lambda frame=frame: trailing.fit_transform(frame),
            {"pandas groupby rolling": rolling},
            lambda ours, theirs: agree(ours, theirs.droplevel(0).sort_index()),
        )


def ica(shape, **variants):
    """Mix Laplace, uniform and exponential sources, in turn."""
    n_rows, n_sources = shape
    laws = islice(cycle([rng.laplace, rng.uniform, rng.exponential]), n_sources)
    S = np.transpose([law(size=n_rows) for law in laws])
    X = S @ rng.normal(size=(n_sources, n_sources))

    def check(ours, theirs):
        assert amari_distance(ours.components_ @ theirs.mixing_) < 0.02

    for name, ours in {"default": CumulantICA(), **variants}.items():
        peers = {"FastICA": lambda: FastICA(random_state=0).fit(X)}
        job = f"ICA, {name}, {n_rows:.0e} × {n_sources}"
        compare(job, lambda ours=ours: ours.fit(X), peers, check)


def wide_ica(shape):
    X = rng.laplace(size=shape) @ rng.normal(size=(shape[1], shape[1]))

    def check(ours, theirs):
        assert amari_distance(ours.components_ @ theirs.mixing_) < 0.02

    peers = {"Picard": lambda: Picard(random_state=0).fit(X)}
    name = f"ICA, {shape[0]:.0e} × {shape[1]}"
    compare(name, lambda: CumulantICA().fit(X), peers, check)


def short_and_wide_ica():
    X = rng.laplace(size=(200, 10)) @ rng.normal(size=(10, 4096))

    def check(ours, theirs):
        agree(
            ours.inverse_transform(ours.transform(X)),
            theirs.inverse_transform(theirs.transform(X)),
        )

    peers = {"FastICA": lambda: FastICA(10, random_state=0).fit(X)}
    compare(
        "ICA, 10 sources in 200 × 4096", lambda: CumulantICA(10).fit(X), peers, check
    )


def spectral_kurtosis(length):
    x = rng.normal(size=2**22)
    ours = Polyspectrum(4, nperseg=length, entries="diagonal")
    compare(
        f"spectral kurtosis, 4e+06 samples, nperseg={length}",
        lambda: ours.fit(x).spectral_kurtosis_,
        {"scipy.signal.welch": lambda: signal.welch(x, nperseg=length, noverlap=0)},
        # Gaussian noise has a flat spectrum and no kurtosis.
        lambda ours, theirs: assert_allclose(
            [ours.mean(), theirs[1].mean()], [0, 2], atol=0.03
        ),
    )


def lagged(n_rows=1_000_000, reach=20):
    x = noise(n_rows)

    def loop():
        centred = x - x.mean()
        lags = range(2 * reach + 1)
        at = [centred[lag : n_rows - 2 * reach + lag] for lag in lags]
        return [[np.mean(at[reach] * at[i] * at[j]) for j in lags] for i in lags]

    compare(
        f"lagged order 3, {n_rows:.0e} rows, max_lag={reach}",
        lambda: LaggedCumulantEstimator(max_lag=reach).fit(x).cumulant_,
        {"a loop in NumPy": loop},
        lambda ours, theirs: assert_allclose(ours, theirs, atol=1e-3),
    )


def eeg(path):
    X = np.load(path).astype(float)

    def check(ours, theirs):
        # The two criteria differ, but both must find the least Gaussian source.
        sources = ours.transform(X)[:, :1], theirs.transform(X)
        assert np.abs(np.corrcoef(np.hstack(sources).T)[0, 1:]).max() > 0.9

    peers = {"Picard": lambda: Picard(random_state=0).fit(X)}
    compare(
        f"ICA, EEG of {X.shape[1]} channels",
        lambda: CumulantICA().fit(X),
        peers,
        check,
    )


def bispectrum(n_segments=4000, length=256):
    x = noise((n_segments * length, 1))
    taper = np.hanning(length)

    def theirs():
        coefficients, frequencies = pybispectra.compute_fft(
            x.reshape(-1, 1, length), length, verbose=False
        )
        spectrum = pybispectra.Bispectrum(
            coefficients, frequencies, length, verbose=False
        )
        spectrum.compute(((0,), (0,), (0,)))
        return spectrum.results.get_results()[0] / np.sum(taper**3)

    def check(ours, theirs):
        # Theirs is a moment of detrended segments, so they agree within the errors.
        scores = np.abs(ours.cumulant_ - theirs) / np.sqrt(ours.variance_)
        assert np.nanmax(scores[3:, 3:]) < 3

    ours = Polyspectrum(nperseg=length, window=taper)
    compare(
        f"bispectrum, {n_segments} segments of {length}",
        lambda: ours.fit(x),
        {"pybispectra": theirs},
        check,
    )


def small():
    X = noise((100, 4))
    peers = {"EmpiricalCovariance": lambda: EmpiricalCovariance().fit(X)}
    # Different orders have no common answer.
    compare(
        "order 4 with variance, 100 × 4",
        fit(X, zero_mean=True),
        peers,
        lambda ours, theirs: None,
    )
    # More lengths than any cache holds, so that each needs its own coefficients.
    pieces = cycle([noise((n_rows, 4)) for n_rows in rng.permutation(2000) + 100])
    compare(
        "the same on 100 to 2100 rows, another number each time",
        lambda: [fit(X, zero_mean=True)() for X in islice(pieces, 200)],
        {
            "EmpiricalCovariance": lambda: [
                EmpiricalCovariance().fit(X) for X in islice(pieces, 200)
            ]
        },
        lambda ours, theirs: None,
    )


def weights_and_gaps():
    X = noise((10**6, 4))
    plain = {"the same without weights": lambda: CumulantSummary().fit(X)}
    for name, weights in [
        ("counts of 1 to 3", rng.integers(1, 4, len(X))),
        ("importance weights", rng.uniform(0.5, 1.5, len(X))),
    ]:
        compare(
            f"summary with {name}, 1e+06 × 4",
            lambda weights=weights: CumulantSummary().fit(X, sample_weight=weights),
            plain,
            lambda ours, theirs: assert_allclose(ours.mean_, theirs.mean_, atol=0.01),
        )
    gaps = np.where(rng.random(X.shape) < 0.05, np.nan, X)
    frame = pd.DataFrame(np.asfortranarray(gaps))
    compare(
        "summary with 5 % missing, 1e+06 × 4",
        lambda: CumulantSummary(nan_policy="omit").fit(frame).cumulant_,
        {"pandas kurt": frame.kurt},
        lambda ours, theirs: agree(ours[4] / ours[2] ** 2, theirs),
    )


def streams():
    pieces = noise((1000, 64, 4))

    def fed(kind):
        return lambda: reduce(kind.partial_fit, pieces, kind()).mean_

    for kind in CumulantEstimator, CumulantSummary:
        job = f"1000 calls of {kind.__name__}.partial_fit, 64 × 4"
        compare(job, fed(kind), {"StandardScaler": fed(StandardScaler)})


def stream_of_new_groups():
    labels = np.arange(5000).repeat(20)
    pieces = np.split(np.c_[noise(len(labels)), labels], 1000)

    def fed(count):
        summary = CumulantSummary(group_by=1)
        return reduce(CumulantSummary.partial_fit, pieces[:count], summary).mean_

    compare(
        "1000 pieces of 5 new groups each",
        lambda: fed(1000),
        {"100 pieces, ten times": lambda: [fed(100) for _ in range(10)]},
        lambda ours, theirs: agree(ours[:500], theirs[0]),
    )


def list_of_frames():
    epochs = noise((1000, 12, 250))
    frames = [pd.DataFrame(epoch.T).add_prefix("x") for epoch in epochs]
    features = EpochCumulantTransformer().fit_transform
    peers = {"the same as an array": lambda: features(epochs)}
    compare("features of a list of 1000 frames", lambda: features(frames), peers)


def peers(options):
    print_header("job", "beside", "its ms", "speed-up", "MiB, ours / its")
    columns((10**7, 1))
    columns((10**6, 16))
    columns((4 * 10**6, 3))
    columns((10**6, 1))
    for shape in (10**6, 8), (10**5, 32):
        tensor(shape)
    entry_by_entry()
    complex_tensor(10**6, 1)
    complex_tensor(10**5, 4)
    windows()
    durations()
    groups()
    summary_of_groups(1)
    summary_of_groups(4)
    summary_of_groups(4, missing=0.05)
    hourly_blocks()
    for shape in (2000, 3), (20_000, 4), (10_000, 16), (40_000, 24), (100_000, 8):
        ica(shape)
    ica(
        (10**6, 8),
        jade=CumulantICA(algorithm="jade"),
        cumulants=CumulantICA(noise="gaussian"),
    )
    wide_ica((30_000, 64))
    if options.eeg:
        eeg(options.eeg)
    short_and_wide_ica()
    bispectrum()
    spectral_kurtosis(256)
    spectral_kurtosis(4096)
    spectra_of_epochs()
    lagged()
    small()
    weights_and_gaps()
    streams()
    stream_of_new_groups()
    list_of_frames()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--eeg", help="a .npy file of shape (n_times, n_channels)")
    parser.add_argument("--chart", help="where to save a picture of the main results")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="picard")
    warnings.filterwarnings("ignore", ".* cannot be told from Gaussian")
    print_machine("numpy", "scipy", "scikit-learn", "pandas", "polars")
    peers(options)
    if options.chart:
        draw_chart(options.chart)
