"""The rule's event-based form: a synapse is touched only by its spikes, and when a window of time ends.

Between spikes a trace is a constant times exp(−t/tau), with t counted from the window's start. So all that synapses
need of a dendrite's errors e(t) is four running sums, its archive: of e(t) exp(−t/tau) for both of a PSP's time
constants, each also times exp(t/plasticity_time). Then, with the traces as those constants,

    w = weights + rate × (induced − exp(−t/plasticity_time) × (pending + induced, discounted))

where `induced` is trace × archive. A spike raises the trace, and takes back what that would claim of earlier errors.
The archive's size depends on no spike train, so silent afferents cost nothing.
"""

from dendlearn.plasticity.reduced.urbanczik_senn.state import DISCOUNTED, FAST, SLOW, Constants, SynapseState
from dendlearn.plasticity.reduced.urbanczik_senn.stepwise import clipped
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import inlined

Decays = tuple[float, float, float]  # since the window began: SLOW, FAST, and the plasticity filter's


@inlined
def shift_weights(synapses: SynapseState, rate: float) -> None:
    """During a run, `weights` count what is pending as passed on already."""
    for source in range(len(synapses.weights)):
        for n in range(synapses.weights.shape[1]):
            synapses.weights[source, n] += rate * synapses.pending[source, n]


@inlined
def file_errors(c: Constants, archive: Floats, errors: Floats, decays: Decays) -> None:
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
def send(
    c: Constants,
    synapses: SynapseState,
    archive: Floats,
    source: int,
    decays: Decays,
    rate: float,
    arriving: Floats,
) -> None:
    weights, pending, connected = (
        synapses.weights[source],
        synapses.pending[source],
        synapses.connected[source],
    )
    d, slow, fast = synapses.dendrite[source], synapses.trace[source, SLOW], synapses.trace[source, FAST]
    slow_jump, fast_jump = 1 / decays[SLOW], 1 / decays[FAST]
    for n in range(len(weights)):
        waiting = decays[2] * (pending[n] + _induced(archive, DISCOUNTED, d, n, slow, fast))
        weight = weights[n] + rate * (_induced(archive, 0, d, n, slow, fast) - waiting)
        arriving[n] += clipped(c, weight) * connected[n]
    for n in range(len(weights)):
        weights[n] -= rate * _induced(archive, 0, d, n, slow_jump, fast_jump) * connected[n]
        pending[n] -= _induced(archive, DISCOUNTED, d, n, slow_jump, fast_jump) * connected[n]
    synapses.trace[source, SLOW], synapses.trace[source, FAST] = slow + slow_jump, fast + fast_jump


@inlined
def end_window(synapses: SynapseState, archive: Floats, decays: Decays, rate: float) -> None:
    for source in range(len(synapses.weights)):
        weights, pending, connected = (
            synapses.weights[source],
            synapses.pending[source],
            synapses.connected[source],
        )
        d, slow, fast = synapses.dendrite[source], synapses.trace[source, SLOW], synapses.trace[source, FAST]
        for n in range(len(weights)):
            weights[n] += rate * _induced(archive, 0, d, n, slow, fast) * connected[n]
            pending[n] = decays[2] * (
                pending[n] + _induced(archive, DISCOUNTED, d, n, slow, fast) * connected[n]
            )
        synapses.trace[source, SLOW], synapses.trace[source, FAST] = slow * decays[SLOW], fast * decays[FAST]
    for row in range(len(archive)):
        for d in range(archive.shape[1]):
            for n in range(archive.shape[2]):
                archive[row, d, n] = 0.0
