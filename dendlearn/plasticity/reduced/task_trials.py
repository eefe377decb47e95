"""Many trials of a task, as the compiled code of either reduced neuron takes them."""

import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dendlearn.inputs.tasks.interface import DrawnTrials
from dendlearn.plasticity.reduced.arguments import step_count
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import inlined
from dendlearn.support.steps import HALFWAY

_DRAWS = 3  # the seed of the firing, and a first threshold for each of two runs


class Trials(NamedTuple):
    """Each runs from rest. The neuron then learns by the factor that belongs to its answer, unless that is 0."""

    drawn: DrawnTrials
    weights: Floats  # [row, weight]. Learning changes them
    row: Integers  # by trial, as are the rest
    steps: Integers
    factor: Floats  # [trial, silence or a spike]
    noise: NDArray[np.uint64]  # [trial, draw]
    answers_from: int  # the first step at which a spike is an answer
    fired: Booleans  # [trial, step]
    answer: Booleans
    is_finite: Booleans  # whether its weights still are
    scratch: Integers  # [3, spike or step]

    @classmethod
    def of(
        cls,
        drawn: DrawnTrials,
        weights: Floats,
        row: ArrayLike,
        durations: ArrayLike,
        after: float,
        dt: float,
    ) -> "Trials":
        """Without learning. The durations, and the time after which spikes are answers, are in ms."""
        count = len(drawn.edges) - 1
        steps = np.array([step_count(one, dt) for one in np.broadcast_to(durations, count).tolist()])
        # The noise comes from a trial's own random times, so that the stream which all models share is left alone.
        seeds = (zlib.crc32(drawn.trial(number)[1].data) for number in range(count))
        return cls(
            drawn,
            weights,
            np.array(row, np.int64),
            steps,
            factor=np.zeros((count, 2)),
            noise=np.array([np.random.PCG64(seed).random_raw(_DRAWS) for seed in seeds]),
            answers_from=int((dt * np.arange(steps.max())).searchsorted(after, "right")),
            fired=np.zeros((count, steps.max()), bool),
            answer=np.zeros(count, bool),
            is_finite=np.ones(count, bool),
            scratch=np.empty((3, max(steps.max(), np.diff(drawn.edges).max())), np.int64),
        )


@inlined
def _step(time: float, dt: float, steps: int) -> int:
    return int(min(max(np.ceil(time / dt - HALFWAY), 0), steps - 1))


@inlined
def input_spikes(trials: Trials, trial: int, dt: float) -> tuple[Integers, Integers]:
    """Their sources and steps, sorted by counting. A spike after the end is left out."""
    (rows, times, edges), steps, count = trials.drawn, trials.steps[trial], 0
    source, step, next_free = trials.scratch[0], trials.scratch[1], trials.scratch[2]
    for due in range(steps):
        next_free[due] = 0
    for spike in range(edges[trial], edges[trial + 1]):
        next_free[_step(times[spike], dt, steps)] += times[spike] < steps * dt
    for due in range(steps):
        next_free[due], count = count, count + next_free[due]
    for spike in range(edges[trial], edges[trial + 1]):
        if times[spike] < steps * dt:
            due = _step(times[spike], dt, steps)
            source[next_free[due]], step[next_free[due]] = rows[spike], due
            next_free[due] += 1
    return source[:count], step[:count]


@inlined
def take_answer(trials: Trials, trial: int) -> float:
    """Note whether the neuron has answered with a spike, and give the factor for that."""
    for step in range(trials.answers_from, trials.steps[trial]):
        trials.answer[trial] |= trials.fired[trial, step]
    return float(trials.factor[trial, int(trials.answer[trial])])


@inlined
def clear(array: NDArray[np.generic]) -> None:
    for index in range(array.size):
        array.flat[index] = 0
