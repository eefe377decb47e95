"""The replicates of one condition under a compiled rule. A few calls draw, credit and update all their trials."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.inputs.tasks.interface import DrawnTrials
from dendlearn.plasticity.kernels.credit import credit_limits
from dendlearn.plasticity.rules.first_spike import FirstSpikeRule, Lessons, routines
from dendlearn.simulators.protocol import Response
from dendlearn.support.arrays import Booleans, Floats
from dendlearn.support.errors import SimulationError
from dendlearn.training.crediting import SomaticSpike, kernel_credit
from dendlearn.training.learner import Learner, Mark

_FIRST_CHANCE = 0.7  # until a replicate's own trials tell
_REMEMBERED = 16  # trials, over which the chance is averaged


class Cohort:
    """The learners' memories become rows of arrays that compiled code changes, as their `weights` already are."""

    # From `draw` to `learn`:
    lessons: Lessons
    drawn: DrawnTrials
    _marks: dict[int, list[Mark]]  # by learner, from before each trial but its first

    def __init__(self, learners: Sequence[Learner], weights: Floats) -> None:
        self.learners, self._weights, self.condition = learners, weights, (condition := learners[0].condition)
        self.chances = [_FIRST_CHANCE] * len(learners)  # that a trial leaves the weights as they are
        self.rule, task, cell = cast(FirstSpikeRule, condition.rule), condition.task, detailed(condition.cell)
        states, untrained = [one.state for one in learners], self.rule.memory(cell, task.pattern_count)
        memory = {name: np.array([(one.memory or untrained)[name] for one in states]) for name in untrained}
        for row, state in enumerate(states):
            state.memory = {name: rows[row, ...] for name, rows in memory.items()}
        self._routines = routines(self.rule.equations)
        self._arguments = tuple(memory.values()), self.rule.constants(cell, task.max_rate)
        self._draw = task.drawer([one.patterns for one in learners], [one.rng for one in learners])

    def draw(self, counts: Sequence[int]) -> None:
        """So many of each learner's next trials: the first of each, then the second, and so on."""
        rows, learners = [row for row, count in enumerate(counts) if count], self.learners
        shown, parts, self._marks = list[int](), [], {row: [] for row in rows if counts[row] > 1}
        for ahead in range(max(counts)):
            if ahead:
                rows = [row for row in rows if counts[row] > ahead]
                for row in rows:
                    self._marks[row].append(learners[row].mark())
            patterns = [learners[row].pattern(ahead) for row in rows]
            for row, pattern in zip(rows, patterns, strict=True):
                shown += row, pattern, learners[row].epoch_in(ahead), learners[row].draw_label(pattern)
            parts.append(self._draw(rows, patterns))
        self.drawn, self.lessons = DrawnTrials.joined(parts), Lessons.of(shown, len(learners))
        self._routines.set_currents(self.lessons, *self._arguments)

    def learn(
        self, answers: Booleans, responses: Sequence[Response], failures: dict[int, SimulationError]
    ) -> None:
        """From the drawn trials that count. The others will be drawn again."""
        lessons, learners = self.lessons, self.learners
        spiked = np.array([len(one.spike_times) > 0 for one in responses])
        self._routines.take_answers(lessons, *self._arguments, answers, spiked)
        if erring := lessons.error.nonzero()[0].tolist():
            credit = self._credit(erring, responses)
            self._routines.change_weights(
                lessons, *self._arguments, credit, self._weights, learners[0].weight_limit
            )
        left, rows = lessons.taken.tolist(), lessons.replicate.tolist()
        for row, marks in self._marks.items():
            if left[row] <= len(marks):
                learners[row].rewind(marks[left[row] - 1])
        outcomes = zip(rows, (answers != lessons.label).tolist(), (lessons.error == 0).tolist(), strict=True)
        for trial, (row, is_wrong, is_unchanged) in enumerate(outcomes):
            if left[row]:
                left[row] -= 1
                if trial in failures:
                    learners[row].fail(failures[trial])
                learners[row].record(is_wrong)
                self.chances[row] += (is_unchanged - self.chances[row]) / _REMEMBERED

    def _credit(self, trials: list[int], responses: Sequence[Response]) -> Floats:
        """As `[trial, synapse]`, at the spike of each of these."""
        if self.rule.needs.gradient:
            limits = credit_limits(detailed(self.condition.cell))
            return np.clip(np.array([responses[trial].gradients[0] for trial in trials], float), *limits)
        rows = self.lessons.replicate.tolist()
        spikes = [SomaticSpike(trial, self._weights[rows[trial]], responses[trial], 0) for trial in trials]
        return kernel_credit(self.condition, self.drawn, spikes)
