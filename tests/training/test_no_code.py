"""No code is found where there is none: not in noise, overlap, the lengths of trials or drift."""

import json
import runpy
import sys
import warnings
from dataclasses import replace
from math import comb

import numpy as np
import pytest
from helpers import DATA, ROOT, TOY, cli, shared
from sklearn.linear_model import Ridge as SklearnRidge
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold, cross_val_score

import dendlearn as dl
from dendlearn.inputs.recordings.design import Observations, observations, stratified_folds
from dendlearn.inputs.recordings.drift import drift_between_blocks, drift_in
from dendlearn.inputs.recordings.lengths import in_common_window, require_same_ends
from dendlearn.inputs.recordings.overlap import overlap_groups
from dendlearn.training.decoding import baselines, significance
from dendlearn.training.decoding.ridge import Ridge

PLACEMENT = dl.Placement(excitatory=60, inhibitory=15)
EVENTS = np.arange(40) // 4  # of the overlapping trials

pytestmark = pytest.mark.filterwarnings("ignore:Nothing was learned", "ignore:The held-out accuracy")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("no-signal")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["", str(folder)])
        runpy.run_path(str(DATA / "recordings" / "no_signal.py"))
    return lambda case: (folder / case / "spikes.csv", folder / case / "labels.csv")


@pytest.fixture
def point(toy, monkeypatch):
    monkeypatch.setattr(baselines, "_INNER_FOLDS", 0)
    return dl.Cell(toy, "point", synapses=PLACEMENT)


@pytest.fixture
def classifier(toy):
    return dl.DendriticClassifier(toy, "point", placement=PLACEMENT, epochs=1)


def bare(recording):
    """With no names and no times in the session."""
    return [np.array(trial) for trial in recording]


def from_counts(counts, labels, rng):
    units = [np.repeat(np.arange(len(row)), row) for row in counts]
    return dl.read_recording([np.c_[unit, rng.uniform(0, 100, len(unit))] for unit in units], labels)


def in_turn(answers):
    return Observations(np.arange(len(answers)), answers, np.arange(len(answers), dtype=float))


def test_overlapping_trials_are_held_out_together_and_the_stored_fit_says_so(files, point, tmp_path):
    recording = dl.read_recording(*files("overlap"))
    dl.fit(recording, point, epochs=1, out=tmp_path)
    run = dl.load_run(tmp_path)
    assert not np.ptp(run.task.fold.reshape(10, 4), axis=1).any()
    assert np.bincount(2 * run.task.fold + run.task.answers).tolist() == [4] * 10
    assert run.decoding.p_value > 0.05
    assert max(one.mean() for one in (run.accuracy, *run.baselines.values())) < 0.75
    (note,) = json.loads((tmp_path / "result.json").read_text())["decoding"]["notes"]
    assert (
        "10 independent groups" in note
        and note in " ".join(str(run.decoding).split())
        and note in run._repr_html_()
    )

    leaky = dl.fit(recording, point, epochs=1, ignore_overlap=True, ignore_order=True)
    assert leaky.accuracy.mean() > 0.75 and "not checked for shared spikes" in str(leaky.decoding)
    as_released = replace(leaky, task=replace(leaky.task, given_groups=None)).decoding
    assert as_released.p_value == 1 and "prove nothing" in as_released.doubts[0]


def test_overlap_is_found_from_the_spikes_alone_but_not_in_coarse_or_regular_ones(files):
    recording, rng = dl.read_recording(*files("overlap")), np.random.default_rng(0)
    for form in recording, bare(recording), recording.to_sparse():
        np.testing.assert_array_equal(dl.DendriticClassifier.groups(form), EVENTS)
    evoked = [np.argwhere(rng.random((16, 20)) < np.r_[0.9, 0.5, [0.02] * 18]) * [1, 5] for _ in range(500)]
    regular = [np.c_[np.zeros(30), (np.arange(30) * 10 / 3).round(1) + rng.integers(9)] for _ in range(20)]
    for trials in evoked, regular:
        assert len(set(overlap_groups(dl.read_recording(trials)))) == len(trials)


def test_trials_that_all_overlap_are_refused_with_a_window_that_parts_them(point):
    session = {"a": np.random.default_rng(0).uniform(0, 2, 400)}
    table = {
        "label": ["x", "y"] * 6,
        "start_time": np.arange(12) / 10,
        "stop_time": np.arange(12) / 10 + 0.15,
    }
    recording = dl.read_recording(session, table, time_unit="s")
    with pytest.raises(
        dl.InputError, match=r"make 1 group, too few for 2 folds. A --window of at most 100 ms"
    ):
        dl.fit(recording, point, folds=2)
    assert dl.fit(recording.select(window=(0, 100)), point, folds=2, epochs=0).decoding.notes == []


def test_the_classifier_refuses_a_split_through_overlapping_trials_and_its_groups_cure_that(
    files, classifier
):
    recording, shuffled = dl.read_recording(*files("overlap")), {"shuffle": True, "random_state": 0}
    y = recording.labels
    for X in recording, bare(recording):
        with pytest.raises(dl.InputError, match="share spikes with trials that were fitted"):
            cross_val_score(classifier, X, y, cv=StratifiedKFold(**shuffled), error_score="raise")
    scores = cross_val_score(
        classifier, recording, y, groups=classifier.groups(recording), cv=StratifiedGroupKFold()
    )
    assert scores.mean() < 0.75 < classifier.fit(recording, y).score(recording, y)


def test_leaving_out_a_group_of_trials_is_fitting_without_it():
    rng = np.random.default_rng(0)
    X, Y, weight = rng.normal(size=(9, 20)), rng.normal(size=(9, 2)), np.tile([0.5, 1, 1.5], 3)
    peer = SklearnRidge(0.1 * np.trace(np.cov(X.T, aweights=weight, ddof=0)))
    groups = np.arange(9).reshape(3, 3)
    ((found, _),) = Ridge(X, weight).left_out(Y, np.array([0.1]), [groups])
    for own in groups:
        rest = np.setdiff1d(range(9), own)
        np.testing.assert_allclose(
            found[own], peer.fit(X[rest], Y[rest], weight[rest]).predict(X[own]), atol=1e-8
        )


def test_trials_whose_length_follows_the_class_are_cut_alike(files, point, classifier):
    recording = dl.read_recording(*files("lengths"))
    run = dl.fit(recording, point, epochs=1)
    assert run.task.recording.window == (0, 100) and run.decoding.p_value > 0.05
    assert "last from 100 to 120 ms, and were all cut" in str(run.decoding)
    assert classifier.fit(list(recording), recording.labels).run_.task.recording.window == (0, 100)
    for X in bare(recording), recording.to_sparse():
        with pytest.raises(dl.InputError, match=r"'[a0]' end abruptly at 100 ms.*--window 0,100\."):
            classifier.fit(X, recording.labels)


def test_aligned_trials_are_cut_at_both_ends_and_one_aborted_trial_does_not_cut_the_rest():
    session = {"a": np.arange(0, 4, 0.01)}
    table = {"start_time": [0, 1, 2], "cue": [0.1, 1.2, 2.05], "stop_time": [0.5, 1.5, 2.5]}
    assert in_common_window(dl.read_recording(session, table, time_unit="s", align="cue")).window == (
        -50,
        300,
    )
    with pytest.raises(dl.InputError, match=r"only 20 ms in common.*'2'"):
        in_common_window(dl.read_recording(session, table | {"stop_time": [0.5, 1.5, 2.02]}, time_unit="s"))


def test_an_earlier_response_is_not_taken_for_a_shorter_trial():
    rng = np.random.default_rng(0)
    trials = [{"a": rng.normal(latency, 4, 5)} for latency in (30, 70) * 20]
    require_same_ends(dl.read_recording(trials, [0, 1] * 20))
    cut_short = [{"a": rng.uniform(0, stop, 5)} for stop in (30, 70) * 20]
    with pytest.raises(dl.InputError, match="end abruptly"):
        require_same_ends(dl.read_recording(cut_short, [0, 1] * 20))


def test_drift_that_explains_blocks_of_classes_is_refused_on_every_route(files, classifier, tmp_path):
    spikes, labels = files("drift")
    options = "fit", "--spikes", spikes, "--labels", labels, "--out", tmp_path, "--morphology", TOY
    assert "drift within them" in cli(*options, status=2).stderr
    recording = dl.read_recording(spikes, labels)
    for X in recording, bare(recording):
        with pytest.raises(dl.InputError, match="drift within them"):
            classifier.fit(X, recording.labels)
    with pytest.raises(dl.InputError, match="drift within them"):  # the trials' numbers give their order
        dl.fit(recording[np.random.default_rng(0).permutation(16)], decoder="single")
    done = cli(*options, "--ignore-order", "--model", "point", "--folds", 2, "--epochs", 1)
    note = "The classes come in 2 blocks. As asked, p makes no allowance for drift."
    assert note in done.stdout and dl.load_run(tmp_path).decoding.notes == [note]


def test_a_table_that_is_merely_sorted_by_class_is_decoded(point):
    rng, labels = np.random.default_rng(0), np.arange(40) // 20
    recording = from_counts(
        rng.poisson(np.where(np.equal.outer(labels, np.arange(10) % 2), 6, 3)), labels, rng
    )
    report = dl.fit(recording, point, epochs=1).decoding
    assert report.accuracy > 0.9 and report.p_value < 0.001 and "p allows for slow drift" in report.notes[0]


def test_the_classifier_says_when_sorted_classes_differ_too_little_to_rule_out_drift(classifier):
    rng, labels = np.random.default_rng(0), np.arange(30) // 15
    rates = np.where(np.equal.outer(labels, np.arange(24) % 2), 4, 3)
    recording = from_counts(rng.poisson(rates), labels, rng)
    with pytest.warns(dl.DendlearnWarning, match="too little to rule out slow drift"):
        classifier.fit(recording, labels)
    with warnings.catch_warnings(action="error"):
        classifier.set_params(ignore_order=True).fit(recording, labels)


def test_no_split_of_a_real_table_that_is_sorted_by_two_conditions_is_taken_for_drift():
    from sklearn.model_selection import StratifiedKFold

    folder = shared("recordings/it-car-face")
    recording = dl.read_recording(folder / "spikes.csv", folder / "labels.csv")
    answers = np.unique(recording.labels, return_inverse=True)[1]
    for folds in (2, 3, 5):
        for taught, _ in StratifiedKFold(folds).split(answers, answers):
            part = recording[taught]
            drift = drift_between_blocks(part, observations(part, answers[taught], np.arange(len(part))))
            assert drift.counts_drift > 0.005


@pytest.mark.parametrize("shape", [(1, 12), (40, 12), (40, 1)], ids=["ramps", "walks", "one walk"])
def test_drift_of_any_strength_separates_blocks_but_seldom_stands_out(shape):
    rng, seen, found = np.random.default_rng(0), in_turn(np.arange(40) // 20), []
    for size in np.geomspace(0.2, 1.5, 20):
        path = np.broadcast_to(rng.normal(size=shape), (40, 12)).cumsum(axis=0) * np.sqrt(shape[0]) / 40
        found.append(drift_in(seen, rng.poisson(10 * np.exp(size * path)).astype(float)))
    differ, _, stand_out = (np.array(found) < 0.01).sum(axis=0)
    assert stand_out <= 1 and differ >= 5


def test_latencies_that_drift_are_allowed_for_as_rates_are():
    rng, answers = np.random.default_rng(0), np.arange(40) // 20
    trials = [{unit: rng.normal(30 + n, 8, 3) for unit in range(8)} for n in range(40)]
    recording = dl.read_recording(trials, answers)
    drift = drift_between_blocks(recording, observations(recording, answers, np.arange(40)))
    assert drift.counts_drift < 0.001 < 0.01 < drift.classes_stand_out


def test_p_is_calibrated_for_a_cross_validated_decoder_of_noise(monkeypatch):
    monkeypatch.setattr(significance, "_SHUFFLES", 99)
    rng, answers, p = np.random.default_rng(0), np.arange(60) % 2, []
    for _ in range(400):
        X, fold = rng.normal(size=(60, 40)), stratified_folds(answers, np.arange(60), 5, rng)
        nearer_second = (X @ X.T * np.not_equal.outer(fold, fold)) @ (2 * answers - 1) > 0
        p.append(significance.shuffle_p(in_turn(answers), nearer_second.astype(int)))
    assert np.mean(np.array(p) <= 0.01) <= 0.015 and 0.05 < np.mean(np.array(p) <= 0.1) < 0.12


def test_p_counts_groups_and_not_their_trials():
    answers = np.arange(6) % 2
    seen = Observations(np.repeat(np.arange(6), 10), answers, np.arange(6.0))
    assert significance.shuffle_p(seen, np.repeat(answers, 10)) == pytest.approx(1 / comb(6, 3), abs=0.015)


def test_the_benchmark_of_null_recordings_gives_the_answers_of_fit(toy, point, monkeypatch):
    monkeypatch.setattr(
        "dendlearn.training.decoding.fitter.Cell", lambda _: point
    )  # in place of the bundled one
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "no_code.py"))
    recording = benchmark["unequal"](np.random.default_rng(1000))
    short, whole = benchmark["held_out_only"](recording), dl.fit(recording).decoding
    np.testing.assert_array_equal(short.probabilities, whole.probabilities)
    assert short.p_value == whole.p_value
