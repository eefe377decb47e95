"""A neuron for each class of a recording: how one is simulated and scored, and how their scores are compared."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from itertools import pairwise, product
from typing import Any, Self

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.inputs.recordings.recording import Recording, spikes_of
from dendlearn.inputs.tasks.recorded_task import Wiring
from dendlearn.simulators.protocol import Readout, Trial
from dendlearn.simulators.reuse import worker_simulator
from dendlearn.simulators.schemes import REFERENCE, Scheme
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.turns import taking_turns
from dendlearn.support.workers import Workers, ordered_map

_BATCH = 16  # trials in one piece of work, which fill the widest lanes
SOFTNESS = 2.0  # mV: how far below its peak the voltage still counts towards the soft peak


@dataclass(frozen=True, slots=True)
class Scoring:
    """A trial's somatic voltage v as one score in mV: a blend of its means in equal parts of the trial, and its peak.

    score = Σₖ shareₖ mean(v in part k) + share_peak · β log mean(exp(v / β)), where β is `SOFTNESS`
    """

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
class WiredCell:
    """A cell that receives a recording's spikes. Each method runs a batch of trials, and gives a row for each."""

    cell: Cell
    wiring: Wiring
    scheme: Scheme = REFERENCE

    def trials(self, batch: Recording, weights: Floats, scoring: Scoring) -> list[Trial]:
        trials, duration = [], scoring.duration
        for number in range(len(batch)):
            unit, time = spikes_of(batch, number)
            inside = slice(*time.searchsorted((scoring.start, scoring.start + duration)))
            events = self.wiring.deliver(unit[inside], time[inside] - scoring.start)
            trials.append(Trial(*events, weights, duration, passive=self.cell.model == "passive"))
        return trials

    def somata(self, batch: Recording, weights: Floats, scoring: Scoring) -> Floats:
        """In mV, with spiking blocked."""
        with self._simulator() as simulator:
            return np.asarray(simulator.blocked.traces(self.trials(batch, weights, scoring)).soma)

    def scores(self, batch: Recording, weights: Floats, scoring: Scoring) -> Floats:
        """The score and the peak."""
        somata = self.somata(batch, weights, scoring)
        return np.column_stack((scoring.score(somata, self.cell.biophysics.dt)[0], somata.max(axis=1)))

    def gradients(self, batch: Recording, weights: Floats, scoring: Scoring) -> Floats:
        """The score, and then ∂score/∂log w = w ∂score/∂w for each weight w."""
        found = np.empty((len(batch), 1 + len(weights)), np.float32)

        def seeds(runs: Integers, somata: Floats) -> Floats:
            found[runs, 0], derivative = scoring.score(somata, self.cell.biophysics.dt)
            return derivative

        with self._simulator() as simulator:
            found[:, 1:] = weights * simulator.weight_gradients(self.trials(batch, weights, scoring), seeds)
        return found

    def spikes(self, batch: Recording, weights: Floats, scoring: Scoring) -> Floats:
        """Their weighted count, and the time of the very first or NaN."""
        with self._simulator() as simulator:
            responses = simulator.respond(self.trials(batch, weights, scoring), 0.0, Readout())
            trains = [response.spike_times for response in responses]
        return np.array([(scoring.count(one), scoring.start + min(one, default=np.nan)) for one in trains])

    def _simulator(self) -> Any:
        return worker_simulator(self.cell, "numba", self.scheme)


def measure_all(measure: Callable[..., Floats], recording: Recording, pool: Workers, *choices: Any) -> Floats:
    """`measure(batch, a, b, ...)` for each a, b, ... of the choices, as `[combination, trial, what is measured]`."""
    combinations = list(product(*choices))
    batches = [slice(first, first + _BATCH) for first in range(0, len(recording), _BATCH)]
    places = list(product(range(len(combinations)), batches))
    work = ((recording[trials], *combinations[number]) for number, trials in places)
    found = np.empty(0)
    for place, rows in zip(places, ordered_map(partial(_in_turn, measure), work, pool), strict=True):
        if not found.size:  # filled in place, since gradients may take gigabytes
            found = np.empty((len(combinations), len(recording), rows.shape[1]), rows.dtype)
        found[place] = rows
    return found


def _in_turn(measure: Callable[..., Floats], work: tuple[Any, ...]) -> Floats:
    with taking_turns():
        return measure(*work)


@dataclass(frozen=True, eq=False)
class ClassNeurons:
    """One trained replicate. Its fields are stored under their names, and each array has an entry for each class."""

    weights: Floats  # nS as [class, synapse]
    read_out: Scoring
    gain: float  # log odds per mV of score
    bias: Floats  # log odds
    spike_power: float  # that spike counts are raised to
    spike_gain: float  # log odds per unit of that
    spike_bias: Floats
    training_accuracy: float

    def decode(
        self, cell: WiredCell, recording: Recording, pool: Workers
    ) -> tuple[Floats, Integers, Floats, Floats]:
        """The log odds, gain · score + bias; the class that the spikes give; each neuron's first spike and peak.

        All but the class are `[trial, class]`.
        """
        scores, peak = measure_all(cell.scores, recording, pool, self.weights, [self.read_out]).T
        counts, first_spike = measure_all(cell.spikes, recording, pool, self.weights, [self.read_out]).T
        odds = self.gain * scores + self.bias
        return odds - odds.mean(axis=1, keepdims=True), self.by_spikes(counts), first_spike, peak

    def by_spikes(self, counts: Floats) -> Integers:
        """From `[trial, class]`, the class with the highest spike_gain · count^spike_power + spike_bias."""
        return np.asarray((self.spike_gain * counts**self.spike_power + self.spike_bias).argmax(axis=1))

    def arrays(self) -> Arrays:
        values = vars(self) | {"read_out": self.read_out.array()}
        return {f"class_{name}": np.asarray(value, float) for name, value in values.items()}

    @classmethod
    def restore(cls, arrays: Arrays, replicate: int) -> Self:
        weights, read_out, *others = (arrays[name][replicate] for name in CLASS_ARRAYS)
        return cls(weights, Scoring.restore(read_out), *others)


CLASS_ARRAYS = tuple(f"class_{one.name}" for one in fields(ClassNeurons))
