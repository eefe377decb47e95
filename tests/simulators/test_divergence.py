"""A trial that diverges fails alone: the others are bit for bit what they are without it."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, poisson_spikes

import dendlearn as dl
from dendlearn.simulators.backends import open_simulator, open_solver
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.simulators.schemes import ADAPTIVE, REFERENCE
from dendlearn.simulators.settings import Settings
from dendlearn.simulators.solver import windows
from dendlearn.simulators.solver.gradients import BatchRunner
from dendlearn.simulators.solver.stepping import Stepper
from dendlearn.simulators.trials import make_trials

BAD = (1, 2, 17)  # among 40 trials, so that the first lanes take further ones
EVERYTHING = Readout(spike_voltages=True, window=20, gradient=True)


def batches(cell, count=40):
    """Sound trials; the same with some that diverge, to infinity or to NaN; and their errors by number."""
    inputs, errors = (poisson_spikes(cell, 12, 60, seed) for seed in range(count)), {}
    sound = [Trial(one.synapse, one.time, cell.synapses.weight, 60, 0.1, (20, 60)) for one in inputs]
    mixed = list(sound)
    for number, current in zip(BAD, (-900, np.nan, -900), strict=True):
        if number < count:
            mixed[number] = replace(
                sound[number],
                current=current,
                number=number,
                on_failure=lambda e, n=number: errors.setdefault(n, e),
            )
    return sound, mixed, errors


def spikes_and_gradients(simulator, trials):
    responses = simulator.respond(trials, 0, EVERYTHING)
    return [
        np.concatenate((one.spike_times, one.voltages.ravel(), one.gradients.ravel())) for one in responses
    ]


def in_pieces(simulator, trials):
    stepper, currents = Stepper(simulator, trials), [trial.current for trial in trials]
    stepper.advance(np.arange(len(trials)), [15] * len(trials), currents)
    spikes = stepper.advance(np.arange(len(trials)), [60] * len(trials), currents)
    return [spikes.voltages[spikes.trial == number] for number in range(len(trials))]


def squared(numbers, somata):
    assert np.isfinite(somata).all()
    return somata + numbers[:, None]


CALLS = {
    "traces": lambda simulator, trials: simulator.traces(trials).soma,
    "first spikes": lambda simulator, trials: simulator.first_spikes(trials, 25),
    "responses": spikes_and_gradients,
    "pieces": in_pieces,
    "gradients": lambda simulator, trials: simulator.weight_gradients(trials, squared),
}


def assert_failed_alone(found, expected, errors):
    assert sorted(errors) == [number for number in BAD if number < len(found)]
    assert np.isfinite(np.concatenate([np.ravel(one) for one in expected])).any()
    for number, (one, other) in enumerate(zip(found, expected, strict=True)):
        if number in errors:
            assert f"simulation of trial {number} went non-finite" in str(errors[number])
            assert (
                np.isnan(one).all() or (np.isnan(one) | (one == 0)).all()
            )  # a silent synapse has no gradient
        else:
            np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("scheme", [REFERENCE, ADAPTIVE], ids=["reference", "adaptive"])
@pytest.mark.parametrize("call", CALLS)
def test_the_other_trials_are_unchanged(toy_cell, call, scheme):
    (sound, mixed, errors), simulator = batches(toy_cell), open_solver(toy_cell, Settings(scheme=scheme))
    expected = CALLS[call](simulator, sound)
    assert_failed_alone(CALLS[call](simulator, mixed), expected, errors)
    np.testing.assert_equal(CALLS[call](simulator, sound), expected)  # nothing is left in the lanes


def test_the_other_trials_are_unchanged_in_neuron(toy_cell):
    sound, mixed, errors = batches(toy_cell, 4)
    with closing(open_simulator(toy_cell, Settings("neuron"))) as simulator:
        expected = simulator.traces(sound).soma
        assert_failed_alone(simulator.traces(mixed).soma, expected, errors)


def test_the_other_trials_keep_their_gradients_by_parameters(monkeypatch):
    monkeypatch.setattr(windows, "WINDOW_BYTES", 1)
    cell, errors = (
        dl.load_cell(DATA / "stored" / "cell-v1.json", synapses=dl.Placement(excitatory=20, inhibitory=5)),
        {},
    )

    def gradients(bad):
        changes = [{"gbar_sk": -1 if number in bad else 1e-4 * number} for number in range(20)]
        trials = make_trials(cell, None, 30, None, [dl.Step(1, 30, 0.4)], start=False, parameters=changes)
        for trial in trials:
            trial.on_failure = lambda error, number=trial.number: errors.setdefault(number, error)
        settings = Settings(precision="float64").freeing(changes, ["gbar_sk"])
        found = BatchRunner.on_workers(cell, settings, trials, 2).differentiate(lambda _, traces: traces)
        return [one.parameters["gbar_sk"] for one in found]

    assert_failed_alone(gradients(BAD), gradients(()), errors)


@pytest.mark.parametrize("call", [dl.simulate, dl.loss_gradient])
def test_a_public_call_names_the_first_trial_that_diverged(toy_cell, call):
    steps = [[dl.Step(5, 20, -900 if number in (18, 30) else 0.1)] for number in range(40)]
    derivative = [lambda soma, _: soma] * (call is dl.loss_gradient)
    with pytest.raises(dl.SimulationError, match=r"simulation of trial 18 went non-finite .* at 5\.1 ms"):
        call(toy_cell, None, 20, *derivative, stimuli=steps)
