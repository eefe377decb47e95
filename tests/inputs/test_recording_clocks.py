"""When each trial was, how long it lasted, and whether its times are what they claim to be."""

import pickle
from datetime import UTC, datetime

import neo
import numpy as np
import pynwb
import pytest
from numpy.testing import assert_allclose

import dendlearn as dl
from dendlearn.inputs.recordings.recording import recording_from_arrays, session_spans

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


def test_a_slip_in_one_start_is_refused_and_does_not_hide_the_others():
    with pytest.raises(dl.InputError, match="row 1: start_time 'about 20' is not a number"):
        dl.read_recording(OWN_CLOCKS, TRIALS | {"start_time": [10, "about 20", 30]})


def short_session(trials=20):
    """Seconds on the session's clock, under a name that says ms."""
    trial = np.repeat(np.arange(trials), 12)
    seconds = 3 * trial + np.tile(np.linspace(0.01, 0.45, 12), trials)
    starts = 3 * np.arange(trials)
    table = {"trial": range(trials), "start_time": starts, "stop_time": starts + 0.5}
    return {"trial": trial, "unit": np.arange(len(trial)) % 6, "time_ms": seconds}, table


def test_a_short_session_in_seconds_is_not_taken_for_trials_in_ms():
    spikes, table = short_session()
    rows = np.split(np.c_[spikes["unit"], spikes["time_ms"]], 20)
    undivided = {"unit": spikes["unit"], "time_ms": spikes["time_ms"]}
    for given in (spikes,), (spikes, table), (rows,), (rows, table), (undivided, table):
        with pytest.raises(dl.InputError, match=r"look like seconds.*--time-unit s"):
            dl.read_recording(*given, window=(0, 500))
    for given in spikes, rows, undivided:
        assert_allclose(dl.read_recording(given, table, time_unit="s")[19][:, 1], np.linspace(10, 450, 12))
    assert dl.read_recording(spikes, trial_clock=True)[19][0, 1] == 57.01


def test_times_in_ms_under_a_name_that_says_seconds_are_refused():
    spikes, table = short_session()
    own = {"trial": spikes["trial"], "unit": spikes["unit"], "time_s": spikes["time_ms"] % 3 * 1000}
    with pytest.raises(dl.InputError, match=r"implausible.*--time-unit ms"):
        dl.read_recording(own)
    with pytest.raises(dl.InputError, match="last up to 500 s, but their spikes span only 440 ms"):
        dl.read_recording(own, table | {name: 1000 * table[name] for name in list(table)[1:]}, time_unit="ms")


def nwb(folder, trains, starts, length):
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    for start in starts:
        file.add_trial(float(start), float(start + length))
    for train in trains:
        file.add_unit(spike_times=np.asarray(train, float), obs_intervals=[[0.0, float(starts[-1] + length)]])
    with pynwb.NWBHDF5IO(str(folder / "a.nwb"), "w") as writer:
        writer.write(file)
    return folder / "a.nwb"


@pytest.mark.parametrize("are_trials_in_seconds", [True, False])
@pytest.mark.parametrize(("unit", "per_second"), [("ms", 1000), ("samples", 30_000)])
def test_an_nwb_file_s_spikes_are_read_in_the_unit_that_is_given(
    tmp_path, unit, per_second, are_trials_in_seconds
):
    scale = 1 if are_trials_in_seconds else per_second
    path = nwb(tmp_path, [per_second * np.arange(200) / 10], scale * np.arange(20), scale * 0.25)
    found = dl.read_recording(path, time_unit=unit, sampling_rate=30_000)
    assert [trial[:, 1].tolist() for trial in found] == [[0, 100, 200]] * 20
    with pytest.raises(dl.InputError, match="--time-unit"):
        dl.read_recording(path)


def test_a_unit_of_time_that_contradicts_an_object_s_own_is_refused():
    with pytest.raises(dl.InputError, match="say that they are in s, but time_unit is 'ms'"):
        dl.read_recording([neo.SpikeTrain([10.05], 40, "s")], TRIALS, time_unit="ms")


def phy(folder, samples):
    np.save(folder / "spike_times.npy", samples)
    np.save(folder / "spike_clusters.npy", np.zeros(len(samples), int))
    return folder


def hourly(hours):
    """Samples at 30 kHz of a spike every minute, and a trial every hour that has one after 50 ms."""
    starts = 3600 * np.arange(hours)
    return 1_800_000 * np.arange(60 * hours) + 1500, {"start_time": starts, "stop_time": starts + 0.1}


WRAPPED = {
    "int32": lambda folder, true: phy(folder, true.astype(np.int32)),
    "uint32": lambda folder, true: phy(folder, true.astype(np.uint32)),
    "int32 saved as uint64": lambda folder, true: phy(folder, true.astype(np.int32).astype(np.uint64)),
    "never wrapped": phy,
    "a table": lambda folder, true: {"unit": 0 * true, "sample": true.astype(np.int32)},
    "a mapping": lambda folder, true: {0: true.astype(np.int32)},
    "NWB": lambda folder, true: nwb(folder, [true.astype(np.int32)], [0], 1e6),
}


@pytest.mark.parametrize("hours", [24, 90])
@pytest.mark.parametrize("form", WRAPPED)
def test_samples_that_wrapped_round_in_32_bits_are_restored(tmp_path, form, hours):
    true, trials = hourly(hours)
    found = dl.read_recording(
        WRAPPED[form](tmp_path, true), trials, time_unit="samples", sampling_rate=30_000
    )
    assert [trial.tolist() for trial in found] == [[[0, 50]]] * hours


def test_wrapped_samples_that_were_then_sorted_are_restored_unless_they_are_ambiguous(tmp_path):
    def read(hours, spoil):
        true, trials = hourly(hours)
        return dl.read_recording(phy(tmp_path, spoil(true)), trials, sampling_rate=30_000)

    assert [trial.tolist() for trial in read(24, lambda true: np.sort(true.astype(np.int32)))] == [
        [[0, 50]]
    ] * 24
    assert read(2, lambda true: np.append(-10, true).astype(np.uint64))[1].tolist() == [[0, 50]]
    with pytest.raises(dl.InputError, match="perhaps more than once"):
        read(50, lambda true: np.sort(true.astype(np.int32)))
    with pytest.raises(dl.InputError, match="stuck at 2,147,483,647"):
        read(24, lambda true: true.clip(max=2**31 - 1))
    true, trials = hourly(24)
    with pytest.raises(dl.InputError, match="wrapped round in 32 bits"):
        dl.read_recording({0: true.astype(np.int32) / 30_000}, trials, time_unit="s")


def test_a_neo_block_of_one_segment_is_a_session():
    block = neo.Block()
    block.segments.append(segment := neo.Segment())
    segment.spiketrains.append(neo.SpikeTrain(SESSION["time_s"], 40, "s"))
    expected = [[[0, 50]], [[0, 60]], [[0, 70]]]
    assert [trial.tolist() for trial in dl.read_recording(block, TRIALS)] == expected
    with pytest.raises(dl.InputError, match=r"a whole session.*block.segments"):
        dl.read_recording(block)
    with pytest.raises(dl.InputError, match="3 rows in the table of trials for 1 trials"):
        dl.read_recording(block.segments, TRIALS)
    assert len(dl.read_recording(block.segments)) == 1
    segment.epochs.append(neo.Epoch([1e4, 2e4, 3e4], [100, 100, 100], list("aba"), "ms"))
    found = dl.read_recording(block)
    assert ([trial.tolist() for trial in found], found.labels.tolist()) == (expected, list("aba"))
