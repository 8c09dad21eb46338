"""Which kernels run, and what an install without them says."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skcumulant
from skcumulant import _native

needs_kernels = pytest.mark.skipif(
    _native.compiled is None, reason="the kernels are not compiled"
)


@needs_kernels
def test_the_vectors_are_those_that_numpy_finds():
    features = np._core._multiarray_umath.__cpu_features__
    has_avx2 = features["AVX2"] and features["FMA3"]
    expected = ["numpy", "baseline"] + ["avx2"] * has_avx2
    # macOS enables these registers only once they are used.
    expected += ["avx512"] * (features["AVX512F"] and sys.platform != "darwin")
    assert list(_native.available_targets()) == expected


@needs_kernels
@pytest.mark.parametrize("target", _native.available_targets())
def test_the_environment_forces_the_kernels(target, monkeypatch, capsys, skewed):
    expected = skcumulant.CumulantEstimator().fit(skewed).variance_
    used = set()
    kernel = _native.compiled.tensor_sums

    def recorded(target, *arguments, **options):
        used.add(target)
        kernel(target, *arguments, **options)

    monkeypatch.setattr(_native.compiled, "tensor_sums", recorded)
    monkeypatch.setenv("SKCUMULANT_KERNELS", target)
    assert_allclose(
        skcumulant.CumulantEstimator().fit(skewed).variance_, expected, 1e-11
    )
    assert used == {target} - {"numpy"}
    skcumulant.show_versions()
    printed = capsys.readouterr().out
    assert f"kernels: {target} " in printed
    assert f"numpy: {np.__version__}" in printed


def test_unknown_kernels_are_refused(monkeypatch):
    monkeypatch.setenv("SKCUMULANT_KERNELS", "sse")
    with pytest.raises(ValueError, match=r"'sse'.*only 'numpy'"):
        skcumulant.kstat([1, 2, 4])


def test_a_large_fit_on_the_fallback_says_once_how_to_compile():
    code = """
import sys
sys.modules["skcumulant._native._compiled"] = None
import numpy as np
from skcumulant import CumulantEstimator

for n_rows in (100, 30_000, 30_000):
    print("fit", file=sys.stderr)
    CumulantEstimator().fit(np.random.default_rng(0).normal(size=(n_rows, 8)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ["C compiler" in part for part in done.stderr.split("fit\n")[1:]] == [
        0,
        1,
        0,
    ]
