"""The circuit in time. The rate and the spiking form differ only in what a neuron sends."""

import math
from typing import NamedTuple

import numpy as np

from dendlearn.plasticity.reduced.microcircuit.layers import DOWN, IP, PI, UP, Constants, Wiring, phi, project
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import compiled, flush_denormals, inlined, restore_denormals

PYRAMIDAL, INTERNEURON = range(2)  # interneurons are filed under the layer that they mirror
_MAX_SPIKES = 1e6  # per ms
_SYNAPTIC_TIME = 1.0  # ms, of the spiking form


class State(NamedTuple):
    voltage: Floats  # [population, layer, neuron]. The input layer's is its filtered rate
    rate: Floats
    dead_time: Floats  # ms left
    sent: Floats  # [population, layer, slot of a ring of past steps, neuron]
    target: Floats  # filtered
    pending: Floats  # each weight's filtered change
    dendrite: Floats  # [pathway, k, 1, neuron]
    error: Floats  # [pathway, neuron]
    shown: Floats  # the last input
    clock: Integers  # steps in all, and since the input changed


class Presentation(NamedTuple):
    """Some patterns, each shown for `steps`. The means over their second half are added to the last two arrays."""

    inputs: Floats
    targets: Floats  # no rows if there is no teacher
    steps: int
    output: Floats
    apical: Floats


def resting_state(c: Constants, wiring: Wiring) -> State:
    layers, widest = len(wiring.sizes), wiring.weights.shape[2]
    sent = np.zeros((2, layers, max(c.delay_steps, c.lateral_delay_steps) + 1, widest))
    sent[PYRAMIDAL, np.arange(layers), :, wiring.sizes] = 1.0
    voltage, rate, dead_time = np.zeros((3, 2, layers, widest))
    return State(
        voltage,
        rate,
        dead_time,
        sent,
        target=np.zeros(widest),
        pending=np.zeros(wiring.weights.shape),
        dendrite=np.zeros((4, layers, 1, widest)),
        error=np.zeros((4, widest)),
        shown=np.zeros(widest),
        clock=np.zeros(2, np.int64),
    )


@inlined
def _poisson_count(
    c: Constants, per_ms: float, refractory: float, dead_time: Floats, j: int, rng: np.random.Generator
) -> int:
    """In this step, of a Poisson process that rests after each. Several may fall into a step."""
    count, time = 0, dead_time[j]
    while time < c.dt:
        time += rng.standard_exponential() / per_ms
        if not time < c.dt:
            time = c.dt
        else:
            count, time = count + 1, time + refractory
    dead_time[j] = time - c.dt
    return count


@inlined
def _send(c: Constants, wiring: Wiring, state: State, slot: int, rng: np.random.Generator) -> None:
    """A neuron sends φ(u), or Poisson spikes at the rate ψ φ(u), each of which adds 1 / ψ to a trace of 1 ms."""
    decay = math.exp(-c.dt / _SYNAPTIC_TIME)
    for population in range(2):
        for k in range(2 * population, len(wiring.sizes)):
            for j in range(wiring.sizes[k]):
                voltage = state.voltage[population, k, j]
                signal = state.rate[population, k, j] = phi(c, voltage) if k else voltage
                if c.spike_rate:
                    per_ms = c.spike_rate * abs(signal)
                    count = math.nan  # if it has run away, which the caller will see
                    if per_ms < _MAX_SPIKES:
                        dead_time = state.dead_time[population, k]
                        count = _poisson_count(c, per_ms, c.refractory * (k > 0), dead_time, j, rng)
                    # A negative input stands for a second population, of opposite sign.
                    arrived = math.copysign(count, signal) / (c.spike_rate * c.dt)
                    signal = decay * state.sent[population, k, slot - 1, j] + (1 - decay) * arrived
                state.sent[population, k, slot, j] = signal


@inlined
def _presynaptic(
    c: Constants, wiring: Wiring, state: State, pathway: int, k: int, slot: int
) -> tuple[Floats, int, int]:
    """What arrives on a pathway now, as one row, and how many sources and targets it has."""
    is_lateral = pathway in (IP, PI)
    slot -= c.lateral_delay_steps if is_lateral else c.delay_steps
    slot += state.sent.shape[2] * (slot < 0)
    if pathway in (UP, IP):
        return state.sent[PYRAMIDAL, k, slot : slot + 1], wiring.sizes[k] + wiring.biases, wiring.sizes[k + 1]
    return state.sent[int(is_lateral), k + 1, slot : slot + 1], wiring.sizes[k + 1], wiring.sizes[k]


@inlined
def _error(c: Constants, wiring: Wiring, state: State, pathway: int, k: int, j: int) -> float:
    own = state.dendrite[pathway, k, 0, j]
    if pathway == UP:
        return state.rate[PYRAMIDAL, k + 1, j] - phi(c, wiring.attenuation[k] * own)
    if pathway == IP:
        return state.rate[INTERNEURON, k + 1, j] - phi(c, c.lateral / (c.leak + c.lateral) * own)
    if pathway == PI:
        return -(own + state.dendrite[DOWN, k, 0, j])
    return state.rate[PYRAMIDAL, k, j] - phi(c, own)


@inlined
def _learn(c: Constants, wiring: Wiring, state: State, rates: Floats, slot: int) -> None:
    """τ_W dΔ/dt = presynaptic rate × error − Δ, and dW/dt = η Δ."""
    share, is_on, top = c.dt / c.plasticity_time, state.clock[1] >= c.pause_steps, len(wiring.sizes) - 1
    for pathway in range(4):
        for k in range(min(pathway, 1), top):
            step = c.dt * rates[pathway, k]
            if step:
                arrived, sources, targets = _presynaptic(c, wiring, state, pathway, k, slot)
                weights, pending = wiring.weights[pathway, k], state.pending[pathway, k]
                error = state.error[pathway]
                for j in range(targets):
                    error[j] = is_on * _error(c, wiring, state, pathway, k, j)
                for i in range(sources):
                    rate = arrived[0, i]
                    for j in range(targets):
                        pending[i, j] += share * (rate * error[j] - pending[i, j])
                        weights[i, j] += step * pending[i, j]


@inlined
def _advance_somata(
    c: Constants, wiring: Wiring, state: State, is_taught: bool, rng: np.random.Generator
) -> None:
    """du/dt = −g_L u + g_B (v − u) + g_A (a − u) + σ ξ, with g_som (target − u) for the apical term at the top.

    An interneuron has duI/dt = −g_L uI + g_D (vI − uI) + g_som (u[k+1] − uI) + σ ξ. Both take an Euler-Maruyama step.
    """
    top, noise, dendrite = len(wiring.sizes) - 1, c.noise * math.sqrt(c.dt), state.dendrite
    for k in range(1, top + 1):
        for j in range(wiring.sizes[k]):
            u, partner = state.voltage[PYRAMIDAL, k, j], state.voltage[INTERNEURON, k, j]
            change = c.basal * (dendrite[UP, k - 1, 0, j] - u) - c.leak * u
            if k < top:
                change += c.apical * (dendrite[DOWN, k, 0, j] + dendrite[PI, k, 0, j] - u)
            elif is_taught:
                change += c.nudging * (state.target[j] - u)
            state.voltage[PYRAMIDAL, k, j] += c.dt * change
            change = c.lateral * (dendrite[IP, k - 1, 0, j] - partner) - c.leak * partner
            state.voltage[INTERNEURON, k, j] += c.dt * (change + c.nudging * (u - partner))
            for population in range(min(k, 2) if noise else 0):
                state.voltage[population, k, j] += noise * rng.standard_normal()


@compiled
def simulate_microcircuit(
    c: Constants, wiring: Wiring, state: State, shown: Presentation, rates: Floats, rng: np.random.Generator
) -> None:
    """Inputs and targets pass a low-pass filter. `rates` are the learning rates as [pathway, k]."""
    inputs, targets, steps, output, apical = shown
    mode, n, top, share = flush_denormals(), wiring.sizes, len(wiring.sizes) - 1, c.dt / c.input_time
    for pattern in range(len(inputs)):
        for i in range(n[0]):
            if state.shown[i] != inputs[pattern, i]:
                state.shown[i], state.clock[1] = inputs[pattern, i], 0
        for step in range(steps):
            slot = state.clock[0] % state.sent.shape[2]
            for i in range(n[0]):
                state.voltage[PYRAMIDAL, 0, i] += share * (state.shown[i] - state.voltage[PYRAMIDAL, 0, i])
            for j in range(n[top]):
                # Without a teacher the filter follows the soma, so that teaching sets in without a jolt.
                aim = targets[pattern, j] if len(targets) else state.voltage[PYRAMIDAL, top, j]
                state.target[j] += share * (aim - state.target[j])
            for pathway in range(4):
                for k in range(min(pathway, 1), top):
                    arrived, sources, count = _presynaptic(c, wiring, state, pathway, k, slot)
                    project(wiring.weights[pathway, k], arrived, sources, state.dendrite[pathway, k], count)
            _advance_somata(c, wiring, state, len(targets) > 0, rng)
            _send(c, wiring, state, slot, rng)
            _learn(c, wiring, state, rates, slot)
            state.clock[0], state.clock[1] = state.clock[0] + 1, state.clock[1] + 1
            if step >= steps // 2:
                part, column = 1 / (steps - steps // 2), 0
                for j in range(n[top]):
                    output[pattern, j] += part * state.voltage[PYRAMIDAL, top, j]
                for k in range(1, top):
                    for j in range(n[k]):
                        apical[pattern, column] -= part * _error(c, wiring, state, PI, k, j)
                        column += 1
    restore_denormals(mode)
