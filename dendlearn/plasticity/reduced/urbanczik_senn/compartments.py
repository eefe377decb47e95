"""One step of every dendrite and soma."""

import math

from dendlearn.plasticity.reduced.arithmetic import Noise, bounded_exp, uniform
from dendlearn.plasticity.reduced.urbanczik_senn.state import (
    FAST,
    SLOW,
    Constants,
    Dendrites,
    Somata,
    SomaticSynapses,
)
from dendlearn.support.arrays import Booleans, Floats
from dendlearn.support.compiling import inlined

_FACILITATION_TIME, _FACILITATION_STEP = 200.0, 0.2  # ms; per spike


@inlined
def activation(c: Constants, voltage: float) -> float:
    """phi as a share of its maximum."""
    return 1 / (1 + c.rate_factor * bounded_exp(c.steepness * (c.threshold - voltage)))


@inlined
def advance_dendrites(c: Constants, dendrites: Dendrites, somata: Somata, slot: int) -> None:
    """`slot` holds the input that arrived one step ago."""
    for n in range(len(somata.drive)):
        somata.drive[n] = 0.0
    for d in range(len(dendrites.voltage)):
        slow, fast = dendrites.amplitude[SLOW, d], dendrites.amplitude[FAST, d]
        arrived, voltage, backflow = dendrites.arriving[slot, d], dendrites.voltage[d], dendrites.backflow[d]
        for n in range(len(voltage)):
            slow[n] = (slow[n] + arrived[n]) * c.slow_decay
            fast[n] = (fast[n] + arrived[n]) * c.fast_decay
            voltage[n], arrived[n] = c.psp_scale * (slow[n] - fast[n]), 0.0
        if c.back_coupling:
            pull = c.dt * c.back_coupling
            for n in range(len(voltage)):
                backflow[n] = (backflow[n] * c.slow_decay + pull * (somata.voltage[n] - voltage[n])) / (
                    1 + pull
                )
                voltage[n] += backflow[n]
        for n in range(len(voltage)):
            somata.drive[n] += voltage[n]


@inlined
def advance_somata(
    c: Constants, somata: Somata, dendrite_count: int, excitation: Floats, inhibition: Floats
) -> None:
    """An implicit Euler step, which no conductance makes unstable."""
    for n in range(len(somata.voltage)):
        excited = excitation[n] + somata.conductance[0, n]
        inhibited = inhibition[n] + somata.conductance[1, n] + c.base_inhibition
        coupling = c.coupling * somata.has_dendrites[n]
        pull = (
            coupling * somata.drive[n] + excited * c.excitatory_reversal + inhibited * c.inhibitory_reversal
        )
        total = c.leak + coupling * dendrite_count + excited + inhibited
        somata.voltage[n] = (somata.voltage[n] + c.dt * pull) / (1 + c.dt * total)
    for kind in range(2):
        for n in range(len(somata.voltage)):
            somata.conductance[kind, n] *= c.fast_decay


@inlined
def draw_spikes(c: Constants, somata: Somata, step: int, fired: Booleans) -> None:
    """One loop for each kind of chance, since a vectorised loop would work out both."""
    if c.exponential_probability:
        for n in range(len(fired)):
            somata.slack[n] *= bounded_exp(-_expected_spikes(c, somata, step, n))
            fired[n] = somata.slack[n] < 1
    else:
        for n in range(len(fired)):
            somata.slack[n] *= 1 - _expected_spikes(c, somata, step, n)
            fired[n] = somata.slack[n] < 1


@inlined
def _expected_spikes(c: Constants, somata: Somata, step: int, n: int) -> float:
    return c.max_chance * activation(c, somata.voltage[n]) * (step - somata.last_spike[n] > c.refractory)


@inlined
def follow(c: Constants, lagging: float, voltage: float, coupling: float, base: float) -> float:
    """One step of a soma that is not nudged."""
    pull = coupling * voltage + base * c.inhibitory_reversal
    return (lagging + c.dt * pull) / (1 + c.dt * (c.leak + coupling + c.base_inhibition))


@inlined
def predict(
    c: Constants, dendrites: Dendrites, somata: Somata, step: int, fired: Booleans, errors: Floats
) -> None:
    """Each dendrite assumes that the others agree with it."""
    coupling = c.coupling * len(dendrites.voltage)
    scale = 1 / (coupling + c.leak + c.base_inhibition)
    for d in range(len(errors)):
        voltage, prediction, error = dendrites.voltage[d], dendrites.prediction[d], errors[d]
        if c.filtered_prediction:
            for n in range(len(error)):
                prediction[n] = follow(c, prediction[n], voltage[n], coupling, c.base_inhibition)
        else:
            for n in range(len(error)):
                prediction[n] = scale * (coupling * voltage[n] + c.base_inhibition * c.inhibitory_reversal)
        for n in range(len(error)):
            share = activation(c, prediction[n])
            counts = c.plastic_while_refractory | (step - somata.last_spike[n] > c.refractory)
            error[n] = counts * (fired[n] - c.max_chance * share) * c.steepness * (1 - share)


@inlined
def fire(c: Constants, somata: Somata, synapses: SomaticSynapses, n: int, step: int, noise: Noise) -> None:
    facilitation = somata.facilitation[n] * math.exp(
        (somata.last_spike[n] - step) * c.dt / _FACILITATION_TIME
    )
    for synapse in range(synapses.first[n], synapses.first[n + 1]):
        target, strength = synapses.target[synapse], synapses.strength[synapse]
        gain = 1 + facilitation * synapses.facilitating[target]
        somata.conductance[int(strength < 0), target] += abs(strength) * gain
    somata.facilitation[n], somata.last_spike[n] = facilitation + _FACILITATION_STEP, step
    somata.slack[n] = 1 / uniform(noise)
