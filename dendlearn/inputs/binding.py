"""The feature-binding task: tell pairs of features apart when no single feature gives the answer."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError, require_choice, require_count, require_number

CODES = {"rate": (40.0, 0), "burst": (20.0, 1), "temporal": (2.5, 1)}  # r_max in Hz, K

STIMULUS_ON, STIMULUS_OFF, TRIAL_DURATION = 100.0, 500.0, 550.0  # ms
BACKGROUND_RATE = 1.25  # Hz
MEAN_RATE = 2.5  # Hz over all synapses, during the stimulus
BUMP_WIDTH_PER_SPIKE = 2.5  # ms
MAX_SIZE = 100

_STIMULUS = STIMULUS_OFF - STIMULUS_ON


@dataclass(frozen=True)
class FeatureBinding:
    """`size` × `size` pairs of features, about half of which the neuron should answer with a spike.

    A feature drives a random subset of synapses at the mean rate `max_rate` (r_max, Hz), in `events` (K)
    precisely timed bumps, or steadily if that is 0. Either may be given to override what `code` sets.
    """

    size: int = 2
    code: str = "rate"
    _: KW_ONLY
    max_rate: float | None = None
    events: int | None = None

    def __post_init__(self) -> None:
        require_count("size", self.size, 2, MAX_SIZE)
        require_choice("code", self.code, CODES)
        max_rate, events = rate_and_events(self)
        require_number("max_rate", max_rate, MEAN_RATE, 1000, "Hz")
        require_count("events", events, 0, 100)


def rate_and_events(task: FeatureBinding) -> tuple[float, int]:
    max_rate, events = CODES[task.code]
    return (
        max_rate if task.max_rate is None else task.max_rate,
        events if task.events is None else task.events,
    )


@dataclass(frozen=True, eq=False)
class Patterns:
    """One replicate's instance of the task. Pattern `size * i + j` pairs feature X_i with feature Y_j."""

    task: FeatureBinding
    synapse_count: int
    labels: Booleans  # whether each pattern is (+)
    synapses: list[Integers]  # those that each feature drives: X_0, X_1, ..., then Y_0, Y_1, ...
    event_times: list[Floats]  # per feature, a row of K times for each of those synapses
    duration = TRIAL_DURATION
    stimulus = (STIMULUS_ON, STIMULUS_OFF)

    def draw(self, pattern: int, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """Fresh spikes for one trial, as synapse rows and times in no particular order."""
        i, j = divmod(pattern, self.task.size)
        parts = (self._background(rng), self._feature(i, rng), self._feature(self.task.size + j, rng))
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    # Equal Poisson sources merge into one, whose spikes are dealt out to them at random.
    def _background(self, rng: np.random.Generator) -> tuple[Integers, Floats]:
        duration = TRIAL_DURATION - _STIMULUS
        count = rng.poisson(self.synapse_count * BACKGROUND_RATE * duration / 1000)
        time = duration * rng.random(count)
        return _deal(count, self.synapse_count, rng), time + _STIMULUS * (time >= STIMULUS_ON)

    def _feature(self, feature: int, rng: np.random.Generator) -> tuple[Integers, Floats]:
        max_rate, events = rate_and_events(self.task)
        synapses = self.synapses[feature]
        per_synapse = max_rate * _STIMULUS / 1000
        count = rng.poisson(len(synapses) * per_synapse)
        source = _deal(count, len(synapses), rng)
        if events == 0:
            return synapses[source], STIMULUS_ON + _STIMULUS * rng.random(count)
        centre = self.event_times[feature][source, _deal(count, events, rng)]
        time = centre + BUMP_WIDTH_PER_SPIKE * per_synapse / events * rng.standard_normal(count)
        inside = (time >= STIMULUS_ON) & (time < STIMULUS_OFF)
        return synapses[source[inside]], time[inside]


def _deal(count: int, sources: int, rng: np.random.Generator) -> Integers:
    return (sources * rng.random(count)).astype(np.int64)  # a third of the cost of Generator.integers


def draw_patterns(task: FeatureBinding, excitatory: Booleans, rng: np.random.Generator) -> Patterns:
    if excitatory.sum() < 2:
        raise InputError("Feature binding needs at least two excitatory synapses, one for each class.")
    in_x = np.zeros(len(excitatory), bool)
    for kind in (np.flatnonzero(excitatory), np.flatnonzero(~excitatory)):
        in_x[rng.choice(kind, len(kind) // 2, replace=False)] = True
    count = task.size**2
    labels = np.array([False, True, True, False]) if task.size == 2 else rng.permutation(count) >= count // 2
    max_rate, events = rate_and_events(task)
    synapses: list[Integers] = [
        np.flatnonzero(members & (rng.random(len(members)) < MEAN_RATE / max_rate))
        for members in (in_x, ~in_x)
        for _ in range(task.size)
    ]
    event_times: list[Floats] = [
        rng.uniform(STIMULUS_ON, STIMULUS_OFF, (len(driven), events)) for driven in synapses
    ]
    return Patterns(task, len(excitatory), labels, synapses, event_times)
