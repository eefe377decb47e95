import doctest
import re
import runpy
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DATA, EXAMPLE_MODEL, ROOT, TOY

import dendlearn as dl
from dendlearn.decoding import baselines
from dendlearn.kernels import library
from dendlearn.studies.study import KEYS


def run_tutorial(name):
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / name).read_text(), re.DOTALL)), names)
    return names


def run_example(name, monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_tutorial_on_your_own_cell(monkeypatch):
    monkeypatch.setattr(library, "ON_THE_SPOT", 64)
    shutil.copy(TOY, "my_cell.swc")
    assert run_tutorial("own-cell.md")["run"].accuracy.mean() > 0.75


def test_the_tutorial_on_your_own_neuron_model(tmp_path):
    shutil.copytree(EXAMPLE_MODEL, tmp_path, dirs_exist_ok=True)
    names = run_tutorial("own-model.md")
    assert names["trace"].recorded[names["calcium"]].max() > 1e-4
    assert names["run"].accuracy.mean() > 0.9


def test_in_the_tutorial_on_your_own_spikes_neurons_learn_an_exclusive_or_and_regression_cannot():
    run = run_tutorial("own-spikes.md")["run"]
    assert run.accuracy.mean() > 0.9
    assert max(run.baselines[name].mean() for name in ("spike_counts", "binned_counts")) <= 0.75
    assert "This is better than logistic regression" in str(run.decoding)


def test_the_page_on_recordings():
    assert [trial.tolist() for trial in run_tutorial("recordings.md")["early"]] == [[[0, 5]], [[0, 9]]]


def test_the_page_on_reduced_models():
    names = run_tutorial("reduced-models.md")
    assert names["learned"] == pytest.approx((0.7 * 14 / 3 - 1.8 / 3) / 2.5, abs=0.15)
    assert names["reward"] == 1
    assert names["error"] < names["targets"].var() / 10


def test_the_example_of_reduced_neurons(monkeypatch, capsys):
    printed = run_example("reduced_neurons.py", monkeypatch, capsys, "--epochs", "2")
    assert len(re.findall(r"^\S+ +(burst|rate) +\d+%$", printed, re.MULTILINE)) == 4


def test_the_tables_of_reproductions_are_those_of_the_kept_results_and_every_difference_has_its_line():
    names = runpy.run_path(str(ROOT / "side_studies" / "tabulate.py"))
    assert all(page.read_text(encoding="utf-8") == text for page, text in names["updated_pages"]().items())
    section = (
        (ROOT / "docs" / "reproduction.md").read_text(encoding="utf-8").partition("## Where we differ")[2]
    )
    differing = {key for key, rows in names["kept_rows"]().items() if "differs" in str(rows)}
    assert set(re.findall(r"^\| `([\w-]+)` \|", section, re.MULTILINE)) == differing


def test_the_demo_prints_a_table_and_draws_a_figure(tmp_path):
    command = [sys.executable, ROOT / "examples" / "feature_binding.py", "--epochs", "2", "--replicates", "2"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    rows = re.findall(r"^(\w+) +(\w+) +2 +[\d.]+%", printed, re.MULTILINE)
    assert {("active", "gradient"), ("active", "kernel"), ("passive", "kernel"), ("point", "kernel")} <= set(
        rows
    )
    assert (tmp_path / "runs" / "demo-1" / "comparison.png").exists()


def test_the_a_type_channel_lowers_the_peak_in_both_simulators(monkeypatch, capsys):
    printed = run_example("a_type_potassium.py", monkeypatch, capsys)
    without, with_it = (
        list(map(float, pair)) for pair in re.findall(r"peak (\S+) mV \(NEURON (\S+)\)", printed)
    )
    assert with_it[0] < without[0] - 0.1
    assert with_it[0] == pytest.approx(with_it[1], abs=0.02)


def test_the_waveform_example_cuts_the_error(monkeypatch, capsys):
    printed = run_example("target_waveform.py", monkeypatch, capsys, "--steps", "60")
    before, after = map(float, re.findall(r"([\d.]+) mV", printed))
    assert after < before / 3


def test_a_cell_learns_either_direction_of_a_sweep_along_its_branches(monkeypatch, capsys, tmp_path):
    found = re.findall(
        r"([\d.]+)% before learning, ([\d.]+)% after", run_example("sweep_direction.py", monkeypatch, capsys)
    )
    assert [float(before) < 65 and float(after) >= 90 for before, after in found] == [True, True]
    assert (tmp_path / "sweep_direction.png").exists()


def test_the_hebbian_rule_learns_beside_the_kernel_rule(monkeypatch, capsys):
    found = dict(
        re.findall(r"^(\w+) +([\d.]+)%", run_example("hebbian_rule.py", monkeypatch, capsys), re.MULTILINE)
    )
    assert float(found["untrained"]) < 60 < 85 < min(float(found["kernel"]), float(found["Hebbian"]))


def test_the_hebbian_example_integrates_the_paper_s_equation():
    names = runpy.run_path(str(ROOT / "examples" / "hebbian_rule.py"))
    time, spikes = np.arange(0, 400, 0.05), np.array([60.0, 120.0, 200.0])
    for peak in (-50, -20):  # depression alone, and potentiation too
        u = -75 + (peak + 75) * np.exp(-(((time - 140) / 60) ** 2))
        expected, trace, slow, fast = 0.0, 0.0, -75.0, -75.0
        for arrives, now in zip(np.isin(time.round(6), spikes), u, strict=True):
            trace += arrives / 15 - 0.05 * trace / 15
            slow, fast = slow + 0.05 * (now - slow) / 10, fast + 0.05 * (now - fast) / 7
            expected += 8e-5 * trace * max(now + 45.3, 0) * max(fast + 70.6, 0) * 0.05
            expected -= 14e-5 * arrives * max(slow + 70.6, 0)
        lesson = SimpleNamespace(
            site_voltages=u[None, :: round(names["SAMPLE"] / 0.05)],
            site=np.zeros(2, int),
            input_synapses=np.repeat([0, 1], 3),
            input_times=np.tile(spikes, 2),
            weights=np.ones(2),
            cell=SimpleNamespace(synapses=SimpleNamespace(excitatory=np.array([True, False]))),
        )
        assert names["Clopath"]().update(lesson) == pytest.approx([expected, 0], rel=0.05)


def test_the_tutorial_on_your_own_task_and_rule():
    names = run_tutorial("own-task-and-rule.md")
    assert min(names["run"].accuracy.mean(), names["own"].accuracy.mean()) > 0.9
    task = names["TwoAssemblies"]()
    held = dl.train(names["cell"], task, rule=names["HoldAt"](), replicates=1, epochs=20)
    spikes, weights = task.draw(0, np.random.default_rng(0)), [held.initial_weights[0], held.weights[0]]
    traces = dl.simulate(held.cell, [spikes] * 2, 200, weights=weights, block_spikes=True)
    before, after = (np.mean((trace.soma + 65) ** 2) for trace in traces)
    assert after < before / 2


def test_the_tutorial_on_fitting_parameters():
    shutil.copy(DATA / "stored" / "cell-v1.json", "cell.json")
    names = run_tutorial("parameters.md")
    assert names["tuned"].parameters["gbar_slowk"][0] == pytest.approx(2e-3, rel=0.02)
    cells = [names["cell"].with_parameters(values) for values in names["candidates"][::7]]
    counts = [len(dl.simulate(one, None, 200, stimuli=names["step"]).spike_times) for one in cells]
    assert names["counts"][::7] == counts != counts[::-1]


def test_the_refit_example_recovers_the_densities(monkeypatch, capsys, tmp_path):
    options = "--names gbar_slowk gk_spike --fitted 0.1 0.4 --held-out 0.3 --methods gradients --starts 1"
    cell = str(DATA / "stored" / "cell-v1.json")
    printed = run_example("refit_densities.py", monkeypatch, capsys, cell, *options.split())
    assert "densities within 0%\ngradients: all counts are right in 1 of 1" in printed
    assert (tmp_path / "runs" / "refit" / "refit.png").exists()


def test_the_page_on_stimuli():
    rates = run_tutorial("stimuli.md")["rates"]
    assert rates[0] == 0 < rates[-1] == max(rates)


def test_the_examples_in_the_public_docstrings_hold(monkeypatch):
    monkeypatch.setattr(baselines, "_INNER_FOLDS", 0)  # no example shows their accuracy
    shutil.copy(DATA / "stored" / "cell-v1.json", "cell.json")
    names, runner = {"dl": dl, "np": np, "cell": dl.Cell(dl.load_morphology())}, doctest.DocTestRunner()
    public = [getattr(dl, name) for name in dir(dl) if callable(getattr(dl, name))]
    results = [
        runner.run(one) for thing in public for one in doctest.DocTestFinder().find(thing, globs=names)
    ]
    assert sum(one.failed for one in results) == 0 < 30 < sum(one.attempted for one in results)


def test_the_example_study_is_valid():
    assert dl.plan_sweep(ROOT / "examples" / "study.toml").conditions == 9


def test_every_public_name_and_study_key_is_documented():
    api, sweeps = ((ROOT / "docs" / name).read_text() for name in ("api.md", "sweeps.md"))
    assert [name for name in dir(dl) if name[0] != "_" and not re.search(rf"`{name}\b", api)] == []
    assert [key for key in KEYS if f"`{key}`" not in sweeps] == []
    assert all(getattr(dl, name) for name in dir(dl))
