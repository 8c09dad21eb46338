"""Slow definitions in exact arithmetic, which share no code with the package."""

from collections import Counter
from fractions import Fraction
from itertools import combinations_with_replacement, permutations
from math import factorial, perm, prod

import numpy as np

B = np.array([0, 1, 2, 4, 8])


def set_partitions(items):
    if not items:
        yield []
        return
    first, *rest = items
    for partition in set_partitions(rest):
        yield [[first], *partition]
        for at, block in enumerate(partition):
            yield [*partition[:at], [first, *block], *partition[at + 1 :]]


def moebius(partition):
    return (-1) ** (len(partition) - 1) * factorial(len(partition) - 1)


def k_statistic(rows, entry):
    """Average each product of moments over all choices of different rows."""
    total = 0
    for partition in set_partitions(list(entry)):
        products = [
            [prod(row[c] for c in block) for row in rows] for block in partition
        ]
        over_rows = sum(
            prod(values[at] for values, at in zip(products, chosen, strict=True))
            for chosen in permutations(range(len(rows)), len(partition))
        )
        total += (
            moebius(partition)
            * Fraction(1, perm(len(rows), len(partition)))
            * over_rows
        )
    return total


def as_fractions(X):
    return [[Fraction(value) for value in row] for row in np.asarray(X).tolist()]


class Distribution:
    """Rows that occur with probabilities in proportion to ``counts``."""

    def __init__(self, rows, counts):
        self.rows = [tuple(row) for row in rows]
        self.probabilities = [Fraction(count, sum(counts)) for count in counts]

    def moment(self, entry):
        pairs = zip(self.probabilities, self.rows, strict=True)
        return sum(p * prod(row[c] for c in entry) for p, row in pairs)

    def cumulant(self, entry):
        return sum(
            moebius(partition) * prod(map(self.moment, partition))
            for partition in set_partitions(list(entry))
        )

    def samples(self, m):
        """Yield every sample of m rows, up to their order, with its probability."""
        for chosen in combinations_with_replacement(range(len(self.rows)), m):
            orders = factorial(m) // prod(map(factorial, Counter(chosen).values()))
            probability = orders * prod(self.probabilities[at] for at in chosen)
            yield probability, [self.rows[at] for at in chosen]


# Each is skewed, has dependent columns, and meets only the declarations in its name.
ANY = Distribution([(0, 1, 3, -1), (2, -1, 0, 4), (5, 2, 1, 1)], [3, 2, 1])
X_ZERO_MEAN = Distribution([(-3, 1, 3, -1), (2, -1, 0, 4), (5, 2, 1, 1)], [3, 2, 1])
ZERO_MEAN = Distribution([(-3, 1, 1, -2), (2, -2, 1, 1), (5, 1, -5, 4)], [3, 2, 1])
# Here x and y have mean zero and covariance zero; in the next, they are shifted.
XY_ZERO_MEAN_UNCORRELATED = Distribution(
    [(-1, 1, 3, -1), (-1, -2, 0, 4), (3, 0, 1, 1)], [2, 1, 1]
)
XY_UNCORRELATED = Distribution([(1, 2, 3, -1), (1, -1, 0, 4), (5, 1, 1, 1)], [2, 1, 1])
