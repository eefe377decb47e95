"""The tutorials and guides run as written, from the top folder of a clone.

Blocks marked `sh` and `python` are run in order. A guide marks as `bash` or `py` what needs the reader's own files.
"""

import os
import re
import shutil
import subprocess
import sysconfig
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT, read_csv
from matplotlib import pyplot

import dendlearn as dl

TUTORIALS = ("own-cell.md", "own-model.md", "own-spikes.md", "own-task-and-rule.md", "parameters.md")


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def blocks_of(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", text_of(page), re.DOTALL | re.MULTILINE)


def run_shell(code):
    activated = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True, env=activated)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    return done.stdout


def files_outside_runs():
    return {path for path in Path().rglob("*") if path.parts[0] != "runs"}


def follow(page, *, commands=True):
    """The names that the page's Python leaves, and as `printed` what its commands print."""
    names, printed, before = {}, "", files_outside_runs()
    for language, code in blocks_of(page):
        if language == "sh" and commands:
            printed += run_shell(code)
        elif language == "python":
            exec(compile(code, page, "exec"), names)
    assert files_outside_runs() == before
    return SimpleNamespace(**names, printed=printed)


def shown_output(page):
    """What the page says that its commands print."""
    return [code for language, code in blocks_of(page) if language == "text"]


def without_numbers(text):
    """Their last digits differ between processors."""
    return re.sub(r" *[-+]?\d[\d.]*(e-\d+)?", " #", text)


def missing_lines(shown, printed):
    lines = without_numbers(printed).splitlines()
    return [line for line in without_numbers("".join(shown)).splitlines() if line not in [*lines, "..."]]


def run_to_report(page):
    (folder,) = re.findall(r"`dendlearn report (\S+)`", text_of(page))
    return dl.load_run(folder)


@pytest.fixture(autouse=True)
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", TUTORIALS)
def test_a_tutorial_has_no_block_of_code_that_is_not_run(page):
    assert {"python"} <= {language for language, _ in blocks_of(page)} <= {"sh", "python", "text"}


def test_in_the_tutorial_on_your_own_cell_a_calibrated_cell_learns_feature_binding():
    page = follow("own-cell.md")
    assert missing_lines(shown_output("own-cell.md"), page.printed) == []
    assert page.run.accuracy.mean() > 0.75
    assert f"test accuracy {page.run.accuracy.mean():.1%}" in page.printed
    assert page.run.cell.placement.scale == pytest.approx(0.5, abs=0.1)
    assert np.sign(page.gradient.per_spike).tolist() == [1, 1, 1, -1]
    assert np.array_equal(run_to_report("own-cell.md").weights, page.run.weights)


def test_in_the_tutorial_on_your_own_neuron_model_an_imported_cell_learns():
    page = follow("own-model.md")
    assert missing_lines(shown_output("own-model.md"), page.printed) == []
    assert page.trace.recorded[page.calcium].max() > 1e-4
    assert page.run.accuracy.mean() > 0.9
    assert np.array_equal(run_to_report("own-model.md").weights, page.run.weights)


def test_in_the_tutorial_on_your_own_spikes_neurons_learn_an_exclusive_or_and_regression_cannot():
    page = follow("own-spikes.md")
    _, *output = shown_output("own-spikes.md")
    assert missing_lines(output, page.printed) == []
    assert min(page.run.accuracy.mean(), page.scores.mean()) > 0.9
    assert max(page.run.baselines[name].mean() for name in ("spike_counts", "binned_counts")) <= 0.75
    assert page.prediction.labels.tolist() == ["alike", "unlike", "unlike", "alike"]
    assert "This is better than logistic regression" in str(run_to_report("own-spikes.md").decoding)


def test_in_the_tutorial_on_your_own_task_and_rule_all_three_rules_learn():
    page = follow("own-task-and-rule.md")
    assert min(page.run.accuracy.mean(), page.own.accuracy.mean()) > 0.9
    assert np.array_equal(run_to_report("own-task-and-rule.md").weights, page.own.weights)
    task = page.TwoAssemblies()
    held = dl.train(page.cell, task, rule=page.HoldAt(), replicates=1, epochs=20)
    spikes, weights = task.draw(0, np.random.default_rng(0)), [held.initial_weights[0], held.weights[0]]
    traces = dl.simulate(held.cell, [spikes] * 2, 200, weights=weights, block_spikes=True)
    before, after = (np.mean((trace.soma + 65) ** 2) for trace in traces)
    assert after < before / 2


def test_the_tutorial_on_fitting_parameters_recovers_the_density():
    page = follow("parameters.md")
    saved = dl.load_cell("runs/parameters/tuned.json")
    assert saved.parameters["gbar_slowk"][0] == pytest.approx(2e-3, rel=0.02)
    cells = [page.cell.with_parameters(values) for values in page.candidates[::7]]
    expected = [dl.simulate(one, None, 40, stimuli=page.step).spike_times[0] for one in cells]
    assert page.first_spikes[::7] == pytest.approx(expected, abs=0.03)
    assert np.all(np.diff(page.first_spikes) > 0)


def test_the_page_on_the_method_prints_what_it_shows(capsys):
    follow("how-it-works.md")
    assert [capsys.readouterr().out] == shown_output("how-it-works.md")


def test_on_the_page_on_recordings_a_selection_keeps_the_early_spikes_of_one_unit():
    assert [trial.tolist() for trial in follow("recordings.md").early] == [[[0, 5]], [[0, 9]]]


def test_on_the_page_on_stimuli_more_current_gives_more_spikes():
    rates = follow("stimuli.md").rates
    assert rates[0] == 0 < rates[-1] == max(rates)
    assert len(read_csv("runs/steps/voltage.csv")) == 300 / 0.025


def test_on_the_page_on_states_the_cell_fires_again_only_if_the_current_stays_on():
    page = follow("states.md")
    assert page.first.spike_times == pytest.approx([page.first.state.time], abs=0.1)
    assert len(page.released.spike_times) == 0 < len(page.driven.spike_times)


def test_on_the_page_on_neuron_both_simulators_give_the_same_response():
    page = follow("neuron.md")
    ours = dl.simulate(dl.Cell(page.morphology), dl.Spikes([0, 1], [10, 12]), 100)
    assert page.soma.max() == pytest.approx(ours.soma.max(), abs=0.01)
    assert page.soma.max() > page.soma[0] + 0.1


def test_the_page_on_sweeps_shows_the_example_study():
    (shown,) = (code for language, code in blocks_of("sweeps.md") if language == "toml")
    assert tomllib.loads(shown) == tomllib.loads(Path("examples/study.toml").read_text())


def test_on_the_page_on_reduced_models_all_three_learn():
    page = follow("reduced-models.md", commands=False)  # they compare all five models, at length
    assert page.learned == pytest.approx((0.7 * 14 / 3 - 1.8 / 3) / 2.5, abs=0.15)
    assert page.reward == 1
    assert page.error < page.targets.var() / 10
