"""The tasks in which the neuron must fire or stay silent, and its weights before it learns them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dendlearn.inputs.spikes import Spikes
from dendlearn.papers.spike_trains import poisson, poisson_times
from dendlearn.plasticity.reduced.schiess.neuron import BRANCHES, SchiessNeuron, random_weights
from dendlearn.plasticity.reduced.schiess.parameters import Schiess
from dendlearn.support.arrays import Floats

REPLICATES = 20
AFFERENTS, DURATION, WEIGHT_SD = 100, 500.0, 4.2
SWEEP, WINDOW = 100.0, 15.0  # ms: a trial of the direction task, and each afferent's burst in it
Draw = Callable[[int], Spikes]  # a trial of a pattern. Odd ones ask for a spike


def frozen_patterns(count: int, rng: np.random.Generator) -> list[Spikes]:
    return [poisson(np.full(AFFERENTS, 6.0), DURATION, rng) for _ in range(count)]


def random_neuron(rng: np.random.Generator, **parameters: Any) -> SchiessNeuron:
    return SchiessNeuron(random_weights(AFFERENTS, WEIGHT_SD, rng), Schiess(**parameters), seed=rng)


def _frozen(rng: np.random.Generator, jitter: float) -> Draw:
    patterns = frozen_patterns(4, rng)

    def jittered(number: int) -> Spikes:
        pattern = patterns[number]
        return Spikes(pattern.synapse, rng.normal(pattern.time, jitter) % DURATION)

    return jittered if jitter else patterns.__getitem__


def _direction(rng: np.random.Generator, jitter: float) -> Draw:
    """The window enters at one end of the afferents and leaves at the other, so their total rate is steady."""
    onsets = rng.permutation(np.linspace(-WINDOW, SWEEP, AFFERENTS))
    by_direction = SWEEP - WINDOW - onsets, onsets
    low, extra = np.full(AFFERENTS, 5.0), np.full(AFFERENTS, 95.0)

    def draw(number: int) -> Spikes:
        steady, steady_times = poisson_times(low, SWEEP, rng)
        swept, delays = poisson_times(extra, WINDOW, rng)
        times = delays + by_direction[number][swept]
        return Spikes(np.append(steady, swept[times >= 0]), np.append(steady_times, times[times >= 0]))

    return draw


def _exclusive_or(rng: np.random.Generator, jitter: float) -> Draw:
    features = np.array([[1, 0, 0, 1], [1, 0, 1, 0], [0, 1, 1, 0], [0, 1, 0, 1]])
    present = features.repeat(AFFERENTS // 4, axis=1)
    return lambda number: poisson(5.0 + 35.0 * present[number], DURATION, rng)


class Task(NamedTuple):
    build: Callable[[np.random.Generator, float], Draw]
    patterns: int
    duration: float


TASKS = {
    "frozen": Task(_frozen, 4, DURATION),
    "direction": Task(_direction, 2, SWEEP),
    "exclusive-or": Task(_exclusive_or, 4, DURATION),
}


def balanced(weights: Floats) -> Floats:
    """A quarter of the branches, and their copies with the two shapes, the two colours or both swapped.

    All four patterns of the exclusive-or then drive the neuron alike. The labels play no part.
    """
    by_feature = weights.reshape(4, AFFERENTS // 4, BRANCHES)[:, :, : BRANCHES // 4]
    swaps = [0, 1, 2, 3], [1, 0, 2, 3], [0, 1, 3, 2], [1, 0, 3, 2]
    return np.concatenate([by_feature[order] for order in swaps], axis=2).reshape(weights.shape)


def half_firing(
    neuron: Schiess, task: Task, draw: Draw, rng: np.random.Generator, probes: int, is_balanced: bool
) -> Floats:
    """Random weights, scaled by bisection on so many trials at a time, so that half of all trials have a spike."""
    weights = random_weights(AFFERENTS, WEIGHT_SD, rng)
    weights = balanced(weights) if is_balanced else weights
    for step in 0.5 ** np.arange(np.log2(2 * probes)):
        cell = SchiessNeuron(weights, neuron, seed=rng)
        fired = [len(cell.run(draw(n % task.patterns), task.duration).spike_times) > 0 for n in range(probes)]
        weights *= 2 ** (step * np.sign(0.5 - np.mean(fired)))
    return weights
