"""Each construct of NMODL, and each way of joining sections, against the NEURON in this process."""

from functools import cache

import numpy as np
import pytest
from helpers import relative_error
from live_neuron import ball_and_stick, neuron, step_response

import dendlearn as dl
from dendlearn.simulators.protocol import Trial
from dendlearn.simulators.solver.simulator import NumbaSimulator

pytestmark = pytest.mark.filterwarnings("ignore::dendlearn.DendlearnWarning")  # other tests' sections, mostly

STEP = [dl.Step(10, 50, 0.4)]
CONSTRUCTS = {
    "kinetics that vary along the cell": ["gate"],
    "tables": ["tabled"],
    "a solved procedure, with arrays and loops": ["stepped"],
    "GHK, a calcium shell and SK": ["calcium", "shell", "sk"],
    "derivimplicit": ["calcium", "pump", "sk"],
    "a scheme with CONSERVE and STEADYSTATE": ["slowk"],
    "a scheme that LINEAR starts": ["markov"],
    "a nonlinear scheme": ["calcium", "buffer", "sk"],
    "a moving reversal": ["outside", "slowk"],
    "a new ion": ["own_ion"],
    "a current that jumps": ["switching"],
    "built-in functions": ["arithmetic"],
    "a BREAKPOINT with a memory": ["remembering"],
    "a TABLE's rows on a pole and on a threshold": ["rows"],
    "CONDUCTANCE, whole numbers, and cnexp by the letter": ["literal"],
}
SYNAPSES = dl.Synapses(excitatory=[True, True, False], section=[1, 0, 1], x=[0.9, 0.5, 0.3], weight=[3, 4, 2])
SPIKES = dl.Spikes([0, 1, 2, 0, 1], [0.0, 4.0, 6.0, 9.0, 15.0])


def imported(soma, **options):
    return dl.from_neuron(soma, v_init=-70, settling_time=20, **options)


@cache
def cell_with(construct):
    soma, _dendrite = ball_and_stick(*CONSTRUCTS[construct])
    return imported(soma, synapses=SYNAPSES)


@pytest.mark.parametrize("construct", CONSTRUCTS)
def test_a_mechanism_gives_neuron_s_voltage(construct):
    cell, (soma, dendrite) = cell_with(construct), ball_and_stick(*CONSTRUCTS[construct])
    expected = step_response(soma, [soma(0.5)._ref_v, dendrite(0.9)._ref_v])
    exact = dl.simulate(cell, duration=60, stimuli=STEP, record=[(1, 0.9)], precision="float64")
    np.testing.assert_allclose([exact.soma, exact.recorded[1, 0.9]], expected, rtol=0, atol=1e-7)
    fast = dl.simulate(cell, duration=60, stimuli=STEP)
    np.testing.assert_allclose(fast.soma, expected[0], atol=1 if "rows" in CONSTRUCTS[construct] else 0.1)
    del soma, dendrite
    plain = ball_and_stick()
    assert np.abs(step_response(plain[0], [plain[0](0.5)._ref_v]) - expected[0]).max() > 2
    assert len(exact.spike_times) > 0


@pytest.mark.parametrize("construct", CONSTRUCTS)
def test_adaptive_steps_give_what_neuron_s_tend_to(construct):
    cell, (soma, _dendrite), traces = cell_with(construct), ball_and_stick(*CONSTRUCTS[construct]), []
    for steps in (16, 32):
        neuron().dt = 0.025 / steps
        traces.append(step_response(soma, [soma(0.5)._ref_v])[0, ::steps])
    options = {"method": "adaptive", "tolerance": 1e-4}
    found = dl.simulate(cell, duration=60, stimuli=STEP, **options).soma
    reference = dl.simulate(cell, duration=60, stimuli=STEP).soma
    error, usual = (np.abs(one - (2 * traces[1] - traces[0])).mean() for one in (found, reference))
    assert error < min(0.05, usual / 10)


def test_a_mechanism_that_counts_steps_keeps_the_fixed_one():
    soma, _dendrite = ball_and_stick("counting")
    cell = imported(soma)
    with pytest.warns(dl.DendlearnWarning, match="n_counting changes from step to step by no differential"):
        found = dl.simulate(cell, duration=60, stimuli=STEP, method="adaptive", precision="float64")
    np.testing.assert_allclose(found.soma, step_response(soma, [soma(0.5)._ref_v])[0], rtol=0, atol=1e-7)


@pytest.mark.parametrize("construct", CONSTRUCTS)
def test_gradients_through_a_mechanism_are_the_finite_differences(construct):
    cell = cell_with(construct)
    nudged = [SYNAPSES.weight + sign * 1e-4 * unit for unit in np.eye(3) for sign in (1, -1)]
    traces = dl.simulate(cell, [SPIKES] * 6, 25, weights=nudged, block_spikes=True, precision="float64")
    expected = -np.diff(np.reshape([trace.soma[-1] for trace in traces], (3, 2)))[:, 0] / 2e-4
    for method in ("adjoint", "forward"):
        found = dl.gradient(cell, SPIKES, 25, method=method, precision="float64").per_synapse
        np.testing.assert_allclose(found, expected, rtol=1e-3)
    assert relative_error(dl.gradient(cell, SPIKES, 25).per_synapse, expected) < 0.01
    found = dl.gradient(cell, SPIKES, 25, method="adaptive", tolerance=1e-4).per_synapse
    assert relative_error(found, expected) < 0.03


def test_a_file_s_own_units_and_a_state_s_start_are_neuron_s():
    neuron().h0_literal = 0.7
    soma, _dendrite = ball_and_stick("literal")
    cell, names = imported(soma), [f"{name}_literal" for name in ("per_mol", "thermal", "volume", "h", "k")]
    expected = step_response(soma, [getattr(soma(0.5), f"_ref_{name}") for name in names])[:, 0]
    neuron().h0_literal = 0
    found = dl.simulate(cell, duration=1, record=[(0, 0.5, name) for name in names], precision="float64")
    np.testing.assert_allclose([trace[0] for trace in found.recorded.values()], expected, rtol=1e-14)
    assert expected[3] == 0.7


def test_states_concentrations_and_currents_are_recorded_as_neuron_records_them():
    soma, dendrite = ball_and_stick("calcium", "buffer", "sk")
    cell, names = imported(soma), ["cai", "eca", "ica", "z_sk", "m_hh", "bound_buffer[1]"]
    middle = soma(0.5)
    pointers = [*(getattr(middle, f"_ref_{name}") for name in names[:-1]), middle.buffer._ref_bound[1]]
    expected = step_response(soma, [*pointers, dendrite(0.9)._ref_cai])
    sites = [*((0, 0.5, name) for name in names), (1, 0.9, "cai")]
    trace = dl.simulate(cell, duration=60, stimuli=STEP, record=sites, precision="float64")
    for site, values in zip(sites, expected, strict=True):
        np.testing.assert_allclose(trace.recorded[site], values, atol=1e-4 * np.ptp(values), err_msg=site[2])
    with pytest.raises(dl.InputError, match=r"section 1 must be one of.*not 'm_hh'"):
        dl.simulate(cell, duration=1, record=[(1, 0.5, "m_hh")])


@pytest.mark.parametrize("change", ["usetable_tabled", "slope_tabled", "cao0_ca_ion", "ion style", "leak"])
def test_what_a_script_has_changed_is_read(change):
    h = neuron()
    soma, dendrite = ball_and_stick("tabled", "calcium", "shell", "sk", "outside")
    usual, before = step_response(soma, [soma(0.5)._ref_v])[0], getattr(h, change, None)
    try:
        if change == "ion style":
            h.ion_style("k_ion", 3, 1, 0, 0, 1, sec=soma)
            soma.ek = -90
        elif change == "leak":
            dendrite(0.9).e_pas, dendrite(0.1).cm = -40, 3
        else:
            setattr(h, change, 0 if change == "usetable_tabled" else 2 * before)
        cell, expected = imported(soma), step_response(soma, [soma(0.5)._ref_v])[0]
    finally:
        if before is not None:
            setattr(h, change, before)
    assert np.abs(expected - usual).max() > 1
    for backend in ("numba", "neuron"):
        found = dl.simulate(cell, duration=60, stimuli=STEP, precision="float64", backend=backend)
        np.testing.assert_allclose(found.soma, expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_any_way_of_joining_sections_gives_neuron_s_voltages(seed):
    """Children sit at either end or inside, some run backwards, and the soma need not be the root."""
    h, rng = neuron(), np.random.default_rng(seed)
    h.dt = 0.025
    sections = [h.Section(name=f"part{number}") for number in range(9)]
    for number, section in enumerate(sections):
        section.nseg, section.Ra = int(rng.integers(1, 5)), rng.uniform(50, 300)
        if number:
            section.connect(
                sections[rng.integers(number)](rng.choice([0, 0.25, 0.5, 1])), int(rng.integers(2))
            )
        if rng.random() < 0.5:
            for x in (0, *np.cumsum(rng.uniform(10, 60, 3))):
                section.pt3dadd(x, rng.uniform(0, 9), 0, rng.uniform(0.5, 4))
        else:
            section.L, section.diam = rng.uniform(30, 200), rng.uniform(1, 4)
        section.insert("hh" if rng.random() < 0.3 else "pas")
    soma = sections[seed]
    cell = imported(soma)
    number_of = {section.name: number for number, section in enumerate(cell.morphology.sections)}
    segments = [segment for section in sections for segment in section]
    expected = step_response(soma, [soma(0.5)._ref_v, *(segment._ref_v for segment in segments)])
    sites = [(number_of[segment.sec.name()], segment.x) for segment in segments]
    for backend in ("numba", "neuron")[: 1 + (seed < 3)]:
        found = dl.simulate(
            cell, duration=60, stimuli=STEP, record=sites, precision="float64", backend=backend
        )
        np.testing.assert_allclose([found.soma, *found.recorded.values()], expected, atol=1e-4)


def test_float32_survives_the_very_voltage_at_which_a_rate_is_zero_over_zero():
    sections = ball_and_stick("gate")
    cell = dl.from_neuron(sections[0], v_init=-70, settling_time=0)
    simulator = NumbaSimulator(cell)
    trial = Trial(np.zeros(0, int), np.zeros(0), cell.synapses.weight, 1.0)
    finals = []
    for voltage in (-50.0, -50.001):  # the middle of the dendrite has its pole at −50 mV
        batch = simulator.prepare([trial], simulator.layout.initial_state(voltage))
        finals.append(simulator.run(batch.part(first_step=np.array([2])), keep_states=True).state[0])
    np.testing.assert_allclose(*finals, atol=0.01)


def test_float32_follows_a_driving_force_beyond_the_end_of_its_table():
    soma, dendrite = ball_and_stick("calcium")
    soma.cai, dendrite.cai, soma.gkbar_hh = 2, 2, 0
    cell, expected = imported(soma), step_response(soma, [soma(0.5)._ref_v], current=15)[0]
    assert expected.max() > 300
    found = dl.simulate(cell, duration=60, stimuli=[dl.Step(10, 50, 15)]).soma
    np.testing.assert_allclose(found[:2000], expected[:2000], atol=0.1)


def test_each_refused_mechanism_is_named_with_its_line_and_can_be_left_out():
    soma, dendrite = ball_and_stick("leaking", "pointing", "extracellular")
    with pytest.raises(dl.InputError) as caught:
        imported(soma)
    for expected in (
        "pointing.mod, line 3: POINTER",
        "leaking.mod, line 6: opening is GLOBAL",
        "extracellular is not written in NMODL",
        "The cell needs",
    ):
        assert expected in str(caught.value)
    assert "--leave-out" not in str(caught.value)
    with pytest.raises(dl.InputError, match=r"responds the same without.*--leave-out pointing"):
        imported(soma, leave_out=["leaking"])
    with pytest.warns(dl.DendlearnWarning, match="Left out: the mechanism leaking"):
        cell = imported(soma, leave_out=["leaking", "pointing", "extracellular"])
    del soma, dendrite
    plain = ball_and_stick()
    found = dl.simulate(cell, duration=60, stimuli=STEP, precision="float64").soma
    np.testing.assert_allclose(found, step_response(plain[0], [plain[0](0.5)._ref_v])[0], atol=1e-6)


def test_reading_a_cell_leaves_it_as_it_was_and_names_what_is_left_out():
    h = neuron()
    soma, dendrite = ball_and_stick("slowk")
    kept = [h.IClamp(soma(0.5)), h.Exp2Syn(dendrite(1)), h.Exp2Syn(dendrite(0.3))]
    before = step_response(soma, [soma(0.5)._ref_v])
    state = soma.psection(), h.t
    with pytest.warns(dl.DendlearnWarning, match="Left out: 2 × Exp2Syn, 1 × IClamp"):
        imported(soma)
    assert (soma.psection(), h.t) == state
    assert all(one.has_loc() for one in kept)
    # NEURON's own second run differs from its first by rounding.
    np.testing.assert_allclose(step_response(soma, [soma(0.5)._ref_v]), before, rtol=0, atol=1e-9)


def test_rest_threshold_and_blocking_are_found_from_a_cell_whose_spikes_stay_below_zero():
    h = neuron()
    soma, _dendrite = ball_and_stick("slowk")
    soma.ena = 0
    soma.gnabar_hh = 0.5
    cell = dl.from_neuron(soma, v_init=-90)
    expected = step_response(soma, [soma(0.5)._ref_v], current=0.3, v_init=-90)[0]
    peaks = (expected[1:-1] > np.maximum(expected[:-2], expected[2:])) & (expected[1:-1] > -30)
    step = [dl.Step(10, 50, 0.3)]
    assert expected.max() < 0 < peaks.sum() == len(dl.simulate(cell, duration=60, stimuli=step).spike_times)
    assert cell.spiking.block == ("gnabar_hh",)
    assert not len(dl.simulate(cell, duration=60, stimuli=step, block_spikes=True).spike_times)
    h.finitialize(-90)
    for _ in range(40_000):
        h.fadvance()
    assert dl.simulate(cell, duration=5).soma[0] == -90
    np.testing.assert_allclose(dl.simulate(cell, duration=50, settled=True).soma, soma.v, atol=0.03)
    chosen = dl.from_neuron(
        soma, threshold=-25, block=["gkbar_hh"], teaching_current=0.3, settling_time=7
    ).spiking
    assert (chosen.threshold, chosen.block, chosen.teaching_current, chosen.settling_time) == (
        -25,
        ("gkbar_hh",),
        0.3,
        7,
    )
