"""What one replicate is shown."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from dendlearn.inputs.spikes import Spikes
from dendlearn.support.arrays import Booleans, Floats, Integers

Drawn = tuple[Integers, Floats]  # synapse rows and times, in no particular order
TestTrial = tuple[Integers, Floats, Floats]  # the same, and the weights to use


class Patterns(ABC):
    """A task without `for_replicate`. Training draws rows of the cell's table, to spare sorting and looking up."""

    labels: Booleans  # whether each pattern is one to spike for
    duration: float  # ms
    stimulus: tuple[float, float]  # ms
    ids: Integers  # of the cell's synapses

    @abstractmethod
    def draw_rows(self, pattern: int, rng: np.random.Generator) -> Drawn:
        """Fresh spikes for one trial."""

    def draw(self, pattern: int, rng: np.random.Generator) -> Spikes:
        rows, time = self.draw_rows(pattern, rng)
        return Spikes(self.ids[rows], time)

    def draw_tests(
        self, pattern: int, count: int, weights: Floats, rng: np.random.Generator
    ) -> list[TestTrial]:
        return [(*self.draw_rows(pattern, rng), weights) for _ in range(count)]

    def draw_sustained(self, pattern: int, duration: float, rng: np.random.Generator) -> Drawn:
        """The stimulus over and over from time 0, drawn afresh each time."""
        (on, off), parts = self.stimulus, []
        for start in np.arange(0, duration, off - on):
            rows, time = self.draw_rows(pattern, rng)
            inside = (time >= on) & (time < off)
            parts.append((rows[inside], time[inside] + (start - on)))
        return joined(parts)


def joined(parts: Sequence[Drawn]) -> Drawn:
    rows, times = zip(*parts, strict=True)
    return np.concatenate(rows), np.concatenate(times)
