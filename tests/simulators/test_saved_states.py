"""Trials that start from a saved state or end at a spike, against unbroken ones."""

import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from helpers import DATA, poisson_spikes, relative_error

import dendlearn as dl

EXACT = {"precision": "float64"}
STIMULI = [dl.Step(5, 45, 0.4), dl.Waveform([0, 60], [0, 0.05], (3, 0.5))]
CALCIUM = [(3, 0.5), (0, 0.5, "cai"), (0, 0.5, "ica")]


@pytest.fixture(scope="module")
def imported():
    return dl.load_cell(DATA / "stored" / "cell-v1.json", synapses=dl.Placement(excitatory=20, inhibitory=5))


def samples(trace):
    return np.array([trace.time, trace.soma, *trace.recorded.values()])


def assert_joined(pieces, whole, tolerance=1e-9):
    """Each piece begins with the last sample of the one before."""
    expected, first = samples(whole), 0
    for piece in pieces:
        own = expected[:, first : first + len(piece.time)]
        assert (np.abs(samples(piece) - own).max(axis=1) <= tolerance * np.abs(expected).max(axis=1)).all()
        first += len(piece.time) - 1
    assert first == len(whole.time) - 1
    assert np.concatenate([piece.spike_times for piece in pieces]).tolist() == whole.spike_times.tolist()


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-9), ("float32", 1e-5)])
def test_two_halves_of_each_trial_in_a_batch_are_the_whole(toy_cell, precision, tolerance):
    spikes = [poisson_spikes(toy_cell, 8, 200, seed) for seed in range(19)]
    options = {"stimuli": STIMULI, "record": [(3, 0.5)], "precision": precision}
    options["block_spikes"] = precision == "float32"  # an upstroke magnifies its rounding ten thousand times
    first = dl.simulate(toy_cell, spikes, 100, **options)
    second = dl.simulate(toy_cell, spikes, 100, start=[one.state for one in first], **options)
    assert any(len(one.spike_times) for one in second) != options["block_spikes"]
    for *halves, whole in zip(first, second, dl.simulate(toy_cell, spikes, 200, **options), strict=True):
        assert_joined(halves, whole, tolerance)


@pytest.mark.parametrize("settled", [False, True])
def test_an_imported_cell_keeps_its_ions_and_states_through_several_cuts(imported, settled):
    spikes, options = poisson_spikes(imported, 100, 60), {"stimuli": STIMULI, "record": CALCIUM, **EXACT}
    pieces = [dl.simulate(imported, spikes, 0.025, settled=settled, **options)]
    for duration in (20.075, 1.6, 38.3):
        state = pickle.loads(pickle.dumps(pieces[-1].state))
        pieces.append(dl.simulate(imported, spikes, duration, start=state, **options))
    whole = dl.simulate(imported, spikes, 60, settled=settled, **options)
    assert len(whole.spike_times) > 0
    assert_joined(pieces, whole)


@pytest.mark.parametrize("time", [9.94, 9.95, 9.97, 10.0, 10.04, 10.05, 10.06])
def test_a_spike_at_the_cut_arrives_once_however_the_input_is_divided(toy_cell, time):
    spikes = dl.Spikes([0], [time])
    early, late = (spikes, None) if time < 10 else (None, spikes)
    whole = dl.simulate(toy_cell, spikes, 20, **EXACT)
    assert np.ptp(whole.soma) > 0.1
    for before, after in ((spikes, spikes), (early, late), (spikes, late), (early, spikes)):
        first = dl.simulate(toy_cell, before, 10, **EXACT)
        assert_joined([first, dl.simulate(toy_cell, after, 10, start=first.state, **EXACT)], whole)


def test_stopping_at_every_spike_finds_each_once(toy_cell):
    options = {"stimuli": [dl.Step(5, 100, 0.4)], "record": [(0, 0.5, "i_dl_na")], **EXACT}
    whole, pieces, state = dl.simulate(toy_cell, None, 100, **options), [], None
    while (left := 100 - (state.time if state else 0)) > 0:
        pieces.append(dl.simulate(toy_cell, None, left, start=state, until_spike=True, **options))
        state = pieces[-1].state
    assert [one.time[-1] for one in pieces[:-1]] == whole.spike_times.tolist()
    assert len(pieces) > 2
    assert_joined(pieces, whole)


@pytest.mark.parametrize("options", [{}, {"backend": "neuron"}, {"method": "adaptive"}])
def test_each_trial_of_a_batch_ends_at_its_own_first_spike(toy_cell, options):
    steps = [[dl.Step(0, 60, amplitude)] for amplitude in (0.0, 0.3, 0.6)]
    whole, cut = (
        dl.simulate(toy_cell, None, 60, stimuli=steps, until_spike=one, **options) for one in (0, 1)
    )
    assert [one.time[-1] for one in cut] == [60, whole[1].spike_times[0], whole[2].spike_times[0]]
    for short, long in zip(cut, whole, strict=True):
        np.testing.assert_array_equal(short.soma, long.soma[: len(short.time)])


def test_a_state_serves_other_parameters_and_recordings_than_those_that_left_it(imported):
    same = {name: imported.parameters[name] for name in ("cm", "Ra", "g_pas")}  # which reorder the nodes
    spikes, options = poisson_spikes(imported, 100, 40), {"stimuli": STIMULI, **EXACT}
    whole = dl.simulate(imported, spikes, 40, **options)
    state = dl.simulate(imported, spikes, 20, record=CALCIUM, **options).state
    changes = [same, {"gbar_slowk": 0}]
    kept, changed = dl.simulate(imported, spikes, 20, start=state, parameters=changes, **options)
    np.testing.assert_allclose(kept.soma, whole.soma[800:], atol=1e-6)
    assert changed.soma[0] == kept.soma[0] == state.voltage[0]
    assert np.abs(changed.soma - kept.soma).max() > 1
    with pytest.raises(FrozenInstanceError):
        state.time = 0


def test_gradients_from_a_state_are_the_finite_differences_with_that_state_fixed(imported):
    spikes, own, density = (
        poisson_spikes(imported, 100, 40),
        imported.synapses.weight,
        imported.parameters["gbar_sk"],
    )
    options = {"stimuli": STIMULI, "block_spikes": False, **EXACT}
    options["start"] = dl.simulate(imported, spikes, 20, **options).state

    def difference(name, nudged):
        values = {name: [nudged(1 + 1e-6), nudged(1 - 1e-6)]}
        more, less = dl.simulate(imported, [spikes] * 2, 20, **values, **options)
        return (more.soma - less.soma).sum() / 2e-6

    trial = spikes, 20, lambda soma, _: np.ones(len(soma))
    by_weight = dl.loss_gradient(imported, *trial, **options)[0]
    by_density = dl.parameter_gradient(imported, ["gbar_sk"], *trial, **options)["gbar_sk"][0]
    assert relative_error(by_weight @ own, difference("weights", lambda x: x * own)) < 1e-5
    assert (
        relative_error(by_density @ density, difference("parameters", lambda x: {"gbar_sk": x * density}))
        < 1e-5
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spikes": dl.Spikes([0], [3.0])}, "A spike arrives at 3 ms, before the start at 10 ms"),
        ({"stimuli": [dl.Step(2, 8, 0.1)]}, "begins at 2 ms, before the start at 10 ms"),
        ({"settled": True}, "either from a state or from the settled rest"),
        ({"backend": "neuron"}, "Only the Numba solver can start from a state"),
        ({"record": [(0, 0.5, "ik")]}, "lacks ik.*Record the same"),
        ({"until_spike": True, "parameters": {"cm": 2}}, "until_spike needs the threshold"),
        ({"start": []}, "one for each of one or more"),
        ({"start": 10}, "start must be a CellState"),
    ],
)
def test_what_cannot_give_the_unbroken_result_is_refused(imported, options, message):
    state = dl.simulate(imported, None, 10).state
    with pytest.raises(dl.InputError, match=message):
        dl.simulate(imported, duration=5, **{"start": state} | options)


def test_a_state_belongs_to_its_cell_and_to_the_reference_method(toy_cell):
    state = dl.simulate(toy_cell, None, 10).state
    passive = dl.Cell(toy_cell.morphology, "passive", synapses=toy_cell.synapses)
    for other in (passive, dl.Cell(toy_cell.morphology)):
        with pytest.raises(dl.InputError, match="state of another cell"):
            dl.simulate(other, None, 5, start=state)
    with pytest.raises(dl.InputError, match="spikes for 3 trials, but start states for 2"):
        dl.simulate(toy_cell, [None] * 3, 5, start=[state] * 2)
    with pytest.warns(dl.DendlearnWarning, match="the adaptive one cannot start from a state"):
        assert dl.simulate(toy_cell, None, 5, start=state, method="adaptive").state.time == 15
    with pytest.raises(dl.InputError, match="no state, because only"):
        _ = dl.simulate(toy_cell, None, 5, method="adaptive").state
