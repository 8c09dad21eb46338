"""The Numba kernels against the NumPy ones."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcumulant import BlockCumulantTransformer, CumulantEstimator
from skcumulant._moments import dispatch

FORMS = {
    "C order": lambda X: X + 1e9,
    "Fortran order": np.asfortranarray,
    "strided": lambda X: np.tile(X, (2, 1))[::-2, ::2],
    "one column": lambda X: X[:, :1],
    "long columns": lambda X: np.asfortranarray(np.tile(X[:, :3], (2, 1))),
    "wide": lambda X: np.tile(X, 6) * np.linspace(1, 2, 30),
    "int16": lambda X: (1000 * X).astype(np.int16),
    "float32": lambda X: X.astype(np.float32),
    "NaN and constant": lambda X: np.where(
        X[:, :3] > [99, 5, -99], [0, np.nan, 0.1], X[:, :3]
    ),
}
JOBS = {
    "power_sums": [
        lambda X: fitted(X, entries="diagonal"),
        lambda X: fitted(X, order=3, entries="diagonal", variance="jackknife"),
        lambda X: features(X, orders=(2, 7)),
    ],
    "tensor_sums": [
        lambda X: fitted(X[:, [0, -1, 0]], variance="jackknife"),
        lambda X: fitted(np.hstack([X, X[::-1]])[:, :9]),
        lambda X: features(np.hstack([X, X[::-1]])[:, :6], entries="all"),
    ],
    "sliding_central_form": [
        lambda X: features(X, window="trailing", standardize=True),
        lambda X: features(X, window="trailing", orders=(1, 2)),
    ],
}


def fitted(X, **settings):
    estimator = CumulantEstimator(nan_policy="propagate", **settings).fit(X)
    return np.array([estimator.cumulant_, estimator.variance_])


def features(X, **settings):
    return BlockCumulantTransformer(
        block_size=150, nan_policy="propagate", **settings
    ).fit_transform(X)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kernel", JOBS)
def test_both_paths_agree(kernel, form, rng, monkeypatch):
    X = FORMS[form](rng.exponential(size=(5003, 5)))
    load, calls = dispatch._load, []

    def recorded(name, dtype):
        calls.append((name, load(name, dtype) is not None))
        return load(name, dtype)

    monkeypatch.setattr(dispatch, "_load", recorded)
    monkeypatch.setattr(dispatch, "LEAST", 1e-12)
    for job in JOBS[kernel]:
        calls.clear()
        monkeypatch.setenv("SKCUMULANT_NUMBA", "0")
        expected = job(X)
        assert not calls
        monkeypatch.setenv("SKCUMULANT_NUMBA", "1")
        assert_allclose(job(X), expected, rtol=1e-8, atol=1e-13)
        assert set(calls) == {(kernel, True)}


def in_a_new_process(code, **environment):
    start = "import sys; import numpy as np; from skcumulant import *\n"
    start += "x = np.tile([0.0, 2.0], 2_000_000)\n"
    others = {k: v for k, v in os.environ.items() if k != "SKCUMULANT_NUMBA"}
    return subprocess.check_output(
        [sys.executable, "-c", start + code], text=True, env=others | environment
    ).split()


def test_numba_is_loaded_once_the_work_repays_it():
    code = """
for n_calls in (3, 200):
    while (n_calls := n_calls - 1) and "numba" not in sys.modules:
        kstat(x, 8)
    print("numba" in sys.modules)
"""
    assert in_a_new_process(code, OMP_NUM_THREADS="2") == ["False", "True"]


@pytest.mark.parametrize(
    ("fault", "environment"),
    [
        ("", {"NUMBA_DISABLE_JIT": "1"}),
        ("Cache.load_overload = partial(fail, EOFError('Ran out of input'))", {}),
        ("Cache.load_overload = partial(fail, OSError(28, 'No space left'))", {}),
    ],
)
def test_a_broken_numba_falls_back_to_numpy(fault, environment):
    code = f"""
from functools import partial
from numba.core.caching import Cache
from skcumulant._moments.dispatch import _load

def fail(error, *arguments):
    raise error

{fault}
print(round(kstat(x, 4), 3), _load("power_sums", x.dtype))
"""
    printed = in_a_new_process(code, SKCUMULANT_NUMBA="1", **environment)
    assert printed == ["-2.0", "None"]


def test_imports_stay_lazy_and_extras_optional():
    code = """
import sys
import os
import numpy as np
import skcumulant

os.environ["SKCUMULANT_NUMBA"] = "1"
skcumulant.CumulantEstimator().fit(np.random.default_rng(0).normal(size=(1000, 3)))
extras = {"dask", "matplotlib", "numba", "sympy", "tqdm"}
assert not extras & set(sys.modules)
sys.modules.update(dict.fromkeys(extras))
assert abs(skcumulant.kstat(np.tile([0.0, 2.0], 3_000_000)) - 1) < 1e-6
for call in (
    skcumulant.algebra.derive("xx").coefficients(3).to_sympy,
    skcumulant.PolyspectrumDisplay(*np.ones((3, 2))).plot,
):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "skcumulant[sympy]" in printed
    assert "skcumulant[plot]" in printed
