"""The arrays that compiled code works on. Neurons are always the last axis."""

import math
from typing import Any, NamedTuple

import numpy as np

from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.support.arrays import Booleans, Floats, Integers

SLOW, FAST = 0, 1  # the two exponentials of a PSP
DISCOUNTED = 2  # added to those, the rows of the archive that carry the plasticity filter
_WINDOW = 10  # time constants. The archive's sums then lose at most four digits


class Constants(NamedTuple):
    dt: float
    slow_decay: float  # per step
    fast_decay: float
    plasticity_decay: float
    psp_scale: float
    leak: float
    coupling: float
    excitatory_reversal: float
    inhibitory_reversal: float
    base_inhibition: float
    back_coupling: float
    max_chance: float  # of a spike in one step
    rate_factor: float
    steepness: float
    threshold: float
    min_weight: float
    max_weight: float
    refractory: int  # steps
    delay: int
    window: int
    filtered_prediction: bool
    psp_follows_weight: bool
    plastic_while_refractory: bool
    exponential_probability: bool


def constants_of(neuron: UrbanczikSenn) -> Constants:
    dt, shared = neuron.dt, {name: value for name, value in vars(neuron).items() if name in Constants._fields}
    derived: dict[str, Any] = {
        "slow_decay": math.exp(-dt / neuron.membrane_time),
        "fast_decay": math.exp(-dt / neuron.synaptic_time),
        "plasticity_decay": math.exp(-dt / neuron.plasticity_time),
        "psp_scale": 1 / (neuron.membrane_time - neuron.synaptic_time),
        "max_chance": neuron.max_rate / 1000 * dt,
        "refractory": round(neuron.refractory / dt),
        "delay": round(neuron.delay / dt),
        "window": math.ceil(_WINDOW * min(neuron.synaptic_time, neuron.plasticity_time) / dt),
    }
    return Constants(**shared | derived)


class Somata(NamedTuple):
    voltage: Floats
    conductance: Floats  # [excitatory or inhibitory, neuron], from other somata
    drive: Floats  # the sum of the dendrites' voltages
    slack: (
        Floats  # the chance of no spike since the last, over a uniform draw: it fires when this falls below 1
    )
    last_spike: Integers
    facilitation: Floats  # just after the last spike
    has_dendrites: Floats


class Dendrites(NamedTuple):
    """Each array ends in [dendrite, neuron]."""

    amplitude: Floats  # of the SLOW and the FAST exponential
    backflow: Floats  # the voltage that came from the soma
    voltage: Floats
    prediction: Floats
    arriving: Floats  # a ring of delayed input
    errors: Floats  # a ring of delayed errors
    archive: Floats  # four running sums of the errors


class SynapseState(NamedTuple):
    """By source: the afferents, then the neurons themselves if they are recurrent."""

    weights: Floats
    pending: Floats  # the induced change that the plasticity filter has yet to pass on
    connected: Booleans
    dendrite: Integers
    trace: Floats  # [source, SLOW or FAST]
    filtered: Floats  # each source's PSP, as the soma would follow it
    first_neuron: int


class SomaticSynapses(NamedTuple):
    first: Integers  # of each neuron's outgoing synapses
    target: Integers
    strength: Floats  # negative for inhibition
    facilitating: Booleans  # by target


def resting_somata(has_dendrites: Floats, rng: np.random.Generator) -> Somata:
    count = len(has_dendrites)
    return Somata(
        voltage=np.zeros(count),
        conductance=np.zeros((2, count)),
        drive=np.zeros(count),
        slack=1 / (1 - rng.random(count)),
        last_spike=np.full(count, -(2**60)),
        facilitation=np.zeros(count),
        has_dendrites=has_dendrites,
    )


def resting_dendrites(dendrites: int, neurons: int, delay: int) -> Dendrites:
    leading = ((2,), (), (), (), (delay + 1,), (delay + 1,), (4,))
    return Dendrites(*(np.zeros((*axes, dendrites, neurons)) for axes in leading))
