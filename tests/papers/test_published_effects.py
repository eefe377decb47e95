"""One real effect of each paper, at a small scale. The thresholds come from the papers, with room for that scale."""

import numpy as np
import pytest

import dendlearn as dl
from dendlearn.papers.bench import EFFORTS, Bench, percent
from dendlearn.papers.schiess2016 import biophysics, timing
from dendlearn.papers.us2014 import memory
from dendlearn.training.execution import Resources


def test_bicknell_and_hausser_dendrites_bind_rates_only_if_the_rule_sees_their_voltage(tmp_path):
    bench = Bench(dl.load_morphology(), None, EFFORTS["quick"], 0, tmp_path, Resources(1, None, False), False)
    conditions = {"active": {}, "point": {"model": "point"}, "time only": {"rule": "time-kernel"}}
    size = {"replicates": 8, "epochs": 400, "test_trials": 15}
    accuracy = percent(bench.train({name: own | size for name, own in conditions.items()}))
    # Published, after 1000 epochs: 81, 53 and 56%.
    assert accuracy["active"].mean() > 65
    assert max(accuracy["point"].mean(), accuracy["time only"].mean()) < 60


def test_urbanczik_and_senn_a_network_learns_to_recall_the_pattern_that_it_is_cued_with():
    found = memory.memorise(np.random.default_rng(0), neurons=500, seconds=50, tests=4, **memory.CHOSEN)
    assert found["before"] == pytest.approx(0.065, rel=0.1)
    assert found["after"] < 0.6 * found["before"]
    assert found["recalled before"] <= 50 < 85 < found["rate recalled"]


def test_schiess_a_rule_that_is_blind_to_dendritic_spikes_misses_the_spikes_that_it_is_taught():
    def missed(rule):
        settings = {"rule": rule, "learning_rate": timing.LEARNING_RATES[rule]}
        runs = [timing.learn_from_clamp(np.random.default_rng(seed), 1000, **settings) for seed in range(4)]
        return np.mean([run["missed"] for run in runs])

    assert missed("sdsp") < 25 < 40 < missed("ss-only")


def test_schiess_the_two_strongest_inputs_give_an_nmda_spike_but_none_does_as_printed():
    printed, changed = (
        [g for g in biophysics.STRENGTHS if biophysics.response(g, *variant).max() > -20]
        for variant in biophysics.VARIANTS.values()
    )
    assert (printed, changed) == ([], [100, 125])


def test_sacramento_apical_errors_let_hidden_layers_learn_what_the_output_layer_alone_cannot():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-2, 2, (30_000, 2))
    targets = np.abs(inputs[:, :1] - inputs[:, 1:]) / 2

    def error(hidden_rate):
        circuit = dl.MicrocircuitNetwork((2, 4, 1))
        circuit.make_self_predicting()
        circuit.fit(inputs[1000:], targets[1000:], up=(hidden_rate, 0.05), to_interneurons=0.2)
        return np.mean((circuit.predict(inputs[:1000]) - targets[:1000]) ** 2)

    assert error(0.3) < error(0.0) / 3
