"""The kernel rule in which only the present trial's error counts."""

from typing import ClassVar

import numpy as np

from dendlearn.plasticity.rules.built_in import BuiltIn
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.plasticity.rules.rule import Conducted
from dendlearn.plasticity.rules.weight_steps import reinforcement


class CurrentErrorRule(BuiltIn):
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
        return reinforcement(lesson, self.learning_factor, 1.0 if lesson.label else -1.0, lesson.kernel[0])
