"""What both forms of the circuit share: its wiring, and the arithmetic of one layer."""

import math
from typing import NamedTuple

from dendlearn.plasticity.reduced.microcircuit.parameters import Constants
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import inlined

# Pathway k joins layer k to layer k + 1, or to the interneurons that mirror layer k + 1.
UP, TO_INTERNEURONS, FROM_INTERNEURONS, DOWN = range(4)


class Wiring(NamedTuple):
    sizes: Integers
    weights: Floats  # [pathway, k, from, to], padded to the largest layer
    biases: int  # 1 if the feed-forward pathways have a last row, whose input is always 1


@inlined
def phi(c: Constants, voltage: float) -> float:
    x = voltage - c.shift
    if c.is_logistic:
        return c.gain / (1 + math.exp(-x))
    return c.gain * (x if x > 40 else math.log(1 + math.exp(x)))


@inlined
def attenuation(c: Constants, is_hidden: bool) -> float:
    """From the basal dendrite to a soma that is not nudged."""
    return c.basal / (c.leak + c.basal + c.apical * is_hidden)


@inlined
def project(weights: Floats, rates: Floats, sources: int, voltages: Floats, targets: int) -> None:
    """`rates` and `voltages` have a row for each pattern of a batch."""
    for b in range(len(rates)):
        for j in range(targets):
            voltages[b, j] = 0.0
    for i in range(sources):
        for b in range(len(rates)):
            rate = rates[b, i]
            if rate:
                for j in range(targets):
                    voltages[b, j] += rate * weights[i, j]


@inlined
def imprint(weights: Floats, rates: Floats, sources: int, errors: Floats, targets: int, step: float) -> None:
    """Every rule of the circuit: presynaptic rate × postsynaptic error."""
    for i in range(sources if step else 0):
        for b in range(len(rates)):
            factor = step * rates[b, i]
            if factor:
                for j in range(targets):
                    weights[i, j] += factor * errors[b, j]
