"""The adaptive method's voltages and spikes, against the reference method at far shorter steps."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, NO_SPIKES, cli, poisson_spikes, read_csv, reference_trial, relative_error, shared
from hypothesis import given
from hypothesis import strategies as st

import dendlearn as dl
from dendlearn.cell.cell import draw_weights
from dendlearn.plasticity.kernels.sampling import sample
from dendlearn.simulators.backends import open_simulator
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.simulators.schemes import ADAPTIVE, REFERENCE
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.solver import integrator
from dendlearn.simulators.solver.lanes import WIDTH

pytestmark = pytest.mark.filterwarnings("error:The reference method is used")

CELLS = {
    "active": ("active", {}),
    "passive": ("passive", {}),
    "point": ("point", {}),
    "channels in the dendrites": ("active", {"hcn": True}),
    "other receptors": ("active", {"ampa": dl.Receptor(0.5, 3, 10), "gaba": dl.Receptor(0.5, 9, -85)}),
}
EXACT = {"block_spikes": True, "precision": "float64"}
TIGHT = {"method": "adaptive", "tolerance": 1e-7, "precision": "float64"}


@pytest.fixture(scope="module", params=CELLS)
def cell(request):
    model, biophysics = CELLS[request.param]
    placement = dl.Placement(excitatory=40, inhibitory=10, scale=1)
    return dl.Cell(dl.load_morphology(), model, synapses=placement, biophysics=dl.Biophysics(**biophysics))


def with_step(cell, dt):
    return dl.Cell(
        cell.morphology, cell.model, synapses=cell.synapses, biophysics=replace(cell.biophysics, dt=dt)
    )


def converged(cell, *trial, dt=0.002, **options):
    """The somatic trace, extrapolated to a step of 0 from two short ones. Input must lie on their grid."""
    fine, finer = (
        dl.simulate(with_step(cell, one), *trial, **options | {"precision": "float64"}).soma[
            :: round(cell.biophysics.dt / one)
        ]
        for one in (dt, dt / 2)
    )
    return 2 * finer - fine


def on_grid(spikes):
    return dl.Spikes(spikes.synapse, np.round(spikes.time / 0.002) * 0.002)


def test_under_synaptic_input_it_beats_the_reference_method_and_converges(cell):
    trial, options = (
        (on_grid(poisson_spikes(cell, 40, 80)), 80.3),
        {"weights": 2 * cell.synapses.weight, **EXACT},
    )
    exact = converged(cell, *trial, **options)
    reference, usual, tighter, tight = (
        np.sqrt(np.mean((dl.simulate(cell, *trial, **options | method).soma - exact) ** 2))
        for method in ({}, {"method": "adaptive"}, {"method": "adaptive", "tolerance": 1e-4}, TIGHT)
    )
    assert reference > usual > 3 * tighter
    assert tight < 2e-4


@pytest.mark.parametrize("excitable", [False, True])
def test_a_train_of_spikes_is_nearer_to_the_exact_one_than_the_reference_method_s(toy, excitable):
    cell = dl.Cell(
        toy,
        synapses=dl.Placement(excitatory=4, inhibitory=0, scale=1),
        biophysics=dl.Biophysics(excitable=excitable),
    )
    options = {"duration": 150, "stimuli": [dl.Step(10, 140, 0.4)]}
    exact = dl.Trace(0.1 * np.arange(1501), converged(cell, **options), {}).spike_times
    reference, usual, tight = (
        dl.simulate(cell, **options | method).spike_times[: len(exact)]
        for method in ({}, {"method": "adaptive"}, TIGHT)
    )
    assert len(exact) > 4
    assert abs(usual - exact).max() < abs(reference - exact[: len(reference)]).max()
    np.testing.assert_allclose(tight, exact)


def test_a_passive_soma_charges_as_its_equation_says_in_few_steps(tmp_path):
    (tmp_path / "soma.hoc").write_text(
        "create soma\nsoma {L = 20  diam = 20  insert pas  g_pas = 1e-4  e_pas = -75}\n"
    )
    with pytest.warns(dl.DendlearnWarning, match="No current step makes the cell spike"):
        soma = dl.import_model(tmp_path / "soma.hoc", v_init=-75, dt=0.1, settling_time=0)
    simulator = open_simulator(soma, Settings(scheme=ADAPTIVE))
    trial = Trial(
        np.zeros(0, int), np.zeros(0), soma.synapses.weight, 1000.0, 0.01, (20.0, 1000.0), fresh=True
    )
    since = np.maximum(0.1 * np.arange(10_001) - 20, 0)
    resistance = 10 / (4 * np.pi * 10**2 * 0.01)  # GΩ: 10 ms over the sphere's pF
    np.testing.assert_allclose(
        simulator.traces([trial]).soma[0], -75 - 10 * resistance * np.expm1(-since / 10), atol=0.01
    )
    assert simulator.steps_taken < 400


@given(st.floats(1, 40), st.integers(1, 20))
def test_no_pulse_is_so_brief_that_a_long_step_misses_its_charge(toy_cell, start, steps):
    pulse = [dl.Step(round(start, 1), round(start, 1) + steps / 10, 0.2 / steps, (2, 0.5))]
    expected, found = (
        dl.simulate(toy_cell, duration=120, stimuli=pulse, method=one, block_spikes=True).soma + 75
        for one in ("reference", "adaptive")
    )
    assert found.sum() == pytest.approx(expected.sum(), rel=0.01)


def test_a_volley_within_one_step_has_its_exact_times_in_any_order(toy_cell):
    rng = np.random.default_rng(0)
    volley = dl.Spikes(rng.integers(0, 250, 200), 5 + 0.002 * rng.integers(1, 49, 200))
    options = {"weights": 0.3 * toy_cell.synapses.weight, **EXACT}
    trial = Trial(volley.synapse[::-1], volley.time[::-1], options["weights"], 10.0)
    settings = Settings(precision="float64", scheme=replace(ADAPTIVE, tolerance=1e-7), is_blocked=True)
    found = open_simulator(toy_cell, settings).traces([trial]).soma[0]
    np.testing.assert_allclose(found, converged(toy_cell, volley, 10, **options), atol=2e-3)


def test_a_trial_is_the_same_in_any_lane_beside_any_others_and_on_any_worker(toy_cell):
    rng, count = np.random.default_rng(0), 2 * WIDTH + 3
    spikes = [poisson_spikes(toy_cell, rng.uniform(0, 12), 120, seed) for seed in range(count)]
    steps = [[dl.Step(10, 100, rng.uniform(0, 0.3))] for _ in spikes]
    options = {"duration": 120, "method": "adaptive", "record": [(2, 0.5), (0, 0.5, "m_dl_na")]}
    together = dl.simulate(toy_cell, spikes, stimuli=steps, workers=1, **options)
    backwards = dl.simulate(toy_cell, spikes[::-1], stimuli=steps[::-1], workers=2, **options)[::-1]
    alone = dl.simulate(toy_cell, spikes[-1], stimuli=steps[-1], **options)
    assert len({len(one.spike_times) for one in together}) > 3
    for one, other in zip([*together, together[-1]], [*backwards, alone], strict=True):
        np.testing.assert_array_equal(
            [one.soma, *one.recorded.values()], [other.soma, *other.recorded.values()]
        )


@pytest.mark.parametrize("options", [{}, {"precision": "float64"}, {"method": "adaptive"}], ids=str)
def test_a_lone_trial_with_its_compartments_in_the_lanes_is_the_same_as_beside_another(options):
    cell = dl.Cell(dl.load_morphology(), biophysics=dl.Biophysics(excitable=True))
    assert len(cell.compartments) % WIDTH  # so that the last lanes are left over
    spikes, last = poisson_spikes(cell, 8, 60), (len(cell.morphology.sections) - 1, 1.0)
    options |= {"duration": 60, "record": [last, (*last, "h_dl_na")]}
    alone, (_, beside) = (
        dl.simulate(cell, spikes, **options),
        dl.simulate(cell, [NO_SPIKES, spikes], **options),
    )
    assert len(alone.spike_times)
    np.testing.assert_array_equal(
        [alone.soma, *alone.recorded.values()], [beside.soma, *beside.recorded.values()]
    )


def test_its_loop_reads_nothing_beyond_its_arrays(tmp_path):
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "1", "DENDLEARN_CACHE": str(tmp_path)}
    script = "import dendlearn as dl; cell = dl.Cell(dl.load_morphology());"
    script += "dl.simulate(cell, duration=9, current=2, method='adaptive')"
    subprocess.run([sys.executable, "-c", script], env=checked, check=True)


def test_spikes_and_their_voltages_are_those_of_its_own_traces_whichever_checkpoints_are_left(
    toy_cell, monkeypatch
):
    spikes = poisson_spikes(toy_cell, 12, 300)
    trial, readout = (
        Trial(spikes.synapse, spikes.time, toy_cell.synapses.weight, 300.0),
        Readout(spike_voltages=True, every=0.1),
    )
    simulator = open_simulator(toy_cell, Settings(scheme=ADAPTIVE))
    (found,) = simulator.respond([trial], 0.0, readout)
    np.testing.assert_allclose(
        found.spike_times, dl.simulate(toy_cell, spikes, 300, method="adaptive").spike_times
    )
    sampled = found.sampled[1:][toy_cell.synapse_sites[1]][
        :, np.round(10 * (found.spike_times - 2)).astype(int)
    ]
    assert len(found.spike_times) > 5
    assert np.median(abs(found.voltages - sampled.T)) < 0.01
    monkeypatch.setattr(integrator, "_SPARE_CHECKPOINTS", -1)
    np.testing.assert_array_equal(next(simulator.respond([trial], 0.0, readout)).voltages, found.voltages)


def test_a_trace_can_end_at_its_first_spike(toy_cell):
    whole, cut = (
        dl.simulate(toy_cell, duration=100, current=0.3, method="adaptive", until_spike=one)
        for one in (False, True)
    )
    assert cut.spike_times.tolist() == [cut.time[-1]] == [whole.spike_times[0]]
    np.testing.assert_array_equal(cut.soma, whole.soma[: len(cut.soma)])


def test_a_tolerance_that_cannot_be_used_is_refused_with_its_cause(toy_cell):
    for options, cause in (
        ({"tolerance": 1e-4}, 'tolerance is for the method "adaptive"'),
        ({"tolerance": 1e-6, "method": "adaptive"}, "rounding of float32"),
        ({"tolerance": 1e-4, "method": "adaptive", "backend": "neuron"}, "cannot be kept.*NEURON"),
        ({"tolerance": 0, "method": "adaptive"}, "tolerance"),
        ({"tolerance": 1, "method": "adaptive"}, "tolerance"),
    ):
        with pytest.raises(dl.InputError, match=cause):
            dl.simulate(toy_cell, duration=1, **options)


def test_a_trial_that_cannot_meet_its_tolerance_ends_alone_and_says_so(toy_cell):
    errors, none = [], (np.zeros(0, int), np.zeros(0), toy_cell.synapses.weight)
    trials = [
        Trial(*none, 50.0, one, (10.0, 50.0), number=k, on_failure=errors.append)
        for k, one in enumerate((0, 0.3))
    ]
    passive = toy_cell.with_parameters({name: 0.0 for name in toy_cell.parameters if name.startswith("gbar")})
    resting, driven = (
        open_simulator(passive, Settings(scheme=replace(ADAPTIVE, tolerance=1e-12))).traces(trials).soma
    )
    assert (resting == -75).all() and np.isnan(driven).all()
    (error,) = errors
    assert "trial 1 could not meet its tolerance at 10" in str(error)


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
        for one in (REFERENCE, ADAPTIVE)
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
        dl.simulate(cell, spikes, 550, block_spikes=one, method="adaptive") for one in (True, False)
    )
    assert np.abs(blocked.soma[: len(voltage)] - voltage["soma_blocked_mV"]).max() < 0.15
    published = dl.Trace(voltage["time_ms"], voltage["soma_mV"], {}).spike_times
    np.testing.assert_allclose(spiking.spike_times, published, atol=1.5)
    expected = read_csv(shared("reference/trial-active/gradient.csv"))["gradient_mV_per_nS"]
    assert relative_error(dl.gradient(cell, spikes, 200, method="adaptive").per_spike, expected) < 0.03


def test_any_site_can_be_stimulated_and_recorded():
    cell = dl.Cell(dl.load_morphology())
    bare = np.setdiff1d(np.arange(1, len(cell.morphology.sections)), cell.synapses.section)
    sites = [(int(section), 0.5) for section in bare[[0, -1]]]
    options = {"duration": 30.1, "stimuli": [dl.Step(5.1, 50, 0.05, sites[0])], "record": sites, **EXACT}
    expected, found = (dl.simulate(cell, method=method, **options) for method in ("reference", "adaptive"))
    np.testing.assert_array_equal(found.time, expected.time)
    assert not np.array_equal(found.soma, expected.soma)
    for site in sites:
        assert np.median(abs(found.recorded[site] - expected.recorded[site])) < 0.02
    assert np.ptp(found.recorded[sites[0]]) > 5


def test_kernel_samples_are_those_of_the_reference_method(toy_cell):
    (_, expected, count), (_, found, adaptive_count) = (
        sample(toy_cell, 0, range(2), scheme=one) for one in (REFERENCE, ADAPTIVE)
    )
    assert adaptive_count == pytest.approx(count, rel=0.02)
    assert len(found) == len(expected) > 4
    errors = [
        relative_error(one.summed_gradient, other.summed_gradient)
        for one, other in zip(found, expected, strict=True)
    ]
    assert 0 < np.median(errors) < 0.02
    np.testing.assert_allclose(found[0].lag, expected[0].lag, atol=0.3)  # a bin is 1 ms


def test_an_imported_cell_takes_it_from_its_settled_rest():
    cell = dl.load_cell(
        DATA / "stored" / "cell-v1.json", synapses=dl.Placement(excitatory=40, inhibitory=10, scale=1)
    )
    trial, options = (on_grid(poisson_spikes(cell, 40, 40)), 40), {"settled": True, "block_spikes": True}
    found = dl.simulate(cell, *trial, method="adaptive", **options).soma
    assert abs(found[0] - dl.simulate(cell, duration=1).soma[0]) > 0.5
    assert np.abs(found - converged(cell, *trial, dt=0.005, **options)).mean() < 0.02


def test_the_command_line_simulates_by_it_only_when_asked(tmp_path):
    options = ("simulate", "--step", "5,20,0.1", "--duration", 30, "--out")
    expected = dl.simulate(dl.Cell(dl.load_morphology()), duration=30, stimuli=[dl.Step(5, 20, 0.1)]).soma
    found = {}
    for method in ("adaptive", "fast"):
        cli(*options, tmp_path / method, "--method", method, "--tolerance", 0.002)
        found[method] = read_csv(tmp_path / method / "voltage.csv")["soma_mV"]
    assert 0 < np.abs(found["adaptive"] - expected[:-1]).max() < 0.1
    np.testing.assert_array_equal(found["fast"], found["adaptive"])
