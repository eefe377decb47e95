"""The published rule with the true gradient in the kernel's place."""

from typing import ClassVar

import numpy as np

from dendlearn.plasticity.kernels.credit import credit_limits
from dendlearn.plasticity.rules.kernel import KernelRule
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.support.arrays import Floats


class ExactRule(KernelRule):
    names: ClassVar = {"exact": "The published rule with the true gradient at the spike."}
    is_default = False
    needs = Needs(first_spike_only=True, gradient=True)
    cost = 1.0

    def credit(self, lesson: Lesson) -> Floats:
        return np.clip(lesson.gradient[0], *credit_limits(lesson.cell))
