import numpy as np
import pytest
from helpers import poisson_spikes

import dendlearn as dl
from dendlearn.plasticity.kernels.extension import NormalEquations, design_matrix
from dendlearn.plasticity.kernels.kernel import format_kernel
from dendlearn.plasticity.kernels.local_variables import KNOTS, local_variables
from dendlearn.simulators.backends import open_simulator
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.simulators.settings import Settings

BURST = dl.FeatureBinding(code="burst")


@pytest.fixture(scope="module")
def extended(toy_cell):
    return dl.fit_kernel(toy_cell, simulations=64, extended=True)


def test_local_variables_of_a_voltage_step_match_closed_forms(toy):
    synapses = dl.Synapses(excitatory=[True, False], section=[1, 1], x=[0.5, 0.5], weight=[1.5, 9])
    history = np.where(np.arange(1001) > 940, -20.0, -70.0)[None]  # up 6 ms before the end
    found = local_variables(
        dl.Cell(toy, synapses=synapses), np.array([0, 1]), np.array([40.0, 2.0]), synapses.weight, history
    )
    time = np.arange(0, 100, 0.001)
    opened = (np.exp(-40 / 75) - np.exp(-40 / 2)) / (np.exp(-time / 75) - np.exp(-time / 2)).max()
    expected = {
        "low_pass": -20 - 50 * np.exp(-6 / 20),
        "high_pass": 50 * np.exp(-6 / 3),
        "since_local_spike": 5.9,
        "arrival_voltage": [-70, -20],
        "nmda_current": 1.5 * 2 / 3 * opened * 20 / (1 + np.exp(0.062 * 20) / 3.75),
    }
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-6, err_msg=name)


def test_the_variable_that_matters_is_chosen_and_the_others_are_not():
    rng, equations = np.random.default_rng(0), NormalEquations(np.zeros(4000, int))
    for part in range(3):
        lag, local = rng.uniform(0, 100, 4000), rng.uniform(-70, 0, 4000)
        variables = {name: rng.uniform(knots[0], knots[-1], 4000) for name, knots in KNOTS.items()}
        truth = (1 - lag / 100) * (1 + variables["high_pass"] / 7)
        design = design_matrix(np.arange(4000), lag, local, variables)
        equations.add(design, truth + rng.normal(0, 0.1, 4000), for_choosing=part == 2)
    extension, alone = equations.choose(0)
    assert extension.variables == ("high_pass",)
    assert alone["high_pass"] > 0.9 > 0.6 > alone["none"]
    assert np.abs(design @ extension.padded() - truth).mean() < 0.04


@pytest.mark.parametrize("backend", ["numba", "neuron"])
def test_a_credited_history_is_the_recorded_voltage_up_to_2_ms_before_the_spike(toy_cell, backend):
    spikes = poisson_spikes(toy_cell, 15, 200)
    site = (int(toy_cell.synapses.section[70]), float(toy_cell.synapses.x[70]))
    trace = dl.simulate(toy_cell, spikes, 200, record=[site])
    end = round(10 * trace.spike_times[0]) - 20
    assert end < 1000  # so the history starts before the trial
    trials = [
        Trial(spikes.synapse[:n], spikes.time[:n], toy_cell.synapses.weight, 200) for n in (0, len(spikes))
    ]
    simulator = open_simulator(toy_cell, Settings(backend))
    silent, found = simulator.respond(trials, 0, Readout(first_only=True, window=100, history=True))
    simulator.close()
    (history,) = found.histories
    assert (len(silent.histories), found.spike_times) == (0, pytest.approx(trace.spike_times[:1]))
    expected = np.r_[np.full(1000 - end, -75), trace.recorded[site][: end + 1]]
    np.testing.assert_allclose(history[toy_cell.synapse_sites[1][70]], expected, atol=0.01)


def test_an_extended_fit_keeps_the_plain_one_and_predicts_no_worse(extended, toy_cell, tmp_path):
    plain = dl.fit_kernel(toy_cell, simulations=64)
    assert (extended.r2, extended.table()) == (plain.r2, plain.table())
    scores = extended.scores["by domain"]
    assert scores["extended_clipped"]["all"] > scores["local_clipped"]["all"]
    extended.save(tmp_path / "kernel.json")
    assert format_kernel(dl.load_kernel(tmp_path / "kernel.json")) == format_kernel(extended)


def test_the_extended_kernel_learns_the_burst_code(toy_cell, extended):
    run = dl.train(toy_cell, BURST, rule="extended-kernel", kernel=extended, replicates=8, epochs=100)
    assert run.accuracy.mean() > 0.72


def test_a_plain_kernel_is_refused_for_the_extended_rule(toy_cell, toy_kernel):
    with pytest.raises(dl.InputError, match="no extended fit"):
        dl.train(toy_cell, BURST, rule="extended-kernel", kernel=toy_kernel)
