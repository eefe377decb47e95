"""The adaptive method's adjoint, against finite differences at a tight tolerance."""

import numpy as np
import pytest
from helpers import DATA, poisson_spikes, relative_error

import dendlearn as dl
from dendlearn.simulators.solver import windows

pytestmark = pytest.mark.filterwarnings("error:The reference method is used")

TIGHT = {"method": "adaptive", "tolerance": 1e-8, "precision": "float64"}
STEP = [dl.Step(10, 50, 0.4)]
SITES = [(0, 0.5), (3, 0.1), (0, 0.5, "cai")]


@pytest.fixture(scope="module")
def imported():
    return dl.load_cell(DATA / "stored" / "cell-v1.json", synapses=dl.Placement(excitatory=20, inhibitory=5))


def differences(losses, step=1e-3):
    """Of a function from factors to losses. The step is far longer than what the tolerance lets a trace change by."""
    more, less = np.split(losses([1 + step, 1 - step]), 2)
    return (more - less) / (2 * step)


@pytest.mark.parametrize("model", ["active", "passive", "point"])
@pytest.mark.parametrize("block_spikes", [True, False])
def test_the_gradient_by_weights_is_within_a_percent(toy, model, block_spikes):
    cell = dl.Cell(
        toy,
        model,
        synapses=dl.Placement(excitatory=12, inhibitory=4, excitatory_weight=4),
        biophysics=dl.Biophysics(dt=0.02),
    )
    spikes, own, seeds = (
        poisson_spikes(cell, 60, 40),
        cell.synapses.weight,
        np.sin(np.linspace(0, np.pi, 2001)),
    )
    trial = {"block_spikes": block_spikes, "stimuli": [dl.Step(5, 30, 0.1)]}

    def losses(factors):
        weights = [own * np.where(one, factor, 1) for factor in factors for one in np.eye(16)]
        traces = dl.simulate(cell, [spikes] * 32, 40, weights=weights, **trial, **TIGHT)
        assert bool(len(traces[0].spike_times)) != block_spikes
        return np.array([trace.soma @ seeds for trace in traces])

    expected = differences(losses, 3e-4) / own
    tight, usual = (
        dl.loss_gradient(cell, spikes, 40, lambda *_: seeds, **trial, **method)[0]
        for method in (TIGHT, {"method": "adaptive"})
    )
    assert relative_error(tight, expected) < 0.003
    assert relative_error(usual, expected) < 0.02


@pytest.mark.parametrize("settled", [False, True])
def test_the_gradient_by_each_kind_of_parameter_is_within_a_percent_through_spikes(imported, settled):
    names = ["gna_spike", "gbar_slowk", "pbar_calcium", "tau_shell", "half_sk", "resting_shell", "ek"]
    names += ["e_pas", "g_pas", "cm", "Ra"]
    seeds, spikes = np.outer([1, 1, 1e4], np.linspace(1, 2, 1601)), poisson_spikes(imported, 50, 40)
    trial = {"stimuli": STEP, "record": SITES, "settled": settled, **TIGHT}

    reach = dict.fromkeys(names, 1) | {"resting_shell": 30}  # whose effect would drown in the steps' errors

    def losses(factors):
        changes = [
            {name: factor ** reach[name] * imported.parameters[name]} for factor in factors for name in names
        ]
        traces = dl.simulate(imported, spikes, 40, parameters=changes, **trial)
        assert len(traces[0].spike_times) > 1
        return np.array([np.sum(seeds * list(trace.recorded.values())) for trace in traces])

    found = dl.parameter_gradient(imported, names, spikes, 40, lambda *_: seeds, **trial)
    np.testing.assert_allclose(
        [reach[name] * found[name][0] @ imported.parameters[name] for name in names],
        differences(losses, 3e-4),
        rtol=0.01,
    )


def test_a_gradient_depends_on_neither_its_windows_nor_its_neighbours(imported, monkeypatch):
    spikes = [poisson_spikes(imported, rate, 60, rate) for rate in (0, 20, 200)]
    changes = [{"gbar_slowk": factor * imported.parameters["gbar_slowk"]} for factor in (0.5, 1, 2)]
    trial = {"stimuli": STEP, "method": "adaptive", "settled": True}

    def gradients(some):
        loss = spikes[some], 60, lambda soma, _: soma + 60
        by_weights = dl.loss_gradient(imported, *loss, **trial)
        by_density = dl.parameter_gradient(imported, ["gbar_slowk"], *loss, parameters=changes[some], **trial)
        return np.hstack((by_weights, by_density["gbar_slowk"]))

    together = gradients(slice(None))
    monkeypatch.setattr(windows, "WINDOW_BYTES", 1)
    monkeypatch.setattr(windows, "WHOLE_TAPE_BYTES", 1)
    assert together[1].any()
    np.testing.assert_array_equal(gradients(slice(None)), together)
    np.testing.assert_array_equal(gradients(slice(1, 2)), together[1:2])


def test_a_tolerance_too_loose_for_a_gradient_through_spikes_is_refused(imported):
    with pytest.raises(dl.InputError, match="through spikes needs a tolerance of 1e-05 mV or less"):
        dl.parameter_gradient(
            imported, "cm", None, 10, lambda soma, _: soma, method="adaptive", tolerance=1e-3
        )


def test_the_gradient_at_a_moment_agrees_with_the_reference_method(toy_cell):
    spikes = poisson_spikes(toy_cell, 3, 80)
    expected, found = (dl.gradient(toy_cell, spikes, 70.3, method=one) for one in ("reference", "adaptive"))
    assert 0 < relative_error(found.per_spike, expected.per_spike) < 0.03
    np.testing.assert_allclose(found.local_voltage, expected.local_voltage, atol=0.5)


def test_a_cell_without_sodium_channels_has_the_gradient_of_the_reference_method(toy):
    cell, spike = dl.Cell(toy, biophysics=dl.Biophysics(soma_na=0)), dl.Spikes([0], [1.0])
    expected, found = (dl.gradient(cell, spike, 10, method=one).per_spike for one in ("adjoint", "adaptive"))
    np.testing.assert_allclose(found, expected, rtol=0.03)


def test_by_default_a_gradient_through_dendritic_spikes_has_a_tight_tolerance():
    cell = dl.Cell(dl.load_morphology(), biophysics=dl.Biophysics(excitable=True))
    spikes, own = poisson_spikes(cell, 8, 100), cell.synapses.weight
    seeds = np.hanning(1001)

    def losses(factors):
        weights = [factor * own for factor in factors]
        traces = dl.simulate(cell, [spikes] * 2, 100, weights=weights, block_spikes=True, **TIGHT)
        return np.array([trace.soma @ seeds for trace in traces])

    (expected,) = differences(losses, 1e-5)
    usual, tight, loose = (
        dl.loss_gradient(cell, spikes, 100, lambda *_: seeds, method="adaptive", tolerance=one)[0] @ own
        for one in (None, 1e-5, 1e-3)
    )
    assert usual == tight != loose
    assert usual == pytest.approx(expected, rel=0.01)
