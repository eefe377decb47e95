"""The dendritic synapses and their rule, stepwise or event-based. With the dendrite's error e, the rule is

    τ_Δ dΔ/dt = e PSP / dt − Δ,    dw/dt = η Δ

The event-based form touches a synapse only at its spikes, and when a window of time ends. Between spikes a trace is a
constant times exp(−t/τ), with t counted from the window's start. So all that synapses need of a dendrite's errors is
four running sums, its archive: of e(t) exp(−t/τ) for both of a PSP's time constants, each also times exp(t/τ_Δ). Then,
with the traces as those constants,

    w = weights + η (induced − exp(−t/τ_Δ) (pending + induced, discounted))

where `induced` is trace × archive. A spike raises the trace, and takes back what that would claim of earlier errors.
The archive's size depends on no spike train, so silent afferents cost nothing.
"""

from typing import NamedTuple

import numpy as np

from dendlearn.plasticity.reduced.urbanczik_senn.compartments import FAST, SLOW, Constants, Dendrites, relax
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import inlined

DISCOUNTED = 2  # added to SLOW and FAST, the rows of the archive that carry the plasticity filter
Decays = tuple[float, float, float]  # since the window began: SLOW, FAST, and the plasticity filter's


class Plastic(NamedTuple):
    """Synapses by source: the afferents, then the neurons themselves if they are recurrent."""

    weights: Floats
    pending: Floats  # τ_Δ Δ: the induced change that the plasticity filter has yet to pass on
    connected: Booleans
    dendrite: Integers
    trace: Floats  # [source, SLOW or FAST]
    filtered: Floats  # each source's PSP, as the soma would follow it
    archive: Floats  # [running sum, dendrite, neuron]
    first_neuron: int


def new_synapses(weights: Floats, connected: Booleans, dendrite: Integers, first_neuron: int) -> Plastic:
    sources, count = weights.shape
    return Plastic(
        weights=weights * connected,
        pending=np.zeros(weights.shape),
        connected=connected,
        dendrite=dendrite,
        trace=np.zeros((sources, 2)),
        filtered=np.zeros(sources),
        archive=np.zeros((4, dendrite.max() + 1, count)),
        first_neuron=first_neuron,
    )


@inlined
def _clipped(c: Constants, weight: float) -> float:
    return min(max(weight, c.min_weight), c.max_weight)


@inlined
def learn_stepwise(c: Constants, synapses: Plastic, errors: Floats, rate: float) -> None:
    """The rule as it is written, for every synapse."""
    trace, coupling = synapses.trace, c.coupling * len(errors)
    for source in range(len(trace)):
        trace[source, SLOW] *= c.slow_decay
        trace[source, FAST] *= c.fast_decay
        psp, d = c.psp_scale * (trace[source, SLOW] - trace[source, FAST]), synapses.dendrite[source]
        if c.filtered_prediction:
            psp = synapses.filtered[source] = relax(c, synapses.filtered[source], psp, coupling, 0.0)
        for n in range(errors.shape[1]):
            pending = synapses.pending[source, n]
            synapses.weights[source, n] += rate * (1 - c.plasticity_decay) * pending
            induced = errors[d, n] * psp * synapses.connected[source, n]
            synapses.pending[source, n] = c.plasticity_decay * pending + induced


@inlined
def send_stepwise(c: Constants, synapses: Plastic, source: int, arriving: Floats) -> None:
    for n in range(len(arriving)):
        arriving[n] += _clipped(c, synapses.weights[source, n]) * synapses.connected[source, n]
    synapses.trace[source, SLOW] += 1
    synapses.trace[source, FAST] += 1


@inlined
def rescale_psps(c: Constants, synapses: Plastic, dendrites: Dendrites) -> None:
    """V = Σ w PSP with the present weights, in place of those that were sent. There is no delay."""
    dendrites.amplitude[:] = dendrites.arriving[:] = 0.0
    for source, d in enumerate(synapses.dendrite):
        for n in range(dendrites.voltage.shape[1]):
            weight = _clipped(c, synapses.weights[source, n]) * synapses.connected[source, n]
            for part in (SLOW, FAST):
                dendrites.amplitude[part, d, n] += weight * synapses.trace[source, part]


@inlined
def shift_weights(synapses: Plastic, rate: float) -> None:
    """During an event-based run, `weights` count what is pending as passed on already."""
    for source in range(len(synapses.weights)):
        for n in range(synapses.weights.shape[1]):
            synapses.weights[source, n] += rate * synapses.pending[source, n]


@inlined
def archive_errors(c: Constants, archive: Floats, errors: Floats, decays: Decays) -> None:
    for part in (SLOW, FAST):
        factor = c.psp_scale * decays[part]
        discounted = factor / decays[2]
        for d in range(len(errors)):
            for n in range(errors.shape[1]):
                archive[part, d, n] += factor * errors[d, n]
                archive[DISCOUNTED + part, d, n] += discounted * errors[d, n]


@inlined
def _induced(archive: Floats, row: int, d: int, n: int, slow: float, fast: float) -> float:
    return slow * archive[row + SLOW, d, n] - fast * archive[row + FAST, d, n]


@inlined
def send_event(
    c: Constants, synapses: Plastic, source: int, decays: Decays, rate: float, arriving: Floats
) -> None:
    """Send the weight w of this moment, and raise the source's traces."""
    weights, pending, archive = synapses.weights[source], synapses.pending[source], synapses.archive
    connected, d = synapses.connected[source], synapses.dendrite[source]
    slow, fast = synapses.trace[source, SLOW], synapses.trace[source, FAST]
    slow_jump, fast_jump = 1 / decays[SLOW], 1 / decays[FAST]
    for n in range(len(weights)):
        waiting = decays[2] * (pending[n] + _induced(archive, DISCOUNTED, d, n, slow, fast))
        weight = weights[n] + rate * (_induced(archive, 0, d, n, slow, fast) - waiting)
        arriving[n] += _clipped(c, weight) * connected[n]
    for n in range(len(weights)):
        weights[n] -= rate * _induced(archive, 0, d, n, slow_jump, fast_jump) * connected[n]
        pending[n] -= _induced(archive, DISCOUNTED, d, n, slow_jump, fast_jump) * connected[n]
    synapses.trace[source, SLOW], synapses.trace[source, FAST] = slow + slow_jump, fast + fast_jump


@inlined
def end_window(synapses: Plastic, decays: Decays, rate: float) -> None:
    """Move what the archive holds into the synapses, and count time from here."""
    for source in range(len(synapses.weights)):
        weights, pending, archive = synapses.weights[source], synapses.pending[source], synapses.archive
        connected, d = synapses.connected[source], synapses.dendrite[source]
        slow, fast = synapses.trace[source, SLOW], synapses.trace[source, FAST]
        for n in range(len(weights)):
            weights[n] += rate * _induced(archive, 0, d, n, slow, fast) * connected[n]
            waiting = pending[n] + _induced(archive, DISCOUNTED, d, n, slow, fast) * connected[n]
            pending[n] = decays[2] * waiting
        synapses.trace[source, SLOW], synapses.trace[source, FAST] = slow * decays[SLOW], fast * decays[FAST]
    synapses.archive[:] = 0.0
