"""The reduced neurons' answers to the trials of a task."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dendlearn.inputs.spikes import Spikes
from dendlearn.plasticity.reduced.cell import ReducedCell
from dendlearn.plasticity.reduced.schiess.neuron import BRANCHES, SchiessActivity, SchiessNeuron
from dendlearn.plasticity.reduced.schiess.parameters import Schiess
from dendlearn.plasticity.reduced.urbanczik_senn.network import UrbanczikSennNetwork
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.simulators.protocol import Readout, Response, Trial
from dendlearn.support.arrays import Floats


def _noise_seed(trial: Trial) -> int:
    """Taken from the trial's own random times, so that the stream which all models share is left alone."""
    return zlib.crc32(trial.time.tobytes())


def run_schiess(parameters: Schiess, trial: Trial) -> tuple[SchiessNeuron, SchiessActivity]:
    neuron = SchiessNeuron(trial.weights.reshape(-1, BRANCHES), parameters, seed=_noise_seed(trial))
    return neuron, neuron.run(Spikes(trial.synapse, trial.time), trial.duration)


def run_freely(neuron: UrbanczikSenn, trial: Trial, spikes: Spikes) -> tuple[UrbanczikSennNetwork, Floats]:
    """Without a teacher. It gives the times of the somatic spikes."""
    network = UrbanczikSennNetwork(trial.weights[:, None], neuron, seed=_noise_seed(trial))
    activity = network.run(spikes, trial.duration, plastic=neuron.reward_modulated, record=False)
    return network, activity.spikes.time


@dataclass(frozen=True, slots=True)
class ReducedSimulator:
    cell: ReducedCell

    def first_spikes(self, trials: Sequence[Trial], after: float) -> Floats:
        responses = self.respond(trials, after, Readout(first_only=True))
        return np.array([next(iter(response.spike_times), np.nan) for response in responses])

    def respond(self, trials: Sequence[Trial], after: float, readout: Readout) -> Iterator[Response]:
        """Spike times alone."""
        for times in map(self._spike_times, trials):
            yield Response(times[times > after][:1] if readout.first_only else times)

    def _spike_times(self, trial: Trial) -> Floats:
        if isinstance(neuron := self.cell.neuron, Schiess):
            return run_schiess(neuron, trial)[1].spike_times
        return run_freely(neuron, trial, Spikes(trial.synapse, trial.time))[1]
