import io
import pickle
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from saved_streams import FOLDER, estimators, results_of, started

from skcumulant import CumulantEstimator, _base


def assert_same_attributes(found, expected):
    assert found.get_params() == expected.get_params()
    assert vars(found).keys() == vars(expected).keys()
    for name in vars(expected):
        if name.endswith("_") and name != "n_iter_":
            assert_allclose(getattr(found, name), getattr(expected, name), 1e-6, 1e-9)


@pytest.mark.parametrize("version", range(1, _base.FORMAT + 1))
def test_every_format_loads_whole_and_resumes(version):
    first, rest, saved = pickle.loads(
        (FOLDER / f"format_{version}.pickle").read_bytes()
    )
    for loaded, fresh in zip(saved, started(first), strict=False):
        assert_same_attributes(loaded, fresh)
        if hasattr(fresh, "transform"):
            assert_allclose(loaded.transform(rest), fresh.transform(rest), atol=1e-6)
        if hasattr(fresh, "partial_fit"):
            assert_same_attributes(loaded.partial_fit(rest), fresh.partial_fit(rest))


def test_a_pickle_names_only_public_classes_and_arrays(skewed):
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    frame = pd.DataFrame(skewed[:, :2], columns=["a", "b"])
    Recorder(io.BytesIO(pickle.dumps(started(frame) + estimators()))).load()
    ours = {name for module, name in named if module == "skcumulant"}
    assert ours == {type(estimator).__name__ for estimator in estimators()}
    assert all(
        module == "skcumulant" or module.startswith("numpy") for module, _ in named
    )


def test_a_stream_resumes_in_another_process(skewed):
    stream = CumulantEstimator(block_size=30).partial_fit(skewed[:100])
    code = (
        "import pickle, sys; stream, rest = pickle.load(sys.stdin.buffer); "
        "pickle.dump(stream.partial_fit(rest), sys.stdout.buffer)"
    )
    sent = pickle.dumps((stream, skewed[100:]))
    resumed = pickle.loads(
        subprocess.check_output([sys.executable, "-c", code], input=sent)
    )
    assert_same_attributes(resumed, CumulantEstimator(block_size=30).fit(skewed))


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_base, "FORMAT", _base.FORMAT + 1)
        saved = pickle.dumps(CumulantEstimator())
    with pytest.raises(ValueError, match="by a newer skcumulant"):
        pickle.loads(saved)


def assert_same_results(found, expected):
    for name in expected.keys() - {"n_iter_"}:
        assert_allclose(found[name], expected[name], 1e-7, 1e-10, err_msg=name)


SAVED = [
    pytest.param(*case, id=f"{path.stem}-{at}")
    for path in sorted(FOLDER.glob("*_results.pickle"))
    for at, case in enumerate(pickle.loads(path.read_bytes()))
]


@pytest.mark.parametrize(("loaded", "rest", "results"), SAVED)
def test_saved_estimators_give_their_saved_results(loaded, rest, results):
    assert_same_results(results_of(loaded, rest["X"]), results[0])
    for resumed in results[1:]:
        assert_same_results(results_of(loaded.partial_fit(**rest), rest["X"]), resumed)
