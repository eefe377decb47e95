"""What a fit's report states: its tables, its ties, and what qualifies it."""

import html
import json
import re

import numpy as np
import pytest
from helpers import DATA, read_csv
from scipy import stats

import dendlearn as dl
from dendlearn.inputs.recordings.names import in_reading_order
from dendlearn.training.decoding import baselines
from dendlearn.training.decoding.significance import lead_over

pytestmark = pytest.mark.filterwarnings("ignore:Nothing was learned", "ignore:The held-out accuracy")


@pytest.fixture
def point(toy, monkeypatch):
    monkeypatch.setattr(baselines, "_INNER_FOLDS", 0)
    return dl.Cell(toy, "point", synapses=dl.Placement(excitatory=40, inhibitory=10))


def tables_of(page):
    cells = re.compile(r"<t[hd][^>]*>(.*?)</t[hd]>", re.DOTALL)
    return [
        [[html.unescape(cell) for cell in cells.findall(row)] for row in table.split("<tr>")[1:]]
        for table in re.findall(r"<table.*?</table>", page, re.DOTALL)
    ]


def test_an_exact_tie_is_no_lead(point, tmp_path):
    recording = dl.read_recording(*(DATA / "recordings" / f"tie-{name}.csv" for name in ("spikes", "labels")))
    done = dl.report(dl.fit(recording, point, folds=6, epochs=1), tmp_path)
    rows = {row["name"]: row for row in done.rows}
    assert rows["accuracy of the point baseline (%)"]["measured"] == rows["test accuracy (%)"]["measured"]
    lead = rows["lead over the point baseline (points)"]
    assert (lead["measured"], lead["p"]) == (0, 1)
    (decoders,) = (
        one for one in tables_of(done.page.read_text(encoding="utf-8")) if one[0][:1] == ["decoder"]
    )
    assert [row[3:] for row in decoders if row[0] == "point neurons"] == [["tie", "1.000"]]


def test_a_lead_is_tested_as_nadeau_and_bengio_do():
    right, other = np.array([18, 12, 19, 15, 20]), np.array([11, 12, 10, 13, 12])
    plain = stats.ttest_rel(right, other).statistic  # its variance is 1/5, and theirs 1/5 + 1/4
    assert lead_over(right, other, np.full(5, 20)).p == pytest.approx(2 * stats.t.sf(plain / 1.5, 4))


def test_the_matrix_keeps_its_names_order_and_counts_and_the_stated_accuracy_is_its_own(point, tmp_path):
    names = [*(f"<b>orientation_{angle}" for angle in range(0, 210, 15)), "z"]
    rng, labels = np.random.default_rng(0), [*names * 3, "z", "z", "rare"]  # folds of 24 and 23
    trials = [{name: rng.uniform(0, 30, 1 + 3 * (name == label)) for name in names[::2]} for label in labels]
    with pytest.warns(dl.DendlearnWarning, match="left out"):
        dl.fit(dl.read_recording(trials, labels), point, folds=2, epochs=1, out=tmp_path)
    run, answers = dl.load_run(tmp_path), read_csv(tmp_path / "held_out.csv")
    counts = [[int(sum((answers["label"] == a) & (answers["predicted"] == b))) for b in names] for a in names]
    rows = [[name, *map(str, row)] for name, row in zip(names, counts, strict=True)]
    stated = f"{np.trace(counts) / 47:.1%}"
    assert np.trace(counts) / 47 != pytest.approx(run.accuracy.mean())

    page = run._repr_html_()
    decoders, matrix = tables_of(page)
    assert matrix == [["", *names], *rows] and "<b>orientation" not in page
    assert decoders[1][1] == stated and f"It decodes {stated}" in page
    assert [row[0] for row in decoders[3:6]] == [
        "point neurons",
        *(f"logistic regression on {kind} counts" for kind in ("spike", "binned")),
    ]
    printed = [line.split() for line in str(run.decoding).splitlines()]
    assert all([str(number), *row] in printed for number, row in enumerate(rows, 1))
    assert [line.split(",") for line in (tmp_path / "confusion.csv").read_text().splitlines()[1:]] == rows
    stored = json.loads((tmp_path / "result.json").read_text())["decoding"]
    assert stored["accuracy"] == read_csv(tmp_path / "decoders.csv")["accuracy"][0] == np.trace(counts) / 47
    assert all("1 trials are left out" in text for text in (stored["notes"][0], page, str(run.decoding)))
    panel = run.plot().axes[-1]
    assert [label.get_text() for label in panel.get_yticklabels()] == names and len(panel.texts) == 15**2


def test_numbers_are_shown_in_the_order_of_their_values():
    names = ["-90", "-5", "0.25", "0.5", "9", "10", "Contrast 0.25", "contrast 0.5", "s2", "s10"]
    assert in_reading_order(sorted(names)) == names


def test_a_stored_fit_keeps_its_groups_notes_and_times():
    folder = DATA / "stored" / "fit-v3"
    run, result = dl.load_run(folder), json.loads((folder / "result.json").read_text())
    assert (result["version"], run.decoding.notes) == (3, result["decoding"]["notes"])
    assert run.task.groups.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert run.task.recording.onsets[:3].tolist() == [0, 0.01, 1]
    assert run.to_dataframe("confusion").iloc[:, 1:].to_numpy().tolist() == result["decoding"]["confusion"]
