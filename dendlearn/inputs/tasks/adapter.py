"""What training and storing ask of any task, beyond the public interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from dendlearn.inputs.tasks.binding import CODES
from dendlearn.inputs.tasks.patterns import Patterns, TestTrial
from dendlearn.support.arrays import Integers
from dendlearn.support.checkpoints import Arrays

TestTrials = Callable[[int, int], list[TestTrial]]  # of a replicate and a pattern


class TaskAdapter(ABC):
    """A task on one cell. A kind of task needs its own adapter only if it is stored in its own way."""

    kind: ClassVar[str]  # its name in stored settings
    is_stored_whole: ClassVar[bool] = True  # so that a restored one can draw new trials

    given: Any  # the task as the user knows it
    title: str
    pattern_count: int
    duration: float  # ms
    stimulus: tuple[float, float]  # ms
    max_rate = CODES["burst"][0]  # Hz: the r_max that the published learning rate is divided by
    label_noise = 0.0
    extra_drive = 1.0  # what background multiplies the input by, and initial weights are divided by

    @abstractmethod
    def patterns(self, rng: np.random.Generator) -> Patterns:
        """Those of the replicate that `rng` belongs to."""

    def split(self, replicate: int) -> tuple[Integers, Integers]:
        """The patterns that a replicate is taught, and those that it is tested on."""
        return np.arange(self.pattern_count), np.arange(self.pattern_count)

    def sustained(self) -> Self:
        """As it is given to a rule that is shown each stimulus for seconds."""
        return self

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Its settings, as JSON."""

    @abstractmethod
    def arrays(self, replicates: Sequence[Patterns], tests: TestTrials) -> Arrays:
        """What `restore` needs beside the labels. It is stored, since NumPy may change its random streams."""

    @classmethod
    @abstractmethod
    def restore(
        cls, stored: dict[str, Any], cell: Any, arrays: Arrays
    ) -> tuple["TaskAdapter", list[Patterns]]:
        """From `describe` and `arrays`."""
