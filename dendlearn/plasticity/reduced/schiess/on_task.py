"""The neuron on the trials of a task, taught by reward."""

import numpy as np

from dendlearn.plasticity.reduced.schiess.neuron import BRANCHES
from dendlearn.plasticity.reduced.schiess.parameters import Schiess
from dendlearn.plasticity.reduced.schiess.trial import (
    Constants,
    Record,
    constants_of,
    credit_synapses,
    new_record,
    simulate_branches,
)
from dendlearn.plasticity.reduced.task_trials import Trials, clear, input_spikes, take_answer
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import compiled
from dendlearn.support.turns import outside_python


def run_schiess(neuron: Schiess, trials: Trials) -> None:
    """The factors are rewards less their baseline. A weight of 0 is no synapse, and stays 0."""
    weights, none = trials.weights.reshape(len(trials.weights), -1, BRANCHES), np.zeros(0, np.int64)
    room = new_record(none, none, int(trials.steps.max()), BRANCHES, is_clamped=False)
    scratch = np.empty((4, BRANCHES)), np.empty_like(room.soma), np.empty(weights.shape[1:])
    with outside_python():
        run_branched_trials(constants_of(neuron), trials, weights, room, *scratch)


@compiled
def run_branched_trials(
    c: Constants,
    trials: Trials,
    weights: Floats,
    room: Record,
    scratch: Floats,
    seen: Floats,
    eligibility: Floats,
) -> None:
    _, _, branches, activation, triggers, plateaus, _, _, is_clamped = room
    for trial in range(len(trials.row)):
        own, steps = weights[trials.row[trial]], trials.steps[trial]
        afferent, step = input_spikes(trials, trial, c.dt)
        soma, fired = room.soma[:steps], trials.fired[trial]
        record = Record(afferent, step, branches, activation, triggers, plateaus, soma, fired, is_clamped)
        clear(triggers)
        clear(scratch)
        simulate_branches(c, own, record, is_clamped, scratch, trials.noise[trial])
        factor = take_answer(trials, trial)
        if factor != 0:
            clear(scratch)
            clear(eligibility)
            credit_synapses(c, record, scratch, seen[:steps], eligibility)
            is_finite = True
            for index in range(own.size):
                own.flat[index] += c.learning_rate * factor * eligibility.flat[index] * (own.flat[index] != 0)
                is_finite &= abs(own.flat[index]) < np.inf
            trials.is_finite[trial] = is_finite
