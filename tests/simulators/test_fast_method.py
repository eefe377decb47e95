"""The fast method's voltages, spikes and gradients, against the reference method at far shorter steps."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, cli, poisson_spikes, read_csv, reference_trial, relative_error, shared

import dendlearn as dl
from dendlearn.cell.cell import draw_weights
from dendlearn.plasticity.kernels.sampling import sample
from dendlearn.simulators.backends import open_simulator
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.simulators.schemes import BOMBARDED, FAST, REFERENCE
from dendlearn.simulators.settings import Settings, Sites
from dendlearn.simulators.solver import trajectory
from dendlearn.simulators.trials import make_trials

CELLS = {
    "active": ("active", {}),
    "passive": ("passive", {}),
    "point": ("point", {}),
    "channels in the dendrites": ("active", {"hcn": True}),
    "other receptors": ("active", {"ampa": dl.Receptor(0.5, 3, 10), "gaba": dl.Receptor(0.5, 9, -85)}),
}
EXACT = {"block_spikes": True, "precision": "float64"}


@pytest.fixture(scope="module", params=CELLS)
def cell(request):
    model, biophysics = CELLS[request.param]
    placement = dl.Placement(excitatory=40, inhibitory=10, scale=1)
    return dl.Cell(dl.load_morphology(), model, synapses=placement, biophysics=dl.Biophysics(**biophysics))


def with_step(cell, dt):
    return dl.Cell(
        cell.morphology, cell.model, synapses=cell.synapses, biophysics=replace(cell.biophysics, dt=dt)
    )


def blocked(cell, scheme, **more):
    return open_simulator(cell, Settings("numba", "float64", scheme, is_blocked=True, **more))


def blocked_soma(cell, trials, scheme):
    return blocked(cell, scheme).traces(trials).soma


def trial_of(cell, duration, seed=0):
    spikes = poisson_spikes(cell, 40, duration, seed)
    return Trial(spikes.synapse, spikes.time, 2 * cell.synapses.weight, duration)


def test_its_error_is_below_that_of_the_reference_method(cell):
    trials = [trial_of(cell, 80.3)]
    exact = blocked_soma(with_step(cell, 0.002), trials, REFERENCE)[:, ::50]
    reference, fast = (np.linalg.norm(blocked_soma(cell, trials, one) - exact) for one in (REFERENCE, FAST))
    assert fast < reference


def test_halving_its_step_quarters_the_error(toy):
    cell = dl.Cell(
        toy, synapses=dl.Placement(excitatory=4, inhibitory=0, scale=1), biophysics=dl.Biophysics(hcn=True)
    )
    time = np.arange(0, 40.001, 0.002)
    options = {"duration": 40, "stimuli": [dl.Waveform(time, 0.2 * np.sin(time / 4) ** 2)], **EXACT}
    fine, finer = (
        dl.simulate(with_step(cell, dt), **options).soma[:: round(0.4 / dt)] for dt in (0.004, 0.002)
    )
    errors = [
        np.linalg.norm(fast_trace(with_step(cell, dt), options)[:: round(0.4 / dt)] - (2 * finer - fine))
        for dt in (0.1, 0.05)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def fast_trace(cell, options):
    """On the whole cable, whose condensing would add an error of its own."""
    trials = make_trials(cell, None, options["duration"], None, options["stimuli"])
    return blocked_soma(cell, trials, replace(FAST, is_condensed=False))[0]


def test_its_adjoint_matches_finite_differences_also_from_checkpoints(cell, monkeypatch):
    trial, nudges = trial_of(cell, 60.1), 1e-5 * np.eye(len(cell.synapses))
    up, down = (
        blocked_soma(cell, [replace(trial, weights=trial.weights + sign * one) for one in nudges], FAST)
        for sign in (1, -1)
    )
    seeds = np.random.default_rng(0).normal(size=(1, up.shape[1]))
    for tape in (trajectory.WHOLE_TAPE_BYTES, 1):
        monkeypatch.setattr(trajectory, "WHOLE_TAPE_BYTES", tape)
        found = blocked(cell, FAST).weight_gradients([trial], lambda *_: seeds)
        assert relative_error(found, seeds @ (up - down).T / 2e-5) < 1e-6


def test_first_spikes_with_their_voltages_and_gradients_are_those_of_the_reference_method(toy_cell):
    rng, readout = (
        np.random.default_rng(0),
        Readout(first_only=True, spike_voltages=True, window=100, gradient=True),
    )
    patterns = dl.FeatureBinding(code="burst").for_replicate(toy_cell, rng)
    trials = [
        Trial(*patterns.draw_rows(n % 4, rng), rng.uniform(0.3, 1) * draw_weights(toy_cell, rng), 550.0)
        for n in range(40)
    ]
    expected, found = (
        list(open_simulator(toy_cell, Settings(scheme=one)).respond(trials, 100, readout))
        for one in (REFERENCE, FAST)
    )
    assert [len(one.spike_times) for one in found] == [len(one.spike_times) for one in expected]
    pairs = [(one, other) for one, other in zip(found, expected, strict=True) if len(one.spike_times)]
    assert 10 < len(pairs) < 35
    lags = np.concatenate([one.spike_times - other.spike_times for one, other in pairs])
    assert np.median(abs(lags)) < 0.25
    assert np.median([abs(one.voltages - other.voltages).mean() for one, other in pairs]) < 0.2
    assert np.median([relative_error(one.gradients, other.gradients) for one, other in pairs]) < 0.06


def test_it_gives_the_authors_trace_spikes_and_gradient(allen):
    cell, spikes, voltage = reference_trial(allen, "active")
    blocked, spiking = (
        dl.simulate(cell, spikes, 550, block_spikes=one, method="fast") for one in (True, False)
    )
    assert np.abs(blocked.soma[: len(voltage)] - voltage["soma_blocked_mV"]).max() < 0.15
    published = dl.Trace(voltage["time_ms"], voltage["soma_mV"], {}).spike_times
    np.testing.assert_allclose(spiking.spike_times, published, atol=1.5)
    expected = read_csv(shared("reference/trial-active/gradient.csv"))["gradient_mV_per_nS"]
    assert relative_error(dl.gradient(cell, spikes, 200, method="fast").per_spike, expected) < 0.03


def test_any_site_can_be_stimulated_and_recorded():
    cell = dl.Cell(dl.load_morphology())
    bare = np.setdiff1d(np.arange(1, len(cell.morphology.sections)), cell.synapses.section)
    sites = [(int(section), 0.5) for section in bare[[0, -1]]]
    options = {"duration": 30.1, "stimuli": [dl.Step(5.1, 50, 0.05, sites[0])], "record": sites, **EXACT}
    expected, found = (dl.simulate(cell, method=method, **options) for method in ("reference", "fast"))
    np.testing.assert_array_equal(found.time, expected.time)
    assert not np.array_equal(found.soma, expected.soma)
    for site in sites:
        assert np.median(abs(found.recorded[site] - expected.recorded[site])) < 0.02
    assert np.ptp(found.recorded[sites[0]]) > 5


def test_gradients_at_a_moment_and_of_a_loss_agree_with_the_reference_method(toy_cell):
    spikes = poisson_spikes(toy_cell, 3, 80)
    expected, found = (dl.gradient(toy_cell, spikes, 70.3, method=method) for method in ("reference", "fast"))
    assert 0 < relative_error(found.per_spike, expected.per_spike) < 0.03
    np.testing.assert_allclose(found.local_voltage, expected.local_voltage, atol=0.5)
    expected, found = (
        dl.loss_gradient(toy_cell, spikes, 80, lambda soma, _: soma + 65, method=method)
        for method in ("reference", "fast")
    )
    assert 0 < relative_error(found, expected) < 0.01


def test_kernel_samples_are_those_of_the_reference_method(toy_cell):
    (_, expected, count), (_, found, fast_count) = (
        sample(toy_cell, 0, range(2), is_fast=one) for one in (False, True)
    )
    assert fast_count == pytest.approx(count, rel=0.02)
    assert len(found) == len(expected) > 4
    errors = [
        relative_error(one.summed_gradient, other.summed_gradient)
        for one, other in zip(found, expected, strict=True)
    ]
    assert 0 < np.median(errors) < 0.02
    np.testing.assert_allclose(found[0].lag, expected[0].lag, atol=0.3)  # two steps; a bin is 1 ms


def test_long_steps_carry_on_from_the_state_that_short_ones_left(cell):
    sites = Sites.voltages(cell.synapse_compartment)
    short, long = (blocked(cell, one, sites=sites) for one in (BOMBARDED, FAST))
    early = trial_of(cell, 40.0)
    state = long.layout.taken_over(short.layout, short.run(short.prepare([early]), keep_states=True).state)
    rest = long.prepare([replace(trial_of(cell, 0.0), duration=8.0)], state)
    (found,) = long.layout.synapse_voltages(long.run(rest, keep_states=True).state)
    (expected,) = short.traces([replace(early, duration=48.0)]).values
    assert relative_error(found + 75, expected[:, -1] + 75) < 0.01


def test_an_imported_cell_takes_it_from_its_settled_rest():
    cell = dl.load_cell(
        DATA / "stored" / "cell-v1.json", synapses=dl.Placement(excitatory=40, inhibitory=10, scale=1)
    )
    trials = [trial_of(cell, 40.0)]
    exact = blocked_soma(with_step(cell, cell.biophysics.dt / 10), trials, REFERENCE)[:, ::10]
    reference, fast = (np.linalg.norm(blocked_soma(cell, trials, one) - exact) for one in (REFERENCE, FAST))
    assert fast < reference


def test_the_command_line_simulates_by_it_only_when_asked(tmp_path):
    options = ("simulate", "--step", "5,20,0.1", "--duration", 30, "--out")
    cli(*options, tmp_path / "fast", "--method", "fast")
    expected = dl.simulate(dl.Cell(dl.load_morphology()), duration=30, stimuli=[dl.Step(5, 20, 0.1)]).soma
    assert 0 < np.abs(read_csv(tmp_path / "fast" / "voltage.csv")["soma_mV"] - expected[:-1]).max() < 0.05
