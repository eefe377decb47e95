"""What both forms of the circuit share: its wiring, and the arithmetic of one layer.

With rates r = φ(u) of pyramidal neurons and rI of interneurons, the dendrites of layer k and its interneurons have

    basal v = W_UP r[k−1],    apical a = W_DOWN r[k+1] + W_PI rI[k],    an interneuron's vI = W_IP r[k]

Every weight changes by a learning rate × its presynaptic rate × an error, with v̂ for v as attenuated at the soma:

    UP: φ(u) − φ(v̂),    IP: φ(uI) − φ(v̂I),    PI: −a,    DOWN: φ(u) − φ(W_DOWN r[k+1])
"""

import math
from typing import NamedTuple

from dendlearn.plasticity.reduced.arguments import filled, named_tuple
from dendlearn.plasticity.reduced.microcircuit.parameters import Microcircuit
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import inlined

# Pathway k joins layer k to layer k + 1, or to the interneurons that mirror layer k + 1.
UP, IP, PI, DOWN = range(4)  # as in the paper, IP leads to interneurons and PI from them


@named_tuple
class Constants(Microcircuit):
    is_logistic: bool
    delay_steps: int
    lateral_delay_steps: int
    pause_steps: int


def constants_of(circuit: Microcircuit) -> Constants:
    lateral_delay = circuit.delay if circuit.interneuron_delay is None else circuit.interneuron_delay
    return filled(
        Constants,
        circuit,
        is_logistic=circuit.activation == "logistic",
        delay_steps=max(1, round(circuit.delay / circuit.dt)),
        lateral_delay_steps=max(1, round(lateral_delay / circuit.dt)),
        pause_steps=round(circuit.pause / circuit.dt),
    )


class Wiring(NamedTuple):
    sizes: Integers
    weights: Floats  # [pathway, k, from, to], padded to the largest layer
    biases: int  # 1 if the feed-forward pathways have a last row, whose input is always 1
    attenuation: Floats  # by k: from the basal dendrite of layer k + 1 to a soma that is not nudged


@inlined
def phi(c: Constants, voltage: float) -> float:
    x = voltage - c.shift
    if c.is_logistic:
        return c.gain / (1 + math.exp(-x))
    return c.gain * (x if x > 40 else math.log(1 + math.exp(x)))


@inlined
def project(weights: Floats, rates: Floats, sources: int, voltages: Floats, targets: int) -> None:
    """v = W r. `rates` and `voltages` have a row for each pattern of a batch."""
    for b in range(len(rates)):
        for j in range(targets):
            voltages[b, j] = 0.0
    for i in range(sources):
        for b in range(len(rates)):
            rate = rates[b, i]
            if rate:
                for j in range(targets):
                    voltages[b, j] += rate * weights[i, j]
