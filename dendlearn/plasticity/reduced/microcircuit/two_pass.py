"""Learning from steady states, which a pass up and a pass down approximate."""

from typing import NamedTuple

from dendlearn.plasticity.reduced.microcircuit.layers import DOWN, IP, PI, UP, Constants, Wiring, phi, project
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import compiled, inlined


class Scratch(NamedTuple):
    """Each array ends in [pattern of a batch, neuron]."""

    forward: Floats  # by layer: rates on the way up
    voltage: Floats  # by layer
    nudged: Floats  # by layer: rates on the way down
    interneurons: Floats
    dendrite: Floats
    feedback: Floats
    error: Floats


@inlined
def _learn(weights: Floats, rates: Floats, sources: int, errors: Floats, targets: int, step: float) -> None:
    """ΔW = step × presynaptic rate × error, summed over the batch."""
    for i in range(sources if step else 0):
        for b in range(len(rates)):
            factor = step * rates[b, i]
            if factor:
                for j in range(targets):
                    weights[i, j] += factor * errors[b, j]


@compiled
def learn_in_two_passes(
    c: Constants, wiring: Wiring, inputs: Floats, targets: Floats, rates: Floats, scratch: Scratch
) -> None:
    """Up, u = v̂. At the top u += λ (target − u). Down, uI = v̂I + λ_I (u[k+1] − v̂I) and u += λ_A a.

    Each λ is that conductance's share of the soma's total. `rates` are the learning rates as [pathway, k].
    """
    n, w, top, batch = wiring.sizes, wiring.weights, len(wiring.sizes) - 1, len(scratch.error)
    forward, voltage, nudged, interneurons, dendrite, feedback, error = scratch
    to_target = c.nudging / (c.leak + c.basal + c.nudging)
    to_partner, lateral = c.nudging / (c.leak + c.lateral + c.nudging), c.lateral / (c.leak + c.lateral)
    to_apical = c.apical / (c.leak + c.basal + c.apical)
    for first in range(0, len(inputs), batch):
        count = min(batch, len(inputs) - first)
        for b in range(count):
            for i in range(n[0]):
                forward[0, b, i] = inputs[first + b, i]
        for k in range(top):
            project(w[UP, k], forward[k, :count], n[k] + wiring.biases, voltage[k + 1], n[k + 1])
            for b in range(count):
                for j in range(n[k + 1]):
                    voltage[k + 1, b, j] *= wiring.attenuation[k]
                    forward[k + 1, b, j] = phi(c, voltage[k + 1, b, j])
        for b in range(count):
            for j in range(n[top]):
                voltage[top, b, j] += to_target * (targets[first + b, j] - voltage[top, b, j])
        for k in range(top - 1, -1, -1):
            own, sources, above, step = forward[k, :count], n[k] + wiring.biases, n[k + 1], 1 / count
            for b in range(count):
                for j in range(above):
                    nudged[k + 1, b, j] = phi(c, voltage[k + 1, b, j])
                    error[b, j] = nudged[k + 1, b, j] - forward[k + 1, b, j]
            _learn(w[UP, k], own, sources, error, above, step * rates[UP, k])
            if k == 0:
                break
            project(w[IP, k], own, sources, dendrite, above)
            for b in range(count):
                for j in range(above):
                    prediction = lateral * dendrite[b, j]
                    interneurons[b, j] = phi(c, prediction + to_partner * (voltage[k + 1, b, j] - prediction))
                    error[b, j] = interneurons[b, j] - phi(c, prediction)
            _learn(w[IP, k], own, sources, error, above, step * rates[IP, k])
            project(w[DOWN, k], nudged[k + 1, :count], above, feedback, n[k])
            project(w[PI, k], interneurons[:count], above, dendrite, n[k])
            for b in range(count):
                for j in range(n[k]):
                    error[b, j] = -(feedback[b, j] + dendrite[b, j])
                    voltage[k, b, j] -= to_apical * error[b, j]
            _learn(w[PI, k], interneurons[:count], above, error, n[k], step * rates[PI, k])
            for b in range(count if rates[DOWN, k] else 0):
                for j in range(n[k]):
                    error[b, j] = phi(c, voltage[k, b, j]) - phi(c, feedback[b, j])
            _learn(w[DOWN, k], nudged[k + 1, :count], above, error, n[k], step * rates[DOWN, k])
