"""The one driver of resampling: draw, measure, stop early, and give a p-value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from .._util.arrays import Array, spans
from .._util.threads import Threads

#: Measures the samples of some numbers under the null hypothesis, (measures, samples).
Draw = Callable[[range, np.random.Generator], Array]


def share_beyond(scores: Array, own: Any) -> Array:
    """Return the share of some scores that reach each of ``own``.

    Discrete data gives ties, which rounding must not break.
    """
    reached = own - 1e-9 * np.abs(own)
    return (len(scores) - np.sort(scores).searchsorted(reached)) / len(scores)


class Resampled(NamedTuple):
    """The data, as the first sample, and those that were drawn."""

    #: (measures, samples)
    measures: Array
    #: How far out each sample lies.
    scores: Array

    @property
    def pvalue(self) -> float:
        """The share of the samples that lie as far out as the data."""
        return float(share_beyond(self.scores, self.scores[0]))


def as_seed_bytes(random_state: Any) -> bytes:
    """Draw the seed of all samples from what a user gave."""
    is_generator = isinstance(random_state, np.random.Generator)
    return (random_state if is_generator else check_random_state(random_state)).bytes(8)


@dataclass(frozen=True)
class Resampling:
    """How many samples are drawn. Which ones does not depend on the threads."""

    #: With the data.
    n_samples: int
    seed: bytes
    threads: Threads
    #: Drawing stops once so many lie as far out as the data. With 30, the p-value is
    #: then known to a fifth of itself (Besag and Clifford, Biometrika 78, 1991).
    enough_beyond: int = 30
    #: That is looked at after so many samples, and then whenever they have doubled.
    first_look: int = 100

    def run(
        self, own: Array, draw: Draw, score: Callable[[Array], Array], batch_size: int
    ) -> Resampled:
        """Compare the data's measures (measures, 1) with those of new samples."""

        def measure(span: slice) -> Array:
            numbers = range(span.start, span.stop)
            self.threads.advance(len(numbers))
            return draw(numbers, np.random.default_rng([*self.seed, span.start]))

        batches = spans(self.n_samples, batch_size)
        found: list[Array] = []
        n_wanted = self.first_look
        with self.threads.progress("Resamples", self.n_samples, "samples"):
            while True:
                stage = [
                    span for span in batches[len(found) :] if span.start < n_wanted
                ]
                found += self.threads.map(measure, stage)
                n_wanted *= 2
                measures = np.hstack(found)
                # The data takes the place of the first sample.
                measures[:, :1] = own
                scores = score(measures)
                n_beyond = np.sum(scores[1:] >= scores[0])
                if n_beyond >= self.enough_beyond or len(found) == len(batches):
                    return Resampled(measures, scores)
