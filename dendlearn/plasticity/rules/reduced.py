"""The rules of the reduced neurons. Each neuron's own simulation does the learning, so the loop is asked for none."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from dendlearn.inputs.spikes import Spikes
from dendlearn.plasticity.reduced.cell import run_schiess, run_urbanczik_senn
from dendlearn.plasticity.reduced.urbanczik_senn.network import UrbanczikSennNetwork
from dendlearn.plasticity.rules.catalog import BuiltIn
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arrays import Floats

NUDGING = 3.0  # 1/ms, as in the associative memory of Urbanczik & Senn
_REWARD_GAIN = 100.0  # a reward comes once a trial, and their eligibility is a mean per ms
_BASELINE_UPDATE = 0.2


class SchiessRule(BuiltIn):
    """Schiess, Urbanczik & Senn 2016: Δw = η (R − baseline) E, with the eligibility E at the end of the trial."""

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
        label, parameters = lesson.label, _adjusted(lesson.cell.neuron, self.learning_factor, rule=self.rule)
        neuron, activity = run_schiess(parameters, _trial(lesson))
        if not (error := _reward(lesson, self.rule, _answer(lesson, activity.spike_times) == label)):
            return np.zeros(len(lesson.weights))
        neuron.learn(activity, error)
        return neuron.weights.ravel() - lesson.weights


class PredictionRule(BuiltIn):
    """Urbanczik & Senn 2014: dw/dt = η Δ while a wrong trial is repeated with nudging, or Δw ∝ η (R − baseline) Δ."""

    names: ClassVar = {
        "prediction": "The dendrite learns to predict a soma that a teacher nudges.",
        "reward-prediction": "The same eligibility, gated by a reward.",
    }
    models = ("urbanczik-senn",)
    is_default = True
    cost = 1.5

    def conduct(self, lesson: Lesson) -> Floats:
        label, is_rewarded = lesson.label, self.rule == "reward-prediction"
        neuron = _adjusted(lesson.cell.neuron, self.learning_factor, reward_modulated=is_rewarded)
        spikes = Spikes(lesson.input_synapses, lesson.input_times)
        network, spike_times = run_urbanczik_senn(neuron, _trial(lesson), spikes)
        is_right = _answer(lesson, spike_times) == label
        if is_rewarded:
            network.reward(_REWARD_GAIN * _reward(lesson, self.rule, is_right))
        elif not is_right:
            _repeat_nudged(network, spikes, lesson)
        return network.weights[:, 0] - lesson.weights


def _repeat_nudged(network: UrbanczikSennNetwork, spikes: Spikes, lesson: Lesson) -> None:
    """During the stimulus the soma is nudged to the threshold of phi, or down."""
    neuron, (start, stop) = network.neuron, lesson.stimulus
    span = neuron.excitatory_reversal - neuron.inhibitory_reversal
    share = lesson.label * np.clip((neuron.threshold - neuron.inhibitory_reversal) / span, 0, 1)
    time = neuron.dt * np.arange(round(lesson.duration / neuron.dt))[:, None]
    nudging = NUDGING * ((time >= start) & (time < stop))
    network.rest()
    network.run(
        spikes, lesson.duration, excitation=share * nudging, inhibition=(1 - share) * nudging, record=False
    )
    network.rest()


@lru_cache(64)
def _adjusted(neuron: Any, learning_factor: float, **changes: Any) -> Any:
    return replace(neuron, learning_rate=learning_factor * neuron.learning_rate, **changes)


def _trial(lesson: Lesson) -> Trial:
    return Trial(lesson.input_synapses, lesson.input_times, lesson.weights, lesson.duration)


def _answer(lesson: Lesson, spike_times: Floats) -> bool:
    lesson.answer = bool((spike_times > lesson.stimulus[0]).any())
    return lesson.answer


def _reward(lesson: Lesson, rule: str, is_right: bool) -> float:
    """±1, less its baseline."""
    baselines = lesson.memory.setdefault("baselines", np.zeros(lesson.pattern_count))
    return reward_error(rule, 1.0 if is_right else -1.0, baselines, lesson.pattern)


def reward_error(rule: str, reward: float, baselines: Floats, pattern: int) -> float:
    """R − baseline. sdSP's is 1, so only errors teach. Other rules keep each pattern's running mean in `baselines`."""
    if rule in ("sdsp", "ss-only", "sds-only"):
        return reward - 1.0
    difference = reward - float(baselines[pattern])
    baselines[pattern] += _BASELINE_UPDATE * difference
    return difference
