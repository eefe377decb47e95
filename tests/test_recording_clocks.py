"""When each trial was, how long it lasted, and whether its times are what they claim to be."""

import pickle

import neo
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dendlearn as dl
from dendlearn.inputs.recording import recording_from_arrays, session_spans

pytestmark = pytest.mark.filterwarnings("error::dendlearn.DendlearnWarning")

TRIALS = {"trial": [0, 1, 2], "start_time": [10, 20, 30], "stop_time": [10.1, 20.2, 30.3]}
TRIALS |= {"cue": [10.02, 20.03, 30.04]}
SESSION = {"unit": ["a"] * 3, "time_s": [10.05, 20.06, 30.07]}
OWN_CLOCKS = {"trial": [0, 1, 2], "unit": ["a"] * 3, "time_ms": [50, 60, 70]}
FORMS = {
    "a session": SESSION,
    "trials on the session's clock": SESSION | {"trial": [0, 1, 2]},
    "trials on their own clocks": OWN_CLOCKS,
    "a list of trials": [{"a": [50]}, {"a": [60]}, {"a": [70]}],
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("options", "onsets", "bounds"),
    [
        ({}, [10, 20, 30], [[0, 100], [0, 200], [0, 300]]),
        ({"align": "cue"}, TRIALS["cue"], [[-20, 80], [-30, 170], [-40, 260]]),
        ({"align": "cue", "window": (-10, 50)}, TRIALS["cue"], [[-10, 50]] * 3),
    ],
)
def test_a_trial_knows_when_it_was_and_how_long_it_lasted(form, options, onsets, bounds):
    recording = dl.read_recording(FORMS[form], TRIALS, **options)
    for same in recording, recording_from_arrays(pickle.loads(pickle.dumps(list(recording)))):
        assert_allclose(same.onsets, onsets)
        assert_allclose(same.bounds, bounds)
        assert same.align == options.get("align")
    assert_allclose(session_spans(recording[[2]].select(window=(0, 50))), [[onsets[2], onsets[2] + 0.05]])


def test_neo_s_trains_say_when_their_trials_were():
    trials = [[neo.SpikeTrain([at + 0.05], at + at / 100, "s", t_start=at)] for at in (10, 20, 30)]
    assert_allclose(session_spans(dl.read_recording(trials)), [[10, 10.1], [20, 20.2], [30, 30.3]])


def test_a_window_does_not_lengthen_trials_whose_spikes_end_with_them():
    assert dl.read_recording(OWN_CLOCKS, TRIALS, window=(0, 250)).bounds[:, 1].tolist() == [100, 200, 250]
    with_margin = dl.read_recording(OWN_CLOCKS | {"time_ms": [-30, 250, 70]}, TRIALS)
    assert with_margin.bounds.tolist() == [[-30, 150], [-30, 250], [-30, 350]]


def test_what_the_input_does_not_say_of_a_trial_is_not_made_up():
    assert np.isnan(dl.read_recording(OWN_CLOCKS).bounds).all()
    recording = dl.read_recording(OWN_CLOCKS, TRIALS | {"start_time": [0] * 3, "stop_time": [0.1, 0.2, 0.3]})
    assert np.isnan(recording.onsets).all()
    assert recording.bounds.tolist() == [[0, 100], [0, 200], [0, 300]]
