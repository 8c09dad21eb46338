"""Optional packages stay optional."""

import subprocess
import sys


def test_imports_stay_lazy_and_extras_optional():
    code = """
import sys
import numpy as np
import skcumulant

skcumulant.CumulantEstimator().fit(np.random.default_rng(0).normal(size=(1000, 3)))
extras = {"dask", "matplotlib", "sympy", "tqdm"}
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
