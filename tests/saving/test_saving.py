import copy
import inspect
import io
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from saved_streams import FOLDER, estimators, results_of, started
from signals import any_rows
from sklearn.base import clone

import skcumulant
from skcumulant import CumulantEstimator
from skcumulant._saving import upgrades

CHOICES = {"noise_model_", "variance_method_", "window_"}


def assert_same_attributes(found, expected):
    assert found.get_params() == expected.get_params()
    assert vars(found).keys() == vars(expected).keys()
    for name in vars(expected):
        if name == "whitening_":
            # Each of its rows has an arbitrary sign.
            assert_allclose(abs(found.whitening_), abs(expected.whitening_), 1e-6)
        elif name == "mixing_error_" and np.isnan(found.mixing_error_).all():
            assert found.mixing_error_.shape == expected.mixing_error_.shape
        elif name in CHOICES:
            assert getattr(found, name) == getattr(expected, name)
        elif name.endswith("_") and name != "n_iter_":
            assert_allclose(getattr(found, name), getattr(expected, name), 1e-6, 1e-9)


def saved_sums(saved):
    sample = saved["_state"]["stacks"][0]["sample"]
    sample = sample.get("sample", sample)
    return sample["totals"] or sample["moments"]


def test_the_first_file_loads_whole_and_resumes():
    first, rest, saved = pickle.loads((FOLDER / "format_1.pickle").read_bytes())
    for loaded, fresh in zip(saved, started(first, map(clone, saved)), strict=False):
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
    saved = pickle.dumps(started(frame) + estimators())
    Recorder(io.BytesIO(saved)).load()
    others = {place for place in named if not place[0].startswith("numpy")}
    assert others == {("pkgutil", "resolve_name")}
    assert b"skcumulant:CumulantICA" in saved
    assert b"skcumulant." not in saved


@pytest.mark.parametrize("name", sorted(set(skcumulant.__all__) - {"algebra"}))
def test_the_source_of_everything_public_can_be_shown(name):
    assert re.search(f" {name}[(:]", inspect.getsource(getattr(skcumulant, name)))


class Subclass(CumulantEstimator):
    def __init__(self, unit):
        super().__init__()
        self.unit = unit


@pytest.mark.parametrize("estimator", [CumulantEstimator(3), Subclass("mV")])
def test_copies_and_every_protocol(estimator, skewed):
    estimator.fit(skewed)
    copies = [
        pickle.loads(pickle.dumps(estimator, protocol)) for protocol in range(2, 6)
    ]
    for found in (copy.copy(estimator), copy.deepcopy(estimator), *copies):
        assert type(found) is type(estimator)
        assert_same_attributes(found, estimator)


def test_a_function_loads_from_where_it_was():
    assert pickle.loads(b"cskcumulant._kstat\nkstat\n.") is skcumulant.kstat


@pytest.mark.parametrize("estimator", estimators()[:6], ids=repr)
def test_sums_are_found_in_any_order(estimator, skewed, rng):
    X = skewed[:, :2]
    state = estimator.fit(X[:100]).__getstate__()
    parts = saved_sums(state)
    parts.reverse()
    for part in parts:
        order = rng.permutation(len(part["sums"]))
        part["sums"] = part["sums"][order]
        for name in ("variables", "exponents"):
            part[name] = part[name][::-1, order]
    shuffled = type(estimator)()
    shuffled.__setstate__(state)
    assert_same_attributes(
        shuffled.partial_fit(X[100:]), estimator.partial_fit(X[100:])
    )


@pytest.mark.parametrize("estimator", estimators()[:6], ids=repr)
def test_each_saved_sum_is_what_its_labels_say(estimator, skewed):
    X = skewed[:180, :2] * (
        1 + 1j * skewed[:180, 2:] if hasattr(estimator, "proper") else 1
    )
    estimator.set_params(variance="plugin", zero_mean=False).fit(X)
    for part in saved_sums(estimator.__getstate__()):
        centred = X[:, part["columns"]] - part["centre"][..., 0, 0]
        variables = np.stack([centred, centred.conj()], axis=2).reshape(
            180, -1, centred.shape[2]
        )
        products = variables[:, part["variables"]] ** part["exponents"][..., None]
        assert_allclose(
            part["sums"][..., 0, 0], products.prod(axis=1).sum(axis=0), 1e-9, 1e-9
        )


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_sums_of_a_spectrum_are_labelled(order, rng):
    x = rng.exponential(size=1600)
    fitted = skcumulant.Polyspectrum(order, nperseg=8).fit(x)
    state = fitted.__getstate__()
    (stream,) = state["_state"]["streams"]
    segments = x.reshape(-1, 8)[: stream["segments"]["n_cut"]]
    taper = np.array(state["_state"]["grid"]["window"])
    coefficients = np.fft.fft((segments - stream["segments"]["origin"]) * taper)
    products = stream["sums"]["products"]
    for each in products:
        factors = [
            coefficients[:, bins].conj() if is_conjugate else coefficients[:, bins]
            for (_, _, is_conjugate), bins in zip(
                each["factors"], each["bins"], strict=True
            )
        ]
        expected = np.prod(factors, axis=0).sum(axis=0)
        assert_allclose(each["sums"].sum(axis=0), expected, 1e-9, 1e-8)
        shuffle = rng.permutation(len(expected))
        each |= {"bins": each["bins"][:, shuffle], "sums": each["sums"][:, shuffle]}
    products.reverse()
    shuffled = skcumulant.Polyspectrum()
    shuffled.__setstate__(state)
    assert_same_attributes(shuffled.partial_fit(x), fitted.partial_fit(x))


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
        patch.setattr(upgrades, "FORMAT", upgrades.FORMAT + 1)
        saved = pickle.dumps(CumulantEstimator())
    with pytest.raises(ValueError, match="by a newer skcumulant"):
        pickle.loads(saved)


def assert_same_results(found, expected, rtol):
    for name in expected.keys() & CHOICES:
        assert found[name] == expected[name]
    for name in expected.keys() - {"n_iter_", *CHOICES}:
        atol = rtol / 1000
        if name == "transform":
            # A third cumulant of zero is the rounding of its terms, which differs
            # between processors. The fourth cumulants tell how large those are.
            atol += 1e-15 * np.nanmax(np.abs(expected[name]), initial=0) ** 0.75
        assert_allclose(found[name], expected[name], rtol, atol, err_msg=name)


def corrected(results, saved_format, loaded):
    """Leave out the ends of older intervals, and format 2's runs of uneven weights."""
    if saved_format > 5 or "intervals" not in results:
        return results
    results = results | {"intervals": results["intervals"][:, ::3]}
    if (
        saved_format < 3
        and loaded.weights == "importance"
        and loaded.n_samples_seen_ > 300
    ):
        return {name: results[name] for name in results if "variance_" not in name}
    return results


SAVED = [
    pytest.param(*case, int(path.stem.split("_")[1]), id=f"{path.stem}-{at}")
    for path in sorted(FOLDER.glob("*_results.pickle"))
    for at, case in enumerate(pickle.loads(path.read_bytes()))
]


@pytest.mark.parametrize(("loaded", "rest", "results", "saved_format"), SAVED)
@any_rows
def test_saved_estimators_give_their_saved_results(loaded, rest, results, saved_format):
    # The search under noise ends on its misfit, which fixes half as many digits.
    rtol = 1e-3 if getattr(loaded, "noise", None) else 1e-7
    for at, expected in enumerate(results):
        found = results_of(loaded.partial_fit(**rest) if at else loaded, rest["X"])
        is_by_runs = getattr(loaded, "variance", None) == "jackknife"
        if at and is_by_runs and "sample_weight" in rest and saved_format < 4:
            # Those formats cut a histogram in the order of its bins.
            expected = {
                name: expected[name] for name in expected.keys() - {"variance_"}
            }
        assert_same_results(
            corrected(found, saved_format, loaded),
            corrected(expected, saved_format, loaded),
            rtol,
        )


def test_standardized_features_of_format_1():
    # Format 1 wrote the transformers, their input and their output.
    cases = pickle.loads((FOLDER / "format_1_standardized.pickle").read_bytes())
    for loaded, X, features in cases:
        assert_allclose(loaded.transform(X), features, rtol=1e-9)


def test_spectra_of_format_1_get_the_pvalues_of_a_stream():
    cases = pickle.loads((FOLDER / "format_1_results.pickle").read_bytes())
    # One was saved before its first block, and has no results.
    spectra = [
        (loaded, rest)
        for loaded, rest, saved in cases
        if isinstance(loaded, skcumulant.Polyspectrum) and "cumulant_" in saved[0]
    ]
    assert {loaded.order for loaded, _ in spectra} == {3, 4}
    for loaded, rest in spectra:
        # One more row completes no block, but has the results evaluated anew.
        evaluated = copy.deepcopy(loaded).partial_fit(rest["X"][:1])
        assert evaluated.n_blocks_ == loaded.n_blocks_
        assert_allclose(loaded.pvalue_, evaluated.pvalue_, rtol=1e-7)


def test_each_step_writes_its_own_format(monkeypatch):
    """A step that wrote through today's classes would skip the later steps."""
    kinds = set()

    def collect(value):
        if isinstance(value, dict):
            kinds.add(value.get("kind"))
            value = list(value.values())
        for item in value if isinstance(value, list) else ():
            collect(item)

    def last_step(attributes, step=upgrades._STEPS[4]):
        collect(attributes["_state"])
        return step(attributes)

    monkeypatch.setitem(upgrades._STEPS, 4, last_step)
    pickle.loads((FOLDER / "format_4_results.pickle").read_bytes())
    of_format_4 = set(kinds)
    for number in (1, 2, 3):
        pickle.loads((FOLDER / f"format_{number}_results.pickle").read_bytes())
    assert "accumulator" in of_format_4
    assert not kinds & {"sample", "monitored sample", "runs"} - of_format_4
