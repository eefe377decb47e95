"""Weights and steps that suit any number of synapses, and kernels that are fit to train on."""

import re
from dataclasses import replace

import numpy as np
import pytest

import dendlearn as dl
from dendlearn.plasticity.kernels.calibration import advice_on_weights
from dendlearn.training import preparing

BRIEF = {"replicates": 1, "epochs": 1, "test_trials": 1}


def test_the_bundled_cell_with_ten_thousand_synapses_fires_near_the_paper_s_rate():
    many = dl.Cell(dl.load_morphology(), synapses=dl.Placement(excitatory=8000, inhibitory=2000))
    cell, rng = dl.calibrate(many), np.random.default_rng(1)
    synapse = np.repeat(cell.synapses.ids, rng.poisson(4 * rng.lognormal(0, 1, 10_000)))
    soma = dl.simulate(cell, dl.Spikes(synapse, rng.uniform(0, 4000, len(synapse))), 4000).soma
    assert 1 < ((soma[1:] >= 0) & (soma[:-1] < 0)).sum() / 4 < 8  # Hz, about 3.27
    assert cell.placement.matched_steps


def test_random_input_about_doubles_the_rate_of_a_calibrated_pacemaker(tmp_path):
    path = tmp_path / "cell.hoc"  # Hodgkin and Huxley's membrane, with half the potassium channels
    path.write_text("create soma\naccess soma\nsoma { L = 60 diam = 60 insert hh gkbar_hh = 0.018 }\n")
    with pytest.warns(dl.DendlearnWarning, match="fires without input"):
        cell, rng = dl.calibrate(dl.import_model(path)), np.random.default_rng(1)
    synapse = np.repeat(cell.synapses.ids, rng.poisson(2 * rng.lognormal(0, 1, len(cell.synapses))))
    driven = dl.simulate(cell, dl.Spikes(synapse, rng.uniform(0, 2000, len(synapse))), 2000)
    assert 1.5 < len(driven.spike_times) / len(dl.simulate(cell, duration=2000).spike_times) < 2.5


def test_a_single_decoder_refuses_a_cell_that_rests_above_its_firing_peak(toy):
    cell = dl.Cell(toy, "point", biophysics=dl.Biophysics(spiking=dl.Spiking(firing_peak=-90)))
    recording = dl.read_recording([{"a": [10]}, {"b": [20]}] * 4, ["a", "b"] * 4)
    with pytest.raises(dl.InputError, match=r"cannot be calibrated.*--decoder per-class"):
        dl.fit(recording, cell, decoder="single", folds=2, epochs=1)


@pytest.mark.parametrize(
    "more", [{"synapse_count": 4000}, {"excitatory": 3200, "inhibitory": 800, "scale": 0.25}]
)
def test_four_synapses_that_share_one_s_input_together_learn_as_it_does(toy, more):
    class Shared:
        labels, duration = (False,), 100.0

        def for_replicate(self, cell, rng):
            self.ids = cell.synapses.ids[cell.synapses.excitatory]
            return self

        def draw(self, pattern, rng):
            return dl.Spikes(self.ids, np.linspace(0, 100, len(self.ids)))

    def summed_change(**placement):
        cell = dl.Cell(toy, "point", synapses=dl.Placement(**{"scale": 1.0} | placement))
        run = dl.train(cell, Shared(), rule="exact", learning_factor=0.01, **BRIEF)
        return (run.weights - run.initial_weights).sum()

    usual = summed_change()
    assert usual < 0
    assert summed_change(**more, matched_steps=True) == pytest.approx(usual, rel=0.05)


@pytest.mark.parametrize(("scale", "advice"), [(100, "too strong.*Lower"), (0.01, "too weak.*Raise")])
def test_advice_tells_a_blocked_cell_from_a_silent_one(toy_cell, scale, advice):
    cell = dl.Cell(toy_cell.morphology, synapses=replace(toy_cell.placement, scale=scale))
    assert re.search(f"{advice} --weight-scale", advice_on_weights(cell))


def test_calibrated_weights_draw_no_advice():
    assert advice_on_weights(dl.Cell(dl.load_morphology())) is None


def test_a_kernel_that_predicts_nothing_is_trained_on_only_if_it_is_named(tmp_path, monkeypatch):
    cell = dl.Cell(dl.load_morphology())
    useless = replace(dl.kernel_for(cell), r2=0.04)
    monkeypatch.setattr(preparing, "kernel_for", lambda *_, **__: useless)
    refusal = "predicts next to nothing.* 0.04.*--rule gradient.*--kernel"
    with pytest.raises(dl.InputError, match=refusal):
        dl.train(cell, dl.FeatureBinding(), **BRIEF)
    with pytest.raises(dl.InputError, match=refusal):
        dl.capacity(cell, rule="kernel", max_size=2, **BRIEF)
    (failure,) = dl.sweep(BRIEF, tmp_path).failures.values()
    assert "predicts next to nothing" in failure
    with pytest.warns(dl.DendlearnWarning, match="kernel is poor"):
        assert dl.train(cell, dl.FeatureBinding(), kernel=useless, **BRIEF).kernel is useless


def test_a_run_on_another_cell_s_kernel_is_not_taken_for_one_on_its_own(toy_cell, tmp_path):
    with pytest.warns(dl.DendlearnWarning, match="kernel was fitted for"):
        dl.train(
            toy_cell,
            dl.FeatureBinding(),
            kernel=dl.kernel_for(dl.Cell(dl.load_morphology())),
            out=tmp_path,
            **BRIEF,
        )
    with pytest.raises(dl.InputError, match=r"kernel is .* there and null here"):
        dl.train(toy_cell, dl.FeatureBinding(), out=tmp_path, **BRIEF)
