"""New trials that are unlike the fitted ones."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, TOY, cli, read_csv, shared

import dendlearn as dl
from dendlearn.training.decoding.prediction import NewTrials

pytestmark = pytest.mark.filterwarnings("error::dendlearn.DendlearnWarning")

PLACEMENT = dl.Placement(excitatory=40, inhibitory=10)
CUT = {"align": "cue", "window": (0, 100)}
LABELS = list("abbabaabbaababbaabba")


def spikes_and_trials(seed, labels=LABELS):
    """Half of six units are the busier ones in each class, for 100 ms from a cue. Two more tell nothing."""
    rng, start = np.random.default_rng(seed), np.arange(len(labels), dtype=float)
    rows = [
        (trial, unit, trial + 0.2 + seconds)
        for trial, label in enumerate(labels)
        for unit in range(8)
        for seconds in rng.uniform(0, 0.1, 10 if unit < 6 and (unit < 3) == (label == "a") else 3)
    ]
    trials = {"trial": range(len(labels)), "start_time": start, "stop_time": start + 0.5, "cue": start + 0.2}
    return pd.DataFrame(rows, columns=["trial", "unit", "time_s"]), pd.DataFrame(trials | {"label": labels})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predicting")
    cell = dl.Cell(dl.load_morphology(TOY), "point", synapses=PLACEMENT)
    dl.fit(dl.read_recording(*spikes_and_trials(0), **CUT), cell, folds=2, epochs=1, out=folder / "run")
    return folder


SPIKES, TRIALS = spikes_and_trials(1)
AFTER_CUE = SPIKES.time_s % 1 - 0.2
UNLIKE = {
    "another event": (SPIKES, TRIALS.assign(go=TRIALS.cue), {"align": "go"}, "alignment", "with --align cue"),
    "no event": (
        SPIKES,
        TRIALS.assign(start_time=TRIALS.cue),
        {"align": None},
        "alignment",
        "from their start",
    ),
    "a shorter window": (SPIKES, TRIALS, {"window": (0, 50)}, "window", "Read them with --window 0,100"),
    "a short trial": (
        SPIKES[(SPIKES.trial != 3) | (AFTER_CUE < 0.05)],
        TRIALS.assign(stop_time=TRIALS.stop_time.where(TRIALS.trial != 3, 3.25)),
        {},
        "window",
        r"1 of 20 trials \('3'\) do not last from 0 to 100 ms",
    ),
    "a shorter export": (SPIKES[AFTER_CUE < 0.08], TRIALS, {}, "window", "spikes only from .* to 79"),
    "a shifted event": (SPIKES, TRIALS.assign(cue=TRIALS.cue - 0.03), {}, "window", "spikes only from 30"),
    "a unit that is gone": (
        SPIKES[SPIKES.unit != 7],
        TRIALS,
        {},
        "units",
        "1 of the 8 units .* missing: '7'",
    ),
    "chosen units": (SPIKES, TRIALS, {"units": "0-6", "trials": [0]}, "units", "missing: '7'"),
    "few spikes": (SPIKES[::7], TRIALS, {}, "rates", "spikes each, and the fitted ones 45"),
}


@pytest.mark.parametrize("case", UNLIKE)
def test_unlike_trials_are_refused_unless_the_difference_is_named(folder, case):
    spikes, trials, options, difference, message = UNLIKE[case]
    run, new = dl.load_run(folder / "run"), dl.read_recording(spikes, trials, **CUT | options)
    with pytest.raises(dl.InputError, match=f"{message}.*--allow {difference}"):
        dl.predict(run, new, allow={"alignment", "window", "units", "rates"} - {difference})
    assert len(dl.predict(run, new, allow=difference).labels) == len(new)


def test_longer_trials_and_a_respelled_event_are_decoded_as_the_fitted_ones(folder):
    run = dl.load_run(folder / "run")
    for options in CUT, {"align": "Cue"}, {"align": "cue", "window": (-100, 300)}:
        assert dl.predict(run, dl.read_recording(SPIKES, TRIALS, **options)).labels.tolist() == LABELS


def test_trials_that_were_read_without_the_fit_s_window_are_told_to_use_it(folder):
    run, session, brief = (
        dl.load_run(folder / "run"),
        SPIKES.drop(columns="trial"),
        TRIALS.assign(stop_time=TRIALS.cue + 0.05),
    )
    with pytest.raises(dl.InputError, match="Read them with --window 0,100"):
        dl.predict(run, dl.read_recording(session, brief, align="cue"))
    assert dl.predict(run, dl.read_recording(session, brief, **CUT)).labels.tolist() == LABELS


def test_the_command_refuses_with_a_cure_that_works(folder, tmp_path):
    SPIKES.assign(time_s=AFTER_CUE).to_csv(tmp_path / "aligned.csv", index=False)
    command = "predict", folder / "run", "--spikes", tmp_path / "aligned.csv", "--out", tmp_path / "out.csv"
    assert "--align '' --allow alignment" in cli(*command, status=2).stderr
    assert not (tmp_path / "out.csv").exists()
    done = cli(*command[:-2], "--align", "", "--allow", "alignment")
    assert read_csv(io.StringIO(done.stdout))["label"].tolist() == LABELS


def test_the_classifier_refuses_too():
    taught = dl.read_recording(*spikes_and_trials(0), **CUT)
    neurons = dl.DendriticClassifier(TOY, "point", placement=PLACEMENT, epochs=1).fit(taught, LABELS)
    neurons, new = pickle.loads(pickle.dumps(neurons)), dl.read_recording(SPIKES, TRIALS, **CUT)
    for unlike, difference in (
        (list(dl.read_recording(SPIKES, TRIALS.assign(go=TRIALS.cue), align="go")), "alignment"),
        ([np.array(trial) for trial in new.select(window=(0, 50))], "window"),
        (new.select(units=[0, 1, 2]), "units"),
    ):
        with pytest.raises(dl.InputError, match=f"--allow {difference}"):
            neurons.set_params(allow=()).predict(unlike)
        assert len(neurons.set_params(allow=[difference]).predict(unlike)) == 20


@pytest.mark.parametrize("name", ["fit-v1", "fit-v2"])
def test_a_released_fit_ignores_what_follows_its_trials_and_refuses_missing_units(name):
    run = dl.load_run(DATA / "stored" / name)
    own = run.task.recording
    trials = [{unit: rows[rows[:, 0] == n, 1].tolist() for n, unit in enumerate(own.units)} for rows in own]
    longer = [{unit: [*times, *range(2000, 2020)] for unit, times in trial.items()} for trial in trials]
    found = dl.predict(run, dl.read_recording(longer), allow="alignment")
    np.testing.assert_array_equal(found.peak, dl.predict(run, own).peak)
    with pytest.raises(dl.InputError, match="are missing"):
        dl.predict(run, own.select(units=own.units[1:]))


@pytest.mark.parametrize("size", [1, 3, 20])
def test_real_trials_are_not_refused_for_the_units_that_happen_to_be_silent(size):
    source = shared("recordings/it-car-face")
    whole = dl.read_recording(source / "spikes.csv", source / "labels.csv")
    fitted, others, absent = whole[::2], whole[1::2], []
    for first in range(0, len(others), size):
        tables = [np.array(trial) for trial in others[first : first + size]]
        new = dl.read_recording(
            [{whole.units[int(n)]: t[t[:, 0] == n, 1] for n in set(t[:, 0])} for t in tables]
        )
        NewTrials(fitted, new).require_alike(set())
        absent.append(len(whole.units) - len(new.units))
    assert max(absent) > 0
