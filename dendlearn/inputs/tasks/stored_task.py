"""What a stored run keeps of a user's task: its settings, its labels and its test trials, but not its code."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from dendlearn.inputs.tasks.interface import Drawn, Patterns, TaskAdapter, TestTrial, TestTrials, joined
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.checkpoints import Arrays
from dendlearn.support.errors import InputError
from dendlearn.support.own_code import require_readable

MAX_KEPT_SPIKES = 2_000_000


@dataclass(frozen=True)
class StoredTask:
    """In the place of a user's task, in a run that was opened without its code."""

    name: str
    settings: dict[str, Any]
    duration: float
    stimulus: tuple[float, float]


class NeedsTheCode(InputError):
    """A stored run was asked for a trial that it does not keep."""


def needs_the_code(name: str) -> InputError:
    return NeedsTheCode(
        f"This needs the code of the task {name}, which a stored run does not hold. Repeat the call of train with "
        "that task and the same out: it trains nothing again, and gives the run with its task."
    )


class StoredPatterns(Patterns):
    def __init__(self, task: StoredTask, ids: Integers, arrays: Arrays, replicate: int) -> None:
        self.labels, self.duration, self.stimulus = arrays["labels"][replicate], task.duration, task.stimulus
        self._name, self.ids, self._arrays, self._replicate = task.name, ids, arrays, replicate

    def draw_rows(self, pattern: int, rng: np.random.Generator) -> Drawn:
        raise needs_the_code(self._name)

    def draw_tests(
        self, pattern: int, count: int, weights: Floats, rng: np.random.Generator
    ) -> list[TestTrial]:
        """Those that were kept, which may be fewer."""
        arrays, case = self._arrays, self._replicate * len(self.labels) + pattern
        before, kept = arrays["test_count"].flat[:case].sum(), arrays["test_count"].flat[case]
        if not kept:
            raise needs_the_code(self._name)
        spans = pairwise(arrays["test_first"][before : before + min(count, kept) + 1])
        return [
            (arrays["test_synapse"][a:b].astype(int), arrays["test_time"][a:b], weights) for a, b in spans
        ]


class StoredAdapter(TaskAdapter):
    kind = "own"

    def __init__(self, stored: dict[str, Any]) -> None:
        require_readable(stored["own"])
        self._stored, self.title, self.pattern_count = stored, stored["own"]["name"], stored["patterns"]
        self.duration, self.stimulus = stored["duration"], tuple(stored["stimulus"])
        self.given = StoredTask(self.title, stored["own"]["settings"], self.duration, self.stimulus)

    def patterns(self, rng: np.random.Generator) -> Patterns:
        raise needs_the_code(self.title)

    def describe(self) -> dict[str, Any]:
        return self._stored

    def arrays(self, replicates: Sequence[Patterns], tests: TestTrials) -> Arrays:
        """Each pattern's first trials: as many as fit its share of the limit, and one at least while there is room."""
        counts, total = np.zeros((len(replicates), self.pattern_count), np.int64), 0
        kept: list[Drawn] = [(np.zeros(0, int), np.zeros(0))]
        for replicate, pattern in np.ndindex(counts.shape):
            trials = tests(replicate, pattern)
            sizes = np.cumsum([len(time) for _, time, _ in trials])
            count = max(1, int((sizes <= MAX_KEPT_SPIKES / counts.size).sum()))
            if (total := total + sizes[count - 1]) > MAX_KEPT_SPIKES:
                break
            counts[replicate, pattern] = count
            kept += [trial[:2] for trial in trials[:count]]
        (rows, time), first = joined(kept), np.cumsum([len(time) for _, time in kept])
        return {
            "test_count": counts,
            "test_first": first,
            "test_synapse": rows.astype(np.int32),
            "test_time": time,
        }

    @classmethod
    def restore(cls, stored: dict[str, Any], cell: Any, arrays: Arrays) -> tuple[Self, list[Patterns]]:
        adapter, replicates = cls(stored), range(len(arrays["labels"]))
        return adapter, [StoredPatterns(adapter.given, cell.synapses.ids, arrays, n) for n in replicates]
