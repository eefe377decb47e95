"""One neuron on the trials of a task, taught by nudging or by reward."""

from typing import Any

import numpy as np

from dendlearn.plasticity.reduced.task_trials import Trials, clear, input_spikes, take_answer
from dendlearn.plasticity.reduced.urbanczik_senn.compartments import (
    LONG_AGO,
    Constants,
    Dendrites,
    Somata,
    at_rest,
    constants_of,
)
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.plasticity.reduced.urbanczik_senn.stepping import (
    Chunk,
    Somatic,
    simulate_two_compartment_neurons,
)
from dendlearn.plasticity.reduced.urbanczik_senn.synapses import Plastic, new_synapses
from dendlearn.support.arrays import Booleans, Floats
from dendlearn.support.compiling import compiled, inlined
from dendlearn.support.turns import outside_python

State = tuple[Somata, Dendrites, Plastic, Somatic]


def run_urbanczik_senn(neuron: UrbanczikSenn, trials: Trials, nudging: Floats | None = None) -> None:
    """If the neuron is `reward_modulated`, the factors are rewards less their baseline.

    Otherwise one that is not 0 repeats the trial with the conductances `nudging[answer, excitatory or not, step]`.
    """
    c, count, none = constants_of(neuron), trials.weights.shape[1], np.zeros(0, np.int64)
    synapses = new_synapses(np.zeros((count, 1)), np.ones((count, 1), bool), np.zeros(count, np.int64), count)
    alone = Somatic(np.zeros(2, np.int64), none, np.zeros(0), np.zeros(1, bool))
    state = *at_rest(c, 1, np.ones(1), np.zeros(1)), synapses, alone
    nudged = (np.zeros((2, 2, 1)) if nudging is None else nudging)[..., None].copy()
    fired, zeros = trials.fired.reshape(*trials.fired.shape, 1), np.zeros((1, 1, 1))
    with outside_python():
        run_two_compartment_trials(c, trials, state, fired, np.empty_like(fired[0]), nudged, zeros)


@inlined
def _rest(state: State, draw: np.uint64) -> None:
    somata, dendrites, synapses, _ = state
    for one in (somata.voltage, somata.facilitation, synapses.filtered):
        clear(one)
    for two in (
        dendrites.backflow,
        dendrites.voltage,
        dendrites.prediction,
        synapses.pending,
        synapses.trace,
    ):
        clear(two)
    for three in (dendrites.amplitude, dendrites.arriving, dendrites.errors):
        clear(three)
    somata.last_spike[0], somata.survival[0] = LONG_AGO, 1 / (1 - (draw >> np.uint64(11)) * 2.0**-53)


@compiled
def run_two_compartment_trials(
    c: Constants,
    trials: Trials,
    state: State,
    fired: Booleans,
    again: Booleans,
    nudging: Floats,
    zeros: Floats,
) -> None:
    synapses = state[2]
    zero: Any = np.int64(0)  # for a literal, Numba would compile the time loop once more
    for trial in range(len(trials.row)):
        own, steps, noise = trials.weights[trials.row[trial]], trials.steps[trial], trials.noise[trial]
        source, step = input_spikes(trials, trial, c.dt)
        for number in range(len(own)):
            synapses.weights[number, 0] = own[number]
        excitation, inhibition, spikes, factor = zeros[0], zeros[0], fired[trial][:steps], 0.0
        for run in range(2):
            _rest(state, noise[1 + run])
            chunk = Chunk(
                start=zero,
                source=source,
                step=step,
                excitation=excitation,
                inhibition=inhibition,
                fired=spikes,
                is_imposed=zero > 0,
                soma=zeros[0][:0],
                prediction=zeros[:0],
                is_plastic=c.reward_modulated or run > 0,
                is_event_based=c.allows_events,
                noise=noise,
            )
            simulate_two_compartment_neurons(c, state[0], state[1], synapses, state[3], chunk)
            if run == 0:
                factor = take_answer(trials, trial)
            if factor == 0 or c.reward_modulated:
                break
            nudged = nudging[int(trials.answer[trial])]
            excitation, inhibition, spikes = nudged[0], nudged[1], again[:steps]
        # The changes that are under way are completed, or else scaled by the reward.
        gain = factor / c.plasticity_time if c.reward_modulated else 1.0 * (factor != 0)
        for number in range(len(own)):
            weight = synapses.weights[number, 0] + c.learning_rate * gain * synapses.pending[number, 0]
            own[number] = min(max(weight, c.min_weight), c.max_weight)
            trials.is_finite[trial] &= abs(weight) < np.inf
