"""Idle lanes simulate a replicate's next trials. That must change nothing but the number of rounds."""

from copy import deepcopy

import numpy as np
import pytest
from scripted import ScriptedSimulator, learner_of

import dendlearn as dl
from dendlearn.training.rounds import Rounds

BURST = dl.FeatureBinding(code="burst")


def fickle(trial):
    """Depends on every bit of the spikes, the weights and the current."""
    return (1e6 * (trial.weights[trial.synapse] @ trial.time + trial.current)) % 1 < 0.2


def states(learner, lanes, spikes=fickle):
    """The replicate after each round, by its number of trials."""
    rounds, simulator, found = Rounds([learner], lanes), ScriptedSimulator(spikes), {}
    while not (learner.is_trained or learner.error):
        rounds.teach(simulator)
        found[learner.trials_done] = deepcopy(vars(learner.snapshot()))
    return found


@pytest.mark.parametrize("rule", ["kernel", "recovering", "current-error"])
@pytest.mark.parametrize("task", [BURST, dl.FeatureBinding(size=3, label_noise=0.3)])
def test_every_checkpoint_of_a_guessing_replicate_is_one_that_it_reaches_without_guessing(
    toy_cell, rule, task
):
    alone, guessing = (states(learner_of(toy_cell, task, rule=rule, epochs=40), lanes) for lanes in (1, 16))
    assert list(alone) == list(range(1, 40 * task.size**2 + 1))
    assert max(guessing) == max(alone)
    assert len(guessing) < len(alone) / 2
    np.testing.assert_equal(guessing, {trials: alone[trials] for trials in guessing})


def test_a_replicate_whose_weights_stand_still_fills_all_lanes(toy_cell):
    done = list(states(learner_of(toy_cell, BURST, epochs=100), 16, lambda trial: False))
    assert np.diff(done)[-11:-1].tolist() == [16] * 10


def test_guessing_does_not_run_past_the_tenth_perfect_epoch(toy_cell):
    learner = learner_of(toy_cell, dl.FeatureBinding())
    driven = [np.concatenate([learner.patterns.synapses[k] for k in (x, y)]) for x in (0, 1) for y in (2, 3)]

    def knows(trial):
        shown = np.argmax([np.isin(trial.synapse, synapses).sum() for synapses in driven])
        return learner.patterns.labels[shown]

    assert max(states(learner, 64, knows)) == 40
    assert learner.state.errors == [0] * 10


def test_a_failure_counts_only_in_a_trial_that_really_happens(toy_cell):
    def identity(trial):
        return trial.time.sum(), trial.weights.sum(), trial.current

    real, wrong = [], []
    states(
        learner_of(toy_cell, BURST, epochs=10), 1, lambda trial: real.append(identity(trial)) or fickle(trial)
    )

    def failing(trial):
        if identity(trial) not in real[:26]:
            wrong.append(identity(trial) not in real)
            trial.diverge(1.0)
            return False
        return fickle(trial)

    learner = learner_of(toy_cell, BURST, epochs=10)
    assert max(states(learner, 16, failing)) >= 27
    assert wrong[0]
    assert "(replicate 0, epoch 7, pattern" in str(learner.error)


def test_a_user_s_task_is_asked_for_no_trial_that_does_not_happen(toy_cell):
    calls = []

    class Counting:
        labels, duration = [True, False], 100.0

        def draw(self, pattern, rng):
            calls.append(pattern)
            return dl.Spikes(range(50), rng.uniform(0, 100, 50))

    learner = learner_of(toy_cell, Counting(), epochs=30)
    calls.clear()
    states(learner, 16)
    assert sorted(calls) == [0] * 30 + [1] * 30


@pytest.mark.parametrize("rule", ["kernel", "exact"])
def test_the_solver_trains_a_lone_replicate_as_it_does_among_so_many_that_no_lane_is_idle(
    toy_cell, toy_kernel, rule
):
    options = {
        "rule": rule,
        "kernel": None if rule == "exact" else toy_kernel,
        "epochs": 15,
        "test_trials": 1,
    }
    lone, many = (dl.train(toy_cell, BURST, replicates=count, workers=1, **options) for count in (1, 24))
    assert (lone.weights != lone.initial_weights).any()
    np.testing.assert_array_equal(lone.weights[0], many.weights[0])
    np.testing.assert_array_equal(lone.errors[0], many.errors[0])
