"""A reduced neuron's trial, its answer and its reward."""

import numpy as np

from dendlearn.plasticity.reduced.rewards import surprise
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arrays import Floats


def trial_of(lesson: Lesson) -> Trial:
    return Trial(lesson.input_synapses, lesson.input_times, lesson.weights, lesson.duration)


def judge(lesson: Lesson, spike_times: Floats) -> bool:
    lesson.answer = bool((spike_times > lesson.stimulus[0]).any())
    return lesson.answer


def reward_surprise(lesson: Lesson, rule: str, is_right: bool) -> float:
    baselines = lesson.memory.setdefault("baselines", np.zeros(lesson.pattern_count))
    return surprise(rule, 1.0 if is_right else -1.0, baselines, lesson.pattern)
