"""Backpropagation through a circuit's feed-forward path, as the baseline."""

import numpy as np

from dendlearn.plasticity.reduced.microcircuit.network import MicrocircuitNetwork
from dendlearn.plasticity.reduced.microcircuit.parameters import Microcircuit
from dendlearn.support.arrays import Floats


def slope(circuit: Microcircuit, voltage: Floats) -> Floats:
    logistic = np.exp(-np.logaddexp(0, circuit.shift - voltage))
    return np.asarray(circuit.gain * logistic * (1 - logistic if circuit.activation == "logistic" else 1))


def descent(network: MicrocircuitNetwork, inputs: Floats, error: Floats) -> list[Floats]:
    """For each array of `up`, the batch's mean of `error` times the gradient of the output voltages."""
    voltages: list[Floats] = []
    rates, changes = [], []
    for up, attenuation in zip(network.up, network.attenuations, strict=True):
        below = network.circuit.rate(voltages[-1]) if voltages else inputs
        rates.append(np.column_stack((below, np.ones(len(inputs))))[:, : len(up)])
        voltages.append(attenuation * rates[-1] @ up)
    for k in reversed(range(len(rates))):
        error = network.attenuations[k] * error
        changes.append(rates[k].T @ (error / len(inputs)))
        if k:
            error = (error @ network.up[k][: network.sizes[k]].T) * slope(network.circuit, voltages[k - 1])
    return changes[::-1]


def angle(first: Floats, second: Floats) -> float:
    """In degrees."""
    cosine = np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second))
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))
