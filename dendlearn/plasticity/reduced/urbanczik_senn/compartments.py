"""The state of the somata and dendrites, and one time step of it. Neurons are always the last axis."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dendlearn.plasticity.reduced.arguments import filled, named_tuple
from dendlearn.plasticity.reduced.arithmetic import bounded_exp
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import inlined

SLOW, FAST = 0, 1  # the two exponentials of a PSP
LONG_AGO = -(2**60)  # the step of the last spike, at rest
_WINDOW = 10  # time constants. The event-based rule's sums then lose at most four digits


@named_tuple
class Constants(UrbanczikSenn):
    slow_decay: float  # per step
    fast_decay: float
    plasticity_decay: float
    psp_scale: float
    max_chance: float  # of a spike in one step
    refractory_steps: int
    delay_steps: int
    window_steps: int
    allows_events: bool  # whether the rule has an event-based form


@lru_cache(64)
def constants_of(neuron: UrbanczikSenn) -> Constants:
    return filled(
        Constants,
        neuron,
        slow_decay=math.exp(-neuron.dt / neuron.membrane_time),
        fast_decay=math.exp(-neuron.dt / neuron.synaptic_time),
        plasticity_decay=math.exp(-neuron.dt / neuron.plasticity_time),
        psp_scale=1 / (neuron.membrane_time - neuron.synaptic_time),
        max_chance=neuron.max_rate / 1000 * neuron.dt,
        refractory_steps=round(neuron.refractory / neuron.dt),
        delay_steps=round(neuron.delay / neuron.dt),
        window_steps=math.ceil(_WINDOW * min(neuron.synaptic_time, neuron.plasticity_time) / neuron.dt),
        allows_events=not (neuron.filtered_prediction or neuron.psp_follows_weight),
    )


class Somata(NamedTuple):
    voltage: Floats  # U
    conductance: Floats  # [excitatory or inhibitory, neuron], from other somata
    drive: Floats  # the sum of the dendrites' voltages
    survival: Floats  # the chance of no spike since the last, over a uniform draw
    last_spike: Integers
    facilitation: Floats  # just after the last spike
    has_dendrites: Floats


class Dendrites(NamedTuple):
    """Each array ends in [dendrite, neuron]."""

    amplitude: Floats  # of the SLOW and the FAST exponential
    backflow: Floats  # the voltage that came from the soma
    voltage: Floats  # V
    prediction: Floats  # V*
    arriving: Floats  # a ring of delayed input
    errors: Floats  # a ring of delayed errors


def at_rest(c: Constants, dendrites: int, has_dendrites: Floats, draws: Floats) -> tuple[Somata, Dendrites]:
    """With a uniform draw in [0, 1) for each neuron."""
    count, ring = len(has_dendrites), (c.delay_steps + 1,)
    voltage, drive, facilitation = np.zeros((3, count))
    survival, last_spike = 1 / (1 - draws), np.full(count, LONG_AGO)
    return (
        Somata(voltage, np.zeros((2, count)), drive, survival, last_spike, facilitation, has_dendrites),
        Dendrites(*(np.zeros((*axes, dendrites, count)) for axes in ((2,), (), (), (), ring, ring))),
    )


@inlined
def activation(c: Constants, voltage: float) -> float:
    """φ(u) / φ_max = 1 / (1 + k exp(β (θ − u)))."""
    return 1 / (1 + c.rate_factor * bounded_exp(c.steepness * (c.threshold - voltage)))


@inlined
def advance_dendrites(c: Constants, dendrites: Dendrites, somata: Somata, slot: int) -> None:
    """V = Σ w (exp(−t/τ_L) − exp(−t/τ_S)) / (τ_L − τ_S) over the spikes, plus b, with db/dt = −b/τ_L + g_S (U − V).

    `slot` holds the input that arrived one step ago.
    """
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
                inflow = pull * (somata.voltage[n] - voltage[n])
                backflow[n] = (backflow[n] * c.slow_decay + inflow) / (1 + pull)
                voltage[n] += backflow[n]
        for n in range(len(voltage)):
            somata.drive[n] += voltage[n]


@inlined
def advance_somata(
    c: Constants, somata: Somata, dendrite_count: int, excitation: Floats, inhibition: Floats
) -> None:
    """dU/dt = −g_L U + Σ g_D (V − U) + g_E (E_E − U) + g_I (E_I − U), by implicit Euler, which is always stable."""
    for n in range(len(somata.voltage)):
        excited = excitation[n] + somata.conductance[0, n]
        inhibited = inhibition[n] + somata.conductance[1, n] + c.base_inhibition
        coupling = c.coupling * somata.has_dendrites[n]
        pull = coupling * somata.drive[n] + excited * c.excitatory_reversal
        pull += inhibited * c.inhibitory_reversal
        total = c.leak + coupling * dendrite_count + excited + inhibited
        somata.voltage[n] = (somata.voltage[n] + c.dt * pull) / (1 + c.dt * total)
    for kind in range(2):
        for n in range(len(somata.voltage)):
            somata.conductance[kind, n] *= c.fast_decay


@inlined
def draw_spikes(c: Constants, somata: Somata, step: int, fired: Booleans) -> None:
    """A soma fires with the chance φ(U) dt, or 1 − exp(−φ(U) dt): when its `survival` falls below 1."""
    # One loop for each kind of chance, since a vectorised loop would work out both.
    if c.exponential_probability:
        for n in range(len(fired)):
            somata.survival[n] *= bounded_exp(-_expected_spikes(c, somata, step, n))
            fired[n] = somata.survival[n] < 1
    else:
        for n in range(len(fired)):
            somata.survival[n] *= 1 - _expected_spikes(c, somata, step, n)
            fired[n] = somata.survival[n] < 1


@inlined
def _expected_spikes(c: Constants, somata: Somata, step: int, n: int) -> float:
    return (
        c.max_chance * activation(c, somata.voltage[n]) * (step - somata.last_spike[n] > c.refractory_steps)
    )


@inlined
def relax(c: Constants, lagging: float, voltage: float, coupling: float, base: float) -> float:
    """One implicit Euler step of a soma x that is not nudged: dx/dt = −g_L x + g_D (V − x) + g_base (E_I − x)."""
    pull = coupling * voltage + base * c.inhibitory_reversal
    return (lagging + c.dt * pull) / (1 + c.dt * (c.leak + coupling + c.base_inhibition))


@inlined
def predict(
    c: Constants, dendrites: Dendrites, somata: Somata, step: int, fired: Booleans, errors: Floats
) -> None:
    """V* = (g_D V + g_base E_I) / (g_D + g_L + g_base), and the error e = (spike − φ(V*) dt) φ'(V*) / φ(V*).

    Each dendrite assumes that the others agree with it.
    """
    coupling = c.coupling * len(dendrites.voltage)
    scale = 1 / (coupling + c.leak + c.base_inhibition)
    for d in range(len(errors)):
        voltage, prediction, error = dendrites.voltage[d], dendrites.prediction[d], errors[d]
        if c.filtered_prediction:
            for n in range(len(error)):
                prediction[n] = relax(c, prediction[n], voltage[n], coupling, c.base_inhibition)
        else:
            for n in range(len(error)):
                prediction[n] = scale * (coupling * voltage[n] + c.base_inhibition * c.inhibitory_reversal)
        for n in range(len(error)):
            share = activation(c, prediction[n])
            counts = c.plastic_while_refractory | (step - somata.last_spike[n] > c.refractory_steps)
            error[n] = counts * (fired[n] - c.max_chance * share) * c.steepness * (1 - share)
