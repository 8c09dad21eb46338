import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from seeds import SHIFT, seeded

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=not SHIFT,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("SKCUMULANT_DATA")
    if not folder:
        pytest.skip("SKCUMULANT_DATA does not name the folder of public data sets")
    return Path(folder)


@pytest.fixture
def rng():
    return seeded(0)


@pytest.fixture
def skewed(rng):
    """Three correlated, skewed columns of population mean zero."""
    mixing = np.array([[1, 0.5, 0.2], [0, 2, -0.7], [0.3, 0, 0.5]])
    return (rng.exponential(size=(203, 3)) - 1) @ mixing


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
