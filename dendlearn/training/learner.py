"""One replicate on its way through training, and each of its trials."""

from collections.abc import Generator, Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from dendlearn.cell.synapses import MAX_WEIGHT
from dendlearn.inputs.tasks.interface import Drawer, Drawn, DrawnTrials
from dendlearn.plasticity.rules.lesson import Lesson, Request
from dendlearn.simulators.protocol import Response, Trial, TrialTable
from dendlearn.support.arrays import Floats, read_only
from dendlearn.support.errors import InputError, SimulationError
from dendlearn.training.condition import Condition
from dendlearn.training.crediting import SomaticSpike, kernel_credit
from dendlearn.training.replicate import Replicate, replicate_patterns

Mark = tuple[int, Any]  # the length of the queue of patterns, and the state of the generator


class Learner:
    """Works on a copy of a replicate, so that the original stays a consistent checkpoint."""

    def __init__(self, condition: Condition, replicate: Replicate) -> None:
        self.condition, self.state = condition, deepcopy(replicate)
        self.patterns = replicate_patterns(condition, replicate.number)
        self.taught, self.held_out = condition.task.split(replicate.number)
        self.rng = np.random.default_rng()
        self.rng.bit_generator.state = replicate.generator
        self.error: SimulationError | None = None  # once a trial of its own has diverged
        self._due: TrainingTrial | None = None
        self._labels: list[bool] = self.patterns.labels.tolist()
        self._per_epoch, queued = len(self.taught), len(replicate.queue)
        self.trials_done = self._per_epoch * (len(replicate.errors) + bool(queued)) - queued
        self._find_end()
        own_limit = condition.rule.max_weight
        self.weight_limit = condition.kind.weight_limit() if own_limit is None else own_limit
        # A built-in rule applies the factor itself, to the step that it belongs to.
        self._factor = condition.training.learning_factor if condition.own_rule else 1.0
        self.facts = {  # the attributes that are the same in every `Lesson`
            "rng": self.rng,
            "cell": condition.cell,
            "duration": condition.duration,
            "stimulus": condition.stimulus,
            "pattern_count": condition.task.pattern_count,
            "trials_per_epoch": len(self.taught),
            "max_rate": condition.task.max_rate,
        }

    def snapshot(self) -> Replicate:
        self.state.generator = dict(self.rng.bit_generator.state)
        return self.state

    @property
    def epoch(self) -> int:
        return len(self.state.errors)

    def epoch_in(self, ahead: int) -> int:
        """Of the trial that comes so many after the one that is due."""
        return (self.trials_done + ahead) // self._per_epoch

    @property
    def certain_trials(self) -> int:
        """How many are still to come, whatever the answers."""
        return self._per_epoch * (self.epoch + self.state.certain_epochs(self.condition)) - self.trials_done

    def _find_end(self) -> None:
        certain = self.certain_trials
        self.is_trained, self._earliest_end = certain <= 0, self.trials_done + certain

    def pattern(self, ahead: int = 0) -> int:
        """Of the trial that is due, or of a later one. Each epoch shows every pattern once, in random order.

        The label and the spikes of every trial before it must have been drawn, as they share one random stream.
        """
        queue = self.state.queue
        if ahead == len(queue):
            order = self.taught.tolist()
            self.rng.shuffle(order)
            queue[:0] = order
        return queue[-1 - ahead]

    def draw_label(self, pattern: int) -> bool:
        """What the teacher says."""
        noise = self.condition.task.label_noise
        return self._labels[pattern] != (noise > 0 and self.rng.random() < noise)

    @cached_property
    def _drawer(self) -> Drawer:
        return self.condition.task.drawer([self.patterns], [self.rng])

    def draw_spikes(self, pattern: int) -> DrawnTrials:
        if presentation := self.condition.rule.needs.presentation:
            return DrawnTrials.of([self.patterns.draw_sustained(pattern, presentation, self.rng)])
        return self._drawer([0], [pattern])

    def mark(self) -> Mark:
        return len(self.state.queue), self.rng.bit_generator.state

    def rewind(self, mark: Mark) -> None:
        """Undo all drawing since the mark. No trial may have been recorded in between."""
        queued, self.rng.bit_generator.state = mark
        del self.state.queue[: len(self.state.queue) - queued]

    @property
    def due(self) -> "TrainingTrial":
        if self._due is None:
            self._due = TrainingTrial(self, self.pattern())
        return self._due

    @property
    def where(self) -> str:
        if self.is_trained:
            return f"replicate {self.state.number}, in testing"
        return f"replicate {self.state.number}, epoch {self.epoch + 1}, pattern {self.pattern()}"

    def fail(self, error: SimulationError) -> None:
        self.error = self.error or SimulationError(f"{error} ({self.where})")

    def update(self, lesson: Lesson, change: Floats) -> None:
        """w ← clip(w + learning factor × change, 0, limit), in a new array, since a rule may keep the old one."""
        state, is_wrong = self.state, lesson.answer != lesson.label
        state.memory = lesson.memory
        if np.count_nonzero(change):
            state.weights = state.weights + (change if self._factor == 1 else self._factor * change)
            if self.weight_limit is not None:
                state.weights.clip(0.0, self.weight_limit, out=state.weights)
        self._due = None
        self.record(is_wrong)

    def record(self, is_wrong: bool) -> None:
        """End the trial that is due."""
        state = self.state
        state.mistakes += is_wrong
        state.queue.pop()
        state.tested.clear()  # a test of earlier weights, if the run was extended
        self.trials_done += 1
        if not self.trials_done % self._per_epoch:
            state.errors.append(state.mistakes / self._per_epoch)
            state.mistakes = 0
            if self.trials_done == self._earliest_end:
                self._find_end()


def by_condition(learners: Sequence[Learner]) -> list[list[Learner]]:
    conditions = dict.fromkeys(one.condition for one in learners)
    return [[one for one in learners if one.condition is condition] for condition in conditions]


def share_weights(learners: Sequence[Learner]) -> Floats:
    """One array for compiled code to change, whose rows become the learners' weights."""
    weights = np.array([one.state.weights for one in learners])
    for one, row in zip(learners, weights, strict=True):
        one.state.weights = row
    return weights


def draw_trials(learners: Sequence[Learner], weights: Floats) -> TrialTable:
    """The one that is due for each, with its row of the weights and without a current."""
    condition, rows = learners[0].condition, np.arange(len(learners))
    return TrialTable(
        *DrawnTrials.joined([one.draw_spikes(one.pattern()) for one in learners]),
        weights=weights,
        weight_row=rows,
        current=np.zeros(len(rows)),
        passive=np.array([one.condition.cell.model == "passive" for one in learners]),
        duration=condition.duration,
        current_window=condition.stimulus,
        on_failure=lambda row, error: learners[row].fail(error),
        chosen=rows,
    )


class TrainingTrial:
    """One trial: its label and input, its rule's requests for simulations, and the checks on what the rule gives."""

    request: Request  # that the rule is waiting for

    def __init__(self, learner: Learner, pattern: int) -> None:
        self.learner, self.pattern = learner, pattern
        self._condition, self._weights = learner.condition, learner.state.weights
        self._label: bool | None = None
        self._drawn: DrawnTrials | None = None
        self.is_over = False

    def start(self) -> None:
        """Run the rule up to its first request."""
        rule, learner = self._condition.rule, self.learner
        facts = {
            "pattern": self.pattern,
            "epoch": learner.epoch,
            "weights": read_only(self._weights),
            "memory": learner.state.memory,
        }
        self.lesson = Lesson(self, self._condition.training.rule, rule.needs, learner.facts | facts)
        self._requests: Any = rule.conduct(self.lesson)
        if isinstance(self._requests, Generator):
            self.resume()
        else:
            self._finish(self._requests)

    def resume(self) -> None:
        """Run the rule up to its next request, or to its end."""
        try:
            self.request = next(self._requests)
        except StopIteration as end:
            change, self.is_over = end.value, True
        if self.is_over:
            self._finish(change)
        elif not isinstance(self.request, Request):
            raise InputError(
                f"The rule {self._condition.training.rule} must yield lesson.run() or "
                "lesson.differentiate(...), and return the change of weights."
            )

    def _finish(self, returned: object) -> None:
        change, memory = self.checked("change of weights", returned), self.lesson.memory
        if not isinstance(memory, dict):
            raise self.fault(f"replaced lesson.memory by a {type(memory).__name__}. It must stay a dict")
        self.learner.update(self.lesson, change)
        self.is_over = True
        del self.lesson  # its voltages can be large, and the next trial's can then reuse the memory

    @property
    def label(self) -> bool:
        if self._label is None:
            self._label = self.learner.draw_label(self.pattern)
        return self._label

    @property
    def _spikes(self) -> DrawnTrials:
        if self._drawn is None:
            self._drawn = self.learner.draw_spikes(self.pattern)
        return self._drawn

    @property
    def drawn(self) -> Drawn:
        return self._spikes[:2]

    def simulation(self, request: Request) -> Trial:
        condition = self._condition
        if request.current and not condition.kind.has_morphology:
            raise self.fault(f"injects a current in nA, which the {condition.cell.model} model cannot take")
        weights = self._weights if request.weights is None else request.weights
        passive = condition.cell.model == "passive"
        trial = Trial(*self.drawn, weights, condition.duration, request.current, condition.stimulus, passive)
        trial.on_failure = self.learner.fail
        return trial

    def kernel_credit(self, response: Response, weights: Floats) -> Floats:
        spikes = [SomaticSpike(0, weights, response, number) for number in range(len(response.spike_times))]
        return kernel_credit(self._condition, self._spikes, spikes) if spikes else np.empty((0, len(weights)))

    def checked(self, what: str, values: object, size: int | None = None) -> Floats:
        """A rule's numbers: so many, or one per weight."""
        wanted = len(self._weights) if size is None else size
        try:
            array = np.asarray(values)
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "fiub" or array.shape != (wanted,):
            given = f"numbers of shape {array.shape}" if array.dtype.kind in "fiub" else repr(values)[:40]
            per = "synapse" if size is None else "sample"
            raise self.fault(f"gave {given} as the {what}. It needs shape ({wanted},), a number per {per}")
        array = array.astype(float, copy=False)
        if not (finite := np.isfinite(array)).all():
            raise self.fault(f"gave {array[~finite][0]} at position {np.argmin(finite)} of the {what}")
        return array

    def checked_weights(self, weights: object) -> Floats:
        array = self.checked("weights to simulate", weights)
        if self._condition.kind.has_morphology and not 0 <= array.min() <= array.max() <= MAX_WEIGHT:
            raise self.fault(f"gave weights to simulate that are not from 0 to {MAX_WEIGHT:,.0f} nS")
        return array

    def fault(self, what: str) -> InputError:
        return InputError(f"The rule {self._condition.training.rule} {what} ({self.learner.where}).")
