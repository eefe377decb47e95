"""Trials and units that were not recorded, which are not the same as silent ones."""

import neo
import numpy as np
import pytest

import dendlearn as dl

pytestmark = pytest.mark.filterwarnings("error::dendlearn.DendlearnWarning")

TRIALS = {
    "trial": range(40),
    "start_time": np.arange(40),
    "stop_time": np.arange(40) + 0.5,
    "label": ["a", "b"] * 20,
}


def table(counts):
    trial = np.repeat(np.arange(len(counts)), counts)
    return {
        "trial": trial,
        "unit": 0 * trial,
        "time_ms": np.random.default_rng(0).uniform(0, 500, len(trial)),
    }


def session(counts):
    spikes = table(counts)
    return {"unit": spikes["unit"], "time_s": spikes["trial"] + spikes["time_ms"] / 1000}


def arrays(counts):
    return [np.c_[np.zeros(count), np.linspace(0, 490, count)] for count in counts]


@pytest.mark.parametrize("form", [table, session, arrays])
@pytest.mark.parametrize(
    ("usual", "missing"), [(30, [7, 22]), (30, range(25, 40)), (2, range(20, 40)), (2, range(10, 25))]
)
def test_trials_that_are_too_quiet_to_have_been_recorded_are_left_out(form, usual, missing):
    counts = np.where(np.isin(np.arange(40), missing), 0, usual)
    with pytest.warns(dl.DendlearnWarning, match=f"{len(missing)} of 40 trials have no spike") as caught:
        found = dl.read_recording(form(counts), TRIALS)
    assert found.trials.tolist() == [str(n) for n in range(40) if n not in missing]
    assert found[:3].notes == (str(caught[0].message),)
    assert len(dl.read_recording(form(counts), TRIALS, keep_silent=True)) == 40


@pytest.mark.parametrize("rates", [[0.1, 0.1], [1, 1], [3, 3], [0.2, 8], [2, 30]])
def test_trials_that_are_silent_by_chance_are_kept(rates):
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], 50)
    for _ in range(20):
        assert len(dl.read_recording(table(rng.poisson(np.array(rates)[labels])), labels)) == 100


def test_a_trial_that_is_declared_silent_is_kept():
    spikes = {name: [*column, 3 if name == "trial" else None] for name, column in table([30] * 3).items()}
    for given in spikes, [{"a": np.linspace(0, 400, count)} for count in (30, 30, 30, 0)]:
        assert [len(trial) for trial in dl.read_recording(given, list("abab"))] == [30, 30, 30, 0]


@pytest.mark.parametrize("usual", [2, 30])
def test_a_class_without_a_spike_may_be_silenced_or_unrecorded_so_it_is_refused(usual):
    with pytest.raises(dl.InputError, match=r"no trial of 'b' has a spike.*--keep-silent"):
        dl.read_recording(session([usual, 0] * 20), TRIALS)


def test_a_trial_during_which_the_recording_ended_is_left_out():
    times = np.arange(0, 39.2, 0.01)
    with pytest.warns(dl.DendlearnWarning, match=r"1 of 40 trials reach past .*\('39'\)"):
        dl.read_recording({"a": times}, TRIALS, time_unit="s")


def test_a_trial_long_after_a_quiet_session_s_last_spike_is_left_out():
    late = {name: np.append(TRIALS[name][:-1], TRIALS[name][-1] + 60) for name in ("start_time", "stop_time")}
    with pytest.warns(dl.DendlearnWarning, match=r"1 of 40 trials have no spike.*\('39'\)"):
        dl.read_recording(session([2] * 39), TRIALS | late)


def test_a_window_reaches_past_the_trials_only_if_the_session_has_spikes_there():
    def bounds(spikes):
        return dl.read_recording(spikes, TRIALS, time_unit="s", window=(-100, 700)).bounds[5].tolist()

    assert bounds(session([30] * 40)) == [0, 500]
    assert bounds({"a": np.arange(-1, 41, 0.01)}) == [-100, 700]


def test_a_unit_without_a_train_in_some_segments_was_not_recorded_in_them():
    def trains(names):
        return [neo.SpikeTrain(np.linspace(0, 490, 20), 500, "ms", name=name) for name in names]

    with pytest.warns(dl.DendlearnWarning, match=r"1 of 3 units were not observed in all trials.*\('c'\)"):
        assert dl.read_recording([trains("abc")] * 2 + [trains("ab")] * 3).units.tolist() == ["a", "b"]
    with pytest.warns(dl.DendlearnWarning, match="1 of 3 trials are outside"):
        assert dl.read_recording([trains("abc"), [], trains("abc")]).trials.tolist() == ["0", "2"]
