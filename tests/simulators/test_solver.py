import ctypes

import numpy as np
import pytest
from helpers import DATA, NO_CHANNELS, NO_SPIKES, morphology_from_rows, poisson_spikes, reference_trial
from published_rates import GATES
from scipy.integrate import solve_ivp

import dendlearn as dl
from dendlearn.simulators.backends import open_simulator
from dendlearn.simulators.codegen.machine_code import MachineCode
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.simulators.settings import Settings, Sites
from dendlearn.support.compiling import compiled

NONE = dl.Synapses(excitatory=[], section=[], x=[], weight=[])
LENGTH, RADIUS = 600, 0.5  # µm
SPACE_CONSTANT = 1e4 * np.sqrt(1e4 * RADIUS * 1e-4 / (2 * 150))  # µm, for 10 kΩ·cm² and 150 Ω·cm


def cable(folder, **biophysics):
    rows = [(1, 1, 0, 0, 0, 10, -1), (2, 3, 0, 0, 0, RADIUS, 1), (3, 3, LENGTH, 0, 0, RADIUS, 2)]
    membrane = dl.Biophysics(**NO_CHANNELS, **biophysics)
    return dl.Cell(morphology_from_rows(folder, rows), synapses=NONE, biophysics=membrane)


def sealed_cable_input_resistance():
    """In MΩ: the soma in parallel with its own half length and the cable."""
    infinite = 150 * 1e-2 * SPACE_CONSTANT / (np.pi * RADIUS**2)
    dendrite = infinite / np.tanh(LENGTH / SPACE_CONSTANT) + 150 * 1e-2 * 10 / (np.pi * 100)
    return 1 / (1 / dendrite + 400 * np.pi * 1e-6)


def test_sealed_cable_matches_closed_form_input_resistance_and_attenuation(tmp_path):
    cell = cable(tmp_path)
    sites = [(1, x) for x in cell.compartments.x[1:]]
    trace = dl.simulate(cell, NO_SPIKES, 200, current=0.01, record=sites)
    assert (trace.soma[-1] + 75) / 0.01 == pytest.approx(sealed_cable_input_resistance(), rel=0.001)
    along = np.array([trace.recorded[site][-1] + 75 for site in sites]) / (trace.soma[-1] + 75)
    remaining = LENGTH * (1 - cell.compartments.x[1:])
    np.testing.assert_allclose(
        along, np.cosh(remaining / SPACE_CONSTANT) / np.cosh(LENGTH / SPACE_CONSTANT), 0.001
    )


def test_the_cable_s_error_falls_with_the_square_of_the_compartment_length(tmp_path):
    def error(length):
        trace = dl.simulate(
            cable(tmp_path, compartment_length=length), NO_SPIKES, 300, current=0.01, precision="float64"
        )
        return abs((trace.soma[-1] + 75) / 0.01 / sealed_cable_input_resistance() - 1)

    errors = np.array([error(length) for length in (40.1, 20.05, 10.01)])
    np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.02)


@pytest.mark.parametrize("dt", [0.1, 0.025])
def test_the_slowest_decay_is_the_membrane_time_constant(tmp_path, dt):
    trace = dl.simulate(cable(tmp_path, dt=dt), NO_SPIKES, 300, current=0.01, precision="float64")
    early, late = trace.soma[-1] - np.interp([40, 60], trace.time, trace.soma)
    assert 20 / np.log(early / late) == pytest.approx(10, rel=0.06 * dt)  # implicit Euler adds dt / 2


def test_spines_double_the_dendrites_membrane(tmp_path):
    spiny = dl.simulate(cable(tmp_path, spines=True), NO_SPIKES, 200, current=0.01).soma[-1] + 75
    space = SPACE_CONSTANT / np.sqrt(2)
    dendrite = 1.5 * space / (np.pi * RADIUS**2) / np.tanh(LENGTH / space)
    assert spiny / 0.01 == pytest.approx(1 / (1 / dendrite + 400 * np.pi * 1e-6), rel=0.001)


def test_synapses_on_a_bare_soma_match_an_adaptive_integration_of_the_equations():
    def waveform(t, rise, decay):
        grid = np.linspace(0, 20, 200_001)
        return (np.exp(-t / decay) - np.exp(-t / rise)) / (np.exp(-grid / decay) - np.exp(-grid / rise)).max()

    t = np.linspace(0, 60, 60_001)
    ampa, nmda, gaba = waveform(t, 0.1, 2), waveform(t, 2, 75), waveform(np.maximum(t - 20, 0), 1, 5)

    def slope(time, v):
        a, n, g = (np.interp(time, t, course) for course in (ampa, nmda, gaba))
        excitation = 6 * (a / 3 + 2 / 3 * n / (1 + np.exp(-0.062 * v) / 3.75))
        return (excitation * (0 - v) + (2 * g + 0.4 * np.pi) * (-75 - v)) / (4 * np.pi)

    synapses = dl.Synapses(excitatory=[True, False], section=[0, 0], x=[0.5, 0.5], weight=[6, 2])
    soma = dl.load_morphology(DATA / "swc" / "soma-only.swc")
    cell = dl.Cell(soma, "point", synapses=synapses, biophysics=dl.Biophysics(**NO_CHANNELS, dt=0.005))
    trace = dl.simulate(cell, dl.Spikes([0, 1], [0, 20]), 60)
    expected = solve_ivp(slope, (0, 60), [-75.0], t_eval=np.minimum(trace.time, 60), max_step=0.05).y[0]
    assert np.ptp(expected) > 20
    np.testing.assert_allclose(trace.soma, expected, atol=0.06)


@pytest.mark.parametrize("backend", ["numba", "neuron"])
@pytest.mark.parametrize("name", ["active", "passive", "point", "excitable"])
def test_the_published_model_s_trials_are_reproduced(allen, name, backend):
    cell, spikes, reference = reference_trial(allen, name)
    found = dl.simulate(cell, spikes, 549.9, backend=backend).spike_times
    expected = dl.Trace(reference["time_ms"], reference["soma_mV"], {}).spike_times
    if name == "excitable":  # dendritic spikes amplify small differences
        assert abs(len(found) - len(expected)) <= 1
        assert found[0] == pytest.approx(expected[0], abs=0.5)
    else:
        assert (len(found), found[0]) == (len(expected), pytest.approx(expected[0], abs=0.3))
        blocked = dl.simulate(cell, spikes, 549.9, block_spikes=True, backend=backend)
        np.testing.assert_allclose(blocked.soma, reference["soma_blocked_mV"], atol=0.3)


def test_a_trial_s_result_does_not_depend_on_its_lane_its_neighbours_or_its_worker(toy_cell):
    spikes = [poisson_spikes(toy_cell, 8, 100, seed) for seed in range(37)]
    together = dl.simulate(toy_cell, spikes, 100, workers=2)
    assert any(len(trace.spike_times) for trace in together)
    for number in (0, 9, 36):
        np.testing.assert_array_equal(dl.simulate(toy_cell, spikes[number], 100).soma, together[number].soma)


def test_float32_stays_within_a_hundredth_of_a_millivolt_of_float64():
    cell = dl.Cell(dl.load_morphology())
    spikes = poisson_spikes(cell, 3, 550)
    single, double = (
        dl.simulate(cell, spikes, 550, block_spikes=True, precision=p) for p in ("float32", "float64")
    )
    np.testing.assert_allclose(single.soma, double.soma, atol=0.01)


@pytest.mark.parametrize("backend", ["numba", "neuron"])
def test_credited_voltages_are_those_recorded_two_milliseconds_before_the_first_late_spike(toy_cell, backend):
    inputs = [poisson_spikes(toy_cell, rate, 200, seed) for seed, rate in enumerate([0, *[3, 9] * 10])]
    trials = [Trial(s.synapse, s.time, toy_cell.synapses.weight, 200, 0.02, (60, 150)) for s in inputs]
    simulator = open_simulator(
        toy_cell, Settings(backend, sites=Sites.voltages([0, *toy_cell.synapse_compartment]))
    )
    responses = list(simulator.respond(trials, 50, Readout(first_only=True, spike_voltages=True)))
    crossings = [next(iter(one.spike_times), np.nan) for one in responses]
    local = [next(iter(one.voltages), np.nan) for one in responses]
    voltages = simulator.traces(trials).values
    simulator.close()
    assert 5 < np.isfinite(crossings).sum() < len(trials)
    for voltage, crossing, found in zip(voltages, crossings, local, strict=True):
        steps = [n for n in range(501, 2001) if voltage[0, n - 1] < 0 <= voltage[0, n]]
        np.testing.assert_allclose(crossing, steps[0] / 10 if steps else np.nan)
        np.testing.assert_allclose(found, voltage[1:, steps[0] - 20] if steps else np.nan, atol=1e-4)


@pytest.mark.parametrize("backend", ["numba", "neuron"])
def test_a_diverging_simulation_is_an_error(toy_cell, backend):
    with pytest.raises(dl.SimulationError, match="currents in nA"):
        dl.simulate(toy_cell, NO_SPIKES, 50, current=900, block_spikes=True, backend=backend)


def test_compiled_code_is_kept_when_the_cache_is_moved_after_import(tmp_path, monkeypatch):
    monkeypatch.setenv("DENDLEARN_CACHE", str(tmp_path / "first"))
    double = compiled(lambda value: 2 * value)
    monkeypatch.setenv("DENDLEARN_CACHE", str(tmp_path / "second"))
    assert double(2) == 4
    assert len(list(tmp_path.glob("second/compiled/*"))) == 1


def test_the_solver_leaves_denormals_switched_on(toy_cell):
    open_simulator(toy_cell).first_spikes(
        [Trial(np.zeros(0, int), np.zeros(0), toy_cell.synapses.weight, 1)], 0
    )
    assert np.float32(1e-38) / np.float32(100) > 0


@pytest.mark.parametrize(
    ("channel", "voltage", "alpha", "beta"),
    [
        ("na", -47, 0.32 * 4, 0.28 * -27 / np.expm1(-27 / 5)),
        ("na", -20, 0.32 * -27 / np.expm1(-27 / 4), 0.28 * 5),
        ("kdr", -45, 0.032 * 5, 0.5 * np.exp(-5 / 40)),
    ],
)
def test_rates_take_their_limits_where_they_are_zero_over_zero(channel, voltage, alpha, beta):
    steady, tau = GATES[channel][0].kinetics(voltage + np.array([-1e-3, -1e-13, 0, 1e-13, 1e-3]))
    np.testing.assert_allclose(steady, alpha / (alpha + beta), rtol=3e-4)
    np.testing.assert_allclose(tau, 1 / (alpha + beta), rtol=3e-4)


def test_damaged_machine_code_in_the_cache_is_compiled_again(monkeypatch, tmp_path):
    monkeypatch.setenv("DENDLEARN_CACHE", str(tmp_path))
    routine = "the answer", lambda: "define i32 @routine() { ret i32 42 }"
    MachineCode(*routine)
    (path,) = tmp_path.glob("membranes/*")
    whole = path.read_bytes()
    path.write_bytes(whole[:80] + bytes(len(whole) - 80))
    code = MachineCode(*routine)
    assert ctypes.CFUNCTYPE(ctypes.c_int)(code.address)() == 42
    assert path.read_bytes() == whole


def test_hcn_gives_a_sag_of_a_tenth(allen):
    cell = dl.Cell(allen, biophysics=dl.Biophysics(hcn=True))
    step = Trial(np.zeros(0, int), np.zeros(0), cell.synapses.weight, 2000, -0.1, (1000, 2000))
    soma = open_simulator(cell).traces([step]).soma[0, 10_000:]
    assert (soma[-1] - soma.min()) / (soma[0] - soma.min()) == pytest.approx(0.1, abs=0.01)
