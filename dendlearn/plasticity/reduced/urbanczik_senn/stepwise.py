"""The rule as it is written: every synapse, in every step."""

from dendlearn.plasticity.reduced.urbanczik_senn.compartments import follow
from dendlearn.plasticity.reduced.urbanczik_senn.state import FAST, SLOW, Constants, Dendrites, SynapseState
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined


@inlined
def clipped(c: Constants, weight: float) -> float:
    return min(max(weight, c.min_weight), c.max_weight)


@inlined
def learn(c: Constants, synapses: SynapseState, errors: Floats, rate: float) -> None:
    trace, coupling = synapses.trace, c.coupling * len(errors)
    for source in range(len(trace)):
        trace[source, SLOW] *= c.slow_decay
        trace[source, FAST] *= c.fast_decay
        psp, d = c.psp_scale * (trace[source, SLOW] - trace[source, FAST]), synapses.dendrite[source]
        if c.filtered_prediction:
            psp = synapses.filtered[source] = follow(c, synapses.filtered[source], psp, coupling, 0.0)
        for n in range(errors.shape[1]):
            pending = synapses.pending[source, n]
            synapses.weights[source, n] += rate * (1 - c.plasticity_decay) * pending
            induced = errors[d, n] * psp * synapses.connected[source, n]
            synapses.pending[source, n] = c.plasticity_decay * pending + induced


@inlined
def send(c: Constants, synapses: SynapseState, source: int, arriving: Floats) -> None:
    for n in range(len(arriving)):
        arriving[n] += clipped(c, synapses.weights[source, n]) * synapses.connected[source, n]
    synapses.trace[source, SLOW] += 1
    synapses.trace[source, FAST] += 1


@inlined
def reweigh(c: Constants, synapses: SynapseState, dendrites: Dendrites) -> None:
    """Rebuild the voltages from the present weights, in place of those that were sent."""
    for d in range(len(dendrites.voltage)):
        for n in range(dendrites.voltage.shape[1]):
            dendrites.amplitude[SLOW, d, n] = dendrites.amplitude[FAST, d, n] = dendrites.arriving[
                0, d, n
            ] = 0.0
    for source in range(len(synapses.trace)):
        for n in range(dendrites.voltage.shape[1]):
            weight = clipped(c, synapses.weights[source, n]) * synapses.connected[source, n]
            for part in (SLOW, FAST):
                dendrites.amplitude[part, synapses.dendrite[source], n] += (
                    weight * synapses.trace[source, part]
                )
