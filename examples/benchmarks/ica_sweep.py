"""Random laws, sizes and conditioning: does the default ever fail silently?"""

import argparse
import warnings
from collections import Counter

import numpy as np
from ica_accuracy import amari_distance
from measure import print_header, print_row
from scipy.stats import ortho_group
from sklearn.decomposition import FastICA

from skcumulant import CumulantICA

LAWS = {
    "Laplace": lambda rng, n: rng.laplace(size=n),
    "uniform": lambda rng, n: rng.uniform(size=n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "rare counts": lambda rng, n: rng.poisson(rng.uniform(20, 200) / n, n),
    "spikes": lambda rng, n: np.where(rng.random(n) < 0.03, rng.normal(size=n), 0),
    "bursts": lambda rng, n: np.where(
        np.arange(n) // 10 % rng.integers(5, 12), 0, rng.normal(size=n)
    ),
    "binary": lambda rng, n: rng.binomial(1, rng.uniform(0.05, 0.5), n),
    "sine": lambda rng, n: np.sin(rng.uniform(0, 7, n)),
    "bimodal": lambda rng, n: rng.choice([-1, 1], n) + rng.normal(0, 0.4, n),
    "Student": lambda rng, n: rng.standard_t(rng.choice([2, 3, 5]), n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
}
# A peer has succeeded if its Amari distance is below this.
SUCCESS = 0.05


def mixture(rng):
    n_sources = rng.integers(2, 9)
    n_rows = rng.choice([1000, 3000, 10_000, 50_000])
    names = rng.choice(list(LAWS), n_sources)
    S = np.transpose(
        [np.roll(LAWS[name](rng, n_rows), rng.integers(n_rows)) for name in names]
    )
    S = S / S.std(axis=0) + rng.choice([0, 0.01]) * rng.normal(size=S.shape)
    gains = np.geomspace(1, rng.choice([3, 30, 1000]), n_sources)
    left, right = ortho_group.rvs(n_sources, 2, rng)
    mixing = left * gains @ right
    return S @ mixing.T, mixing, names


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixtures", type=int, default=400)
    outcomes = Counter()
    ratios = []
    for seed in range(parser.parse_args().mixtures):
        X, mixing, names = mixture(np.random.default_rng(seed))
        with warnings.catch_warnings(record=True, action="always") as caught:
            ours = amari_distance(CumulantICA().fit(X).components_ @ mixing)
            has_warned = bool(caught)
            peers = CumulantICA(algorithm="jade"), FastICA(random_state=0)
            best = min(amari_distance(ica.fit(X).components_ @ mixing) for ica in peers)
        ratios.append(ours / best)
        if best > SUCCESS:
            outcomes["both peers fail"] += 1
        elif ours <= 2 * best:
            outcomes["within twice the better peer"] += 1
        elif has_warned:
            outcomes["further off, with a warning"] += 1
        else:
            outcomes["further off, silently"] += 1
            print(
                f"seed {seed}, {X.shape}, {', '.join(names)}: {ours:.4f} against "
                f"{best:.4f}"
            )
    print_header("the default", "mixtures")
    for outcome, count in outcomes.items():
        print_row(outcome, count)
    print(f"\nIts distance over the better peer's: median {np.median(ratios):.2f}")
