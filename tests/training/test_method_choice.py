"""Which method a run, a sweep or a kernel is given, and that what was stored keeps its own."""

import json
import shutil
from functools import partial

import numpy as np
import pytest
from helpers import DATA

import dendlearn as dl
from dendlearn.plasticity.kernels import calibration, fitting
from dendlearn.simulators.schemes import REFERENCE
from dendlearn.support.checkpoints import Checkpoint
from dendlearn.training.run import replay_test_trials

BURST, SHORT = dl.FeatureBinding(code="burst"), {"replicates": 2, "epochs": 2, "test_trials": 2}


class Hebbian(dl.Rule):
    """It reads every spike, and the voltages on the way."""

    needs = dl.Needs(spike_voltages=True, voltages_every=1.0)

    def update(self, lesson):
        return 1e-3 * (
            lesson.site_voltages.mean(axis=-1)[lesson.site]
            + 75
            + (lesson.spike_voltages + 75).sum(axis=0) / 20
        )


def method_in(folder):
    result = json.loads((folder / "result.json").read_text())
    assert result["method"] == result["settings"]["training"]["method"]
    return result["method"]


def test_training_is_adaptive_by_default_and_testing_is_by_the_reference_method(toy_run, monkeypatch):
    run, folder = toy_run
    assert method_in(folder) == "adaptive"
    # Tests that took such long steps would give other answers.
    monkeypatch.setattr("dendlearn.simulators.solver.error_control._LONGEST_UNDER_INPUT", 1000.0)
    monkeypatch.setattr("dendlearn.simulators.solver.error_control._USUAL_SPEED", 1e-9)
    cell = dl.Cell(
        run.cell.morphology, synapses=dl.Synapses(**vars(run.cell.synapses) | {"weight": run.weights[0]})
    )
    again = dl.train(cell, BURST, rule="exact", tolerance=0.00987, replicates=1, epochs=0)
    for pattern, label in enumerate(again.labels[0]):
        trials = replay_test_trials(again, 0, pattern)
        traces = dl.simulate(
            cell, [dl.Spikes(one.synapse, one.time) for one in trials], 550, weights=again.weights[0]
        )
        assert again.pattern_accuracy[0, pattern] == np.mean(
            [(one.spike_times > 100).any() == label for one in traces]
        )


@pytest.mark.parametrize("rule", ["exact", "gradient", Hebbian()])
def test_the_methods_take_nearly_the_same_first_steps(toy_cell, rule):
    adaptive, reference = (
        dl.train(toy_cell, BURST, rule=rule, method=one, replicates=8, epochs=1)
        for one in ("adaptive", "reference")
    )
    change = np.linalg.norm(reference.weights - reference.initial_weights, axis=1)
    assert 0 < np.median(np.linalg.norm(adaptive.weights - reference.weights, axis=1) / change) < 0.1


def test_a_cell_that_fires_by_itself_is_trained_by_the_reference_method_and_whoever_asked_is_told(
    toy_cell, tmp_path
):
    (tmp_path / "pacemaker.hoc").write_text(
        "create soma, dend\nconnect dend(0), soma(1)\nsoma { L = 20 diam = 20 insert hh el_hh = -10 }\n"
        "dend { L = 200 diam = 1 nseg = 5 insert pas g_pas = 1e-4 }\n"
    )
    with pytest.warns(dl.DendlearnWarning, match="fires without input"):
        dl.import_model(tmp_path / "pacemaker.hoc", out=tmp_path / "cell.json")
    cell, tmp_path = dl.load_cell(tmp_path / "cell.json", synapses=toy_cell.placement), tmp_path / "run"
    with pytest.raises(dl.InputError, match=r"cannot be kept.*fires without input"):
        dl.train(cell, BURST, rule="exact", tolerance=1e-4, **SHORT)
    unasked = dl.train(cell, BURST, rule="exact", **SHORT)
    for _ in range(2):  # the same call must also carry on
        with pytest.warns(
            dl.DendlearnWarning, match="reference method is used, because this cell fires without"
        ):
            asked = dl.train(cell, BURST, rule="exact", method="adaptive", out=tmp_path, **SHORT)
    assert method_in(tmp_path) == unasked.settings["training"]["method"] == "reference"
    np.testing.assert_array_equal(
        asked.weights, dl.train(cell, BURST, rule="exact", method="reference", **SHORT).weights
    )


def test_a_tighter_tolerance_trains_otherwise_and_is_kept_with_the_run(toy_cell, tmp_path):
    usual = dl.train(toy_cell, BURST, rule="gradient", method="fast", **SHORT)
    tight = dl.train(toy_cell, BURST, rule="gradient", tolerance=1e-4, out=tmp_path, **SHORT)
    assert usual.settings["training"]["method"] == "adaptive"
    assert 0 < np.abs(tight.weights - usual.weights).max() < 0.1
    with pytest.raises(dl.InputError, match=r"tolerance is 0\.0001 there and 0\.001 here"):
        dl.train(toy_cell, BURST, rule="gradient", out=tmp_path, **SHORT)


def test_a_run_keeps_its_method_and_refuses_another(toy_cell, tmp_path):
    options = SHORT | {"rule": "exact", "epochs": 3}
    dl.train(toy_cell, BURST, rule="exact", method="reference", out=tmp_path, **SHORT)
    (tmp_path / "result.json").unlink()
    with pytest.raises(dl.InputError, match='method is "reference" there and "adaptive" here'):
        dl.train(toy_cell, BURST, method="adaptive", out=tmp_path, **options)
    expected = dl.train(toy_cell, BURST, method="reference", **options).weights
    np.testing.assert_array_equal(dl.train(toy_cell, BURST, out=tmp_path, **options).weights, expected)


@pytest.mark.parametrize("is_finished", [True, False])
def test_a_released_run_carries_on_by_the_reference_method(tmp_path, is_finished):
    folder = shutil.copytree(DATA / "stored" / "run-v1", tmp_path / "run")
    old = dl.load_run(folder)
    if not is_finished:
        (folder / "result.json").unlink()
    settings = old.settings["training"] | {"epochs": old.settings["training"]["epochs"] + 1}
    dl.train(old.cell, old.task, kernel=old.kernel, out=folder, **settings)
    assert method_in(folder) == "reference"


@pytest.mark.filterwarnings("ignore:.*begun by an earlier release")
def test_a_released_sweep_gives_new_conditions_its_method_and_a_new_one_the_adaptive(tmp_path, monkeypatch):
    monkeypatch.chdir(DATA / "swc")
    folder = shutil.copytree(DATA / "stored" / "sweep-v1", tmp_path / "old")
    study = json.loads((folder / "study.json").read_text())["fixed"] | {"code": ["burst", "rate"]}
    for out, method in ((folder, "reference"), (tmp_path / "new", "adaptive")):
        assert not dl.sweep(study, out).failures
        assert not dl.sweep(study | {"code": ["burst", "rate", "temporal"]}, out).failures
        assert [method_in(one) for one in (out / "conditions").glob("code=[rt]*")] == [method] * 2


@pytest.mark.filterwarnings("ignore:.*begun by an earlier release")
def test_a_stored_fast_sweep_keeps_that_name_until_the_adaptive_method_extends_it(tmp_path, monkeypatch):
    monkeypatch.chdir(DATA / "swc")
    folder = shutil.copytree(DATA / "stored" / "fast-sweep-v1", tmp_path / "old")
    (condition,) = (folder / "conditions").iterdir()
    old, study = dl.load_run(condition), json.loads((folder / "study.json").read_text())["fixed"]
    assert not dl.sweep(study | {"code": ["burst"]}, folder).failures
    assert method_in(condition) == old.settings["training"]["method"] == "fast"
    with pytest.warns(dl.DendlearnWarning, match="begun by the fast method, and carries on by the adaptive"):
        assert not dl.sweep(study | {"code": ["burst"], "epochs": 3}, folder).failures
    assert method_in(condition) == "adaptive"
    np.testing.assert_array_equal(dl.load_run(condition).errors[:, :-1], old.errors)


def test_a_stopped_kernel_fit_keeps_its_method_and_one_of_another_recipe_starts_again(
    toy_cell, tmp_path, monkeypatch
):
    fit = partial(dl.fit_kernel, toy_cell, simulations=24)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(fitting, "_SAVE_SECONDS", 0)
        patch.setattr(fitting.Regression, "fit", lambda *_: 1 / 0)
        fit(method="reference", out=(out := tmp_path / "kernel.json"))
    header, sums = Checkpoint(tmp_path / "kernel.json.checkpoint.npz").load()
    with pytest.raises(dl.InputError, match="differs in --method"):
        fit(method="adaptive", out=out)
    expected = fit(method="reference").table()
    for _ in range(2):
        assert fit(out=out).table() == expected
    first_release = {"identity": header["identity"][:4], "counts": header["counts"]}
    Checkpoint(tmp_path / "old.json.checkpoint.npz").save(
        first_release, {name: 2 * one + 1 for name, one in sums.items()}
    )
    with pytest.warns(dl.DendlearnWarning, match="the fit starts again"):
        assert fit(method="reference", out=tmp_path / "old.json").table() == expected


def test_calibration_finds_the_scale_that_the_reference_method_finds(toy, monkeypatch, tmp_path):
    cell = dl.Cell(toy, synapses=dl.Placement(excitatory=200, inhibitory=50))
    found = dl.calibrate(cell).placement.scale
    monkeypatch.setenv("DENDLEARN_CACHE", str(tmp_path))
    monkeypatch.setattr(calibration, "quickest", lambda _: REFERENCE)
    assert found == pytest.approx(dl.calibrate(cell).placement.scale, rel=0.015)


def test_an_unknown_method_is_refused_by_name(toy_cell):
    calls = (
        lambda: dl.train(toy_cell, BURST, method="quick"),
        lambda: dl.fit_kernel(toy_cell, method="quick"),
        lambda: dl.simulate(toy_cell, duration=1, method="quick"),
        lambda: dl.plan_sweep({"method": ["adaptive", "quick"]}),
    )
    for call in calls:
        with pytest.raises(dl.InputError, match=r"method.*adaptive.*reference"):
            call()
