"""The neuron, run on the user's spikes and taught by clamping or by reward."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.inputs.spikes import Spikes
from dendlearn.reduced import arguments
from dendlearn.reduced.arguments import Seed, spike_steps, table
from dendlearn.reduced.arithmetic import new_noise
from dendlearn.reduced.schiess.eligibility import credit_branches, credit_spike_pairs
from dendlearn.reduced.schiess.parameters import Schiess
from dendlearn.reduced.schiess.trials import Record, simulate_branches
from dendlearn.support.arguments import public
from dendlearn.support.arrays import Booleans, Floats
from dendlearn.support.errors import InputError, require_number

BRANCHES, CONNECTION_CHANCE = 20, 0.5


@dataclass(frozen=True, eq=False)
class SchiessActivity:
    """`branches` and `plateaus` are [step, branch]. `spike_times` are the soma's, in ms."""

    spike_times: Floats
    soma: Floats
    branches: Floats
    plateaus: Booleans
    _record: Record = field(repr=False)


@public
class SchiessNeuron:
    """A neuron with `weights` as [afferent, branch]. Synapses are those `connected`, or else those not 0."""

    def __init__(
        self,
        weights: ArrayLike,
        neuron: Schiess | None = None,
        *,
        connected: ArrayLike | None = None,
        seed: Seed = 0,
    ) -> None:
        self.neuron = Schiess() if neuron is None else neuron
        arguments.require_kind("neuron", self.neuron, Schiess)
        given = table("weights", weights, "afferent, branch", (None, None))
        exists = (
            given if connected is None else table("connected", connected, "afferent, branch", given.shape)
        )
        self._connected = exists != 0
        if not self._connected.any():
            raise InputError("There are no synapses. To start from weights of 0, give `connected`.")
        self._weights, self._noise = given * self._connected, new_noise(arguments.generator(seed))

    @property
    def weights(self) -> Floats:
        return self._weights.copy()

    def run(
        self,
        spikes: Spikes,
        duration: float,
        *,
        somatic_spikes: Spikes | None = None,
        triggers: Spikes | None = None,
    ) -> SchiessActivity:
        """One trial from rest. `somatic_spikes`, numbered 0, clamp the soma, and `triggers` the branches."""
        dt, (afferents, branches) = self.neuron.dt, self._weights.shape
        steps = arguments.step_count(duration, dt)
        arguments.require_size("The trial", steps * branches, "Make it shorter.")
        record = Record(
            *spike_steps("spikes", spikes, afferents, dt, steps),
            branches=np.empty((steps, branches)),
            activation=np.empty((steps, branches)),
            triggers=np.zeros((steps, branches), bool),
            plateaus=np.empty((steps, branches), bool),
            soma=np.empty(steps),
            fired=np.zeros(steps, bool),
            is_clamped=somatic_spikes is not None,
        )
        if somatic_spikes is not None:
            record.fired[spike_steps("somatic_spikes", somatic_spikes, 1, dt, steps)[1]] = True
        if triggers is not None:
            record.triggers[spike_steps("triggers", triggers, branches, dt, steps)[::-1]] = True
        scratch = np.zeros((4, branches))
        simulate_branches(
            self.neuron._constants, self._weights, record, triggers is not None, scratch, self._noise
        )
        return SchiessActivity(
            dt * np.flatnonzero(record.fired), record.soma, record.branches, record.plateaus, record
        )

    def learn(self, activity: SchiessActivity, factor: float = 1.0) -> None:
        """Add learning rate × `factor` × the trial's eligibility to each weight.

        Args:
            activity: A trial from `run`. If its soma was clamped, the rule compares those spikes with rate × dt,
                as the paper prints it. Otherwise it compares them with the chance of a spike, 1 − exp(−rate × dt).
            factor: 1 for a clamped trial, and else the reward less its baseline. It has no unit.

        Example:
            >>> neuron, pattern = dl.SchiessNeuron(np.ones((1, 20))), dl.Spikes([0], [10.0])
            >>> neuron.learn(neuron.run(pattern, 50, somatic_spikes=dl.Spikes([0], [15.0])))
            >>> bool((neuron.weights > 1).all())
            True
        """
        arguments.require_kind("activity", activity, SchiessActivity)
        require_number("factor", factor, -1e9, 1e9)
        record, constants, (afferents, branches) = (
            activity._record,
            self.neuron._constants,
            self._weights.shape,
        )
        if record.branches.shape[1] != branches or record.afferent.max(initial=0) >= afferents:
            raise InputError("This activity is that of a neuron with other afferents or branches.")
        if not factor:
            return
        eligibility, scratch = np.zeros(self._weights.shape), np.zeros((4, branches))
        if self.neuron.rule.startswith("r-stdp"):
            credit_spike_pairs(constants, record, self.neuron.rule != "r-stdp", scratch[0], eligibility)
        else:
            credit_branches(constants, record, scratch, np.empty(len(record.soma)), eligibility)
        self._weights += self.neuron.learning_rate * factor * eligibility * self._connected


def random_weights(afferents: int, sd: float, rng: np.random.Generator) -> Floats:
    shape = afferents, BRANCHES
    return rng.normal(0, sd, shape) * (rng.random(shape) < CONNECTION_CHANCE)
