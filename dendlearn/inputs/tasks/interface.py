"""What training and storing ask of any task: an adapter for the task on a cell, and each replicate's patterns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dendlearn.inputs.spikes import Spikes
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.checkpoints import Arrays

Drawn = tuple[Integers, Floats]  # each spike's row in the cell's table of synapses, and its time, unsorted
TestTrial = tuple[Integers, Floats, Floats]  # the same, and the weights to use
TestTrials = Callable[[int, int], list[TestTrial]]  # of a replicate and a pattern


def joined(parts: Sequence[Drawn]) -> Drawn:
    rows, times = zip(*parts, strict=True)
    return np.concatenate(rows), np.concatenate(times)


class DrawnTrials(NamedTuple):
    """The spikes of several trials, one trial after another."""

    rows: Integers
    times: Floats
    edges: Integers  # where each trial starts, and lastly the number of spikes

    @classmethod
    def of(cls, trials: Sequence[Drawn]) -> "DrawnTrials":
        return cls(*joined(trials), np.cumsum([0, *(len(times) for _, times in trials)]))

    @classmethod
    def joined(cls, parts: Sequence["DrawnTrials"]) -> "DrawnTrials":
        if len(parts) == 1:
            return parts[0]
        edges = [0]
        for part in parts:
            edges += [edges[-1] + edge for edge in part.edges.tolist()[1:]]
        return cls(*joined([(part.rows, part.times) for part in parts]), np.array(edges))

    def trial(self, number: int) -> Drawn:
        span = slice(self.edges[number], self.edges[number + 1])
        return self.rows[span], self.times[span]


Drawer = Callable[[Sequence[int], Sequence[int]], DrawnTrials]  # from each trial's replicate and pattern


class Patterns(ABC):
    """What one replicate is shown. Training calls `draw_rows` and not `draw`, to spare sorting and looking up ids."""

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


class TaskAdapter(ABC):
    """A task on one cell. A kind of task needs its own adapter only if it is stored in its own way."""

    kind: ClassVar[str]  # its name in stored settings
    is_stored_whole: ClassVar[bool] = True  # so that a restored one can draw new trials
    can_draw_ahead: ClassVar[bool] = False  # whether a trial may be drawn and thrown away, unnoticed

    given: Any  # the task as the user knows it
    title: str
    pattern_count: int
    duration: float  # ms
    stimulus: tuple[float, float]  # ms
    max_rate = 20.0  # Hz: the r_max that the published learning rate is divided by
    label_noise = 0.0
    extra_drive = 1.0  # what background multiplies the input by, and initial weights are divided by
    remark = ""  # a sentence that helps to judge an accuracy

    @abstractmethod
    def patterns(self, rng: np.random.Generator) -> Patterns:
        """Those of the replicate that `rng` belongs to."""

    def drawer(self, replicates: Sequence[Patterns], rngs: Sequence[np.random.Generator]) -> Drawer:
        """As `draw_rows`, for many trials in one call. Replicates are known by their places in these two lists."""
        return lambda places, patterns: DrawnTrials.of(
            [
                replicates[at].draw_rows(pattern, rngs[at])
                for at, pattern in zip(places, patterns, strict=True)
            ]
        )

    def split(self, replicate: int) -> tuple[Integers, Integers]:
        """The patterns that a replicate is taught, and those that it is tested on."""
        return np.arange(self.pattern_count), np.arange(self.pattern_count)

    def sustained(self) -> Self:
        """As it is given to a rule that is shown each stimulus for seconds."""
        return self

    def size(self, presentation: float) -> tuple[int, int]:
        """About how many numbers describe a replicate's patterns, and how many spikes a trial has. 0 if unknown."""
        return 0, 0

    def in_words(self) -> str:
        """To follow "The task is"."""
        return (
            f"“{self.title}”, which has {self.pattern_count:,} input pattern{'s' * (self.pattern_count > 1)}"
        )

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Its settings, as JSON."""

    @abstractmethod
    def arrays(self, replicates: Sequence[Patterns], tests: TestTrials) -> Arrays:
        """What `restore` needs beside the labels. It is stored, since NumPy may change its random streams."""

    @classmethod
    @abstractmethod
    def restore(cls, stored: dict[str, Any], cell: Any, arrays: Arrays) -> tuple[Self, list[Patterns]]:
        """From `describe` and `arrays`."""
