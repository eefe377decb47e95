"""The published rule of Bicknell & Häusser 2021, and its variants. At a trial's first somatic spike,

    Δw_i = α y e g_i,    g_i = Σ kernel(lag, local voltage) over synapse i's spikes ≈ ∂v_soma/∂w_i

where α is the learning rate, y = ±1 the label, and e the pattern's mean error in its last ten trials. The teaching
current on a (+) pattern is e times the full one.
"""

from typing import ClassVar

import numpy as np

from dendlearn.plasticity.kernels.credit import credit_limits
from dendlearn.plasticity.rules.catalog import BuiltIn
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.plasticity.rules.rule import Conducted
from dendlearn.plasticity.rules.weight_steps import published_step
from dendlearn.support.arrays import Floats

ERROR_MEMORY = 10  # trials of each pattern


class KernelRule(BuiltIn):
    names: ClassVar = {"kernel": "The published rule: a kernel in spike time and local voltage."}
    is_default = True
    needs = Needs(first_spike_only=True, kernel=True)
    cost = 0.85

    def teaching_current(self, lesson: Lesson) -> float:
        return self.full_current(lesson) * _average_error(lesson) if lesson.label else 0.0

    def update(self, lesson: Lesson) -> Floats:
        error, history = _average_error(lesson), lesson.memory["errors"][lesson.pattern]
        answer, label = lesson.answer, lesson.label
        history[:-1] = history[1:]
        history[-1] = answer != label
        if not (answer and error):
            return np.zeros(len(lesson.weights))
        return published_step(lesson, self.learning_factor, error if label else -error, self.credit(lesson))

    def credit(self, lesson: Lesson) -> Floats:
        """g, for every synapse."""
        return lesson.kernel[0]


def _average_error(lesson: Lesson) -> float:
    """Over the pattern's last trials. Each history starts as the single value 0.5."""
    if "errors" not in lesson.memory:
        lesson.memory["errors"] = np.full((lesson.pattern_count, ERROR_MEMORY), 0.5)
    known = lesson.memory["errors"][lesson.pattern, -1 - lesson.epoch :].tolist()
    return float(sum(known) / len(known))


class TimeKernelRule(KernelRule):
    names: ClassVar = {"time-kernel": "The published rule with a kernel in spike time alone."}
    needs = Needs(first_spike_only=True, kernel="time")


class ExtendedKernelRule(KernelRule):
    names: ClassVar = {"extended-kernel": "The published rule with a kernel in further local variables."}
    needs = Needs(first_spike_only=True, kernel="extended")
    cost = 1.8


class ExactRule(KernelRule):
    names: ClassVar = {"exact": "The published rule with the true gradient at the spike."}
    needs = Needs(first_spike_only=True, gradient=True)
    cost = 1.0

    def credit(self, lesson: Lesson) -> Floats:
        return np.clip(lesson.gradient[0], *credit_limits(lesson.cell))


class CurrentErrorRule(BuiltIn):
    """e is the present trial's error, and a spike that needed the teaching current counts as one."""

    names: ClassVar = {"current-error": "The kernel rule without a memory of errors."}
    needs = Needs(first_spike_only=True, kernel=True)
    cost = 1.1

    def conduct(self, lesson: Lesson) -> Conducted:
        """A (+) trial that stays silent is repeated with the full teaching current."""
        yield lesson.run()
        if lesson.label and not lesson.answer:
            yield lesson.run(current=self.full_current(lesson))
        if lesson.answer == lesson.label or not len(lesson.spike_times):
            return np.zeros(len(lesson.weights))
        return published_step(lesson, self.learning_factor, 1.0 if lesson.label else -1.0, lesson.kernel[0])
