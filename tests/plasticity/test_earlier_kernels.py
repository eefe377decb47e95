"""What was begun with a penalised kernel carries on with it."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT

import dendlearn as dl
from dendlearn.papers import comparison
from dendlearn.papers.bench import EFFORTS, Bench
from dendlearn.papers.bh2021 import spatial
from dendlearn.plasticity.kernels import library
from dendlearn.training.resources import Resources

BRIEF = {"replicates": 1, "test_trials": 1}
RELEASED = ROOT / "kernels" / "penalised" / "synthetic-l23-active.json"


def stop(folder):
    for path in set(folder.iterdir()) - {folder / "checkpoint.npz"}:
        path.unlink()


@pytest.mark.parametrize("is_finished", [True, False])
def test_a_run_keeps_the_shipped_kernel_that_it_began_with(tmp_path, is_finished):
    cell, task = dl.Cell(dl.load_morphology()), dl.FeatureBinding(code="burst")
    dl.train(cell, task, kernel=RELEASED, epochs=2, out=tmp_path, **BRIEF)
    if not is_finished:
        stop(tmp_path)
    carried_on, straight, new = (
        dl.train(cell, task, epochs=6, **options, **BRIEF).weights
        for options in ({"out": tmp_path}, {"kernel": RELEASED}, {})
    )
    np.testing.assert_array_equal(carried_on, straight)
    assert (carried_on != new).any()


def test_a_stopped_run_s_kernel_is_fitted_again_as_it_was_if_the_cache_has_lost_it(
    toy_cell, tmp_path, monkeypatch
):
    monkeypatch.setattr(library, "ON_THE_SPOT", 16)
    monkeypatch.setattr(library, "cache_folder", lambda name: tmp_path / "cache")
    old = library.kernel_by_recipe(toy_cell, "penalised", False, None, None, None, False)
    dl.train(toy_cell, dl.FeatureBinding(), kernel=old, epochs=1, out=tmp_path / "run", **BRIEF)
    stop(tmp_path / "run")
    shutil.rmtree(tmp_path / "cache")
    run = dl.train(toy_cell, dl.FeatureBinding(), epochs=2, out=tmp_path / "run", **BRIEF)
    assert run.kernel.table() == old.table() != dl.kernel_for(toy_cell).table()


def test_a_stopped_run_whose_kernel_cannot_be_found_is_refused_with_the_cure(tmp_path):
    cell, kernel = dl.Cell(dl.load_morphology()), dl.load_kernel(RELEASED)
    own = replace(kernel, local={group: 2 * fit for group, fit in kernel.local.items()})
    dl.train(cell, dl.FeatureBinding(), kernel=own, epochs=1, out=tmp_path, **BRIEF)
    stop(tmp_path)
    with pytest.raises(dl.InputError, match="give --kernel the file that it began with"):
        dl.train(cell, dl.FeatureBinding(), epochs=2, out=tmp_path, **BRIEF)


def test_a_released_sweep_s_new_conditions_get_the_penalised_kernel(tmp_path):
    study = BRIEF | {"epochs": 1}
    (tmp_path / "conditions").mkdir()
    document = {"format": "dendlearn-study", "version": 1, "grid": {}, "fixed": study}
    (tmp_path / "study.json").write_text(json.dumps(document))
    dl.sweep(study, tmp_path)
    assert dl.load_run(next((tmp_path / "conditions").glob("all-*"))).kernel.method["smoothing_mV"] == 4


def test_fig_3_has_64_replicates_on_drawn_synapses_unless_its_folder_was_begun_without(tmp_path):
    (tmp_path / "old" / "conditions").mkdir(parents=True)
    (tmp_path / "new").mkdir()
    found = {}
    for name in ("old", "new"):
        resources = Resources(1, None, False)
        bench = Bench(dl.load_morphology(), None, EFFORTS["paper"], 7, tmp_path / name, resources, False)
        condition = bench._condition(spatial._plan(bench)["active"])
        is_penalised = "smoothing_mV" in condition.kernel.method
        found[name] = condition.training.replicates, condition.cell.placement.seed, is_penalised
    assert found == {"old": (10, None, True), "new": (64, 7, False)}


def test_a_released_comparison_keeps_its_learning_factors_and_kernels(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "_save", lambda folder, runs, command: runs)  # timing takes seconds
    (tmp_path / "conditions").mkdir()
    runs = dl.compare(tmp_path, epochs=0, **BRIEF)
    factors = [run.settings["training"]["learning_factor"] for run in runs.values()]
    assert factors == [3, 1, 1, 3, 3, 1, 9, 1, 1, 3, 3, 9, 1 / 3, 3, 9]
    assert "smoothing_mV" in runs["passive", "burst"].kernel.method
