"""One replicate on its way through training, and each of its trials."""

import math
from collections.abc import Generator
from copy import deepcopy
from typing import Any

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.cell.synapses import MAX_WEIGHT
from dendlearn.inputs.tasks.interface import Drawn
from dendlearn.plasticity.kernels.credit import extended_design
from dendlearn.plasticity.rules.lesson import Lesson, Request
from dendlearn.simulators.protocol import Response, Trial, credited_time
from dendlearn.support.arrays import Floats, read_only
from dendlearn.support.errors import InputError, SimulationError
from dendlearn.training.condition import Condition
from dendlearn.training.replicate import Replicate, replicate_patterns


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
        own_limit = condition.rule.max_weight
        self._limit = condition.kind.weight_limit() if own_limit is None else own_limit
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
    def is_trained(self) -> bool:
        return self.state.is_trained(self.condition)

    @property
    def epoch(self) -> int:
        return len(self.state.errors)

    @property
    def trials_done(self) -> int:
        return len(self.taught) * (self.epoch + bool(self.state.queue)) - len(self.state.queue)

    @property
    def due(self) -> "TrainingTrial":
        """Each epoch shows every pattern once, in random order."""
        if self._due is None:
            if not self.state.queue:
                self.state.queue = self.rng.permutation(self.taught).tolist()
            self._due = TrainingTrial(self, self.state.queue[-1])
        return self._due

    def fail(self, error: SimulationError) -> None:
        where = self._due.where if self._due else f"replicate {self.state.number}, in testing"
        self.error = self.error or SimulationError(f"{error} ({where})")

    def update(self, lesson: Lesson, change: Floats) -> None:
        """w ← clip(w + learning factor × change, 0, limit), in a new array, since a rule may keep the old one."""
        state = self.state
        state.mistakes += lesson.answer != lesson.label
        state.memory = lesson.memory
        if np.count_nonzero(change):
            state.weights = state.weights + (change if self._factor == 1 else self._factor * change)
            if self._limit is not None:
                state.weights.clip(0.0, self._limit, out=state.weights)
        self._due = None
        state.queue.pop()
        state.tested.clear()  # a test of earlier weights, if the run was extended
        if not state.queue:
            state.errors.append(state.mistakes / len(self.taught))
            state.mistakes = 0


class TrainingTrial:
    """One trial: its label and input, its rule's requests for simulations, and the checks on what the rule gives."""

    request: Request  # that the rule is waiting for

    def __init__(self, learner: Learner, pattern: int) -> None:
        self.learner, self.pattern, self._epoch = learner, pattern, learner.epoch
        self._condition, self._patterns, self._rng = learner.condition, learner.patterns, learner.rng
        self._weights = learner.state.weights
        self._label: bool | None = None
        self._drawn: Drawn | None = None
        self.is_over = False

    def start(self) -> None:
        """Run the rule up to its first request."""
        rule, learner = self._condition.rule, self.learner
        facts = {
            "pattern": self.pattern,
            "epoch": self._epoch,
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
        """What the teacher says."""
        if self._label is None:
            true, noise = bool(self._patterns.labels[self.pattern]), self._condition.task.label_noise
            self._label = true != (noise > 0 and self._rng.random() < noise)
        return self._label

    @property
    def drawn(self) -> Drawn:
        if self._drawn is None:
            if presentation := self._condition.rule.needs.presentation:
                self._drawn = self._patterns.draw_sustained(self.pattern, presentation, self._rng)
            else:
                self._drawn = self._patterns.draw_rows(self.pattern, self._rng)
        return self._drawn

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
        condition, (synapse, time) = self._condition, self.drawn
        credit = np.empty((len(response.spike_times), len(weights)))
        for spike, crossing in enumerate(response.spike_times.tolist()):
            lag = credited_time(crossing) - time
            if condition.is_extended:
                design = extended_design(
                    detailed(condition.cell), synapse, lag, weights, response.histories[spike]
                )
                credit[spike] = condition.extended_credit(design)
            else:
                local = response.voltages[spike] if len(response.voltages) else np.zeros(len(weights))
                credit[spike] = condition.credit(synapse, lag, local)
        return credit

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
        # The dot product is the quicker test, but may overflow.
        if not math.isfinite(array.dot(array)) and not (finite := np.isfinite(array)).all():
            raise self.fault(f"gave {array[~finite][0]} at position {np.argmin(finite)} of the {what}")
        return array

    def checked_weights(self, weights: object) -> Floats:
        array = self.checked("weights to simulate", weights)
        if self._condition.kind.has_morphology and not 0 <= array.min() <= array.max() <= MAX_WEIGHT:
            raise self.fault(f"gave weights to simulate that are not from 0 to {MAX_WEIGHT:,.0f} nS")
        return array

    @property
    def where(self) -> str:
        return f"replicate {self.learner.state.number}, epoch {self._epoch + 1}, pattern {self.pattern}"

    def fault(self, what: str) -> InputError:
        return InputError(f"The rule {self._condition.training.rule} {what} ({self.where}).")
