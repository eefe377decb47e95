"""The rules of the reduced neurons. Each neuron's own simulation does the learning, on many trials in one call."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from dendlearn.plasticity.reduced.schiess.on_task import run_schiess
from dendlearn.plasticity.reduced.task_trials import Trials
from dendlearn.plasticity.reduced.urbanczik_senn.on_task import run_urbanczik_senn
from dendlearn.plasticity.rules.catalog import BuiltIn
from dendlearn.support.arrays import Booleans, Floats

NUDGING = 3.0  # 1/ms, as in the associative memory of Urbanczik & Senn
_REWARD_GAIN = 100.0  # a reward comes once a trial, and their eligibility is a mean per ms
_BASELINE_UPDATE = 0.2
_ERRORS_ALONE = ("sdsp", "ss-only", "sds-only", "prediction")  # whose baseline is the best reward


class ReducedRule(BuiltIn):
    """The reward R is 1 for a right answer, and −1 for a wrong one."""

    teacher = "practice"
    cost = 1.5

    def teach(
        self, neuron: Any, trials: Trials, stimulus: tuple[float, float], labels: Booleans, baselines: Floats
    ) -> None:
        """Run the trials and learn from them. It updates `baselines`, which has the one of each trial."""
        rewards = np.where(labels[:, None], [-1.0, 1.0], [1.0, -1.0])
        trials.factor[:] = rewards - (1.0 if self.rule in _ERRORS_ALONE else baselines[:, None])
        self._run(neuron, trials, stimulus)
        reward_error(self.rule, np.where(trials.answer == labels, 1.0, -1.0), baselines, slice(None))

    def _run(self, neuron: Any, trials: Trials, stimulus: tuple[float, float]) -> None:
        raise NotImplementedError


class SchiessRule(ReducedRule):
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

    def _run(self, neuron: Any, trials: Trials, stimulus: tuple[float, float]) -> None:
        run_schiess(_adjusted(neuron, self.learning_factor, rule=self.rule), trials)


class PredictionRule(ReducedRule):
    """Urbanczik & Senn 2014: dw/dt = η Δ while a wrong trial is repeated with nudging, or Δw ∝ η (R − baseline) Δ."""

    names: ClassVar = {
        "prediction": "The dendrite learns to predict a soma that a teacher nudges.",
        "reward-prediction": "The same eligibility, gated by a reward.",
    }
    models = ("urbanczik-senn",)
    is_default = True

    def _run(self, neuron: Any, trials: Trials, stimulus: tuple[float, float]) -> None:
        neuron = _adjusted(neuron, self.learning_factor, reward_modulated=self.rule == "reward-prediction")
        trials.factor[:] *= _REWARD_GAIN
        run_urbanczik_senn(neuron, trials, _nudging(neuron, stimulus, int(trials.steps.max())))


def _nudging(neuron: Any, stimulus: tuple[float, float], steps: int) -> Floats:
    """During the stimulus the soma is nudged to the threshold of phi after silence, and down after a spike."""
    span, time = neuron.excitatory_reversal - neuron.inhibitory_reversal, neuron.dt * np.arange(steps)
    share = min(max((neuron.threshold - neuron.inhibitory_reversal) / span, 0), 1)
    shares = np.array([[share, 1 - share], [0, 1]])
    return np.multiply.outer(shares, NUDGING * ((time >= stimulus[0]) & (time < stimulus[1])))


@lru_cache(64)
def _adjusted(neuron: Any, learning_factor: float, **changes: Any) -> Any:
    return replace(neuron, learning_rate=learning_factor * neuron.learning_rate, **changes)


def reward_error(rule: str, reward: Any, baselines: Floats, pattern: int | slice) -> Any:
    """R − baseline. sdSP's is 1, so only errors teach. Other rules keep each pattern's running mean in `baselines`."""
    if rule in _ERRORS_ALONE:
        return reward - 1.0
    difference = reward - baselines[pattern]
    baselines[pattern] += _BASELINE_UPDATE * difference
    return difference
