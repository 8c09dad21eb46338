"""What MNE's objects say of themselves: rates, annotations, and their preparation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from signals import any_rows
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skcumulant import (
    BlockCumulantTransformer,
    CumulantEstimator,
    CumulantICA,
    CumulantSummary,
    EpochCumulantTransformer,
    LaggedCumulantEstimator,
    MultiscaleCumulantTransformer,
    Polyspectrum,
    PolyspectrumTransformer,
    kstat,
)

mne = pytest.importorskip("mne")
mne.set_log_level("error")


def as_raw(values, rate=250, first=0):
    names = [f"E{at}" for at in range(len(values))]
    info = mne.create_info([*names, "trigger"], rate, [*["eeg"] * len(names), "stim"])
    trigger = np.arange(values.shape[1]) % 100 == 0
    return mne.io.RawArray(np.vstack([values, trigger]), info, first_samp=first)


def as_epochs(raw, seconds=2):
    return mne.make_fixed_length_epochs(raw, seconds, preload=True)


@pytest.fixture
def raw(rng):
    return as_raw(rng.normal(size=(4, 4)) @ rng.laplace(size=(4, 10_000)), first=321)


def test_a_spectrum_is_in_hertz(rng):
    x = rng.normal(size=10_000) + np.sin(2 * np.pi * 50 / 250 * np.arange(10_000))
    raw = as_raw(x[None])
    found = Polyspectrum(2, nperseg=250).fit(raw)
    frequencies, density = signal.welch(x, 250, nperseg=250, noverlap=0)
    assert_allclose(found.frequencies_, frequencies)
    assert_allclose(2 * found.cumulant_[3:-1], density[3:-1], rtol=1e-6)
    assert Polyspectrum(2, nperseg=250, f_max=40).fit(raw).frequencies_.max() == 40
    names = PolyspectrumTransformer(nperseg=10).fit(as_epochs(raw))
    assert names.get_feature_names_out()[2].endswith("f=50")


def test_a_stream_keeps_its_rate(raw):
    first = Polyspectrum(2).partial_fit(raw)
    first = pickle.loads(pickle.dumps(first)).partial_fit(raw.get_data("eeg").T)
    for merged in (first.merge(Polyspectrum(2)), Polyspectrum(2).merge(first)):
        assert merged.partial_fit(raw).frequencies_[-1] == 125
    without = Polyspectrum(2).partial_fit(raw.get_data("eeg").T)
    with pytest.warns(UserWarning, match="fit anew with fs=250"):
        without.partial_fit(raw)


def test_rates_that_contradict_are_refused(raw):
    other = as_raw(raw.get_data("eeg"), rate=100)
    with pytest.raises(ValueError, match="fs=100 contradicts"):
        Polyspectrum(2, fs=100).fit(raw)
    with pytest.raises(ValueError, match="fs=100 contradicts"):
        PolyspectrumTransformer(fs=100).fit(as_epochs(raw))
    for estimator in (Polyspectrum(2), LaggedCumulantEstimator(2)):
        with pytest.raises(ValueError, match="100 and 250 Hz"):
            clone(estimator).fit([raw, other])
        with pytest.raises(ValueError, match="100 and 250 Hz"):
            clone(estimator).fit(raw).partial_fit(other)
        with pytest.raises(ValueError, match="100 and 250 Hz"):
            clone(estimator).fit(raw).merge(clone(estimator).fit(other))
    with pytest.raises(ValueError, match="100 and 250 Hz"):
        PolyspectrumTransformer().fit(as_epochs(raw)).transform(as_epochs(other, 5))
    multiscale = MultiscaleCumulantTransformer().fit(as_epochs(raw))
    with pytest.raises(ValueError, match="100 and 250 Hz"):
        multiscale.transform(as_epochs(other, 5))


@pytest.mark.parametrize("seed", range(8))
def test_the_good_samples_are_those_that_mne_keeps(raw, seed):
    rng = np.random.default_rng(seed)
    if seed % 2:
        raw.set_meas_date(1e9)
    kinds = rng.choice(["BAD_a", "bad b", "blink", "EDGE boundary"], 9)
    lengths = rng.uniform(0, 4, 9) * rng.integers(0, 2, 9)
    raw.set_annotations(mne.Annotations(rng.uniform(0, 36, 9), lengths, kinds))
    kept = raw.get_data("eeg", reject_by_annotation="omit")
    assert_allclose(kstat(raw, 3, axis=1), stats.kstat(kept, 3, axis=1))
    expected = CumulantEstimator(3).fit(kept.T).cumulant_
    assert_allclose(CumulantEstimator(3).fit(raw).cumulant_, expected)


def test_gaps_that_are_marked_as_bad_are_no_missing_values(raw):
    values = raw.get_data()
    values[:4, 3000:3100] = np.nan
    raw = mne.io.RawArray(values, raw.info)
    raw.set_annotations(mne.preprocessing.annotate_nan(raw))
    ica = CumulantICA().fit(raw)
    assert ica.n_samples_seen_ == 9900
    assert_array_equal(np.isnan(ica.transform(raw)[:, 0]), np.isnan(values[0]))
    assert np.isnan(ica.remove(raw, [0]).get_data()[0]).sum() == 100
    raw[1, 5] = np.nan
    with pytest.raises(ValueError, match="missing values"):
        ica.transform(raw)


def test_an_unused_channel_of_nan_hides_no_annotation(raw):
    raw[0, :] = np.nan
    raw.info["bads"] = ["E0"]
    raw.set_annotations(mne.Annotations([4], [8], ["BAD"]))
    assert CumulantSummary().fit(raw).n_samples_seen_ == 8000


@pytest.mark.parametrize("lengths", [[3000] * 4, [3000, 2500, 3111]])
@pytest.mark.parametrize(
    ("estimator", "result"),
    [
        (Polyspectrum(4, nperseg=64, detrend="constant"), "spectral_kurtosis_"),
        (CumulantICA(center="epoch"), "mixing_"),
        (CumulantICA(center="epoch", lags=2), "mixing_"),
    ],
)
def test_joined_recordings_are_those_of_a_list(rng, lengths, estimator, result):
    runs = [
        as_raw(rng.laplace(size=(2, n)) + rng.normal(0, 9, (2, 1))) for n in lengths
    ]
    joined = mne.concatenate_raws([run.copy() for run in runs])
    expected = getattr(clone(estimator).fit(runs), result)
    assert_array_equal(getattr(clone(estimator).fit(joined), result), expected)


def mark_bad(raw):
    raw.info["bads"] = ["E1"]
    return raw


def project(raw):
    return raw.set_eeg_reference(projection=True).apply_proj()


def remove_a_pattern(raw):
    return raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1)).apply_proj()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (mark_bad, r"marks \['E1'\] as bad"),
        (lambda raw: raw.set_eeg_reference(), "the average reference, where"),
        (lambda raw: raw.set_eeg_reference(["E2"]), "the reference 'E2', where"),
        (project, "the average reference, by a projector, where"),
        (remove_a_pattern, "other active projectors"),
    ],
)
@any_rows
def test_what_changed_since_the_fit_is_noticed(raw, change, words):
    ica = CumulantICA().fit(raw)
    summary = CumulantSummary(2).fit(raw)
    features = EpochCumulantTransformer().fit(as_epochs(raw))
    changed = change(raw.copy())
    for call in (
        lambda: ica.remove(changed, [0]),
        lambda: summary.partial_fit(changed),
        lambda: features.transform(as_epochs(changed)),
    ):
        with pytest.raises(ValueError, match=words):
            call()


@any_rows
@pytest.mark.parametrize("is_cleaned", [False, True])
def test_one_reference_is_told_from_another(is_cleaned, rng):
    n_sources = 5 if is_cleaned else 8
    raw = as_raw(rng.normal(size=(8, n_sources)) @ rng.laplace(size=(n_sources, 5000)))
    references = ["average", ["E0", "E1"], ["E5", "E6"], ["E2"], ["E3", "E4", "E5"]]
    for first in references:
        ica = CumulantICA().fit(raw.copy().set_eeg_reference(first))
        for second in references:
            later = raw.copy().crop(3).set_eeg_reference(second)
            if first == second:
                ica.transform(later)
                continue
            with pytest.raises(ValueError, match="where the fit had"):
                ica.transform(later)


def test_an_average_projector_is_the_average_reference(raw):
    both = raw.copy().set_eeg_reference(), project(raw.copy())
    for first, second in both, both[::-1]:
        CumulantSummary(2).fit(first).partial_fit(second)
        ica = CumulantICA(noise=None).fit(first)
        assert_allclose(ica.transform(second), ica.transform(first), atol=1e-8)


@pytest.mark.parametrize("first", [1000, 1001, 2346, 2347])
def test_a_boundary_of_eeglab_cuts_once_and_at_the_jump(first, rng):
    values = rng.normal(size=(1, 5000))
    values[:, first:] += 1000
    raw = as_raw(values)
    raw.set_annotations(mne.Annotations([(first - 0.5) / 250], [3], ["boundary"]))
    blocks = BlockCumulantTransformer(block_size=100)
    parts = [blocks.fit_transform(part) for part in np.split(values.T, [first])]
    assert_allclose(blocks.fit_transform(raw), np.vstack(parts))


def test_another_compensation_grade_is_noticed(rng):
    info = mne.create_info(2, 250, "mag")
    raw = mne.io.RawArray(rng.laplace(size=(2, 5000)), info)
    ica = CumulantICA().fit(raw)
    for channel in raw.info["chs"]:
        channel["coil_type"] += 3 << 16
    with pytest.raises(ValueError, match="compensation grade 3"):
        ica.transform(raw)


def test_baseline_corrected_epochs_stay_so(raw):
    ica = CumulantICA().fit(raw.apply_function(lambda x: x + 5, "eeg"))
    found = ica.remove(as_epochs(raw).apply_baseline((0, 0.2)), [0])
    expected = ica.remove(as_epochs(raw), [0]).apply_baseline((0, 0.2))
    assert_allclose(found.get_data(), expected.get_data(), atol=1e-10)


def test_kstat_leaves_out_the_trigger(raw):
    epochs = as_epochs(raw)
    assert_allclose(
        kstat(epochs, 4, axis=2), stats.kstat(epochs.get_data("eeg"), 4, axis=2)
    )


def test_blocks_of_a_raw_stay_within_its_good_stretches(raw):
    values = raw.get_data("eeg").T
    blocks = BlockCumulantTransformer(block_size=500)
    expected = clone(blocks).fit_transform(values)
    assert_allclose(blocks.fit_transform(raw), expected)
    assert blocks.get_feature_names_out()[0] == "c2(E0)"
    assert_allclose(
        BlockCumulantTransformer(block_size="2s").fit_transform(raw), expected
    )
    raw[0, 1100] = np.nan
    raw.set_annotations(mne.Annotations([4], [1], ["BAD"]))
    found = blocks.transform(raw)
    assert np.isnan(found[1000:1250]).all()
    assert_allclose(found[1250:], clone(blocks).fit_transform(values[1250:]))


def test_glitches_are_counted_in_the_samples_of_a_list(raw):
    raw.set_annotations(mne.Annotations([4], [2], ["BAD"]))
    second = raw.copy()
    second[:4, 7000] = np.array([[900.0], [-700], [0], [500]])
    assert 17_000 in CumulantICA().fit([raw, second]).glitch_rows_


def test_epochs_are_cross_validated_through_ica_with_frames(raw):
    steps = CumulantICA(), EpochCumulantTransformer(), LogisticRegression(C=1e-3)
    pipeline = make_pipeline(*steps).set_output(transform="pandas")
    labels = np.arange(20) % 2
    scores = cross_val_score(
        pipeline, as_epochs(raw), labels, cv=2, error_score="raise"
    )
    assert scores.shape == (2,)
