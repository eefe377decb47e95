import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, TOY, read_csv

import dendlearn as dl


def test_a_run_s_tables_hold_what_its_files_do(toy_run):
    run, folder = toy_run
    replicates = run.to_dataframe()
    assert (replicates["accuracy"].tolist(), replicates["replicate"].tolist()) == (
        run.accuracy.tolist(),
        [*range(8)],
    )
    weights = run.to_dataframe("weights")
    stored, synapses = read_csv(folder / "weights.csv"), read_csv(folder / "synapses.csv")
    third = weights[weights["replicate"] == 3]
    assert third["weight_nS"].tolist() == stored["replicate_3_nS"].tolist()
    for name in ("synapse", "kind", "section", "x"):
        assert third[name].tolist() == synapses[name].tolist()
    epochs = run.to_dataframe("epochs")
    curves = np.genfromtxt(folder / "curves.csv", delimiter=",", skip_header=1)
    np.testing.assert_array_equal(
        epochs.pivot(index="epoch", columns="replicate", values="error").reset_index(), curves
    )
    assert epochs.groupby("replicate").size().tolist() == replicates["epochs_trained"].tolist()
    patterns = run.to_dataframe("patterns")
    assert patterns["label"].tolist() == [False, True, True, False] * 8
    np.testing.assert_allclose(patterns.groupby("replicate")["accuracy"].mean(), run.accuracy)
    with pytest.raises(dl.InputError, match="Did you mean 'weights'"):
        run.to_dataframe("weight")


def test_a_fit_s_table_has_its_baselines_and_no_accuracy_for_the_replicate_that_saw_every_trial():
    run = dl.load_run(DATA / "stored" / "fit-v1")
    table = run.to_dataframe()
    assert table["spike_counts_accuracy"][:-1].tolist() == run.baselines["spike_counts"].tolist()
    assert table["accuracy"].isna().tolist() == [False] * len(run.accuracy) + [True]
    assert sorted(run.to_dataframe("patterns")["pattern"]) == list(range(len(run.task.labels)))


def test_a_sweep_s_table_keeps_types_text_and_failures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("NA").write_text(TOY.read_text())
    study = {"morphology": ["NA", "=missing.swc"], "reversed_labels": [False, True], "excitatory_weight": 0.3}
    found = dl.sweep(study | {"rule": "exact", "replicates": 2, "epochs": 1, "test_trials": 3}, "sweep")
    table = found.to_dataframe()
    assert table["morphology"].tolist() == ["NA"] * 4 + ["=missing.swc"] * 2
    assert table["reversed_labels"].tolist() == [False, False, True, True, False, True]
    assert table["accuracy"][:2].tolist() == dl.load_run(Path("sweep") / table["run"][0]).accuracy.tolist()
    assert table["error"].dropna().tolist() == list(found.failures.values())
    assert table["replicate"].dropna().tolist() == [0, 1, 0, 1]


def test_the_tables_of_a_capacity_and_a_report():
    found = dl.Capacity("rate", "gradient", 0.9, {"=a": {2: np.array([1.0, 0.9]), 3: np.array([0.6, 0.7])}})
    assert found.to_dataframe().to_dict("list") == {
        "cell": ["=a"] * 4,
        "size": [2, 2, 3, 3],
        "replicate": [0, 1, 0, 1],
        "accuracy": [1.0, 0.9, 0.6, 0.7],
    }
    rows = [
        {"name": "a", "measured": 1.5, "published": None},
        {"name": "b", "measured": 2.0, "published": 3.0},
    ]
    table = dl.Report(rows, Path()).to_dataframe()
    assert (table["measured"].sum(), table["published"].isna().tolist()) == (3.5, [True, False])


def test_pandas_is_imported_only_for_a_table_and_its_absence_is_explained(toy_run, monkeypatch):
    script = (
        "import sys, dendlearn as dl; dl.Sweep, dl.Capacity, dl.Report, dl.train; run = dl.load_run(sys.argv[1]);"
        "print('pandas' in sys.modules); run.to_dataframe(); print('pandas' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, toy_run[1]], capture_output=True, text=True)
    assert done.stdout.split() == ["False", "True"]
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(dl.InputError, match="pip install pandas"):
        toy_run[0].to_dataframe()
