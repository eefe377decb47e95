"""Recordings from memory, and their parts."""

import pickle

import neo
import numpy as np
import pandas as pd
import pynapple
import pytest

import dendlearn as dl
from dendlearn.inputs.recordings.recording import recording_from_arrays
from dendlearn.inputs.recordings.trial_arrays import rows_of_sparse

pytestmark = pytest.mark.filterwarnings("error::dendlearn.DendlearnWarning")

LABELS = ["go", "stop", "go"]
TRIALS = [{3: [10, 40], 7: [25]}, {7: [0]}, {3: [90]}]  # ms
ROWS = [[[0, 10], [1, 25], [0, 40]], [[1, 0]], [[0, 90]]]
SESSION = {3: [1.01, 1.04, 1.5, 3.09], 7: [1.025, 2.0]}  # s
TABLE = {"start_time": [1, 2, 3], "stop_time": [1.1, 2.1, 3.1], "label": LABELS}
COLUMNS = {"trial": [0, 0, 0, 1, 2], "unit": [3, 3, 7, 7, 3], "time_ms": [10, 40, 25, 0, 90]}


def neo_trials(starts=(0, 0, 0)):
    def train(unit, times, start):
        return neo.SpikeTrain(
            (start + np.array(times)) / 1000, start / 1000 + 0.1, "s", t_start=start / 1000, name=str(unit)
        )

    return [
        [train(*one, start) for one in reversed(trial.items())]
        for trial, start in zip(TRIALS, starts, strict=True)
    ]


def neo_block():
    block = neo.Block()
    for trains, label in zip(neo_trials((1000, 2000, 3000)), LABELS, strict=True):
        block.segments.append(segment := neo.Segment(label=label))
        segment.spiketrains.extend(trains)
    return block


def group(**more):
    return pynapple.TsGroup({unit: pynapple.Ts(np.array(times)) for unit, times in SESSION.items()}, **more)


def intervals():
    return pynapple.IntervalSet(TABLE["start_time"], TABLE["stop_time"], metadata={"label": LABELS})


FORMS = {
    "mappings": lambda: (TRIALS, LABELS),
    "arrays": lambda: ([np.array([(u, t) for u in one for t in one[u]]) for one in TRIALS], np.array(LABELS)),
    "columns": lambda: (COLUMNS, LABELS),
    "MATLAB's columns": lambda: (
        {k: np.array([v], float) for k, v in COLUMNS.items()},
        dict(enumerate(LABELS)),
    ),
    "DataFrames": lambda: (
        pd.DataFrame(COLUMNS).set_index("trial"),
        pd.DataFrame({"trial": [2, 1, 0], "label": LABELS}),
    ),
    "one DataFrame": lambda: (pd.DataFrame(COLUMNS | {"label": ["go"] * 3 + ["stop", "go"]}),),
    "Neo's trials": lambda: (neo_trials(), pd.Series(LABELS, index=[8, 5, 6])),
    "Neo's block": lambda: (neo_block(),),
    "Neo's session": lambda: (
        [neo.SpikeTrain(1000 * np.array(t), 4000, "ms", unit_id=u) for u, t in SESSION.items()],
        TABLE,
    ),
    "pynapple": lambda: (group(), intervals()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_in_memory_gives_the_same_recording(form):
    recording = dl.read_recording(*FORMS[form]())
    assert (recording.units.tolist(), recording.labels.tolist()) == (["3", "7"], LABELS)
    assert [trial.round(6).tolist() for trial in recording] == ROWS


def test_a_session_s_times_must_say_their_unit():
    with pytest.raises(dl.InputError, match="time_unit or sampling_rate"):
        dl.read_recording(SESSION, TABLE)
    assert [trial.tolist() for trial in dl.read_recording(SESSION, TABLE, time_unit="s")] == ROWS


def test_a_group_s_support_and_metadata_are_heeded():
    given = group(time_support=pynapple.IntervalSet(0, 2.5), metadata={"area": ["V1", "CA1"]})
    with pytest.warns(dl.DendlearnWarning, match="1 of 3 trials are outside the times"):
        recording = dl.read_recording(given, intervals(), units={"area": "CA1"})
    assert [trial.tolist() for trial in recording] == [[[0, 25]], [[0, 0]]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((TRIALS, LABELS[:2]), "Trial 2 has no label"),
        ((TRIALS, [*LABELS, "go"]), "4 labels for 3 trials"),
        (([[[1, 2, 3], [4]]],), r"Trial 0 must have a row of \(unit number"),
        (([{1: [np.nan]}],), "Unit '1' needs a flat list of finite times"),
        (([{1: [0.01, 0.2]}, {1: [0.05]}],), "looks like seconds"),
        ((COLUMNS | {"unit": [1]},), "equally long"),
        ((pd.DataFrame(COLUMNS | {"unit": [3, 3, None, 7, 3]}),), "row 2: no unit"),
        ((7,), "must be a path, a table, or a list of trials"),
        (([],), "no trials"),
    ],
)
def test_unusable_objects_are_refused(arguments, message):
    with pytest.raises(dl.InputError, match=message):
        dl.read_recording(*arguments)


def test_a_recording_is_sliced_like_a_list_and_chosen_from_by_name():
    recording = dl.read_recording(TRIALS, LABELS)
    for part in (
        recording[::2],
        recording[[0, -1]],
        recording[recording.labels == "go"],
        recording.select(classes="go"),
    ):
        assert (part.trials.tolist(), [trial.tolist() for trial in part]) == (["0", "2"], ROWS[::2])
    part = recording.select(trials=range(2), units=7, window=(0, 25))
    assert (part.units.tolist(), part.window, [trial.tolist() for trial in part]) == (
        ["7"],
        (0, 25),
        [[], [[0, 0]]],
    )
    with pytest.raises(dl.InputError, match="wider window"):
        part.select(window=(0, 50))
    with pytest.raises(dl.InputError, match="no such trials"):
        recording[[5]]
    with pytest.raises(IndexError):
        recording[3]


def test_trials_keep_their_units_names_when_they_are_pickled_filtered_or_mixed():
    first, second = dl.read_recording([{"a": [1], "b": [2, 50]}]), dl.read_recording([{"b": [3], "c": [4]}])
    early = first[0][first[0][:, 1] < 10]
    both = recording_from_arrays(pickle.loads(pickle.dumps([early, second[0] + [0, 10]])))
    assert (both.units.tolist(), [one.tolist() for one in both]) == (
        list("abc"),
        [[[0, 1], [1, 2]], [[1, 13], [2, 14]]],
    )
    assert type(first[0][:, 1].max()) is np.float64


def test_a_sparse_matrix_holds_every_spike_even_one_at_time_zero():
    recording = dl.read_recording(TRIALS)
    matrix = recording.to_sparse()[[1, 0]]
    matrix.eliminate_zeros()
    assert [rows.tolist() for rows in rows_of_sparse(matrix)] == [[[7, 0]], [[3, 10], [3, 40], [7, 25]]]
    with pytest.raises(dl.InputError, match=r"OneVsOneClassifier, use recording.to_sparse"):
        np.asarray(recording)
