"""The reward rules of Schiess, Urbanczik & Senn 2016, on their own neuron."""

from dataclasses import replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from dendlearn.plasticity.reduced.schiess.parameters import Schiess
from dendlearn.plasticity.reduced.simulator import run_schiess
from dendlearn.plasticity.rules.built_in import BuiltIn
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.plasticity.rules.reward import judge, reward_surprise, trial_of
from dendlearn.support.arrays import Floats


class SchiessRule(BuiltIn):
    names: ClassVar = {
        "sdsp": "Somato-dendritic synaptic plasticity, the paper's full rule.",
        "ss-only": "Only its subthreshold, synapse-to-soma part.",
        "sds-only": "Only its part through dendritic spikes.",
        "r-stdp": "Reward-modulated STDP on somatic spikes.",
        "r-stdp-dendritic": "Reward-modulated STDP on dendritic spikes.",
    }
    models = ("schiess",)
    is_default = True
    cost = 1.5

    def conduct(self, lesson: Lesson) -> Floats:
        """The neuron's own simulation gathers the eligibility, so the loop is asked for none."""
        label, parameters = lesson.label, _with_rule(lesson.cell.neuron, self.rule, self.learning_factor)
        neuron, activity = run_schiess(parameters, trial_of(lesson))
        if not (factor := reward_surprise(lesson, self.rule, judge(lesson, activity.spike_times) == label)):
            return np.zeros(len(lesson.weights))
        neuron.learn(activity, factor)
        return neuron.weights.ravel() - lesson.weights


@lru_cache(64)
def _with_rule(neuron: Schiess, rule: str, factor: float) -> Schiess:
    return replace(neuron, rule=rule, learning_rate=factor * neuron.learning_rate)
