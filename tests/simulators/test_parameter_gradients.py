"""Gradients by parameters and of losses on any site, against finite differences."""

import numpy as np
import pytest
from helpers import DATA, poisson_spikes, relative_error
from hypothesis import given
from hypothesis import strategies as st
from live_neuron import ball_and_stick, neuron, step_response

import dendlearn as dl
from dendlearn.simulators.solver import windows

pytestmark = pytest.mark.filterwarnings("ignore::dendlearn.DendlearnWarning")  # other tests' sections, mostly

STEP = [dl.Step(10, 50, 0.4)]
SITES = [(0, 0.5), (1, 0.9), (0, 0.5, "cai")]
KINDS = {
    "densities": ["gnabar_hh", "gbar_slowk", "gbar_markov", "pbar_calcium", "g_pas"],
    "kinetic parameters": ["half_gate", "tau_shell", "half_sk", "resting_shell", "celsius"],
    "reversals": ["ek", "ena", "e_pas"],
    "the cable": ["cm", "Ra"],
}
NAMES = [name for names in KINDS.values() for name in names]


@pytest.fixture(scope="module")
def cell():
    return dl.load_cell(DATA / "stored" / "cell-v1.json", synapses=dl.Placement(excitatory=20, inhibitory=5))


def test_each_kind_of_parameter_has_the_gradient_that_finite_differences_in_neuron_give():
    soma, dendrite = ball_and_stick("calcium", "shell", "sk", "slowk", "markov", "gate")
    h, cell = neuron(), dl.from_neuron(soma, v_init=-70, settling_time=20)
    # Calcium is in mM.
    weights = np.outer([1, 1, 1e5], 1 + np.cos(np.linspace(0, 9, 2401))) / 2401

    def in_neuron():
        return step_response(soma, [soma(0.5)._ref_v, dendrite(0.9)._ref_v, soma(0.5)._ref_cai])

    def difference(owner, name):
        value, losses = getattr(owner, name), []
        for factor in (1 + 1e-6, 1 - 1e-6):
            setattr(owner, name, value * factor)
            losses.append((weights * in_neuron()).sum())
        setattr(owner, name, value)
        return (losses[0] - losses[1]) / (2e-6 * value)

    assert (in_neuron()[0] > 0).any()
    exact, quick = (
        dl.parameter_gradient(
            cell, NAMES, None, 60, lambda *_: weights, stimuli=STEP, record=SITES, precision=precision
        )
        for precision in ("float64", "float32")
    )
    for name in NAMES:
        owners, unit = {
            "cell": ([h], np.zeros(6, int)),
            "section": ([soma, dendrite], cell.compartments.section),
            "compartment": ([*soma, *dendrite], np.arange(6)),
        }[cell.parameters.scope(name)]
        expected = [difference(owner, name) if hasattr(owner, name) else 0 for owner in owners]
        assert np.any(expected), name
        np.testing.assert_allclose(np.bincount(unit, exact[name][0]), expected, rtol=0.01, err_msg=name)
        assert relative_error(np.bincount(unit, quick[name][0]), expected) < 0.01, name


@pytest.mark.parametrize(("settled", "block_spikes"), [(False, False), (True, True)])
def test_gradients_pass_through_synapses_settling_and_each_lane_s_own_values(
    cell, monkeypatch, settled, block_spikes
):
    monkeypatch.setattr(windows, "WINDOW_BYTES", 1)  # many windows
    names, factors = ["gna_spike", "gbar_slowk", "e_pas", "cm"], np.linspace(0.9, 1.1, 10)
    weights, spikes = np.random.default_rng(0).uniform(size=(10, 1201)), poisson_spikes(cell, 100, 30)
    trial = {"stimuli": STEP, "settled": settled, "block_spikes": block_spikes, "precision": "float64"}

    def candidates(nudged=None, by=1.0):
        return [{n: f * cell.parameters[n] * (by if n == nudged else 1) for n in names} for f in factors]

    def losses(*nudge):
        traces = dl.simulate(cell, spikes, 30, parameters=candidates(*nudge), **trial)
        return np.sum(weights * [trace.soma for trace in traces], axis=1)

    found = dl.parameter_gradient(
        cell, names, spikes, 30, lambda _, k: weights[k], parameters=candidates(), **trial
    )
    for name in names:
        expected = (losses(name, 1 + 1e-6) - losses(name, 1 - 1e-6)) / 2e-6
        np.testing.assert_allclose(factors * (found[name] @ cell.parameters[name]), expected, 1e-4, 1e-4)
        assert not found[name][:, ~cell.parameters.present(name)].any()


def test_default_gradients_through_spikes_have_more_digits_than_float32(cell):
    spikes, step = poisson_spikes(cell, 50, 30), [dl.Step(1, 30, 0.5)]
    density, weights = cell.parameters["gbar_sk"], cell.synapses.weight

    def difference(name, nudged):
        values = {name: [nudged(1 + 1e-5), nudged(1 - 1e-5)]}
        more, less = dl.simulate(cell, [spikes] * 2, 30, stimuli=step, precision="float64", **values)
        assert len(more.spike_times) > 0
        return (more.soma - less.soma).sum() / 2e-5

    trial = spikes, 30, lambda soma, _: np.ones(len(soma))
    by_density = dl.parameter_gradient(cell, ["gbar_sk"], *trial, stimuli=step)["gbar_sk"][0]
    by_weight = dl.loss_gradient(cell, *trial, stimuli=step, block_spikes=False)[0]
    assert by_density @ density == pytest.approx(
        difference("parameters", lambda x: {"gbar_sk": x * density}), 1e-6
    )
    assert by_weight @ weights == pytest.approx(difference("weights", lambda x: x * weights), 1e-6)


def test_a_parameter_that_a_table_depends_on_has_neuron_s_gradient():
    soma, dendrite = ball_and_stick("tabled")
    h, cell = neuron(), dl.from_neuron(soma, v_init=-70, settling_time=20)
    slope, sums = h.slope_tabled, []
    for value in (slope + 1e-5, slope - 1e-5, slope):
        h.slope_tabled = value
        sums.append(step_response(soma, [dendrite(0.9)._ref_v]).sum())
    trial = {"stimuli": STEP, "record": [(1, 0.9)]}
    found = dl.parameter_gradient(cell, ["slope_tabled"], None, 60, lambda v, _: np.ones(v.shape), **trial)
    assert found["slope_tabled"].sum() == pytest.approx((sums[0] - sums[1]) / 2e-5, rel=0.01)


def test_a_cell_from_a_morphology_has_gradients_by_its_cable_and_channels(toy_cell):
    trial = {"stimuli": [dl.Step(0, 20, 0.5, (2, 0.5))], "precision": "float64"}
    found = dl.parameter_gradient(toy_cell, toy_cell.parameters, None, 20, lambda soma, _: 2 * soma, **trial)
    uneven = np.random.default_rng(0).uniform(size=99)[toy_cell.compartments.section]
    for name, values in toy_cell.parameters.items():
        cells = (toy_cell.with_parameters({name: values * (1 + step * uneven)}) for step in (1e-6, -1e-6))
        more, less = (np.sum(dl.simulate(one, None, 20, **trial).soma ** 2) for one in cells)
        assert found[name][0] @ (values * uneven) == pytest.approx((more - less) / 2e-6, rel=1e-4), name


def test_a_loss_on_dendrites_and_calcium_has_the_weights_gradient_with_spiking_on(cell):
    sites, spikes = [(3, 0.1), (0, 0.5, "cai")], poisson_spikes(cell, 100, 30)
    weights, own = np.outer([1, 1e4], np.linspace(0, 1, 1201)), cell.synapses.weight
    trial = {"stimuli": STEP, "record": sites, "block_spikes": False, "precision": "float64"}
    nudged = [own + sign * 1e-6 * unit for unit in np.eye(25) for sign in (1, -1)]
    traces = dl.simulate(cell, [spikes] * 50, 30, weights=nudged, **trial)
    losses = np.reshape([np.sum(weights * list(trace.recorded.values())) for trace in traces], (25, 2))
    assert len(traces[0].spike_times) > 0
    found = dl.loss_gradient(cell, spikes, 30, lambda *_: weights, **trial)[0]
    assert relative_error(found, -np.diff(losses)[:, 0] / 2e-6) < 1e-5
    with pytest.raises(dl.InputError, match="1201 samples, at each of the 2 sites"):
        dl.loss_gradient(cell, spikes, 30, lambda traces, _: traces[0], **trial)


def test_gradients_do_not_depend_on_the_workers_or_on_the_other_trials(cell, monkeypatch):
    monkeypatch.setattr(windows, "WINDOW_BYTES", 1)  # many windows, which a spare worker runs ahead
    steps = [[dl.Step(0, 9, amplitude)] for amplitude in np.linspace(0, 1, 40)]
    one, two, last = (
        dl.parameter_gradient(cell, ["gbar_sk"], None, 9, lambda soma, _: soma, stimuli=some, workers=workers)
        for some, workers in ((steps, 1), (steps, 2), (steps[-1:], 2))
    )
    assert one["gbar_sk"].tolist() == two["gbar_sk"].tolist()
    assert one["gbar_sk"][-1:].tolist() == last["gbar_sk"].tolist() != one["gbar_sk"][:1].tolist()


def spikes_at(*times):
    time = np.arange(4001) / 10
    return -65 + 100 * sum(np.exp(-(((time - at) / 0.5) ** 2)) for at in times)


@given(st.integers(0, 10**6), st.sampled_from([0, 0.3, 10, 1000]))
def test_the_spike_loss_gives_its_own_derivative(toy_cell, seed, smoothing):
    rng = np.random.default_rng(seed)
    voltage, target, direction = rng.normal(0, 10, (3, 2, 50))
    derivative = dl.spike_loss(toy_cell, voltage, target, smoothing=smoothing)[1]
    more, less = (
        dl.spike_loss(toy_cell, voltage + step * direction, target, smoothing=smoothing)[0]
        for step in (1e-6, -1e-6)
    )
    np.testing.assert_allclose(np.sum(derivative * direction, axis=1), (more - less) / 2e-6, rtol=1e-4)


def test_the_spike_loss_keeps_growing_with_a_spike_s_distance_and_the_squared_error_does_not(toy_cell):
    target, late = spikes_at(100), np.array([spikes_at(100 + delay) for delay in (0, 5, 20, 100, 200)])
    losses = dl.spike_loss(toy_cell, late, target)[0]
    assert losses[0] == 0
    assert (np.diff(losses) > 1e-3).all()
    # For another 100 of the 400 ms, the counts are one spike apart.
    assert losses[4] - losses[3] == pytest.approx(0.25, rel=0.01)
    assert np.ptp(np.mean((late[1:] - target) ** 2, axis=1)) < 1e-9
    with pytest.raises(dl.InputError, match=r"shape \(4001,\), and the target \(4000,\)"):
        dl.spike_loss(toy_cell, target, target[1:])
