"""Dendritic prediction of somatic spiking (Urbanczik & Senn 2014), on their own neuron."""

from dataclasses import replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from dendlearn.inputs.spikes import Spikes
from dendlearn.plasticity.reduced.simulator import run_freely
from dendlearn.plasticity.reduced.urbanczik_senn.network import UrbanczikSennNetwork
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.plasticity.rules.built_in import BuiltIn
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.plasticity.rules.reward import judge, reward_surprise, trial_of
from dendlearn.support.arrays import Floats

NUDGING = 3.0  # 1/ms, as in the paper's associative memory
_REWARD_GAIN = 100.0  # a reward comes once a trial, and the eligibility is a mean per ms


class PredictionRule(BuiltIn):
    names: ClassVar = {
        "prediction": "The dendrite learns to predict a soma that a teacher nudges.",
        "reward-prediction": "The same eligibility, gated by a reward.",
    }
    models = ("urbanczik-senn",)
    is_default = True
    cost = 1.5

    def conduct(self, lesson: Lesson) -> Floats:
        """The neuron's own simulation changes the weights as it goes, so the loop is asked for none."""
        label, neuron = lesson.label, _with_rule(lesson.cell.neuron, self.rule, self.learning_factor)
        spikes = Spikes(lesson.input_synapses, lesson.input_times)
        network, spike_times = run_freely(neuron, trial_of(lesson), spikes)
        is_right = judge(lesson, spike_times) == label
        if neuron.reward_modulated:
            network.reward(_REWARD_GAIN * reward_surprise(lesson, self.rule, is_right))
        elif not is_right:
            _repeat_nudged(network, neuron, spikes, lesson)
        return network.weights[:, 0] - lesson.weights


def _repeat_nudged(
    network: UrbanczikSennNetwork, neuron: UrbanczikSenn, spikes: Spikes, lesson: Lesson
) -> None:
    """During the stimulus the soma is nudged to the threshold of phi, or down."""
    span = neuron.excitatory_reversal - neuron.inhibitory_reversal
    share = lesson.label * np.clip((neuron.threshold - neuron.inhibitory_reversal) / span, 0, 1)
    start, stop = lesson.stimulus
    time = neuron.dt * np.arange(round(lesson.duration / neuron.dt))[:, None]
    nudging = NUDGING * ((time >= start) & (time < stop))
    network.rest()
    network.run(
        spikes, lesson.duration, excitation=share * nudging, inhibition=(1 - share) * nudging, record=False
    )
    network.rest()


@lru_cache(64)
def _with_rule(neuron: UrbanczikSenn, rule: str, factor: float) -> UrbanczikSenn:
    rate = factor * neuron.learning_rate
    return replace(neuron, reward_modulated=rule == "reward-prediction", learning_rate=rate)
