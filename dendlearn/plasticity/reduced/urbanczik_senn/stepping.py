"""The loop over time, for both forms of the rule."""

from typing import NamedTuple

from dendlearn.plasticity.reduced.arithmetic import Noise
from dendlearn.plasticity.reduced.urbanczik_senn import compartments, events, stepwise
from dendlearn.plasticity.reduced.urbanczik_senn.state import (
    Constants,
    Dendrites,
    Somata,
    SomaticSynapses,
    SynapseState,
)
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import compiled, flush_denormals, restore_denormals


class Stretch(NamedTuple):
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
    rate: float  # of learning


@compiled
def simulate_two_compartment_neurons(
    c: Constants,
    somata: Somata,
    dendrites: Dendrites,
    synapses: SynapseState,
    somatic: SomaticSynapses,
    stretch: Stretch,
    event_based: bool,
    noise: Noise,
) -> None:
    mode, rate, event, decays, phase = flush_denormals(), stretch.rate, 0, (1.0, 1.0, 1.0), 0
    # The rings are one longer than the delay, so what is written to a slot is read just before the next write.
    slot = stretch.start % (c.delay + 1)
    if event_based:
        events.shift_weights(synapses, rate)
    for step in range(len(stretch.fired)):
        now, fired, next_slot = stretch.start + step, stretch.fired[step], slot + 1 if slot < c.delay else 0
        compartments.advance_dendrites(c, dendrites, somata, slot)
        excitation = stretch.excitation[min(step, len(stretch.excitation) - 1)]
        inhibition = stretch.inhibition[min(step, len(stretch.inhibition) - 1)]
        compartments.advance_somata(c, somata, len(dendrites.voltage), excitation, inhibition)
        if not stretch.is_imposed:
            compartments.draw_spikes(c, somata, now, fired)
        compartments.predict(c, dendrites, somata, now, fired, dendrites.errors[slot])

        errors = dendrites.errors[next_slot]
        if not stretch.is_plastic:
            errors[:] = 0.0
        if event_based:
            decays = (decays[0] * c.slow_decay, decays[1] * c.fast_decay, decays[2] * c.plasticity_decay)
            events.file_errors(c, dendrites.archive, errors, decays)
        else:
            stepwise.learn(c, synapses, errors, rate)

        n = 0
        while True:  # over this step's afferent spikes, then the neurons' own
            if event < len(stretch.step) and stretch.step[event] == step:
                source, event = stretch.source[event], event + 1
            else:
                while n < len(fired) and not fired[n]:
                    n += 1
                if n == len(fired):
                    break
                compartments.fire(c, somata, somatic, n, now, noise)
                source, n = synapses.first_neuron + n, n + 1
            if source < len(synapses.weights):
                arriving = dendrites.arriving[slot, synapses.dendrite[source]]
                if event_based:
                    events.send(c, synapses, dendrites.archive, source, decays, rate, arriving)
                else:
                    stepwise.send(c, synapses, source, arriving)
        if c.psp_follows_weight:
            stepwise.reweigh(c, synapses, dendrites)

        phase, slot = phase + 1, next_slot
        if event_based and (phase == c.window or step == len(stretch.fired) - 1):
            events.end_window(synapses, dendrites.archive, decays, rate)
            decays, phase = (1.0, 1.0, 1.0), 0
        if len(stretch.soma):
            for n in range(len(fired)):
                stretch.soma[step, n] = somata.voltage[n]
                for d in range(len(dendrites.prediction)):
                    stretch.prediction[step, d, n] = dendrites.prediction[d, n]
    if event_based:
        events.shift_weights(synapses, -rate)
    restore_denormals(mode)
