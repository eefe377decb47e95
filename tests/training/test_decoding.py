import contextlib
import io
import json
import runpy
import shutil
import warnings

import numpy as np
import pytest
from helpers import DATA, TOY, cli, read_csv, shared
from sklearn.base import clone
from sklearn.linear_model import Ridge as SklearnRidge
from sklearn.metrics import balanced_accuracy_score, confusion_matrix
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier

import dendlearn as dl
from dendlearn.inputs.tasks.recorded_task import Wiring, wire_units
from dendlearn.training.decoding import baselines, per_class
from dendlearn.training.decoding.class_neurons import Scoring, WiredCell
from dendlearn.training.decoding.gauss_newton import GaussNewton
from dendlearn.training.decoding.ridge import Ridge

UNITS = 40
SMALL = ("--morphology", TOY, "--excitatory", 120, "--inhibitory", 30)
PLACEMENT = dl.Placement(excitatory=120, inhibitory=30)
NAMES = ("=left", "right", "up")


def timed_trials(labels, seed=0):
    """Every unit fires twice in every trial. Only the times tell the classes apart."""
    templates, rng = np.random.default_rng(99).uniform(10, 140, (3, 2 * UNITS)), np.random.default_rng(seed)
    return [
        np.c_[np.arange(2 * UNITS) // 2, (templates[k] + rng.normal(0, 2, 2 * UNITS)).round(2)]
        for k in labels
    ]


def poisson_trials(rates, duration=100, seed=0):
    """From Hz as [trial, unit]."""
    rng = np.random.default_rng(seed)
    units = [np.repeat(np.arange(len(row)), rng.poisson(row * duration / 1000)) for row in np.array(rates)]
    return [np.c_[unit, rng.uniform(0, duration, len(unit))] for unit in units]


def write_session(folder, labels, seed=0):
    """Each trial's cue comes at another time after its start."""
    cues = np.arange(len(labels)) + np.random.default_rng(seed).uniform(0.1, 0.5, len(labels))
    trials = zip(cues, timed_trials(labels, seed), strict=True)
    rows = [f"u{unit:g},{cue + ms / 1000}\n" for cue, trial in trials for unit, ms in trial]
    (folder / "spikes.csv").write_text("unit,time_s\n" + "".join(rows))
    rows = [f"t{n},{cue},{NAMES[k]},{n // 36}\n" for n, (cue, k) in enumerate(zip(cues, labels, strict=True))]
    (folder / "trials.csv").write_text("trial,cue,side,block\n" + "".join(rows))
    return "--spikes", folder / "spikes.csv", "--labels", folder / "trials.csv"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    data = *write_session(folder, [0, 1, 2] * 13), "--label-column", "side", "--trials", "block=0"
    options = (
        "fit",
        *data,
        "--align",
        "cue",
        "--window",
        "-10,160",
        "--folds",
        3,
        *SMALL,
        "--out",
        folder / "run",
    )
    return folder / "run", options, cli(*options)


@pytest.fixture
def point(toy):
    return dl.Cell(toy, "point", synapses=PLACEMENT)


@pytest.fixture
def quick(monkeypatch):
    """For tests that are not about the baselines."""
    monkeypatch.setattr(baselines, "_INNER_FOLDS", 0)


@pytest.mark.parametrize("units", [1, 7, 200])
def test_units_share_each_kind_of_synapse_evenly(units):
    excitatory = np.arange(250) < 200
    wiring = wire_units(units, excitatory, np.random.default_rng(0))
    for kind in (excitatory, ~excitatory):
        assert np.ptp(np.bincount(wiring[kind], minlength=units)) <= 1


@pytest.mark.parametrize("features", [5, 30])
def test_the_ridge_regression_and_its_left_out_predictions_are_scikit_learn_s(features):
    rng = np.random.default_rng(0)
    X, Y, weight = rng.normal(3, 1, (12, features)), rng.normal(size=(12, 2)), np.repeat([0.5, 1.5], 6)
    peer = SklearnRidge(0.1 * np.trace(np.cov(X.T, aweights=weight, ddof=0)))
    expected = [
        clone(peer).fit(X[rest], Y[rest], weight[rest]).predict(X[~rest])[0]
        for rest in ~np.eye(12, dtype=bool)
    ]
    coefficients, ridge = peer.fit(X, Y, weight).coef_, Ridge(X, weight)
    ((left_out, size),) = ridge.left_out(Y, np.array([0.1]))
    np.testing.assert_allclose(ridge.solve(Y, 0.1), coefficients, atol=1e-10)
    np.testing.assert_allclose(left_out, expected, atol=1e-8)
    assert size == pytest.approx(np.sqrt(np.mean(coefficients**2)))


def test_a_score_and_its_gradients_are_those_of_the_simulated_voltage(toy_cell):
    recording, weights = dl.read_recording(timed_trials([0])), 0.3 * toy_cell.synapses.weight
    wiring, scoring = np.arange(len(weights)) % UNITS, Scoring(0, 200, (0.2, 0.5, 0.3))
    pairs = [(synapse, ms) for unit, ms in recording[0] for synapse in np.flatnonzero(wiring == unit)]

    def score(weights):
        spikes = dl.Spikes(*zip(*pairs, strict=True))
        v = dl.simulate(toy_cell, spikes, 200, weights=weights, block_spikes=True).soma
        return 0.2 * v[:1000].mean() + 0.5 * v[1000:].mean() + 0.3 * 2 * np.log(np.exp(v / 2).mean())

    found = WiredCell(toy_cell, Wiring(wiring, UNITS)).gradients(recording, weights, scoring)[0]
    change = 0.02 * np.random.default_rng(0).normal(size=len(weights))
    assert found[0] == pytest.approx(score(weights), abs=0.01)
    assert found[1:] @ change == pytest.approx(
        (score(weights * np.exp(change)) - score(weights / np.exp(change))) / 2, rel=0.01
    )


def test_three_classes_that_differ_only_in_timing_are_learned_but_not_by_spike_counts(fitted):
    folder, options, done = fitted
    result = json.loads((folder / "result.json").read_text())
    assert len(result["accuracy"]) == len(result["baselines"]["point"]) == 3
    assert min(np.mean(result["accuracy"]), np.mean(result["baselines"]["binned_counts"])) >= 0.95
    assert np.mean(result["decoding"]["spike_accuracy"]) > 0.9
    assert np.mean(result["baselines"]["spike_counts"]) == pytest.approx(1 / 3, abs=0.05)
    for said in (
        "36 trials of 40 units, from -10 to 160 ms around cue",
        "'right' 12",
        "chance is 33.3%",
        "no better than",
    ):
        assert said in done.stdout
    assert "Warning" not in done.stderr
    again = cli(*options)
    assert (again.stdout, "Training" in again.stderr) == (done.stdout, False)


def test_predict_cuts_new_trials_as_the_fitted_ones_and_keeps_labels_as_text(fitted, tmp_path):
    data = write_session(tmp_path, [1, 0, 2, 1], seed=1)
    with (tmp_path / "spikes.csv").open("a") as spikes:
        spikes.write("stranger,0.5\n")
    done = cli("predict", fitted[0], *data, "--probabilities")
    table = read_csv(io.StringIO(done.stdout))
    assert table["label"].tolist() == table["label_by_spikes"].tolist() == ["right", "'=left", "up", "right"]
    assert (table["p_right"] > 0.5).tolist() == [True, False, False, True]
    assert "'stranger'" in done.stderr
    answers = dict(read_csv(fitted[0] / "held_out.csv")[["trial", "predicted"]].tolist())
    assert [answers[name] for name in ("t0", "t1", "t2")] == ["'=left", "right", "up"]


def test_each_class_s_neuron_is_reported_exported_and_gives_the_same_answers_in_neuron(fitted, tmp_path):
    run = dl.load_run(fitted[0])
    assert "neuron for =left" in dl.report(run, tmp_path / "report").page.read_text()
    dl.export(run, tmp_path / "right", replicate=3, label="right")
    np.testing.assert_array_equal(
        read_csv(tmp_path / "right" / "synapses.csv")["weight_nS"], run.decoding.weights[3, 1]
    )
    stored = read_csv(fitted[0] / "class_weights.csv")["class_right_nS"]
    np.testing.assert_array_equal(stored, run.decoding.weights[3, 1])
    np.testing.assert_array_equal(run.weights, run.decoding.weights[:, -1])
    found = dl.validate(run, replicates=1, workers=1)
    assert found.accuracy["numba"] == run.decoding.spike_accuracy[0]
    assert found.agreement > 0.9


def test_real_spikes_from_temporal_cortex_are_decoded_as_well_as_by_regression():
    folder = shared("recordings/it-car-face")
    recording = dl.read_recording(folder / "spikes.csv", folder / "labels.csv")
    taught, tested = recording[::2], recording[1::2]
    assert dl.DendriticClassifier().fit(taught, taught.labels).score(tested, tested.labels) > 0.85


@pytest.mark.parametrize("decoder", ["per-class", "single"])
def test_each_trial_is_held_out_once_and_random_labels_stay_at_chance_and_are_said_to(toy, quick, decoder):
    # These trials can be learned by heart, so any leak of held-out ones would show.
    rng = np.random.default_rng(0)
    trials = [np.c_[np.arange(300), rng.uniform(0, 100, 300)] for _ in range(48)]
    cell = dl.Cell(toy, "point", synapses=dl.Placement(excitatory=100, inhibitory=20))
    with pytest.warns(dl.DendlearnWarning) as caught:
        run = dl.fit(dl.read_recording(trials, [0, 1] * 24), cell, decoder=decoder, folds=4, epochs=40)
    assert np.isfinite(run.pattern_accuracy).sum(axis=0).tolist() == [1] * 48
    assert len(run.cell.synapses) == 300 + 60
    assert run.accuracy.mean() < 0.7 < 0.85 < run.decoding.training_accuracy
    assert [str(one.message)[:19] for one in caught] == ["Nothing was learned", "The held-out accura"]
    labels, found = run.task.recording.labels, run.decoding.predictions
    assert np.mean(found == labels) == pytest.approx(run.accuracy.mean())
    np.testing.assert_array_equal(run.decoding.confusion, confusion_matrix(labels, found))


def test_a_fold_s_neurons_owe_nothing_to_its_held_out_trials(point, quick):
    labels = [0, 1] * 8
    trials = poisson_trials(np.where(np.equal.outer(labels, np.arange(10) % 2), 60, 20))
    run = dl.fit(dl.read_recording(trials, labels), point, folds=2)
    others = [
        trial if fold else np.tile(trial * [1, 3], (3, 1))
        for trial, fold in zip(trials, run.task.fold, strict=True)
    ]
    with warnings.catch_warnings(action="ignore"):
        changed = dl.fit(dl.read_recording(others, labels), point, folds=2)
    np.testing.assert_array_equal(changed.decoding.weights[0], run.decoding.weights[0])
    assert not np.allclose(changed.decoding.weights[1], run.decoding.weights[1])


def test_the_inputs_with_known_faults_are_fitted_rightly(tmp_path, point, quick):
    with contextlib.chdir(tmp_path):
        runpy.run_path(str(DATA / "recordings" / "make.py"))

    def read(spikes, labels="labels.csv"):
        with warnings.catch_warnings(action="ignore"):
            given = {"label_column": "choice"} if "nwb" in spikes else {"labels": tmp_path / labels}
            return dl.read_recording(tmp_path / spikes, **given)

    run = dl.fit(read("poisson-spikes.csv", "poisson-labels.csv"), point)
    assert run.accuracy.mean() >= run.baselines["spike_counts"].mean() - 0.03

    with pytest.warns(dl.DendlearnWarning, match="Nothing was learned"):
        report = dl.fit(recording := read("unbalanced-spikes.csv", "unbalanced-labels.csv"), point).decoding
    assert report.balanced_accuracy == pytest.approx(
        balanced_accuracy_score(recording.labels, report.predictions)
    )
    assert all(
        said in " ".join(str(report).split())
        for said in ("'a' 45, 'b' 5", "Nothing was learned", "commonest class 90.0%")
    )

    with pytest.warns(
        dl.DendlearnWarning, match="2 trials are left out.*fewer trials than the 3 folds: 'no_go'"
    ):
        assert dl.fit(read("three-labels.nwb"), point, folds=3).decoding.confusion.tolist() == [
            [9, 0],
            [0, 9],
        ]

    recording = read("repeated-unit-ids.nwb")
    assert (
        dl.predict(dl.fit(recording, point, folds=2), recording).labels.tolist() == recording.labels.tolist()
    )

    whole, part = read("spikes.csv"), read("unit-0-silent.csv")
    silenced = [np.array(trial)[trial[:, 0] > 0] for trial in whole]
    neurons = dl.DendriticClassifier(TOY, "point", placement=PLACEMENT)
    for taught in (whole, list(whole), [np.array(trial) for trial in whole]):
        expected = neurons.fit(taught, whole.labels).decision_function(silenced)
        with warnings.catch_warnings(action="ignore"):
            for new in (part, list(part), part.to_sparse()):
                np.testing.assert_array_equal(neurons.decision_function(new), expected)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (None, {}, "needs labelled trials"),
        ("aaaaaa", {}, "a single class"),
        ("aaaaab", {}, "Only 1 trials have the label 'b', too few for 2 --folds"),
        ("aabbcc", {"decoder": "single"}, "3 labels .*a single neuron tells two apart"),
        ("aabbcc", {"rule": "exact"}, "3 labels .*a single neuron tells two apart"),
        ("aaabbb", {"decoder": "per-class", "rule": "exact"}, "Other rules need --decoder single"),
        ("aaabbb", {"decoder": "perclass"}, "Did you mean 'per-class'"),
        ("aabbcc", {}, "3 classes, 6 trials and 150 synapses need .* over the limit"),
    ],
)
def test_what_cannot_be_fitted_gets_a_message_that_says_so(point, monkeypatch, labels, options, message):
    monkeypatch.setattr(per_class, "MAX_GRADIENTS", 9000)
    with pytest.raises(dl.InputError, match=message):
        dl.fit(dl.read_recording([{0: [5]}] * 6, labels and list(labels)), point, folds=2, **options)


def test_a_fit_that_is_stopped_or_extended_on_any_workers_ends_as_an_undisturbed_one(
    toy, tmp_path, monkeypatch, quick
):
    recording = dl.read_recording(timed_trials([0, 1] * 20), [0, 1] * 20)
    cell, epoch, allowed = dl.Cell(toy, synapses=PLACEMENT), GaussNewton.epoch, [1, 2]
    expected = dl.fit(recording, cell, folds=2, workers=2)
    assert expected.epochs.min() > 1
    dl.fit(recording, cell, folds=2, epochs=1, workers=1, out=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(IndexError):
        patch.setattr(GaussNewton, "epoch", lambda *arguments: allowed.pop() and epoch(*arguments))
        dl.fit(recording, cell, folds=2, workers=1, out=tmp_path)
    dl.fit(recording, cell, folds=2, workers=1, out=tmp_path)
    (tmp_path / "result.json").unlink()  # as if it was stopped once its baseline was finished
    dl.fit(recording, cell, folds=2, workers=1, out=tmp_path)
    found = dl.load_run(tmp_path)
    for name in ("weights", "probabilities", "spike_predictions"):
        np.testing.assert_array_equal(getattr(found.decoding, name), getattr(expected.decoding, name))
    assert str(found.decoding) == str(expected.decoding)
    with pytest.raises(
        dl.InputError, match=r'other settings: decoder is "per-class" there and "single" here. Only'
    ):
        dl.fit(recording, cell, decoder="single", folds=2, out=tmp_path)


def test_a_fit_stores_its_cell_and_settings_before_it_trains(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(GaussNewton, "begin", lambda _: [].pop())
    recording = dl.read_recording(timed_trials([0, 1] * 4), [0, 1] * 4)
    with pytest.raises(IndexError):
        dl.fit(recording, dl.Cell(toy, synapses=PLACEMENT), folds=2, out=tmp_path)
    for folder, model in (tmp_path, "active"), (tmp_path / "point", "point"):
        settings = json.loads((folder / "settings.json").read_text())["settings"]
        assert (settings["decoder"], settings["cell"]["model"]) == ("per-class", model)
        assert len(read_csv(folder / "synapses.csv")) == 150


def test_a_released_fit_predicts_as_it_did_and_carries_on_as_a_single_neuron(toy, tmp_path, quick):
    folder = shutil.copytree(DATA / "stored" / "fit-v1", tmp_path / "fit")
    old = dl.load_run(folder)
    recording, then = old.task.recording, read_csv(DATA / "stored" / "fit-v1-predictions.csv")
    found = dl.predict(old, recording)
    assert found.labels.tolist() == then["label"].tolist()
    np.testing.assert_allclose(
        [found.first_spike, found.peak], [then["first_spike_ms"], then["blocked_peak_mV"]], atol=0.01
    )
    (folder / "result.json").unlink()
    cell = dl.Cell(toy, "point", synapses=dl.Placement(excitatory=12, inhibitory=3))
    with pytest.warns(dl.DendlearnWarning, match="told from chance"):  # six trials prove nothing
        again = dl.fit(recording, cell, folds=2, epochs=20, out=folder)
    np.testing.assert_array_equal(again.weights, old.weights)
    assert (again.decoding.probabilities, json.loads((folder / "result.json").read_text())["version"]) == (
        None,
        3,
    )


def test_a_stored_fit_with_a_neuron_per_class_opens_whole_and_carries_on(toy, tmp_path, quick):
    folder = shutil.copytree(DATA / "stored" / "fit-v2", tmp_path / "fit")
    run, result = dl.load_run(folder), json.loads((folder / "result.json").read_text())
    assert (result["version"], run.accuracy.tolist()) == (2, result["accuracy"])
    assert run.decoding.confusion.tolist() == result["decoding"]["confusion"]
    assert (
        run.to_dataframe("trials")["predicted"].tolist()
        == read_csv(folder / "held_out.csv")["predicted"].tolist()
    )
    assert dl.predict(run, run.task.recording).labels.tolist() == run.task.recording.labels.tolist()
    cell = dl.Cell(toy, "point", synapses=dl.Placement(excitatory=12, inhibitory=3))
    longer = dl.fit(run.task.recording, cell, folds=2, epochs=2, out=folder)
    np.testing.assert_array_equal(longer.initial_weights, run.initial_weights)
    assert (longer.epochs.tolist(), longer.accuracy.tolist()) == ([2, 2, 2], [1, 1])


@pytest.mark.parametrize("decoder", [None, "single"])
def test_the_classifier_works_with_scikit_learn_s_tools(toy, decoder):
    neuron = dl.DendriticClassifier(toy, placement=PLACEMENT, decoder=decoder, epochs=8)
    X, y, new = timed_trials([0, 1] * 12), [10, 2] * 12, timed_trials([1, 0], seed=1)
    assert cross_val_score(clone(neuron), X, y, cv=2, scoring="roc_auc").mean() > 0.9
    search = GridSearchCV(neuron, {"epochs": [0, 12]}, cv=2).fit(X, y)
    assert search.best_params_ == {"epochs": 12}
    assert search.predict(new).tolist() == [2, 10]
    assert search.predict_proba(new).round().tolist() == [[1, 0], [0, 1]]
    X, y, new = timed_trials([0, 1, 2] * 8), list("abc") * 8, timed_trials([2, 0, 1], seed=1)
    assert OneVsRestClassifier(neuron).fit(X, y).predict(new).tolist() == list("cab")
    pairs = OneVsOneClassifier(neuron).fit(dl.read_recording(X).to_sparse(), y)
    assert pairs.predict(dl.read_recording(new).to_sparse()).tolist() == list("cab")


def test_more_than_ten_classes_keep_their_order_and_probabilities_are_about_as_often_right(toy):
    tuning = np.random.default_rng(0).uniform(10, 50, (12, 30))
    y = np.tile(np.arange(12), 30)
    X = poisson_trials(2 * tuning[y], duration=50)
    neurons = dl.DendriticClassifier(toy, "point", placement=PLACEMENT, epochs=3).fit(X[:180], y[:180])
    chances = neurons.predict_proba(X[180:])
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    np.testing.assert_array_equal(chances.argmax(axis=1), neurons.predict(X[180:]))
    assert (
        0.5
        < np.mean(chances.argmax(axis=1) == y[180:])
        == pytest.approx(chances.max(axis=1).mean(), abs=0.12)
    )


@pytest.mark.parametrize("decoder", [None, "single"])
def test_sample_weights_decide_between_contradicting_labels_and_a_zero_leaves_a_trial_out(toy, decoder):
    neuron = dl.DendriticClassifier(toy, "point", placement=PLACEMENT, decoder=decoder, epochs=10)
    X, y, new = timed_trials([0, 1] * 12), [0, 1] * 6 + [1, 0] * 6, timed_trials([0, 1], seed=1)
    assert neuron.fit(X, y, [0.9] * 12 + [0.05] * 12).predict(new).tolist() == [0, 1]
    assert neuron.fit(X, y, [0.05] * 12 + [0.9] * 12).predict(new).tolist() == [1, 0]
    weighted = neuron.fit(X, y, [1] * 12 + [0] * 12).decision_function(new)
    np.testing.assert_array_equal(weighted, neuron.fit(X[:12], y[:12]).decision_function(new))
    with pytest.raises(dl.InputError, match="sample_weight"):
        neuron.fit(X, y, [-1] * 24)


def test_the_classifier_points_out_labels_and_times_that_are_no_such_thing(toy):
    neuron, X = dl.DendriticClassifier(toy, "point", placement=PLACEMENT, epochs=0), timed_trials([0, 1] * 3)
    for y, message in (
        ([0, 1], "each of the 6"),
        ([0, 1, None] * 2, "missing"),
        (np.arange(6) / 7, "continuous"),
    ):
        with pytest.raises(dl.InputError, match=message):
            neuron.fit(X, y)
    with pytest.raises(dl.InputError, match="If the times are seconds"):
        neuron.fit([trial / [1, 1000] for trial in X], [0, 1] * 3)
