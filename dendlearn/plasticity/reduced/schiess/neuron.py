"""The neuron, run on the user's spikes and taught by clamping or by reward."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.inputs.spikes import Spikes
from dendlearn.plasticity.reduced import arguments
from dendlearn.plasticity.reduced.arguments import Signed, marks, spike_steps, table
from dendlearn.plasticity.reduced.arithmetic import new_noise
from dendlearn.plasticity.reduced.schiess import trial
from dendlearn.plasticity.reduced.schiess.parameters import Schiess
from dendlearn.support.arguments import Seed, validated
from dendlearn.support.arrays import Booleans, Floats
from dendlearn.support.errors import InputError

BRANCHES, CONNECTION_CHANCE = 20, 0.5


@dataclass(frozen=True, eq=False)
class SchiessActivity:
    """What a `SchiessNeuron` did in one trial. Its `run` gives this, and its `learn` takes it.

    Voltages have no unit, and there is a sample for each time step `dt` of the neuron.

    Attributes:
        spike_times: When the soma fired, in ms.
        soma: The somatic voltage, as `[step]`.
        branches: Each branch's sum of postsynaptic potentials, without its plateau, as `[step, branch]`.
        plateaus: Whether a branch was in an NMDA plateau, as `[step, branch]`.

    Example:
        >>> weights = [[100.0, 1.0]]  # one afferent, strong on the first branch and weak on the second
        >>> activity = dl.SchiessNeuron(weights).run(dl.Spikes([0], [10.0]), 50)
        >>> activity.branches.shape, activity.plateaus.any(axis=0).tolist()
        ((100, 2), [True, False])
    """

    spike_times: Floats
    soma: Floats
    branches: Floats
    plateaus: Booleans
    _record: trial.Record = field(repr=False)


@validated
class SchiessNeuron:
    """The neuron of Schiess, Urbanczik & Senn (2016), whose branches make NMDA plateaus, to run on your own spikes.

    `run` simulates a trial, and `learn` then changes the weights, towards given somatic spikes or by a reward.

    Args:
        weights: The initial weights, as `[afferent, branch]`. They have no unit, and may have either sign.
        neuron: Its parameters and its rule. The default is `Schiess()`.
        connected: Which synapses exist, as `[afferent, branch]`. The default is those whose weight is not 0.
        seed: The seed of its random plateaus and spikes, or a NumPy generator.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> pattern = dl.Spikes(rng.integers(100, size=120), rng.uniform(0, 200, 120))
        >>> neuron = dl.SchiessNeuron(rng.normal(0, 3, (100, 20)))
        >>> fired = []
        >>> for _ in range(300):  # punish every trial without a spike
        ...     activity = neuron.run(pattern, 200)
        ...     fired.append(len(activity.spike_times) > 0)
        ...     neuron.learn(activity, 0 if fired[-1] else -2)
        >>> sum(fired[:10]) < 5, sum(fired[-100:]) > 90
        (True, True)
    """

    def __init__(
        self,
        weights: ArrayLike,
        neuron: Schiess | None = None,
        *,
        connected: ArrayLike | None = None,
        seed: Seed | np.random.Generator = 0,
    ) -> None:
        self.neuron = Schiess() if neuron is None else neuron
        self._constants = trial.constants_of(self.neuron)
        given = table("weights", weights, "afferent, branch", (None, None))
        self._connected = marks("connected", connected, "afferent, branch", given != 0)
        if not self._connected.any():
            raise InputError("There are no synapses. To start from weights of 0, give `connected`.")
        self._weights, self._noise = given * self._connected, new_noise(np.random.default_rng(seed))

    @property
    def weights(self) -> Floats:
        """A copy of the present weights, as `[afferent, branch]`. They are 0 where there is no synapse."""
        return self._weights.copy()

    def run(
        self,
        spikes: Spikes,
        duration: float,
        *,
        somatic_spikes: Spikes | None = None,
        triggers: Spikes | None = None,
    ) -> SchiessActivity:
        """Simulate one trial from rest. The weights do not change.

        Args:
            spikes: The input. Each spike's `synapse` is the number of its afferent, from 0.
            duration: The length of the trial, in ms. Later spikes are left out.
            somatic_spikes: For supervised learning, spikes that the soma is made to fire in place of its own. Their
                `synapse` is 0.
            triggers: Plateaus that are triggered in place of the random ones. Their `synapse` is the branch's number.

        Returns:
            The trial's spikes, voltages and plateaus.
        """
        dt, (afferents, branches) = self.neuron.dt, self._weights.shape
        steps = arguments.step_count(duration, dt)
        given = spike_steps("spikes", spikes, afferents, dt, steps)
        record = trial.new_record(*given, steps, branches, is_clamped=somatic_spikes is not None)
        if somatic_spikes is not None:
            record.fired[spike_steps("somatic_spikes", somatic_spikes, 1, dt, steps)[1]] = True
        if triggers is not None:
            record.triggers[spike_steps("triggers", triggers, branches, dt, steps)[::-1]] = True
        are_given, scratch = triggers is not None, np.zeros((4, branches))
        trial.simulate_branches(self._constants, self._weights, record, are_given, scratch, self._noise)
        spike_times = dt * np.flatnonzero(record.fired)
        return SchiessActivity(spike_times, record.soma, record.branches, record.plateaus, record)

    def learn(self, activity: SchiessActivity, factor: Signed = 1.0) -> None:
        """Change each weight by learning rate × `factor` × the eligibility that a trial left at its synapse.

        Args:
            activity: A trial from `run`. If it was given `somatic_spikes`, the rule compares those with rate × dt, as
                the paper prints it. Otherwise it compares the spikes with their chance, 1 − exp(−rate × dt).
            factor: The reward less its baseline, or 1 for a trial with given `somatic_spikes`. It has no unit.

        Example:
            >>> neuron, pattern = dl.SchiessNeuron(np.ones((1, 20))), dl.Spikes([0], [10.0])
            >>> neuron.learn(neuron.run(pattern, 50, somatic_spikes=dl.Spikes([0], [15.0])))
            >>> bool((neuron.weights > 1).all())
            True
        """
        c, record, (afferents, branches) = self._constants, activity._record, self._weights.shape
        if record.branches.shape[1] != branches or record.afferent.max(initial=0) >= afferents:
            raise InputError("This activity is that of a neuron with other afferents or branches.")
        if not factor:
            return
        eligibility, scratch = np.zeros(self._weights.shape), np.zeros((4, branches))
        trial.credit_synapses(c, record, scratch, np.empty(len(record.soma)), eligibility)
        eligibility *= self._connected
        self._weights += c.learning_rate * factor * eligibility


def random_weights(afferents: int, sd: float, rng: np.random.Generator) -> Floats:
    shape = afferents, BRANCHES
    return rng.normal(0, sd, shape) * (rng.random(shape) < CONNECTION_CHANCE)
