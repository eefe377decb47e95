"""Rules that learn at a trial's first somatic spike. They are compiled, and act on many trials in one call."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.plasticity.rules.catalog import BuiltIn
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import compiled, inlined


class Shown(NamedTuple):
    """What a trial shows, and to whom."""

    replicate: int  # its row in the weights, and in each array of the memory
    pattern: int
    epoch: int
    label: int


class Synapse(NamedTuple):
    number: int
    weight: float  # nS
    credit: float  # mV/nS


class Equations(NamedTuple):
    """Three `inlined` functions, each of which first takes `shown: Shown, memory, constants`."""

    name: str  # which no other rule's equations have
    current: Callable[..., float]  # () → the teaching current in nA. It must leave the memory as it is
    error: Callable[..., float]  # (answer) → the signed error, having noted the answer in the memory
    change: Callable[..., float]  # (error, `Synapse`) → Δw, after a spike with an error


class FirstSpikeRule(BuiltIn):
    """Its credit is the kernel or the gradient, whichever its `needs` name."""

    teacher = "rounds"
    equations: ClassVar[Equations]
    # Whether a (+) trial gets its current only in a second run, after silence.
    repeats: ClassVar[bool] = False

    def memory(self, cell: Cell, pattern_count: int) -> dict[str, Floats]:
        """Of an untrained replicate. The equations get a tuple of these, each with a first axis for the replicate."""
        raise NotImplementedError

    def constants(self, cell: Cell, max_rate: float) -> tuple[Any, ...]:
        """The numbers and arrays that the equations need besides."""
        raise NotImplementedError


class Lessons(NamedTuple):
    """Trials that are simulated together. Those of one replicate come in their order, and share its weights."""

    replicate: Integers  # the fields of `Shown`, by trial
    pattern: Integers
    epoch: Integers
    label: Integers
    current: Floats
    error: Floats  # 0 unless the weights are to change
    taken: Integers  # by replicate: how many of its trials count
    is_stale: Booleans  # by replicate: whether no more of them can

    @classmethod
    def of(cls, shown: Sequence[int], replicates: int) -> "Lessons":
        """From the fields of each trial's `Shown` in turn."""
        columns = np.array(shown, np.int64).reshape(-1, len(Shown._fields)).T.copy()
        by_replicate = np.zeros(replicates, np.int64), np.zeros(replicates, bool)
        return cls._make((*columns, *np.zeros((2, columns.shape[1])), *by_replicate))


class Routines(NamedTuple):
    set_currents: Callable[..., None]
    take_answers: Callable[..., None]
    change_weights: Callable[..., None]


@inlined
def _shown(lessons: Lessons, trial: int) -> Shown:
    return Shown(lessons.replicate[trial], lessons.pattern[trial], lessons.epoch[trial], lessons.label[trial])


@cache
def routines(equations: Equations) -> Routines:
    name, current, error, change = equations

    def set_currents(lessons: Lessons, memory: Any, constants: Any) -> None:
        """For a replicate's later trials this is a guess, since the earlier ones may change its memory."""
        for trial in range(len(lessons.label)):
            lessons.current[trial] = current(_shown(lessons, trial), memory, constants)

    def take_answers(
        lessons: Lessons, memory: Any, constants: Any, answers: Booleans, spiked: Booleans
    ) -> None:
        """A trial counts as long as it was simulated with the weights and the current that are now due."""
        is_stale = lessons.is_stale
        for trial in range(len(lessons.label)):
            shown = _shown(lessons, trial)
            is_stale[shown.replicate] |= lessons.current[trial] != current(shown, memory, constants)
            if not is_stale[shown.replicate]:
                lessons.taken[shown.replicate] += 1
                lessons.error[trial] = spiked[trial] * error(shown, memory, constants, answers[trial])
                is_stale[shown.replicate] = lessons.error[trial] != 0

    def change_weights(
        lessons: Lessons, memory: Any, constants: Any, credit: Floats, weights: Floats, limit: float
    ) -> None:
        """w ← clip(w + Δw, 0, limit). `credit` has a row for each trial with an error."""
        row = 0
        for trial in range(len(lessons.label)):
            shown, signed = _shown(lessons, trial), lessons.error[trial]
            if signed != 0:
                own = weights[shown.replicate]
                for number in range(len(own)):
                    synapse = Synapse(number, own[number], credit[row, number])
                    step = change(shown, memory, constants, signed, synapse)
                    own[number] = min(max(synapse.weight + step, 0.0), limit)
                row += 1

    def of_this_rule(routine: Callable[..., None]) -> Callable[..., None]:
        """Compiled code is cached and linked by its name."""
        routine.__name__ = routine.__qualname__ = f"{routine.__name__}_by_the_{name}_rule"
        return compiled(routine)

    return Routines(of_this_rule(set_currents), of_this_rule(take_answers), of_this_rule(change_weights))
