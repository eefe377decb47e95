"""The reduced neurons in the training loop: their answers to trials, and their rules."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dendlearn.inputs.spikes import Spikes
from dendlearn.learning.learner import Learner
from dendlearn.reduced.cell import ReducedCell
from dendlearn.reduced.rewards import surprise
from dendlearn.reduced.schiess.neuron import BRANCHES, SchiessActivity, SchiessNeuron
from dendlearn.reduced.schiess.parameters import Schiess
from dendlearn.reduced.urbanczik_senn.network import UrbanczikSennNetwork
from dendlearn.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.simulators.protocol import Trial
from dendlearn.support.arrays import Floats

NUDGING = 3.0  # 1/ms, as in the paper's associative memory
_REWARD_GAIN = 100.0  # a reward comes once a trial, and the eligibility is a mean per ms


def _seed(trial: Trial) -> int:
    """Taken from the trial's own random times, so that the stream which all models share is left alone."""
    return zlib.crc32(trial.time.tobytes())


def _run_schiess(neuron: Schiess, trial: Trial) -> tuple[SchiessNeuron, SchiessActivity]:
    cell = SchiessNeuron(trial.weights.reshape(-1, BRANCHES), neuron, seed=_seed(trial))
    return cell, cell.run(Spikes(trial.synapse, trial.time), trial.duration)


def _run_freely(neuron: UrbanczikSenn, trial: Trial, spikes: Spikes) -> tuple[UrbanczikSennNetwork, Floats]:
    network = UrbanczikSennNetwork(trial.weights[:, None], neuron, seed=_seed(trial))
    activity = network.run(spikes, trial.duration, plastic=neuron.reward_modulated, record=False)
    return network, activity.spikes.time


@dataclass(frozen=True, slots=True)
class ReducedSimulator:
    cell: ReducedCell

    def first_spikes(self, trials: Sequence[Trial], after: float) -> Floats:
        neuron, first = self.cell.neuron, []
        for trial in trials:
            if isinstance(neuron, Schiess):
                times = _run_schiess(neuron, trial)[1].spike_times
            else:
                times = _run_freely(neuron, trial, Spikes(trial.synapse, trial.time))[1]
            first.append(next(iter(times[times > after]), np.nan))
        return np.array(first)


@dataclass(frozen=True, slots=True)
class ReducedRule:
    ends_early = True  # no lanes wait for each other

    def present(self, simulator: object, learners: Sequence[Learner]) -> None:
        for learner in learners:
            cell, training = learner.condition.cell, learner.condition.training
            assert isinstance(cell, ReducedCell)
            neuron = _with_rule(cell.neuron, training.rule, training.learning_factor)
            label, trial = learner.label, learner.training_trial()
            if isinstance(neuron, Schiess):
                wrong = _reward_branches(learner, neuron, trial, label)
            else:
                wrong = _teach_dendrite(learner, neuron, trial, label)
            learner.conclude_trial(wrong=wrong)


@lru_cache(64)
def _with_rule(neuron: UrbanczikSenn | Schiess, rule: str, factor: float) -> UrbanczikSenn | Schiess:
    rate = factor * neuron.learning_rate
    if isinstance(neuron, Schiess):
        return replace(neuron, rule=rule, learning_rate=rate)
    return replace(neuron, reward_modulated=rule == "reward-prediction", learning_rate=rate)


def _is_wrong(learner: Learner, spike_times: Floats, label: bool) -> bool:
    return bool((spike_times > learner.patterns.stimulus[0]).any()) != label


def _surprise(learner: Learner, wrong: bool) -> float:
    baselines = learner.state.memory.setdefault("baselines", np.zeros(len(learner.patterns.labels)))
    return surprise(learner.condition.training.rule, -1.0 if wrong else 1.0, baselines, learner.pattern)


def _reward_branches(learner: Learner, neuron: Schiess, trial: Trial, label: bool) -> bool:
    cell, activity = _run_schiess(neuron, trial)
    wrong = _is_wrong(learner, activity.spike_times, label)
    if factor := _surprise(learner, wrong):
        cell.learn(activity, factor)
        learner.state.weights = cell.weights.ravel()
    return wrong


def _teach_dendrite(learner: Learner, neuron: UrbanczikSenn, trial: Trial, label: bool) -> bool:
    spikes = Spikes(trial.synapse, trial.time)
    network, spike_times = _run_freely(neuron, trial, spikes)
    wrong = _is_wrong(learner, spike_times, label)
    if neuron.reward_modulated:
        network.reward(_REWARD_GAIN * _surprise(learner, wrong))
    elif wrong:
        # The trial again, with the soma nudged during the stimulus: to the threshold of phi, or down.
        span = neuron.excitatory_reversal - neuron.inhibitory_reversal
        share = label * np.clip((neuron.threshold - neuron.inhibitory_reversal) / span, 0, 1)
        start, stop = learner.patterns.stimulus
        time = neuron.dt * np.arange(round(trial.duration / neuron.dt))[:, None]
        nudging = NUDGING * ((time >= start) & (time < stop))
        network.rest()
        network.run(
            spikes,
            trial.duration,
            excitation=share * nudging,
            inhibition=(1 - share) * nudging,
            record=False,
        )
        network.rest()
    learner.state.weights = network.weights[:, 0]
    return wrong
