"""The loop over time, and the fixed synapses between somata."""

import math
from typing import NamedTuple

from dendlearn.plasticity.reduced.arithmetic import Noise, uniform
from dendlearn.plasticity.reduced.urbanczik_senn import compartments, synapses
from dendlearn.plasticity.reduced.urbanczik_senn.compartments import Constants, Dendrites, Somata
from dendlearn.plasticity.reduced.urbanczik_senn.synapses import Plastic
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import compiled, flush_denormals, inlined, restore_denormals

_FACILITATION_TIME, _FACILITATION_STEP = 200.0, 0.2  # ms; per spike


class Somatic(NamedTuple):
    first: Integers  # of each neuron's outgoing synapses
    target: Integers
    strength: Floats  # negative for inhibition
    facilitating: Booleans  # by target


class Chunk(NamedTuple):
    """Some steps' input and output."""

    start: int  # steps since the network was built
    source: Integers  # of each afferent spike
    step: Integers  # from the start
    excitation: Floats  # [step, neuron], or one row for all steps
    inhibition: Floats
    fired: Booleans  # [step, neuron]
    is_imposed: bool  # whether `fired` is given
    soma: Floats  # [step, neuron], or no rows
    prediction: Floats  # [step, dendrite, neuron]
    is_plastic: bool
    is_event_based: bool
    noise: Noise


@inlined
def _fire(c: Constants, somata: Somata, somatic: Somatic, n: int, step: int, noise: Noise) -> None:
    """A conductance jumps by its strength, times 1 + f if it facilitates: df/dt = −f / 200 ms + 0.2 × spikes."""
    since = (step - somata.last_spike[n]) * c.dt
    facilitation = somata.facilitation[n] * math.exp(-since / _FACILITATION_TIME)
    for synapse in range(somatic.first[n], somatic.first[n + 1]):
        target, strength = somatic.target[synapse], somatic.strength[synapse]
        gain = 1 + facilitation * somatic.facilitating[target]
        somata.conductance[int(strength < 0), target] += abs(strength) * gain
    somata.facilitation[n], somata.last_spike[n] = facilitation + _FACILITATION_STEP, step
    somata.survival[n] = 1 / uniform(noise)


@compiled
def simulate_two_compartment_neurons(
    c: Constants, somata: Somata, dendrites: Dendrites, plastic: Plastic, somatic: Somatic, chunk: Chunk
) -> None:
    """A step advances the dendrites and then the somata, draws spikes, learns from them, and delivers all spikes."""
    mode, event, decays, phase = flush_denormals(), 0, (1.0, 1.0, 1.0), 0
    event_based, rate = chunk.is_event_based, c.learning_rate * (chunk.is_plastic and not c.reward_modulated)
    # The rings are one longer than the delay, so what is written to a slot is read just before the next write.
    slot = chunk.start % (c.delay_steps + 1)
    if event_based:
        synapses.shift_weights(plastic, rate)
    for step in range(len(chunk.fired)):
        now, fired, next_slot = chunk.start + step, chunk.fired[step], slot + 1 if slot < c.delay_steps else 0
        compartments.advance_dendrites(c, dendrites, somata, slot)
        excitation = chunk.excitation[min(step, len(chunk.excitation) - 1)]
        inhibition = chunk.inhibition[min(step, len(chunk.inhibition) - 1)]
        compartments.advance_somata(c, somata, len(dendrites.voltage), excitation, inhibition)
        if not chunk.is_imposed:
            compartments.draw_spikes(c, somata, now, fired)
        compartments.predict(c, dendrites, somata, now, fired, dendrites.errors[slot])

        errors = dendrites.errors[next_slot]
        if not chunk.is_plastic:
            errors[:] = 0.0
        if event_based:
            decays = (decays[0] * c.slow_decay, decays[1] * c.fast_decay, decays[2] * c.plasticity_decay)
            synapses.archive_errors(c, plastic.archive, errors, decays)
        else:
            synapses.learn_stepwise(c, plastic, errors, rate)

        n = 0
        while True:  # over this step's afferent spikes, then the neurons' own
            if event < len(chunk.step) and chunk.step[event] == step:
                source, event = chunk.source[event], event + 1
            else:
                while n < len(fired) and not fired[n]:
                    n += 1
                if n == len(fired):
                    break
                _fire(c, somata, somatic, n, now, chunk.noise)
                source, n = plastic.first_neuron + n, n + 1
            if source < len(plastic.weights):
                arriving = dendrites.arriving[slot, plastic.dendrite[source]]
                if event_based:
                    synapses.send_event(c, plastic, source, decays, rate, arriving)
                else:
                    synapses.send_stepwise(c, plastic, source, arriving)
        if c.psp_follows_weight:
            synapses.rescale_psps(c, plastic, dendrites)

        phase, slot = phase + 1, next_slot
        if event_based and (phase == c.window_steps or step == len(chunk.fired) - 1):
            synapses.end_window(plastic, decays, rate)
            decays, phase = (1.0, 1.0, 1.0), 0
        if len(chunk.soma):
            for n in range(len(fired)):
                chunk.soma[step, n] = somata.voltage[n]
                for d in range(len(dendrites.prediction)):
                    chunk.prediction[step, d, n] = dendrites.prediction[d, n]
    if event_based:
        synapses.shift_weights(plastic, -rate)
    restore_denormals(mode)
