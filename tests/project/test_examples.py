"""The scripts in examples/ show what they claim to."""

import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DATA, ROOT

import dendlearn as dl


def run_example(name, monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_example_of_reduced_neurons(monkeypatch, capsys):
    printed = run_example("reduced_neurons.py", monkeypatch, capsys, "--epochs", "2")
    assert len(re.findall(r"^\S+ +(burst|rate) +\d+%$", printed, re.MULTILINE)) == 4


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


def test_the_refit_example_recovers_the_densities(monkeypatch, capsys, tmp_path):
    options = "--names gbar_slowk gk_spike --fitted 0.1 0.4 --held-out 0.3 --methods gradients --starts 1"
    cell = str(DATA / "stored" / "cell-v1.json")
    printed = run_example("refit_densities.py", monkeypatch, capsys, cell, *options.split())
    assert "densities within 0%\ngradients: all counts are right in 1 of 1" in printed
    assert (tmp_path / "runs" / "refit" / "refit.png").exists()


def test_the_example_study_is_valid():
    assert dl.plan_sweep(ROOT / "examples" / "study.toml").conditions == 9
