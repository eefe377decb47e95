"""The names of classes, units and trials, in every kind of input."""

from datetime import UTC, datetime

import neo
import numpy as np
import openpyxl
import pandas as pd
import pynapple
import pynwb
import pytest

import dendlearn as dl

pytestmark = pytest.mark.filterwarnings("error::dendlearn.DendlearnWarning")

TRIALS = {"start_time": [0.0, 1.0, 2.0, 3.0], "stop_time": [0.5, 1.5, 2.5, 3.5]}
TIMES = [0.1, 1.1, 2.1, 3.1]
SESSION = {"unit": ["a"] * 4, "time_s": TIMES}


def read_with_labels(form, labels, folder, **options):
    table = pd.DataFrame(TRIALS | {"label": labels})
    if form == "list":
        return dl.read_recording([{"a": [100]}] * 4, labels, **options)
    if form == "Neo":
        block = neo.Block()
        for label in labels:
            block.segments.append(segment := neo.Segment(label=label))
            segment.spiketrains.append(neo.SpikeTrain([100], 500, "ms"))
        return dl.read_recording(block, **options)
    if form == "NWB":
        file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
        file.trials = pynwb.epoch.TimeIntervals.from_dataframe(table, "trials")
        file.add_unit(spike_times=TIMES)
        return dl.read_recording(written(file, folder), **options)
    if form == "CSV":
        table.to_csv(table := folder / "trials.csv", index=False)
    elif form == "Excel":
        book = openpyxl.Workbook()
        for row in (list(table), *table.to_numpy().tolist()):
            book.active.append(row)
        book.save(table := folder / "trials.xlsx")
    elif form == "pynapple":
        table = pynapple.IntervalSet(*TRIALS.values(), metadata={"label": labels})
    return dl.read_recording(SESSION, table, **options)


def written(file, folder):
    with pynwb.NWBHDF5IO(str(folder / "a.nwb"), "w") as writer:
        writer.write(file)
    return folder / "a.nwb"


FORMS = ["CSV", "Excel", "DataFrame", "list", "NWB", "Neo", "pynapple"]


@pytest.mark.parametrize("form", FORMS)
def test_labels_are_kept_as_they_are_seen(form, tmp_path):
    def labels(*given, **options):
        return read_with_labels(form, list(given), tmp_path, **options).labels.tolist()

    assert labels("1.1", "1.10", "007", "7") == ["1.1", "1.10", "007", "7"]
    assert labels("no go", "no\u00a0go", "no  go\u200b", "e\u0301") == ["no go"] * 3 + ["\u00e9"]
    with pytest.raises(dl.InputError, match=r"'left', 'Left' differ only in case.*--case ignore"):
        labels("Left", "left", "left", "up")


@pytest.mark.parametrize(
    ("given", "options", "expected"),
    [
        ("Left left left up", {"case": "ignore"}, "left left left up"),
        ("A a A a", {"case": "keep"}, "A a A a"),
        ("A a A a", {"case": "keep", "classes": "a"}, "a a"),
        ("0.5 1 1.0 2.0", {}, "0.5 1 1 2"),
        ("1.1 1.10 1.0 1", {}, "1.1 1.10 1.0 1"),
        ("1.1 1.10 1.1 1.2", {"classes": ["1.10", "1.2"]}, "1.10 1.2"),
        ("go \uff47\uff4f A\uff11 A\uff11", {}, "go go A\uff11 A\uff11"),
        ("NA DA NA DA", {}, "NA DA NA DA"),
        ("NA DA 5HT DA", {"classes": ["NA", "DA", "5HT"]}, "NA DA 5HT DA"),
    ],
)
def test_which_labels_are_one_class(given, options, expected, tmp_path):
    assert (
        read_with_labels("DataFrame", given.split(), tmp_path, **options).labels.tolist() == expected.split()
    )


def test_a_unit_is_not_split_by_what_cannot_be_seen_nor_merged_by_its_zeros():
    names = ["tt-1 a", "tt-1\u00a0a", "tt\u20111\u202fa", "007", "7"]
    table = {"trial": range(5), "unit": names, "time_ms": [100] * 5}
    trains = [[neo.SpikeTrain([100], 500, "ms", name=name)] for name in names]
    for spikes in table, [{name: [100]} for name in names], trains:
        recording = dl.read_recording(spikes)
        assert recording.units.tolist() == ["007", "7", "tt-1 a"]
        assert [trial[0, 0] for trial in recording] == [2, 2, 2, 0, 1]


def test_units_and_chosen_values_that_differ_only_in_case_are_not_guessed_at():
    table = {"trial": [0, 1], "unit": ["ch1a", "CH1a"], "time_ms": [100, 200], "outcome": ["Hit", "hit"]}
    with pytest.raises(dl.InputError, match="in unit, 'CH1a', 'ch1a' differ only in case"):
        dl.read_recording(table)
    with pytest.raises(dl.InputError, match="in outcome, 'Hit', 'hit' differ only in case"):
        dl.read_recording(table | {"unit": [1, 1]}, trials={"outcome": "hit"})
    recording = dl.read_recording(table, trials={"outcome": "hit"}, case="ignore")
    assert (len(recording), len(recording.units)) == (2, 1)


def test_trials_keep_their_zeros_and_find_their_labels_without_them():
    spikes = {"trial": ["007", "010"], "unit": [1, 1], "time_ms": [100, 200]}
    assert dl.read_recording(spikes).trials.tolist() == ["007", "010"]
    found = dl.read_recording(spikes, {"trial": [10, np.nan, 7], "label": ["b", np.nan, "a"]})
    assert (found.labels.tolist(), [trial[0, 1] for trial in found]) == (["a", "b"], [100, 200])


@pytest.mark.filterwarnings("ignore:.*experimental")
def test_an_nwb_file_s_electrode_groups_and_enumerated_columns_are_used_by_name(tmp_path):
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    device = file.create_device("probe")
    groups = [file.create_electrode_group(name, name, "CA1", device) for name in ("shank0", "shank1")]
    file.add_trial_column("side", "side", enum=["right", "left"])
    file.add_trial_column("cue_ms", "cue")
    for start, side in enumerate(["left", "left", "right", "left"]):
        file.add_trial(float(start), start + 0.5, side=side, cue_ms=1000.0 * start + 40)
    file.add_unit_column("kind", "kind", enum=True)
    for group, kind in zip([0, 1, 1], ["pyr", "int", "pyr"], strict=True):
        file.add_unit(spike_times=TIMES, electrode_group=groups[group], kind=kind)
    chosen = {"electrode_group": "shank1", "kind": "pyr"}
    found = dl.read_recording(written(file, tmp_path), label_column="side", units=chosen, align="cue_ms")
    assert (found.units.tolist(), found.labels.tolist()) == (["2"], ["left", "left", "right", "left"])
    assert found[3].tolist() == [[0, 60]]


@pytest.mark.parametrize("name", ["cluster_info.tsv", "cluster_quality.tsv"])
def test_a_curator_s_own_quality_is_kept_and_rows_without_a_cluster_are_passed_over(tmp_path, name):
    np.save(tmp_path / "spike_times.npy", 30_000 * np.arange(4) + 3000)
    np.save(tmp_path / "spike_clusters.npy", np.arange(4))
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tgood\n1\tgood\n2\tmua\n3\tnoise\n")
    rows = "0\tA\t5\n\t\t\n\t\t0\n1\tB\t6\nNaN\tNaN\tNaN\n2\tA\t7\n3\tA\t8\n"
    (tmp_path / name).write_text(f"cluster_id\tquality\tch\n{rows}")

    def units(**wanted):
        return dl.read_recording(tmp_path, TRIALS, sampling_rate=30_000, units=wanted).units.tolist()

    with pytest.warns(dl.DendlearnWarning, match="1 of 3 units are marked as noise"):
        assert units(quality="A") == ["0", "2"]
    assert (units(verdict="good"), units(verdict="noise"), units(quality="B")) == (["0", "1"], ["3"], ["1"])
