"""Reading files. `made` holds the inputs that tests/data/recordings/make.py writes, each with a known fault."""

import contextlib
import runpy
import shutil
import tracemalloc
import warnings
from datetime import UTC, datetime

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pynwb
import pytest
from helpers import DATA
from hypothesis import given
from hypothesis import strategies as st

import dendlearn as dl
from dendlearn.inputs.recordings import cutting

pytestmark = pytest.mark.filterwarnings("error::dendlearn.DendlearnWarning")

SIDES = ["left", "right"] * 10
COUNTS = [[5, 5, 5, 1, 1, 1], [1, 1, 1, 5, 5, 5]] * 10
SPIKES = "trial,unit,time_ms\n1,a,10.5\n1,b,200\n3,b,-20\n"
LABELS = "trial,label\n1,go\n2,stop\n3,go\n"
EXPECTED = (["1", "2", "3"], ["go", "stop", "go"], [[[0, 10.5], [1, 200]], [], [[1, -20]]])
SESSION = "unit,time_s\na,0.95\na,1.02\nb,1.3\na,2.25\nb,3.1\nb,3.6\n"
TRIALS = "start_time,stop_time,cue,side,block\n1,1.5,1.1,l,1\n2,2.5,2.2,r,1\n3,3.5,3.3,l,2\n"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("made")):
        runpy.run_path(str(DATA / "recordings" / "make.py"))
    return folder


@pytest.fixture
def there(made, monkeypatch):
    monkeypatch.chdir(made)


def read(folder, spikes=SPIKES, labels=LABELS, **options):
    for name, text in {"spikes.csv": spikes, "labels.csv": labels}.items():
        (folder / name).write_text(text or "", encoding="utf-8")
    return dl.read_recording(folder / "spikes.csv", labels and folder / "labels.csv", **options)


def contents(recording):
    return recording.trials.tolist(), recording.labels.tolist(), [trial.tolist() for trial in recording]


def counts(recording):
    return [
        np.bincount(rows[:, 0].astype(int), minlength=len(recording.units)).tolist() for rows in recording
    ]


def write_nwb(path, units, trials, *, tables=("trials",), invalid=(), more=None):
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    for name in tables:
        table = pynwb.epoch.TimeIntervals.from_dataframe(pd.DataFrame(trials), name)
        setattr(file, name, table) if name == "trials" else file.add_time_intervals(table)
    for span in invalid:
        file.add_invalid_time_interval(*span)
    for name in units[0].keys() - {"spike_times", "obs_intervals", "id"}:
        file.add_unit_column(name, name)
    for unit in units:
        file.add_unit(**unit)
    if more:
        file.add_acquisition(more)
    with pynwb.NWBHDF5IO(str(path), "w") as writer:
        writer.write(file)
    return path


FOUR = {"start_time": [0.0, 1.0, 2.0, 3.0], "stop_time": [0.5, 1.5, 2.5, 3.5], "label": list("abab")}
EVERY_SECOND = [0.1, 1.1, 2.1, 3.1]


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        (("spikes.csv", "labels.csv"), {}),
        (("spikes.csv", "trials.csv"), {}),
        (("session-clock.csv", "trials.csv"), {}),
        (("in-samples.csv", "labels.csv"), {"sampling_rate": 30_000}),
        (("in-seconds.csv", "labels.csv"), {}),
        (("one-table.csv",), {}),
        (("three-decimals.csv", "labels.csv"), {}),
        (("spikes.csv", "labels.xlsx"), {}),
        (("phy", "trials.csv"), {}),
        (("phy/params.py", "trials.csv"), {}),
    ],
)
def test_every_form_of_the_same_spikes_reads_alike(there, arguments, options):
    table = pd.read_csv("spikes.csv").sort_values(["trial", "time_ms", "unit"])
    rows = [trial[["unit", "time_ms"]].to_numpy().tolist() for _, trial in table.groupby("trial")]
    recording = dl.read_recording(*arguments, **options)
    assert contents(recording) == (list(map(str, range(20))), SIDES, rows)
    assert recording.units.tolist() == list("012345")


@pytest.mark.parametrize(
    ("name", "warning", "labels"),
    [
        ("ok", None, SIDES),
        ("other-table", None, SIDES),
        ("ragged-labels", None, SIDES),
        ("three-labels", None, SIDES[:-2] + ["no_go"] * 2),
        ("repeated-unit-ids", "3 units repeat an id", SIDES),
        (
            "half-observed",
            "10 of 20 trials are outside the times in which the units were observed",
            SIDES[:10],
        ),
        ("unfinished-trial", "1 of 20 trials are unfinished", SIDES[:19]),
        ("unlabelled-trials", "2 of 20 trials have no label", ["0", "1"] * 9),
    ],
)
def test_an_nwb_file_gives_its_usable_trials_and_counts_the_rest(there, name, warning, labels):
    with pytest.warns(dl.DendlearnWarning, match=warning) if warning else contextlib.nullcontext():
        recording = dl.read_recording(f"{name}.nwb", label_column="choice")
    assert (recording.labels.tolist(), counts(recording)) == (labels, COUNTS[: len(labels)])
    assert len(set(recording.units)) == 6


def test_aligning_to_an_event_30_ms_into_each_trial_makes_times_30_ms_earlier(there):
    plain, aligned = (dl.read_recording("ok.nwb", "labels.csv", align=name) for name in (None, "go_cue_time"))
    np.testing.assert_allclose(
        np.concatenate(list(aligned)), np.concatenate(list(plain)) - [0, 30], atol=1e-5
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ("ok.nwb", "labels-from-one.csv"),
            "ok.nwb counts its trials from 0, and labels-from-one.csv from 1",
        ),
        (("spikes.csv", "labels-from-one.csv"), "counts its trials from 0, and labels-from-one.csv from 1"),
        (("session-clock.csv", "labels.csv"), "count from the session's start. Give --labels .*start_time"),
        (("in-samples.csv", "labels.csv"), "implausible.*--sampling-rate"),
        (("missing-unit.csv", "labels.csv"), "missing-unit.csv, line 2: no unit, but 'NaN'"),
        (("phy", "labels.csv"), "need each trial's start_time and stop_time"),
        (("phy",), "not divided into trials"),
        (("session.mat",), "scipy.io.loadmat.*writetable"),
        (("phy/spike_clusters.npy",), "numpy.load"),
        ((".",), "lacks the spike_times.npy"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused_with_its_cause(there, arguments, message):
    with pytest.raises(dl.InputError, match=message):
        dl.read_recording(*arguments)


def test_trials_that_the_spike_table_never_reaches_are_left_out(there):
    with pytest.warns(dl.DendlearnWarning, match="10 of 20 trials have no spike"):
        assert counts(dl.read_recording("half-the-trials.csv", "labels.csv")) == COUNTS[:10]


def test_dotted_units_stay_apart(there):
    recording = dl.read_recording("dotted-units.csv", "labels.csv")
    first = dict(zip(recording.units.tolist(), counts(recording)[0], strict=True))
    assert first == {"1.1": 5, "1.2": 5, "1.10": 5, "1.0": 1, "1": 1, "1.00": 1}


def test_a_trial_without_spikes_is_valid_and_spreadsheet_forms_read_the_same(tmp_path):
    assert contents(read(tmp_path)) == EXPECTED
    spikes = "\ufeffSession 4;;\nTime_ms;Unit;TRIAL\n-20;b;3,0\n;;\n200;b;1\n;;2\n10,5;a;001\n"
    assert contents(read(tmp_path, spikes, "Label;Trial\ngo;3\n go ;1\nstop;2,00E+00\n")) == EXPECTED
    seconds = "trial,unit,time_ms\n1,a,0.0105\n1,b,0.2\n3,b,-0.02\n"
    assert contents(read(tmp_path, seconds, time_unit="s")) == EXPECTED
    assert (
        contents(read(tmp_path, seconds.replace("trial,unit,time_ms", "Trial ID,Cluster,Time (s)")))
        == EXPECTED
    )


@pytest.mark.parametrize(
    ("spikes", "labels", "message"),
    [
        ("trial,unit,time_ms\n1,a,0.0105\n1,b,0.2\n", LABELS, "line 3: .*look like seconds.*--time-unit s"),
        (SPIKES.replace("time_ms", "times"), LABELS, "'times' does not say its unit"),
        (SPIKES.replace("time_ms", "SpikeTimes"), LABELS, "does not say its unit"),
        (SPIKES.replace("time_ms", "sample"), LABELS, "in samples.*--sampling-rate"),
        ("trial,cluster,neuron,time_ms\n1,1,2,50\n", LABELS, "more than one column could be 'unit'"),
        ("trial,unit,unit,time_ms\n1,1,2,50\n", LABELS, "more than one column could be 'unit'"),
        (SPIKES + "4,a,5\n", LABELS, "spikes.csv, line 5: trial '4' has no label"),
        (SPIKES, LABELS + "1,stop\n", "line 5: trial '1' is listed twice"),
        (SPIKES, LABELS.replace("label", "side"), "no column 'label', only side.*--label-column"),
        ("trial,unit,time_ms\n", LABELS, "no rows below the header"),
        (SPIKES + "1,,5\n", LABELS, "line 5: no unit"),
        (SPIKES + "NA,a,5\n", LABELS, "line 5: no trial, but 'NA'"),
        (SPIKES + "1,a,NaN\n", LABELS, "line 5: time_ms 'NaN' is not a number"),
        (SPIKES + "1,9.51235E+14,5\n", LABELS, "line 5: .*lost digits"),
        (SPIKES, LABELS + "4,g\ufffd\n", "line 5: .*CSV UTF-8"),
    ],
)
def test_an_unusable_table_gets_a_message_that_says_so(tmp_path, spikes, labels, message):
    with pytest.raises(dl.InputError, match=message):
        read(tmp_path, spikes, labels)


@pytest.mark.parametrize("missing", ["", "NaN", "NA", "#N/A"])
def test_a_missing_label_is_no_class(tmp_path, missing):
    with pytest.warns(dl.DendlearnWarning, match=r"1 of 4 trials have no label, and are left out \('4'\)"):
        assert contents(read(tmp_path, SPIKES + "4,a,5\n", f"{LABELS}4,{missing}\n")) == EXPECTED


def test_a_table_of_silent_trials_alone_is_read(tmp_path):
    assert read(tmp_path, "trial,unit,time_ms\n1,,\n2,,\n", None).trials.tolist() == ["1", "2"]


def test_labels_in_the_spike_table_must_agree_within_a_trial(tmp_path):
    spikes = "trial,unit,time_ms,label\n1,a,10.5,go\n1,b,200,\n2,,,stop\n3,b,-20,go\n"
    assert contents(read(tmp_path, spikes, None)) == EXPECTED
    with pytest.raises(
        dl.InputError, match="line 6: label is 'stop', but 'go' on an earlier row of the same trial"
    ):
        read(tmp_path, spikes + "1,a,30,stop\n", None, label_column="label")
    assert read(tmp_path, spikes + "1,a,30,stop\n", None, label_column=False).labels is None


def test_a_session_is_cut_by_its_trials_or_by_a_window_about_an_event(tmp_path):
    def spikes(table=TRIALS, **options):
        return contents(read(tmp_path, SESSION, table, label_column="side", **options))[2]

    assert spikes() == [[[0, 20], [1, 300]], [[0, 250]], [[1, 100]]]
    assert spikes(align="cue") == [[[0, -80], [1, 200]], [[0, 50]], [[1, -200]]]
    around = [[[0, -150], [0, -80], [1, 200]], [[0, 50]], [[1, -200]]]
    assert spikes(align="cue", window=(-200, 300)) == around
    assert spikes("cue_ms,side\n1100,l\n2200,r\n3300,l\n", align="cue_ms", window=(-200, 300)) == around
    assert spikes(trials={"block": 1}, units="a") == [[[0, 20]], [[0, 250]]]
    assert spikes(classes=["l"], trials="1-2") == [[[1, 100]]]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TRIALS, {"window": (0, 0.5)}, "Give it in ms"),
        (TRIALS, {"align": "go"}, "no column 'go', only start_time, stop_time, cue"),
        (TRIALS, {"align": "side"}, "line 2: side 'l' is not a number"),
        (TRIALS, {"classes": ["l", "rr"]}, "no class 'rr', only 'l', 'r'. Did you mean 'r'"),
        (TRIALS, {"units": ["c"]}, "no unit 'c'"),
        (TRIALS, {"classes": "r", "trials": [0]}, "none of the chosen trials"),
        (
            "start_time,stop_time,side\n1000,1500,l\n2000,2500,r\n",
            {},
            "run from 0.95 to 3.6 s, but the trials",
        ),
        ("start_time,stop_time,cue,side\n1,2,0.1,l\n2,3,0.2,r\n", {"align": "cue"}, "cue does not keep pace"),
    ],
)
def test_a_wrong_way_to_cut_a_session_is_refused(tmp_path, table, options, message):
    with pytest.raises(dl.InputError, match=message):
        read(tmp_path, SESSION, table, label_column="side", **options)


def test_a_trial_without_the_event_to_align_to_is_left_out(tmp_path):
    with pytest.warns(dl.DendlearnWarning, match="1 of 3 trials have no cue"):
        found = read(tmp_path, SESSION, TRIALS.replace("2.2", ""), label_column="side", align="cue")
    assert found.trials.tolist() == ["0", "2"]


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 4000)), min_size=1, max_size=60),
    st.integers(-300, 300),
    st.integers(5, 900),
)
def test_a_window_holds_the_spikes_from_its_start_up_to_its_stop(spikes, start, length):
    spikes, events = [*spikes, (0, 1100 + start), (1, 1100 + start + length), (2, 4000)], [1100, 2300, 1700]
    session = {"unit": [unit for unit, _ in spikes], "time_s": [ms / 1000 for _, ms in spikes]}
    with warnings.catch_warnings(action="ignore"):
        found = dl.read_recording(
            session, {"at": np.divide(events, 1000)}, align="at", window=(start, start + length)
        )
    for trial, event in zip(found, events, strict=True):
        assert sorted(trial.tolist()) == sorted(
            [u, ms - event] for u, ms in spikes if 0 <= ms - event - start < length
        )


def test_trials_with_their_own_clocks_are_aligned_too(tmp_path):
    table = "trial,label,start_time,cue\n1,go,10,10.01\n2,stop,20,20\n3,go,30,29.97\n"
    assert contents(read(tmp_path, labels=table, align="cue", window=(0, 100)))[2] == [
        [[0, 0.5]],
        [],
        [[1, 10]],
    ]
    assert (
        contents(read(tmp_path, labels="trial,label,start_time\n1,go,9:30\n2,stop,9:31\n3,go,9:32\n"))
        == EXPECTED
    )


def test_an_event_on_the_session_s_clock_needs_spikes_on_that_clock(there):
    events = {"trial": range(20), "cue": np.arange(20) + 0.03}
    aligned, plain = (
        dl.read_recording("session-clock.csv", events, align="cue"),
        dl.read_recording("spikes.csv"),
    )
    np.testing.assert_allclose(
        np.concatenate(list(aligned)), np.concatenate(list(plain)) - [0, 30], atol=1e-6
    )
    with pytest.raises(dl.InputError, match="seem to count from the session's start"):
        dl.read_recording("spikes.csv", events, align="cue")


def test_a_table_adds_to_an_nwb_file_s_trials_if_it_names_them_and_else_replaces_them(there):
    added = dl.read_recording("ok.nwb", {"trial": range(20), "start": [1, 2] * 10}, label_column="choice")
    assert (added.labels.tolist(), counts(added)) == (SIDES, COUNTS)
    assert counts(dl.read_recording("ok.nwb", {"at": [1, 3]}, align="at", window=(0, 100))) == [COUNTS[1]] * 2


def test_an_nwb_file_s_tables_are_listed_and_chosen(tmp_path):
    units = [{"spike_times": EVERY_SECOND, "area": "V1"}, {"spike_times": [3.2, 0.2], "area": "CA1"}]
    path = write_nwb(tmp_path / "a.nwb", units, FOUR, tables=("flashes", "gratings"))
    with pytest.raises(
        dl.InputError, match=r"no trials table, but flashes, gratings. Choose one with --intervals"
    ):
        dl.read_recording(path)
    with pytest.raises(dl.InputError, match="no column 'choice', only start_time, stop_time, label"):
        dl.read_recording(path, intervals="flashes", label_column="choice")
    found = dl.read_recording(path, intervals="gratings", units={"area": "CA1"}, trials=[0, 3])
    assert contents(found) == (["0", "3"], ["a", "b"], [[[0, 200]]] * 2)
    (tmp_path / "other.nwb").write_text(LABELS)
    with pytest.raises(dl.InputError, match="PyNWB cannot read it"):
        dl.read_recording(tmp_path / "other.nwb")


def test_invalid_times_cost_their_trials_and_a_briefly_observed_unit_only_itself(tmp_path):
    spans = [[0.0, 0.3], [0.3, 4.0]], [[0.0, 4.0]], [[0.0, 0.6]]
    units = [{"spike_times": EVERY_SECOND, "obs_intervals": one} for one in spans]
    with pytest.warns(dl.DendlearnWarning) as caught:
        found = dl.read_recording(write_nwb(tmp_path / "a.nwb", units, FOUR, invalid=[(1.4, 2.0)]))
    assert (found.trials.tolist(), found.units.tolist()) == (["0", "2", "3"], ["0", "1"])
    assert "1 of 4 trials overlap the file's invalid_times" in str(caught[0].message)
    assert "1 of 3 units were not observed in all trials" in str(caught[1].message)


def test_an_nwb_file_is_read_without_its_signals_or_its_other_units(tmp_path):
    signal = pynwb.TimeSeries(name="raw", data=np.zeros(4_000_000), unit="V", rate=3e4)
    times = np.append(EVERY_SECOND, np.linspace(0, 4, 4_000_000))
    path = write_nwb(tmp_path / "a.nwb", [{"spike_times": [0.0]}] * 2, FOUR, more=signal)
    with h5py.File(path, "a") as file:  # PyNWB would add them one by one
        for name, values in {"spike_times": times, "spike_times_index": [4, len(times)]}.items():
            attributes = dict(file["units"].pop(name).attrs)
            file["units"].create_dataset(name, data=values).attrs.update(attributes)
        file["units/spike_times_index"].attrs["target"] = file["units/spike_times"].ref
    tracemalloc.start()
    found, peak = dl.read_recording(path, units=[0]), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert counts(found) == [[1]] * 4
    assert peak < 16_000_000  # half of either


def test_too_many_spikes_are_refused(there, monkeypatch):
    monkeypatch.setattr(cutting, "MAX_SPIKES", 359)
    with pytest.raises(dl.InputError, match="more than the limit of 359 spikes"):
        dl.read_recording("phy", "trials.csv")


def test_a_curator_s_verdict_overrules_kilosort_s_and_the_parameters_are_never_run(made, tmp_path):
    folder, trials = shutil.copytree(made / "phy", tmp_path / "phy"), made / "trials.csv"
    (folder / "params.py").write_text(
        f"open({str(tmp_path / 'ran')!r}, 'w')\ndat_path = 'C:\\Users\\x.bin'\nsample_rate = 3e4  # Hz\n"
    )
    np.save(folder / "spike_times.npy", np.load(folder / "spike_times.npy")[:, None])
    (folder / "cluster_KSLabel.tsv").write_text(
        "cluster_id\tKSLabel\n0\tgood\n1\tgood\n2\tmua\n3\tmua\n4\tgood\n"
    )
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n1\tnoise\n2\tgood\n4\tunsorted\n9\tgood\n")
    with pytest.warns(dl.DendlearnWarning, match="1 of 6 units are marked as noise"):
        assert dl.read_recording(folder, trials).units.tolist() == list("02345")
    good = dl.read_recording(folder, trials, units={"quality": "good"})
    assert (good.units.tolist(), counts(good)[:2]) == (list("024"), [[5, 5, 1], [1, 1, 5]])
    assert not (tmp_path / "ran").exists()
    (folder / "params.py").write_text("sample_rate = rate_of('x.meta')\n")
    with pytest.raises(dl.InputError, match=r"not a plain number. Give --sampling-rate"):
        dl.read_recording(folder, trials)
    np.save(folder / "spike_clusters.npy", np.zeros(5, int))
    with pytest.raises(dl.InputError, match="360 spike times, but 5 clusters"):
        dl.read_recording(folder, trials)


def test_a_workbook_s_table_is_found_among_its_sheets_and_below_its_titles(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "session.xlsx"
    book.active.append(["Mouse 4, notes"])
    sheets = {
        "Spikes": [
            ["Sorted"],
            [],
            ["Trial", "Unit", "Time (ms)"],
            [1, "a", 10.5],
            [1.0, "b", 200],
            [3, "b", -20],
        ],
        "Trials": [["trial", "label"], [1, "go", None, "a note"], [2, "stop"], ["3", "go"]],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    assert contents(dl.read_recording(path, path)) == EXPECTED
    book.copy_worksheet(book["Trials"])
    book.save(path)
    with pytest.raises(dl.InputError, match="'Trials', 'Trials Copy' could each be meant"):
        dl.read_recording(path, path)
    with pytest.raises(dl.InputError, match="this kind of spreadsheet"):
        dl.read_recording(path.rename(tmp_path / "session.ods"))
    path.write_text(LABELS)
    with pytest.raises(dl.InputError, match="not a readable workbook"):
        dl.read_recording(path)
