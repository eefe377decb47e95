import numpy as np
import pytest
from helpers import A_TYPE, poisson_spikes, read_csv, reference_trial, relative_error, shared

import dendlearn as dl
from dendlearn.simulators.solver import windows

CELLS = {
    "active": ("active", {}),
    "passive": ("passive", {}),
    "point": ("point", {}),
    "every channel": ("active", {"excitable": True, "hcn": True, "spines": True, "channels": [A_TYPE]}),
    "excitable": ("active", {"excitable": True}),
    "other receptors": ("active", {"ampa": dl.Receptor(0.03, 1, 10), "gaba": dl.Receptor(0.5, 9, -85)}),
}


@pytest.fixture(params=CELLS)
def trial(request, toy):
    model, biophysics = CELLS[request.param]
    placement = dl.Placement(excitatory=24, inhibitory=8, excitatory_weight=1.5)
    cell = dl.Cell(toy, model, synapses=placement, biophysics=dl.Biophysics(**biophysics))
    return cell, poisson_spikes(cell, 40, 80)


def finite_differences(cell, spikes, duration):
    """As [synapse, step]."""
    nudges = 1e-5 * np.eye(len(cell.synapses))
    options = {"block_spikes": True, "precision": "float64"}
    up, down = (
        [t.soma for t in dl.simulate(cell, [spikes] * len(nudges), duration, weights=weights, **options)]
        for weights in (cell.synapses.weight + nudges, cell.synapses.weight - nudges)
    )
    return np.subtract(up, down) / 2e-5


def test_adjoint_and_forward_gradients_agree_in_float64(trial):
    adjoint, forward = (
        dl.gradient(*trial, 70.3, method=m, precision="float64") for m in ("adjoint", "forward")
    )
    assert relative_error(adjoint.per_spike, forward.per_spike) < 1e-9
    np.testing.assert_array_equal(adjoint.local_voltage, forward.local_voltage)


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-3), ("float32", 1e-2)])
def test_gradients_match_finite_differences(trial, precision, tolerance):
    expected = finite_differences(*trial, 70)
    assert (
        relative_error(dl.gradient(*trial, 70, precision=precision).per_synapse, expected[:, -1]) < tolerance
    )
    assert relative_error(dl.sensitivity(*trial, 70, precision=precision), expected) < tolerance


def test_a_spike_s_gradient_is_that_of_a_synapse_of_its_own(trial):
    cell, spikes = trial
    copies = {
        name: getattr(cell.synapses, name)[spikes.synapse]
        for name in ("excitatory", "section", "x", "weight")
    }
    split = dl.Cell(cell.morphology, cell.model, synapses=dl.Synapses(**copies), biophysics=cell.biophysics)
    expected = finite_differences(split, dl.Spikes(np.arange(len(spikes)), spikes.time), 80)[:, -1]
    assert relative_error(dl.gradient(cell, spikes, 80, precision="float64").per_spike, expected) < 1e-3


def test_recomputing_from_checkpoints_gives_the_same_gradient(trial, monkeypatch):
    whole = dl.gradient(*trial, 77)
    monkeypatch.setattr(windows, "WHOLE_TAPE_BYTES", 1)
    np.testing.assert_array_equal(dl.gradient(*trial, 77).per_spike, whole.per_spike)


def test_sensitivities_come_in_the_order_asked_for_and_are_zero_for_silent_synapses(toy_cell):
    spikes = dl.Spikes([3, 240], [1, 2])
    courses = dl.sensitivity(toy_cell, spikes, 20, synapses=[240, 5, 3])
    np.testing.assert_allclose(
        courses[:, -1], dl.gradient(toy_cell, spikes, 20).per_synapse[[240, 5, 3]], rtol=1e-3
    )
    assert courses[2].max() > 0
    assert not courses[1].any()


@pytest.mark.parametrize("method", ["adjoint", "forward"])
@pytest.mark.parametrize("model", ["active", "passive"])
def test_gradients_match_the_authors_variational_solver(allen, model, method):
    cell, spikes, _ = reference_trial(allen, model)
    expected = read_csv(shared(f"reference/trial-{model}/gradient.csv"))
    found = dl.gradient(cell, spikes, 200, method=method)
    np.testing.assert_array_equal(found.synapse, expected["synapse"])
    assert relative_error(found.per_spike, expected["gradient_mV_per_nS"]) < 0.03
    np.testing.assert_allclose(found.local_voltage, expected["local_mV"], atol=1)


def test_any_loss_s_gradient_matches_finite_differences_for_each_trial_of_a_batch(toy_cell):
    spikes = [poisson_spikes(toy_cell, 10, 50, seed) for seed in range(19)]
    rng = np.random.default_rng(0)
    weights, direction = toy_cell.synapses.weight * rng.uniform(0.5, 1.5, (19, 250)), rng.normal(size=250)

    def losses(at):
        traces = dl.simulate(toy_cell, spikes, 50, weights=at, block_spikes=True, precision="float64")
        return np.array([np.sum((trace.soma + 60 + n) ** 2) for n, trace in enumerate(traces)])

    found = dl.loss_gradient(toy_cell, spikes, 50, lambda soma, n: 2 * (soma + 60 + n), weights=weights)
    expected = (losses(weights + 1e-5 * direction) - losses(weights - 1e-5 * direction)) / 2e-5
    np.testing.assert_allclose(found @ direction, expected, rtol=0.005)
    with pytest.raises(dl.InputError, match="each of the trace's 501 samples"):
        dl.loss_gradient(toy_cell, spikes, 50, lambda soma, n: 1.0)
