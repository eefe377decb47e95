"""A trained neuron for each class of a recording, and how their answers are compared."""

from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, Self

import numpy as np

from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.checkpoints import Arrays

SOFTNESS = 2.0  # mV: how far below its peak the voltage still counts towards the soft peak


@dataclass(frozen=True, slots=True)
class ReadOut:
    """A trial's somatic voltage as one score in mV: a blend of its means in equal parts of the trial, and its peak."""

    start: float  # ms in the recording's time, as is the stop
    stop: float
    shares: tuple[float, ...]  # of each part, and lastly of the soft peak. They add up to 1

    @property
    def duration(self) -> float:
        """Up to the last moment that counts."""
        parts = len(self.shares) - 1
        return (self.stop - self.start) * min(np.flatnonzero(self.shares)[-1] + 1, parts) / parts

    def score(self, somata: Floats, dt: float) -> tuple[Floats, Floats]:
        """Of `[trial, step]`. Also its derivative by each of those voltages."""
        part = self._part(dt * np.arange(somata.shape[1]))
        profile = np.array(self.shares)[part] / np.bincount(part)[part]
        score, derivative = somata @ profile, np.broadcast_to(profile, somata.shape)
        if not (share := self.shares[-1]):
            return score, derivative
        peak = somata.max(axis=1)
        nearness = np.exp((somata - peak[:, None]) / SOFTNESS)
        total = nearness.sum(axis=1)
        score += share * (peak + SOFTNESS * np.log(total / somata.shape[1]))
        return score, derivative + nearness * (share / total)[:, None]

    def count(self, spike_times: Floats) -> float:
        """Each counts as much as its part of the trial. The peak's share is spread over all parts."""
        parts = len(self.shares) - 1
        return float((parts * np.array(self.shares)[self._part(spike_times)] + self.shares[-1]).sum())

    def _part(self, times: Floats) -> Integers:
        parts = len(self.shares) - 1
        last = round(parts * self.duration / (self.stop - self.start)) - 1
        return np.minimum(times * parts / (self.stop - self.start), last).astype(int)

    def __str__(self) -> str:
        edges = pairwise(np.linspace(self.start, self.stop, len(self.shares)))
        names = [*(f"mean from {start:.0f} to {stop:.0f} ms" for start, stop in edges), "soft peak"]
        return ", ".join(
            f"{share:.0%} {name}" for share, name in zip(self.shares, names, strict=True) if share >= 0.005
        )

    def array(self) -> Floats:
        return np.array([self.start, self.stop, *self.shares])

    @classmethod
    def restore(cls, array: Floats) -> Self:
        start, stop, *shares = array.tolist()
        return cls(start, stop, tuple(shares))


@dataclass(frozen=True, eq=False)
class ClassNeurons:
    """One replicate. Every array has an entry for each class, and scores and counts are `[trial, class]`."""

    weights: Floats  # nS as [class, synapse]
    read_out: ReadOut
    gain: float  # log odds per mV of score
    bias: Floats  # log odds
    spike_power: float  # that spike counts are raised to
    spike_gain: float  # log odds per unit of that
    spike_bias: Floats
    training_accuracy: float

    def log_odds(self, scores: Floats) -> Floats:
        odds = self.gain * scores + self.bias
        return np.asarray(odds - odds.mean(axis=1, keepdims=True))

    def by_spikes(self, counts: Floats) -> Integers:
        return np.asarray((self.spike_gain * counts**self.spike_power + self.spike_bias).argmax(axis=1))

    def arrays(self) -> Arrays:
        values = vars(self) | {"read_out": self.read_out.array()}
        return {f"class_{name}": np.asarray(value, float) for name, value in values.items()}

    @classmethod
    def restore(cls, arrays: Arrays) -> Self:
        values: dict[str, Any] = {one.name: arrays[f"class_{one.name}"][()] for one in fields(cls)}
        values["read_out"] = ReadOut.restore(values["read_out"])
        return cls(**values)


@dataclass(frozen=True, eq=False)
class PerClassFit:
    """What a fit with a neuron per class adds to a run."""

    replicates: list[ClassNeurons]
    log_odds: Floats  # [trial, class], from the replicate that held the trial out; NaN if none did
    by_spikes: Integers  # the class that the same neurons' spikes gave, or −1

    def arrays(self) -> Arrays:
        each = [neurons.arrays() for neurons in self.replicates]
        stacked = {name: np.array([one[name] for one in each]) for name in each[0]}
        return stacked | {"held_out_log_odds": self.log_odds, "held_out_by_spikes": self.by_spikes}

    @classmethod
    def restore(cls, arrays: Arrays) -> Self:
        own = {name: values for name, values in arrays.items() if name.startswith("class_")}
        replicates = [
            ClassNeurons.restore({name: values[number, ...] for name, values in own.items()})
            for number in range(len(arrays["class_weights"]))
        ]
        return cls(replicates, arrays["held_out_log_odds"], arrays["held_out_by_spikes"])


def probabilities_of(log_odds: Floats) -> Floats:
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))
