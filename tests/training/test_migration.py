"""What earlier releases stored opens whole, and is carried on."""

import json
import re
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, ROOT, relative_error, snapshot

import dendlearn as dl
from dendlearn.cell.cell import fingerprint
from dendlearn.papers import bench, comparison
from dendlearn.plasticity.kernels import library
from dendlearn.support.checkpoints import Checkpoint
from dendlearn.training import execution
from dendlearn.training.store import migrate

STORED = DATA / "stored"
TASK, BRIEF = dl.FeatureBinding(), {"replicates": 1, "test_trials": 1}


def copied(name, folder, *, stopped=False):
    """A stopped run of an earlier release has nothing but its checkpoint."""
    folder = shutil.copytree(STORED / name, folder / "run")
    for path in set(folder.iterdir()) - {folder / "checkpoint.npz"} if stopped else ():
        path.unlink()
    return folder


@pytest.mark.parametrize("path", sorted(STORED.rglob("arrays.npz")), ids=lambda path: path.parent.name)
def test_every_stored_run_opens_with_the_weights_and_synapses_of_its_tables(path):
    run, result = dl.load_run(path.parent), json.loads(path.with_name("result.json").read_text())
    assert run.accuracy.tolist() == result["accuracy"]
    assert fingerprint(run.cell) == result["settings"]["cell"]["fingerprint"]
    places = np.loadtxt(path.with_name("synapses.csv"), delimiter=",", skiprows=1, usecols=(2, 3)).T
    np.testing.assert_array_equal(places, (run.cell.synapses.section, run.cell.synapses.x))
    if (weights := path.with_name("weights.csv")).exists():
        np.testing.assert_array_equal(np.loadtxt(weights, delimiter=",", skiprows=1)[:, 1:].T, run.weights)
    assert run.settings["training"]["method"] == result.get("method", "reference")


def test_a_finished_run_is_reported_again_and_extended_with_its_own_kernel(tmp_path, monkeypatch):
    monkeypatch.setattr(library, "fit_kernel", None)
    old, before = dl.load_run(folder := copied("run-v1", tmp_path)), snapshot(tmp_path)
    training = old.settings["training"]
    np.testing.assert_array_equal(dl.train(old.cell, old.task, out=folder, **training).weights, old.weights)
    assert snapshot(tmp_path) == before
    assert (
        dl.train(old.cell, old.task, out=folder, **training | {"epochs": 9}).kernel.table()
        == old.kernel.table()
    )


def test_a_stopped_run_whose_kernel_is_gone_carries_on_from_its_weights_and_says_so(tmp_path):
    folder, cell = copied("stopped-v1", tmp_path), dl.Cell(dl.load_morphology())
    saved = Checkpoint(folder / "checkpoint.npz").load()[1]
    options = {"replicates": 2, "test_trials": 1, "learning_factor": 1.0, "out": folder}
    with pytest.raises(dl.InputError, match="give --kernel the file that it began with"):
        dl.train(cell, dl.FeatureBinding(code="burst"), kernel=dl.kernel_for(cell), epochs=4, **options)
    with pytest.warns(dl.DendlearnWarning, match="kernel that it did not save.*saved weights"):
        run = dl.train(cell, dl.FeatureBinding(code="burst"), epochs=4, **options)
    assert run.errors[0, :1].tolist() == saved["0.errors"].tolist()
    assert run.settings["training"]["method"] == "reference"
    with warnings.catch_warnings(action="error", category=dl.DendlearnWarning):
        dl.train(cell, dl.FeatureBinding(code="burst"), epochs=5, **options)


@pytest.fixture
def carry_on(toy, tmp_path, monkeypatch):
    """It gives the run, and the weights with which its release ended. The kernel is only in that release's cache."""
    monkeypatch.setattr(migrate, "cache_folder", lambda name: STORED / "stopped-v2-cache")
    monkeypatch.setattr(library, "fit_kernel", None)
    cell = dl.Cell(toy, synapses=dl.Placement(excitatory=200, inhibitory=50))

    def carry_on(name):
        with pytest.warns(dl.DendlearnWarning, match="keeps the .* learning steps"):
            run = dl.train(cell, TASK, replicates=2, epochs=4, test_trials=1, out=copied(name, tmp_path))
        return run, np.loadtxt(STORED / f"{name}-weights.csv", delimiter=",")

    return carry_on


def test_a_stopped_run_finds_its_kernel_in_the_old_cache_and_ends_as_its_release_did(carry_on):
    run, released = carry_on("stopped-reference-v2")
    np.testing.assert_allclose(run.weights, released, atol=1e-3)


@pytest.mark.filterwarnings("ignore::dendlearn.DendlearnWarning")
def test_a_run_stopped_under_the_fast_method_ends_near_its_release_s_end(carry_on):
    run, released = carry_on("stopped-v2")
    assert run.settings["training"]["method"] == "adaptive"
    assert relative_error(run.weights - run.initial_weights, released - run.initial_weights) < 0.05
    assert run.kernel.table() == dl.load_kernel(next((STORED / "stopped-v2-cache").glob("*.json"))).table()


def test_a_stopped_run_keeps_the_weights_and_steps_that_it_began_with(tmp_path):
    folder, morphology = copied("uncalibrated-v1", tmp_path), dl.load_morphology()
    cell = dl.Cell(morphology, "point", synapses=dl.Placement(excitatory=600, inhibitory=150))
    with pytest.warns(dl.DendlearnWarning, match="keeps the .*weight scale .* learning steps"):
        dl.train(cell, TASK, rule="exact", out=folder, epochs=3, **BRIEF)
    run = dl.train(cell, TASK, rule="exact", out=folder, epochs=4, **BRIEF)
    fixed = dl.Cell(morphology, "point", synapses=replace(cell.placement, scale=1.0))
    straight = dl.train(fixed, TASK, rule="exact", method="reference", epochs=4, **BRIEF)
    assert (run.weights != run.initial_weights).any()
    np.testing.assert_allclose(run.weights, straight.weights, atol=1e-3)


@pytest.mark.filterwarnings("ignore::dendlearn.DendlearnWarning")
@pytest.mark.parametrize("name", ["settings.json", "morphology.swc", "synapses.csv"])
def test_a_stopped_run_that_is_stopped_again_as_it_writes_its_cell_still_carries_on(
    tmp_path, monkeypatch, name
):
    folder, rename = copied("uncalibrated-v1", tmp_path), Path.replace
    cell = dl.Cell(dl.load_morphology(), "point", synapses=dl.Placement(excitatory=600, inhibitory=150))

    def rename_or_stop(path, target):
        if target.name == name:
            raise KeyboardInterrupt
        return rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", rename_or_stop)
        dl.train(cell, TASK, rule="exact", out=folder, epochs=3, **BRIEF)
    run = dl.train(cell, TASK, rule="exact", out=folder, epochs=3, **BRIEF)
    assert fingerprint(run.cell) == fingerprint(cell)  # which is uncalibrated


@pytest.fixture(scope="module")
def bushy():
    """The first release left out some of this file's dendrites, and put all synapses on one branch."""
    with pytest.warns(dl.DendlearnWarning, match="from the axon|single point"):
        morphology = dl.load_morphology(STORED / "bushy-v1.swc")
    return dl.Cell(morphology, synapses=dl.Placement(excitatory=40, inhibitory=10, scale=2.0))


def test_a_finished_run_is_extended_on_the_dendrites_and_synapses_that_it_began_with(bushy, tmp_path):
    old = dl.load_run(folder := copied("bushy-v1", tmp_path))
    assert (len(set(old.cell.synapses.section)), bushy.placement.branches) == (1, "tips")
    with pytest.warns(dl.DendlearnWarning, match="keeps the dendrites, synapses and weight scale"):
        new = dl.train(bushy, TASK, rule="gradient", epochs=3, out=folder, **BRIEF)
    np.testing.assert_allclose(
        new.weights[0], json.loads((STORED / "bushy-v1-weights.json").read_text()), rtol=2e-3
    )
    assert dl.load_run(folder).cell.morphology.digest == old.cell.morphology.digest != bushy.morphology.digest


def test_a_stopped_run_whose_shape_is_gone_carries_on_from_its_weights_and_says_so(bushy, tmp_path):
    with pytest.warns(dl.DendlearnWarning, match="began on another shape.*saved weights"):
        run = dl.train(
            bushy, TASK, rule="gradient", epochs=2, out=copied("bushy-v1", tmp_path, stopped=True), **BRIEF
        )
    np.testing.assert_array_equal(run.weights, dl.load_run(STORED / "bushy-v1").weights)
    assert dl.load_run(tmp_path / "run").cell.morphology.digest == bushy.morphology.digest


@pytest.mark.parametrize("stopped", [False, True])
@pytest.mark.parametrize("change", ["morphology", "scale", "biophysics"])
def test_another_cell_is_still_refused_and_nothing_is_written(bushy, toy, tmp_path, stopped, change):
    folder, before = copied("bushy-v1", tmp_path, stopped=stopped), snapshot(tmp_path)
    other = dl.Cell(
        toy if change == "morphology" else bushy.morphology,
        synapses=replace(bushy.placement, scale=3.0) if change == "scale" else bushy.placement,
        biophysics=dl.Biophysics(nmda_ratio=1.0) if change == "biophysics" else None,
    )
    with pytest.raises(dl.InputError, match="other settings: cell"), warnings.catch_warnings(action="error"):
        dl.train(other, TASK, rule="gradient", epochs=3, out=folder, **BRIEF)
    assert snapshot(tmp_path) == before


def test_a_run_on_an_imported_cell_keeps_the_synapses_on_what_is_now_its_axon(tmp_path):
    document = json.loads((STORED / "cell-v1.json").read_text())
    document["sections"][-1] |= {"name": "initseg", "region": "basal"}
    (path := tmp_path / "cell.json").write_text(json.dumps(document))
    few, options = (
        dl.Placement(excitatory=20, inhibitory=5, scale=10),
        BRIEF | {"rule": "gradient", "out": tmp_path / "run"},
    )
    old = dl.train(dl.load_cell(path, synapses=few, regions={"initseg": "basal"}), TASK, epochs=0, **options)
    (tmp_path / "run" / "settings.json").unlink()
    with pytest.warns(dl.DendlearnWarning, match="taken for dendrite"):
        today = dl.load_cell(path, synapses=few)
    with pytest.warns(dl.DendlearnWarning, match="keeps the dendrites"):
        assert (
            fingerprint(dl.train(today, TASK, epochs=1, **options).cell)
            == fingerprint(old.cell)
            != fingerprint(today)
        )


@pytest.mark.parametrize("name", ["sweep-v1", "fast-sweep-v1"])
def test_a_sweep_says_so_only_when_a_new_condition_gets_other_defaults(tmp_path, monkeypatch, name):
    monkeypatch.chdir(DATA / "swc")
    folder = copied(name, tmp_path)
    study, before = json.loads((folder / "study.json").read_text())["fixed"], snapshot(folder / "conditions")
    with warnings.catch_warnings(action="error"):
        dl.sweep(study | {"code": ["burst"]}, folder)
    with pytest.warns(
        dl.DendlearnWarning, match="new ones get today's defaults, which differ in the branches"
    ):
        assert not dl.sweep(study | {"code": ["burst", "rate"]}, folder).failures
    assert before.items() < snapshot(folder / "conditions").items()


def test_a_comparison_s_conditions_keep_the_learning_factors_that_they_began_with(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "_save", lambda folder, runs, command: runs)  # timing takes seconds
    monkeypatch.setattr(comparison, "ALL_MODELS", ("schiess",))
    for factors in ((1, 3, 9), (2, 2, 2)):
        monkeypatch.setitem(comparison.LEARNING_FACTORS, "schiess", factors)
        runs = dl.compare(tmp_path, epochs=0, **BRIEF)
        assert [run.settings["training"]["learning_factor"] for run in runs.values()] == [1, 3, 9]


@pytest.mark.parametrize("has_kernel", [True, False])
def test_an_unfinished_figure_carries_on_from_its_saved_weights(toy, tmp_path, monkeypatch, has_kernel):
    """The sample is one condition of Fig 5E, stopped after its last checkpoint."""
    folder, resources = copied("reproduction-v1", tmp_path), execution.Resources(1, None, False)
    (begun,), (kernel,) = (list((folder / name).iterdir()) for name in ("conditions", "kernels"))
    saved = Checkpoint(begun / "checkpoint.npz").load()[1]

    def train(**settings):
        tiny = bench.Bench(toy, None, bench.EFFORTS["tiny"], 0, folder, resources, False)
        return tiny.train(tiny.plan({"": {"model": "point", "size": 3, **settings}}))[""]

    with monkeypatch.context() as patch:
        patch.setattr(execution, "work", None)
        patch.setattr(library, "_on_the_spot", lambda cell: 8)
        if not has_kernel:
            kernel.unlink()
        lost = pytest.warns(dl.DendlearnWarning, match="kernel that it did not save.*saved weights")
        with warnings.catch_warnings(action="error") if has_kernel else lost:
            run = train()
        np.testing.assert_array_equal(run.weights, [saved["0.weights"], saved["1.weights"]])
        np.testing.assert_array_equal(train().weights, run.weights)
    assert list(begun.parent.iterdir()) == [begun]
    with pytest.warns(dl.DendlearnWarning, match="new ones get today's defaults"):
        added = train(seed=1)
    assert (added.weights != run.weights).any()
    assert added.cell.placement == run.cell.placement
    assert not has_kernel or added.kernel.table() == run.kernel.table() == dl.load_kernel(kernel).table()


def test_the_replicates_of_a_reduced_experiment_have_the_names_that_both_releases_gave_them(tmp_path):
    dl.reproduce("us2014-s2", tmp_path, scale="tiny")
    assert sorted(path.name for path in (tmp_path / "replicates").iterdir()) == [
        "follow-875b3a2e39-0.npz",
        "follow-875b3a2e39-1.npz",
    ]


def test_no_other_module_speaks_of_earlier_releases():
    words = re.compile(r"(first|earlier|older) release|\bversion [1-3]\b", re.IGNORECASE)
    found = [path.name for path in (ROOT / "dendlearn").rglob("*.py") if words.search(path.read_text())]
    assert found == ["migrate.py"]
