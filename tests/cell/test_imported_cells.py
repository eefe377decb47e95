"""A stored imported cell: its file, and everything that takes a cell."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import DATA, cli, read_csv
from hypothesis import given, settings
from hypothesis import strategies as st

import dendlearn as dl
from dendlearn.cell.cell import fingerprint
from dendlearn.plasticity.rules.catalog import rules_of

STORED = DATA / "stored" / "cell-v1.json"
SMALL = {"excitatory": 200, "inhibitory": 50}
TASK = dl.FeatureBinding(code="burst")


@pytest.fixture(scope="module")
def cell():
    return dl.calibrate(dl.load_cell(STORED, synapses=dl.Placement(**SMALL), dt=0.1))


@pytest.fixture(scope="module")
def kernel(cell):
    return dl.fit_kernel(cell, simulations=64, extended=True)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imported") / "run"
    dl.save_cell(dl.load_cell(STORED, dt=0.1), coarse := folder.with_name("coarse.json"))
    options = "--excitatory 200 --inhibitory 50 --code burst --rule gradient --replicates 4 --epochs 100"
    cli("train", "--cell", coarse, *options.split(), "--out", folder)
    return folder


def test_a_cell_of_version_1_runs_without_neuron_or_a_compiler(tmp_path):
    script = (
        "import sys; sys.modules['neuron'] = None; import dendlearn as dl;"
        f"cell = dl.load_cell({str(STORED)!r}, synapses=dl.Placement(excitatory=9, inhibitory=2, scale=1));"
        "dl.train(cell, dl.FeatureBinding(), rule='gradient', replicates=1, epochs=1, test_trials=1);"
        "print(*dl.simulate(cell, duration=150, stimuli=[dl.Step(100, 500, 0.3)]).spike_times)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=os.environ | {"PATH": ""}
    )
    assert done.returncode == 0, done.stderr
    # What NEURON 9.0.2 gives for examples/neuron_model/my_model.hoc.
    assert list(map(float, done.stdout.split())) == pytest.approx([107.075, 110.675], abs=0.03)


def test_a_cell_is_saved_whole_and_never_over_another_file(tmp_path):
    cell = dl.load_cell(STORED, threshold=-21.5, dt=0.05)
    dl.save_cell(cell, tmp_path / "copy.json")
    assert (
        fingerprint(dl.load_cell(tmp_path / "copy.json"))
        == fingerprint(cell)
        != fingerprint(dl.load_cell(STORED))
    )
    with pytest.raises(dl.InputError, match="already holds"):
        dl.save_cell(cell, tmp_path / "copy.json")
    with pytest.raises(dl.InputError, match="Only an imported cell"):
        dl.save_cell(dl.Cell(dl.load_morphology()), tmp_path / "other.json")


def test_a_file_that_an_editor_has_saved_again_is_the_same_cell(tmp_path):
    document = json.loads(STORED.read_text())
    text = json.dumps(document, indent="\t", sort_keys=True).replace(".0,", ",").replace("\n", "\r\n")
    (tmp_path / "cell.json").write_text(text, encoding="utf-16")
    assert fingerprint(dl.load_cell(tmp_path / "cell.json")) == fingerprint(dl.load_cell(STORED))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "version 3 is unknown"),
        (
            "INITIAL { cai = resting }",
            "INITIAL { VERBATIM system(0); ENDVERBATIM }",
            "shell.mod, line 21: VERBATIM",
        ),
        ("z = bound(cai)", "z = __import__(1)", "sk.mod, line 19"),
        ("z = bound(cai)", "z = system(1)", "system is not a function"),
        ('"gbar_sk"', '"gbar_sk; quit()"', "not the name of a variable"),
        ('"gbar_sk": 0.0005, ', "", "gbar_sk is missing"),
        ('"half_sk"', '"halve_sk"', "half_sk is missing"),
        ('"parent": -1', '"parent": 1', "one tree"),
        ('"cm": 1.0', '"cm": NaN', "section soma, values.cm.* must be a finite number"),
        ('"area"', '"areas"', "'areas' is not a key of section soma. Did you mean 'area'"),
    ],
)
def test_a_changed_file_is_refused_with_the_cause(tmp_path, old, new, message):
    assert old in STORED.read_text()
    (tmp_path / "cell.json").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(dl.InputError, match=f"cell.json.*{message}"):
        dl.load_cell(tmp_path / "cell.json")


@settings(max_examples=150)
@given(
    st.integers(0, 10**6), st.sampled_from([None, "x", -1, 10**400, 0.5, True, [], [[]], {}, ["x"], {"x": 1}])
)
def test_any_wrong_value_in_the_file_gives_a_clear_error_or_a_cell_that_runs(tmp_path_factory, seed, value):
    rng, document = np.random.default_rng(seed), json.loads(STORED.read_text())
    owner = document if rng.random() < 0.5 else document["sections"][rng.integers(3)]
    while True:
        key = list(owner if isinstance(owner, dict) else range(len(owner)))[rng.integers(len(owner))]
        if not (owner[key] and isinstance(owner[key], dict | list)) or rng.random() < 0.2:
            break
        owner = owner[key]
    owner[key] = value
    (path := tmp_path_factory.mktemp("damaged") / "cell.json").write_text(json.dumps(document))
    try:
        assert np.isfinite(dl.simulate(dl.load_cell(path), duration=1).soma).all()
    except dl.InputError as error:
        assert "cell.json" in str(error)
    except dl.SimulationError as error:
        assert "non-finite" in str(error)


def test_the_command_line_simulates_it_at_its_own_step_and_records_calcium(tmp_path):
    cli(
        "simulate",
        "--cell",
        STORED,
        *["--step", "10,40,0.5", "--duration", "50", "--record", "0:0.5:cai", "--out"],
        tmp_path,
    )
    table = read_csv(tmp_path / "voltage.csv")
    assert (table["time_ms"][1], table["soma_mV"][0], table["section_0_x_05_cai"][0]) == (0.025, -70, 5e-5)
    assert table["section_0_x_05_cai"].max() > 1e-4
    for option, message in (("--hcn", "hcn cannot be set"), ("--smooth", "--smooth cannot be given")):
        assert (
            message
            in cli(
                "simulate", "--cell", STORED, option, "--duration", 1, "--out", tmp_path / "b", status=2
            ).stderr
        )


def test_it_learns_and_neuron_agrees(trained):
    run = dl.load_run(trained)
    assert run.accuracy.mean() > 0.9
    found = dl.validate(run, replicates=1, workers=1)
    assert found.agreement >= 0.98
    assert found.blocked_difference < 0.01


def test_a_run_holds_its_cell_and_carries_on_only_with_that(trained, tmp_path):
    copy = shutil.copytree(trained, tmp_path / "run")
    run, settings = dl.load_run(copy), {"rule": "gradient", "replicates": 4, "epochs": 101}
    other = dl.load_cell(STORED, synapses=run.cell.placement, dt=0.1, threshold=-30)
    with pytest.raises(dl.InputError, match="imported"):
        dl.train(other, TASK, out=copy, **settings)
    longer = dl.train(run.cell, TASK, out=copy, **settings)
    np.testing.assert_array_equal(longer.errors[:, :100], run.errors)
    (copy / "cell.json").write_text(
        (copy / "cell.json").read_text().replace('"gbar_sk": 0.0005', '"gbar_sk": 0.1')
    )
    with pytest.raises(dl.DendlearnError, match="not the cell that this run was trained on"):
        dl.load_run(copy)


def test_a_stored_run_of_version_1_opens_and_carries_on(tmp_path):
    folder = shutil.copytree(DATA / "stored" / "imported-v1", tmp_path / "run")
    stored = dl.load_run(folder)
    cell = dl.load_cell(STORED, synapses=dl.Placement(excitatory=20, inhibitory=5, scale=10), dt=0.1)
    longer = dl.train(cell, TASK, rule="gradient", replicates=1, epochs=3, test_trials=1, out=folder)
    np.testing.assert_array_equal(longer.initial_weights, stored.initial_weights)
    assert (stored.epochs[0], longer.epochs[0]) == (2, 3)


def test_its_report_is_drawn(trained, tmp_path):
    assert dl.report(dl.load_run(trained), tmp_path).page.exists()


def test_its_export_runs_in_plain_neuron(trained, tmp_path):
    run = dl.load_run(trained)
    dl.export(run, tmp_path)
    script = (
        "import sys, runpy; sys.modules['dendlearn'] = None; runpy.run_path('run.py', run_name='__main__')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    spikes, exported = (
        dl.read_spikes(tmp_path / "spikes_plus.csv", run.cell.synapses),
        read_csv(tmp_path / "voltage.csv"),
    )
    ours = dl.simulate(
        run.cell, spikes, 0.1 * len(exported), weights=run.weights[0], settled=True, precision="float64"
    )
    assert len(ours.spike_times) > 0
    np.testing.assert_allclose(exported["soma_mV"], ours.soma[:-1], atol=0.01)


@pytest.mark.parametrize("rule", rules_of("active"))
def test_every_rule_changes_its_weights(cell, kernel, rule):
    kernel = None if rule in ("exact", "gradient") else kernel
    # The online rule needs late spikes. Under this input only the coarse fixed step keeps the cell firing.
    options = {"presentation": 1000, "method": "reference" if rule == "online" else "adaptive"}
    run = dl.train(cell, TASK, rule=rule, kernel=kernel, replicates=2, epochs=4, test_trials=1, **options)
    assert np.isfinite(run.weights).all()
    assert (run.weights != run.initial_weights).any()


def test_its_kernel_predicts_its_gradients(kernel):
    assert kernel.r2 > 0.5


def test_a_sweep_takes_it_by_its_file_and_dask_gives_the_same_result(tmp_path):
    distributed = pytest.importorskip("distributed")
    shutil.copy(STORED, tmp_path / "mine.json")
    (tmp_path / "study.toml").write_text(
        'cell = "mine.json"\nmodel = ["active", "point"]\ndt = 0.1\nweight_scale = 0.5\nrule = "gradient"\n'
        "replicates = 2\nepochs = 2\ntest_trials = 2\n"
    )
    dl.sweep(tmp_path / "study.toml", tmp_path / "here")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        dl.sweep(tmp_path / "study.toml", tmp_path / "there", scheduler=cluster.scheduler_address)
    here, there = (
        [dl.load_run(one) for one in sorted(tmp_path.glob(f"{name}/conditions/*"))]
        for name in ("here", "there")
    )
    assert [run.cell.morphology.name for run in here] == ["my_model"] * 2
    np.testing.assert_array_equal([run.weights for run in here], [run.weights for run in there])


def test_it_is_fitted_to_recorded_trials():
    rng, labels = np.random.default_rng(0), np.arange(40) % 2
    trials = [
        np.column_stack((rng.integers(10, size=60) + 10 * label, rng.uniform(0, 100, 60))) for label in labels
    ]
    cell = dl.load_cell(STORED, dt=0.1)
    classifier = dl.DendriticClassifier(
        cell.morphology, placement=dl.Placement(**SMALL), biophysics=cell.biophysics, epochs=15
    )
    assert classifier.fit(trials[:30], labels[:30]).score(trials[30:], labels[30:]) >= 0.9
