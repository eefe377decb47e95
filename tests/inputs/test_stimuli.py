import numpy as np
import pytest
from helpers import NO_CHANNELS, TOY, cli, poisson_spikes, read_csv, relative_error
from hypothesis import given
from hypothesis import strategies as st

import dendlearn as dl
from dendlearn.inputs.stimuli import current_by_step

BACKENDS = ("numba", "neuron")
TIME = np.arange(0, 150, 0.37)
NO_SYNAPSES = dl.Synapses(excitatory=[], section=[], x=[], weight=[])


def mixed(cell):
    """At the soma, beside a synapse, and in two kinds of place that carry none."""
    with_synapse = (int(cell.synapses.section[0]), float(cell.synapses.x[0]))
    return [
        dl.Step(10.04, 80, 0.05, site=with_synapse),
        dl.Step(30, 120, -0.03),
        dl.Step(20, 60.26, 0.08, site=(1, 0.5)),
        dl.Waveform(TIME + 5, 0.06 * np.sin(TIME / 7), site=(len(cell.morphology.sections) - 1, 0.9)),
    ]


@pytest.mark.parametrize("which", ["toy", "allen"])
def test_the_simulators_agree_to_a_hundredth_of_a_millivolt_under_steps_and_a_waveform(which, request):
    cell = dl.Cell(request.getfixturevalue(which))
    stimuli, spikes = mixed(cell), poisson_spikes(cell, 0.5, 160)
    options = {"stimuli": [stimuli, stimuli[:1], [], stimuli[3:]], "record": [one.site for one in stimuli]}
    ours, theirs = (dl.simulate(cell, spikes, 160, backend=b, block_spikes=True, **options) for b in BACKENDS)
    assert np.abs(ours[0].soma - ours[2].soma).max() > 2
    for one, other in zip(ours, theirs, strict=True):
        for site, voltage in one.recorded.items():
            assert np.abs(voltage - other.recorded[site]).max() < 0.01


def test_the_simulators_fire_at_the_same_times_and_in_float64_agree_throughout_the_spikes(toy_cell):
    stimuli = [dl.Step(10, 150, 0.2, site=(1, 0.5)), *mixed(toy_cell)]
    ours, theirs = (dl.simulate(toy_cell, duration=160, stimuli=stimuli, backend=b) for b in BACKENDS)
    assert len(ours.spike_times) > 2
    np.testing.assert_array_equal(ours.spike_times, theirs.spike_times)
    exact = dl.simulate(toy_cell, duration=160, stimuli=stimuli, precision="float64")
    assert np.abs(exact.soma - theirs.soma).max() < 0.01


def test_a_step_is_neuron_s_own_current_clamp(toy):
    cell = dl.Cell(toy, synapses=NO_SYNAPSES)
    built = dl.to_neuron(cell)
    from neuron import h

    clamp, soma = h.IClamp(built.segment(3, 0.7)), h.Vector().record(built.soma(0.5)._ref_v)
    clamp.delay, clamp.dur, clamp.amp = 10.03, 30.04, 0.04
    built.run([], 60)
    trace = dl.simulate(cell, duration=60, stimuli=[dl.Step(10.03, 40.07, 0.04, (3, 0.7))])
    assert np.ptp(trace.soma) > 2
    np.testing.assert_allclose(trace.soma, soma.as_numpy(), atol=0.005)


def test_a_passive_tree_is_reciprocal_and_sums_currents(toy):
    cell = dl.Cell(toy, synapses=NO_SYNAPSES, biophysics=dl.Biophysics(**NO_CHANNELS))
    there, back = dl.Step(5, 30, 0.1, (2, 0.9)), dl.Step(5, 30, 0.1, (6, 0.2))
    stimuli = [[there], [back], [there, back, back]]
    one, other, all_ = dl.simulate(
        cell, duration=50, stimuli=stimuli, record=[there.site, back.site], precision="float64"
    )
    np.testing.assert_allclose(one.recorded[back.site], other.recorded[there.site], atol=1e-9)
    rest = cell.biophysics.rest
    np.testing.assert_allclose(all_.soma - rest, one.soma - rest + 2 * (other.soma - rest), atol=1e-9)


def test_an_f_i_curve_is_one_call_and_equals_single_trials(toy_cell):
    amplitudes = np.linspace(0, 0.4, 21)
    traces = dl.simulate(toy_cell, duration=200, stimuli=[[dl.Step(0, np.inf, a)] for a in amplitudes])
    counts = [len(trace.spike_times) for trace in traces]
    assert counts == sorted(counts)
    assert counts[0] == 0 < counts[-1]
    for number in (3, 20):
        single = dl.simulate(toy_cell, duration=200, current=amplitudes[number])
        np.testing.assert_allclose(traces[number].spike_times, single.spike_times, atol=0.11)
        np.testing.assert_allclose(traces[number].soma[:50], single.soma[:50], atol=1e-3)


@given(st.lists(st.tuples(st.floats(0, 9), st.floats(-5, 5)), min_size=2, max_size=30), st.floats(0.01, 1))
def test_a_waveform_keeps_its_charge_at_any_time_step(samples, dt):
    time, amplitude = np.array(sorted([*samples, (9.5, 1.0)])).round(6).T
    charge = (np.diff(time) * (amplitude[1:] + amplitude[:-1]) / 2).sum()
    current = current_by_step(dl.Waveform(time, amplitude), int(11 / dt), dt)
    assert dt * current.sum() == pytest.approx(charge, abs=1e-7)


def test_a_waveform_is_linear_between_samples_jumps_at_a_repeated_time_and_is_zero_outside():
    current = current_by_step(dl.Waveform([1, 3, 3, 4.5], [0, 2, -1, -1]), 6, 1.0)
    np.testing.assert_allclose(current, [0, 0.5, 1.5, -1, -0.5, 0])


def test_every_gradient_call_matches_finite_differences_under_stimuli(toy_cell):
    spikes, stimuli = poisson_spikes(toy_cell, 5, 100), mixed(toy_cell)
    options = {"stimuli": stimuli, "precision": "float64"}
    ids = np.unique(spikes.synapse[spikes.time < 80])[::9]
    nudges = 1e-4 * np.eye(250)[ids]
    up, down = (
        dl.simulate(toy_cell, [spikes] * len(ids), 100, weights=weights, block_spikes=True, **options)
        for weights in (toy_cell.synapses.weight + nudges, toy_cell.synapses.weight - nudges)
    )
    expected = np.array([(a.soma - b.soma) / 2e-4 for a, b in zip(up, down, strict=True)])
    assert relative_error(dl.sensitivity(toy_cell, spikes, 100, synapses=ids, **options), expected) < 1e-4
    assert relative_error(dl.sensitivity(toy_cell, spikes, 100, synapses=ids), expected) > 0.05
    for method in ("adjoint", "forward"):
        found = dl.gradient(toy_cell, spikes, 90, method=method, **options).per_synapse
        assert relative_error(found[ids], expected[:, 900]) < 1e-4
    plain, driven = dl.loss_gradient(
        toy_cell, spikes, 100, lambda soma, _: np.ones_like(soma), stimuli=[[], stimuli], precision="float64"
    )
    assert relative_error(driven[ids], expected.sum(axis=1)) < 1e-4 < relative_error(plain, driven)


def test_a_trial_without_input_spikes_has_no_gradient(toy_cell):
    assert not dl.gradient(toy_cell, None, 20, stimuli=[dl.Step(0, 20, 0.1)]).per_synapse.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cell: dl.Step(100, 50, 0.1), "a time, not a duration"),
        (lambda cell: dl.Step(0, 50, np.nan), "amplitude must be a number"),
        (lambda cell: dl.Step(0, 50, 0.1, site=3), "such as \\(6, 0.5\\)"),
        (lambda cell: dl.Step(0, 50, 0.1, site=(1, 1.5)), "position from 0 to 1"),
        (lambda cell: dl.Waveform([0, 2, 1], [0, 0, 0]), "times must rise"),
        (lambda cell: dl.Waveform([0, 1, 2], [0, 0]), "3 times and 2 amplitudes"),
        (lambda cell: dl.Waveform([0, 1], [0, np.nan]), "finite"),
        (lambda cell: dl.simulate(cell, 300), "name it"),
        (lambda cell: dl.simulate(cell, duration=9, stimuli=dl.Step(0, 5, 1)), "must be a list"),
        (lambda cell: dl.simulate(cell, duration=9, stimuli=[dl.Step(0, 5, 1), []]), "must be a list"),
        (lambda cell: dl.simulate(cell, duration=9, stimuli=[dl.Step(0, 5, 1, (99, 0))]), "no section 99"),
        (lambda cell: dl.simulate(cell, duration=9, stimuli=[dl.Step(1, 1.02, 1)]), "too brief"),
        (lambda cell: dl.simulate(cell, [None] * 3, 9, stimuli=[[], []]), "3 trials, but stimuli for 2"),
        (lambda cell: dl.simulate(cell, duration=1e6, stimuli=[[dl.Step(0, 5, 1)]] * 26), "over the limit"),
        (lambda cell: dl.gradient(cell, None, 9, stimuli=[[], []]), "one trial"),
    ],
)
def test_an_unusable_stimulus_is_refused_with_the_cause(toy_cell, call, message):
    with pytest.raises(dl.InputError, match=message):
        call(toy_cell)


def test_the_command_line_injects_steps_into_a_cell_without_synapses(toy, tmp_path):
    simulate = ("simulate", "--morphology", TOY, "--duration", 40, "--out", tmp_path)
    assert "such as 50,250,0.5" in cli(*simulate, "--step", "5,30,0,5", status=2).stderr
    assert "--synapses" in cli(*simulate, "--spikes", "spikes.csv", status=2).stderr
    cli(
        *simulate, "--step", "5,30,0.4", "--step", "10,20,-0.1,2:0.5", "--dt", 0.025, "--precision", "float64"
    )
    stimuli = [dl.Step(5, 30, 0.4), dl.Step(10, 20, -0.1, (2, 0.5))]
    cell = dl.Cell(toy, biophysics=dl.Biophysics(dt=0.025))
    trace = dl.simulate(cell, duration=40, stimuli=stimuli, precision="float64")
    assert len(trace.spike_times)
    np.testing.assert_allclose(
        read_csv(tmp_path / "voltage.csv").tolist(), np.c_[trace.time, trace.soma][:-1], atol=2e-5
    )
