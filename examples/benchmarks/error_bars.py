"""How far the error bars, the test of Gaussianity and the warnings can be trusted."""

import argparse
import warnings
from unittest.mock import patch

import numpy as np
from measure import print_header, print_row, timed
from scipy import signal, stats

from skcumulant import (
    AssumptionWarning,
    CumulantEstimator,
    CumulantSummary,
    gaussianity_test,
    kstat,
)
from skcumulant._engine.inference import intervals

rng = np.random.default_rng(0)


def chain(shape, link=0.9):
    """Return Gaussian AR(1) columns of unit variance."""
    noise = rng.normal(size=shape)
    start = link * rng.normal(size=(1, shape[1]))
    return signal.lfilter([(1 - link**2) ** 0.5], [1, -link], noise, 0, start)[0]


def returns(shape, shock=0.1, memory=0.85):
    """Return GARCH(1, 1) columns: uncorrelated, with spells of high volatility."""
    X = rng.normal(size=shape)
    variance = np.ones(shape[1])
    for row in X:
        row *= variance**0.5
        variance = 1 - shock - memory + shock * row**2 + memory * variance
    return X


LAWS = {
    "Gaussian": stats.norm(),
    "uniform": stats.uniform(),
    "exponential": stats.expon(),
    "Laplace": stats.laplace(),
    "Poisson(1)": stats.poisson(1),
    "Student t(8)": stats.t(8),
    "lognormal, 0.5": stats.lognorm(0.5),
}
#: How to draw each kind of data, and the law of one value.
SHAPES = {
    name: (lambda shape, law=law: law.rvs(shape, random_state=rng), law)
    for name, law in LAWS.items()
} | {"Gaussian AR(0.9)": (chain, stats.norm())}
SIZES = (100, 1000, 10_000)


def percent(low, truth, high):
    return f"{100 * np.mean((low <= truth) & (truth <= high)):.0f}"


def coverage(trials):
    """Each column is one trial."""
    statistics = 3, 4, "skewness", "kurtosis"
    print_header("% that hold the truth", "rows", *map(str, statistics), "k4 ± 1.96 se")
    for name, (draw, law) in SHAPES.items():
        variance, skewness, kurtosis = law.stats("vsk")
        truths = skewness * variance**1.5, kurtosis * variance**2, skewness, kurtosis
        for m in SIZES:
            X = draw((m, trials))
            summary = CumulantSummary().fit(X)
            cells = []
            for statistic, truth in zip(statistics, truths, strict=True):
                found = summary.estimate(statistic)
                cells.append(percent(found.low, truth, found.high))
            fit = CumulantEstimator(entries="diagonal").fit(X)
            scores = (fit.cumulant_ - truths[1]) / fit.variance_**0.5
            print_row(name, m, *cells, percent(-1.96, scores, 1.96))


def widths(trials):
    statistics = 1, 2, "skewness", "kurtosis", 4
    print_header("Gaussian rows: width over the needed one", *map(str, statistics))
    for m in SIZES:
        summary = CumulantSummary().fit(rng.normal(size=(m, trials)))
        cells = []
        for found in map(summary.estimate, statistics):
            needed = np.ptp(np.quantile(found.value, [0.025, 0.975]))
            cells.append(f"{np.median(found.high - found.low) / needed:.2f}")
        print_row(m, *cells)


def constants(trials):
    """Scale each constant of the intervals, to show what it buys and what it costs."""
    cases = [(2, 5), (2, 30), ("skewness", 100), ("kurtosis", 100), ("kurtosis", 1000)]
    titles = [f"{statistic}, {m} rows" for statistic, m in cases]
    print_header("% covered if exponential / width if Gaussian", *titles)
    truths = {2: 1, "skewness": 2, "kurtosis": 6}
    fits = {
        m: [
            CumulantSummary().fit(draw(size=(m, trials)))
            for draw in (rng.exponential, rng.normal)
        ]
        for _, m in cases
    }
    records, share = intervals._RECORDS, intervals._FOR_ONE_MORE_RUN
    changes = {"as shipped": {"_RECORDS": records}}
    for factor in 0.5, 1.5:
        scaled = {n: (factor * far, rate) for n, (far, rate) in records.items()}
        fading = {n: (far, factor * rate) for n, (far, rate) in records.items()}
        changes[f"records × {factor}"] = {"_RECORDS": scaled}
        changes[f"their fading × {factor}"] = {"_RECORDS": fading}
        changes[f"share for one more run × {factor}"] = {
            "_FOR_ONE_MORE_RUN": factor * share
        }
    for name, change in changes.items():
        cells = []
        for statistic, m in cases:
            with patch.multiple(intervals, **change):
                skewed, gaussian = (each.estimate(statistic) for each in fits[m])
            width = np.median(gaussian.high - gaussian.low)
            cells.append(
                f"{percent(skewed.low, truths[statistic], skewed.high)} / {width:.2f}"
            )
        print_row(name, *cells)


def default_variance(trials):
    """Compare the true variance with the mean of the stated ones. Needs pyerrors."""
    import pyerrors

    def by_gamma_method(x, order):
        powers = [pyerrors.Obs([x**n], ["chain"]) for n in (1, 2, 3, 4)]
        m1, m2, m3, m4 = powers
        k2 = m2 - m1**2
        found = (
            k2
            if order == 2
            else m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4 - 3 * k2**2
        )
        found.gamma_method()
        return found.dvalue**2

    def filtered(m, *links):
        noise = rng.normal(size=(m + 2000, trials))
        return signal.lfilter([1], [1, *np.negative(links)], noise, axis=0)[2000:]

    methods = {
        "default": lambda x, n: CumulantEstimator(n).fit(x[:, None]).variance_,
        "plugin": lambda x, n: (
            CumulantEstimator(n, variance="plugin").fit(x[:, None]).variance_
        ),
        "pyerrors": by_gamma_method,
    }
    print_header("true / stated variance, k2 / k4", *methods)
    for name, X in {
        "independent exponential, 1,000": rng.exponential(size=(1000, trials)),
        "AR(0.9), 1,000": filtered(1000, 0.9),
        "AR(0.99), 10,000": filtered(10_000, 0.99),
        "AR(−0.7), 1,000": filtered(1000, -0.7),
        "a resonance, AR(1.5, −0.95), 1,000": filtered(1000, 1.5, -0.95),
        "GARCH(0.06, 0.88), 10,000": returns((10_000, trials), 0.06, 0.88),
        "the same, 500": returns((500, trials), 0.06, 0.88),
    }.items():
        cells = []
        for stated in methods.values():
            ratios = [
                kstat(X, n, axis=0).var() / np.mean([stated(x, n) for x in X.T.copy()])
                for n in (2, 4)
            ]
            cells.append(" / ".join(f"{ratio:.1f}" for ratio in ratios))
        print_row(name, *cells)


def other_statistics(trials):
    def shared(m):
        return rng.exponential(size=(m, 1)) + rng.normal(size=(m, 2))

    print_header("% that hold the truth", "100 rows", "1000")
    for name, draw, statistic, truth in [
        ("a joint entry of order 4", shared, lambda k: k[4][0, 0, 1, 1], 6),
        ("k4 / k2 of Poisson(1)", lambda m: rng.poisson(1, (m, 1)), ratio, 1),
        ("the kurtosis of GARCH(1, 1)", lambda m: returns((m, 1)), "kurtosis", 0.774),
    ]:
        cells = []
        for m in 100, 1000:
            summary = CumulantSummary(entries="all")
            found = [
                summary.fit(draw(m)).estimate(statistic) for _ in range(trials // 4)
            ]
            low, high = np.reshape([(e.low, e.high) for e in found], (-1, 2)).T
            cells.append(percent(low, truth, high))
        print_row(name, *cells)


def ratio(k):
    return k[4] / k[2]


def beside_bootstrap(trials):
    print_header("95 % interval of an exponential's kurtosis", "summary", "SciPy's BCa")
    for m in 128, 1024:
        X = rng.exponential(size=(m, trials // 2))
        ours = CumulantSummary().fit(X).estimate("kurtosis")
        theirs = np.array(
            [
                stats.bootstrap(
                    (x,), stats.kurtosis, n_resamples=999
                ).confidence_interval
                for x in X.T
            ]
        )
        print_row(
            f"m = {m}",
            percent(ours.low, 6, ours.high),
            percent(*np.insert(theirs.T, 1, 6, 0)),
        )
    X = rng.exponential(size=(100_000, 1))
    settings = {"n_resamples": 999, "method": "percentile", "batch": 10}
    _, times = timed(
        lambda: CumulantSummary().fit(X).estimate("kurtosis"),
        lambda: stats.bootstrap((X[:, 0],), stats.kurtosis, **settings),
        rounds=1,
    )
    print_row(
        "ms for 1e5 rows (SciPy: percentile)", *(f"{1000 * t:.0f}" for t in times)
    )


def binder(k):
    mean, k2, k3, k4 = k.values()
    fourth = k4 + 4 * k3 * mean + 3 * k2**2 + 6 * k2 * mean**2 + mean**4
    return 1 - fourth / (3 * (k2 + mean**2) ** 2)


def standard_errors(trials):
    def counts():
        return {"X": rng.poisson(0.5, (100_000, 1))}

    def histogram():
        bins = np.arange(20)
        weights = rng.multinomial(100_000, stats.poisson.pmf(bins, 0.5))
        return {"X": bins[:, None], "sample_weight": weights}

    def importance(scale):
        x = rng.normal(0, 1.5, 5000)
        return {"X": x[:, None], "sample_weight": scale * np.exp(x**2 / 4.5 - x**2 / 2)}

    def with_background():
        noise, background = rng.normal(0, 2, (2, 5000, 1))
        return {"X": noise + rng.exponential(size=(5000, 1)), "background": background}

    def ratios(k):
        return [k[2] / k[1], k[3] / k[2]]

    print_header("statistic", "stated / true standard error")
    for name, weights, draw, statistic in [
        ("k2/k1 and k3/k2 of 1e5 Poisson counts", "counts", counts, ratios),
        ("the same, as a histogram", "counts", histogram, ratios),
        (
            "Binder cumulant, AR(0.9) chain",
            "counts",
            lambda: {"X": 20 + chain((20_000, 1))},
            binder,
        ),
        (
            "k4, importance weights of 1e-200",
            "importance",
            lambda: importance(1e-200),
            4,
        ),
        ("k4, importance weights of 1e6", "importance", lambda: importance(1e6), 4),
        ("k3 of a signal less its background", "counts", with_background, 3),
    ]:
        summary = CumulantSummary(weights=weights)
        found = [summary.fit(**draw()).estimate(statistic) for _ in range(trials // 4)]
        stated = np.mean([each.standard_error for each in found], axis=0)
        true = np.std([each.value for each in found], axis=0)
        print_row(name, " and ".join(f"{r:.2f}" for r in np.ravel(stated / true)))


def gaussianity(trials):
    print_header("% rejected at the 5 % level", "rows", "1 column", "2", "5")
    for name, m in [
        ("Gaussian", 200),
        ("Gaussian AR(0.9)", 200),
        ("Gaussian AR(0.9)", 1000),
        ("uniform", 100),
    ]:
        pvalues = [
            [
                gaussianity_test(
                    SHAPES[name][0]((m, p)), n_resamples=199, random_state=seed
                ).pvalue
                for seed in range(trials // 2)
            ]
            for p in (1, 2, 5)
        ]
        print_row(
            name, m, *(f"{100 * np.mean(np.array(p) <= 0.05):.1f}" for p in pvalues)
        )


def warns(estimator, X, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AssumptionWarning)
        estimator.fit(X, **arguments)
    return bool(caught)


def alarms(trials):
    clean = {
        "Gaussian": lambda shape: rng.normal(size=shape),
        "exponential": lambda shape: rng.exponential(size=shape) - 1,
        "lognormal": lambda shape: rng.lognormal(0, 1.5, shape) - np.exp(1.125),
        "Student t(2)": lambda shape: rng.standard_t(2, shape),
        "coin, 1 in 5": lambda shape: (rng.random(shape) < 0.2) - 0.2,
    }
    estimators = {
        "zero_mean=True": CumulantEstimator(entries="diagonal", zero_mean=True),
        "summary": CumulantSummary(),
        "block_size=10": CumulantEstimator(entries="diagonal", block_size=10),
    }
    shapes = [(40, 1), (100, 4), (300, 100), (2000, 1), (2000, 10)]
    print_header("% of clean fits that warn, at the worst of five shapes", *estimators)
    for name, draw in clean.items():
        rates = [
            max(
                np.mean([warns(e, draw(shape)) for _ in range(trials // 2)])
                for shape in shapes
            )
            for e in estimators.values()
        ]
        print_row(name, *(f"{100 * rate:.1f}" for rate in rates))


def shrinkage(trials):
    """Simulate the returns of 10 assets, from a skewed market and skewed noise."""
    print_header(
        "days", "order", "shrinkage", "squared error, over that of `cumulant_`"
    )
    for n_days in 60, 250, 1000:
        for order in 3, 4:
            errors = []
            amounts = []
            for _ in range(trials // 4):
                loadings = np.c_[rng.uniform(0.3, 0.8, 10), 0.8 * np.eye(10)]
                # Each factor is minus a standardised gamma(4), whose cumulants are
                # known.
                factors = (4 - rng.gamma(4, size=(n_days, 11))) / 2
                axes = "ijkl"[:order]
                truth = np.einsum(
                    ",".join(f"{a}f" for a in axes) + f"->{axes}", *[loadings] * order
                )
                truth *= {3: -1, 4: 1.5}[order]
                fitted = CumulantEstimator(order).fit(factors @ loadings.T)
                shrunk = fitted.shrink()
                errors.append(
                    [
                        np.sum((each - truth) ** 2)
                        for each in (shrunk.cumulant, fitted.cumulant_)
                    ]
                )
                amounts.append(shrunk.shrinkage)
            after, before = np.mean(errors, axis=0)
            print_row(n_days, order, f"{np.mean(amounts):.2f}", f"{after / before:.2f}")


if __name__ == "__main__":
    tables = (
        coverage,
        widths,
        constants,
        default_variance,
        other_statistics,
        beside_bootstrap,
        standard_errors,
        gaussianity,
        alarms,
        shrinkage,
    )
    tables = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--trials", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", AssumptionWarning)
    for name in options.only:
        tables[name](options.trials)
