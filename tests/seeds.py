"""Every test's random numbers. ``SKCUMULANT_SEED`` shifts all their seeds."""

import os

import numpy as np

SHIFT = int(os.environ.get("SKCUMULANT_SEED", "0"))


def seeded(seed=0):
    return np.random.default_rng(seed + 1_000_003 * SHIFT)
