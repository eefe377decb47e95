"""One or many of the neurons, run on the user's spikes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.inputs.spikes import Spikes
from dendlearn.plasticity.reduced import arguments
from dendlearn.plasticity.reduced.arguments import Signed, marks, spike_steps, table
from dendlearn.plasticity.reduced.arithmetic import new_noise
from dendlearn.plasticity.reduced.urbanczik_senn import stepping
from dendlearn.plasticity.reduced.urbanczik_senn.compartments import at_rest, constants_of
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.plasticity.reduced.urbanczik_senn.synapses import new_synapses
from dendlearn.support.arguments import Seed, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError

MAX_DENDRITES = 100
_CHUNK = 4_000_000  # neurons × steps in one compiled call


@dataclass(frozen=True, eq=False)
class UrbanczikSennActivity:
    """What the neurons of an `UrbanczikSennNetwork` did in one call of its `run`.

    Voltages have no unit, and there is a sample for each time step `dt`, or none after `record=False`.

    Attributes:
        spikes: The somatic spikes, in ms from the start of the call. Their `synapse` is the neuron's number.
        soma: The somatic voltages, as `[step, neuron]`.
        prediction: The voltage that each dendrite expects its soma to have without nudging, which the paper calls
            `V*`, as `[step, dendrite, neuron]`.

    Example:
        >>> network = dl.UrbanczikSennNetwork(np.zeros((1, 2)))
        >>> activity = network.run(None, 200, excitation=[0, 3], inhibition=3)  # excite the second of two neurons
        >>> activity.soma.shape, activity.prediction.shape, set(activity.spikes.synapse.tolist())
        ((1000, 2), (1000, 1, 2), {1})
    """

    spikes: Spikes
    soma: Floats
    prediction: Floats


@validated
class UrbanczikSennNetwork:
    """One or many neurons of Urbanczik & Senn (2014), to run on your own spikes.

    They learn as they run. While conductances nudge a soma, its dendrite's weights change until the same input makes
    it fire that way without them. A source of input is an afferent or, in a recurrent network, one of the neurons.

    Args:
        weights: The initial dendritic weights, as `[source, neuron]`. They have no unit, and may have either sign.
        neuron: The parameters that all neurons share. The default is `UrbanczikSenn()`.
        recurrent: Whether the neurons reach each other's dendrites. They are then the last rows of `weights`.
        connected: Which dendritic synapses exist, as `[source, neuron]`. The default is all of them.
        dendrite: For each source, the number of the dendrite that it reaches, from 0. By default there is one.
        somatic: Fixed synapses between somata, as `[from, to]`. Each is the conductance in 1/ms that a spike adds,
            and is negative for inhibition.
        facilitating: For each neuron, whether the `somatic` synapses onto it grow stronger with use. They gain a
            fifth of their strength with each spike, which fades in 200 ms.
        point: For each neuron, whether it is a soma alone, cut off from its dendrites.
        event_based: Whether to update a synapse at its own spikes and not in every step, which is faster and gives
            the same weights. It is ignored if `neuron` has `filtered_prediction` or `psp_follows_weight`.
        seed: The seed of the random firing, or a NumPy generator.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> pattern = dl.Spikes(rng.integers(200, size=400), rng.uniform(0, 200, 400))
        >>> network = dl.UrbanczikSennNetwork(np.zeros((200, 1)))
        >>> for _ in range(100):  # nudge the soma towards a voltage of 1.07
        ...     _ = network.run(pattern, 200, excitation=0.7, inhibition=1.8, record=False)
        >>> round(network.run(pattern, 200).soma.mean())  # it now gets there without the teacher
        1
    """

    def __init__(
        self,
        weights: ArrayLike,
        neuron: UrbanczikSenn | None = None,
        *,
        recurrent: bool = False,
        connected: ArrayLike | None = None,
        dendrite: ArrayLike | None = None,
        somatic: ArrayLike | None = None,
        facilitating: ArrayLike | None = None,
        point: ArrayLike | None = None,
        event_based: bool = True,
        seed: Seed | np.random.Generator = 0,
    ) -> None:
        self.neuron = UrbanczikSenn() if neuron is None else neuron
        self._constants = c = constants_of(self.neuron)
        given = table("weights", weights, "source, neuron", (None, None))
        sources, count = given.shape
        if recurrent and sources < count:
            raise InputError(
                f"Recurrent weights need a row for each of the {count} neurons, after the afferents'."
            )
        exists = marks("connected", connected, "source, neuron", np.ones(given.shape, bool))
        reached = np.zeros(sources) if dendrite is None else table("dendrite", dendrite, "source", (sources,))
        if not ((reached == reached.round()) & (reached >= 0) & (reached < MAX_DENDRITES)).all():
            raise InputError(f"dendrite must hold whole numbers from 0 to {MAX_DENDRITES - 1}.")
        is_facilitating = marks("facilitating", facilitating, "neuron", np.zeros(count, bool))
        is_point = marks("point", point, "neuron", np.zeros(count, bool))
        links = np.zeros((0, 0)) if somatic is None else table("somatic", somatic, "from, to", (count, count))
        sender, target = np.nonzero(links)
        first = sender.searchsorted(np.arange(count + 1))
        self._somatic = stepping.Somatic(first, target.copy(), links[sender, target], is_facilitating)
        self._synapses = new_synapses(
            given, exists, reached.astype(np.int64), sources - count * bool(recurrent)
        )
        self._rng, self._has_dendrites = np.random.default_rng(seed), 1.0 - is_point
        self._noise = new_noise(self._rng)
        self._event_based = bool(event_based) and c.allows_events
        self.rest()

    @property
    def weights(self) -> Floats:
        """A copy of the present weights as `[source, neuron]`, clipped to the neuron's bounds on them."""
        synapses = self._synapses
        return synapses.weights.clip(self.neuron.min_weight, self.neuron.max_weight) * synapses.connected

    def rest(self) -> None:
        """Return to rest as after a long pause, in which the weight changes under way are completed."""
        c, synapses = self._constants, self._synapses
        synapses.weights[:] += c.learning_rate * (not c.reward_modulated) * synapses.pending
        synapses.pending[:] = synapses.trace[:] = synapses.filtered[:] = self._step = 0
        draws = self._rng.random(len(self._has_dendrites))
        self._somata, self._dendrites = at_rest(c, synapses.archive.shape[1], self._has_dendrites, draws)

    def reward(self, amount: Signed) -> None:
        """Change each weight by learning rate × `amount` × its eligibility. The neuron must be `reward_modulated`.

        Args:
            amount: The reward less its baseline, without a unit. A negative one makes the recent firing less likely.
        """
        if not self.neuron.reward_modulated:
            raise InputError("This neuron learns all the time. Build it with reward_modulated=True.")
        rate = self.neuron.learning_rate * amount / self.neuron.plasticity_time
        self._synapses.weights[:] += rate * self._synapses.pending

    def run(
        self,
        spikes: Spikes | None,
        duration: float,
        *,
        excitation: ArrayLike = 0.0,
        inhibition: ArrayLike = 0.0,
        somatic_spikes: Spikes | None = None,
        plastic: bool = True,
        record: bool = True,
    ) -> UrbanczikSennActivity:
        """Simulate the network for a while, from the state in which the last call left it.

        Args:
            spikes: The input, or None. Times are in ms from now, and each `synapse` is the number of an afferent.
            duration: How long to run, in ms. Later spikes are left out.
            excitation: The excitatory conductance that nudges the somata, in 1/ms. It is a number, one for each
                neuron, or an array of `[step, neuron]`.
            inhibition: The inhibitory conductance, in the same form.
            somatic_spikes: Spikes that the neurons are made to fire in place of their own. Each `synapse` is the
                number of a neuron.
            plastic: Whether the synapses learn.
            record: Whether to keep the voltages of every step, and not only the spikes.

        Returns:
            The spikes, the somatic voltages and the dendrites' predictions of them.
        """
        dt, (dendrites, count) = self.neuron.dt, self._dendrites.voltage.shape
        steps = arguments.step_count(duration, dt)
        kept = steps * bool(record)
        values = kept * count * (1 + dendrites)
        arguments.require_size("The record", values, "Run shorter, or with record=False.")
        source, step = spike_steps("spikes", spikes, self._synapses.first_neuron, dt, steps)
        forced, forced_step = spike_steps("somatic_spikes", somatic_spikes, count, dt, steps)
        excited = _nudge("excitation", excitation, steps, count)
        inhibited = _nudge("inhibition", inhibition, steps, count)
        soma, prediction, output = np.empty((kept, count)), np.empty((kept, dendrites, count)), []
        state = self._constants, self._somata, self._dendrites, self._synapses, self._somatic
        for first in range(0, steps, length := max(1, _CHUNK // count)):
            stop = min(first + length, steps)
            own, imposed = (slice(*times.searchsorted((first, stop))) for times in (step, forced_step))
            fired = np.zeros((stop - first, count), bool)
            fired[forced_step[imposed] - first, forced[imposed]] = True
            chunk = stepping.Chunk(
                start=self._step,
                source=source[own],
                step=step[own] - first,
                excitation=excited if len(excited) == 1 else excited[first:stop],
                inhibition=inhibited if len(inhibited) == 1 else inhibited[first:stop],
                fired=fired,
                is_imposed=somatic_spikes is not None,
                soma=soma[first:stop],
                prediction=prediction[first:stop],
                is_plastic=bool(plastic),
                is_event_based=self._event_based,
                noise=self._noise,
            )
            stepping.simulate_two_compartment_neurons(*state, chunk)
            self._step += stop - first
            output.append(np.flatnonzero(fired) + first * count)
        when, neuron = np.divmod(np.concatenate(output), count)
        return UrbanczikSennActivity(Spikes(neuron, when * dt), soma, prediction)


def _nudge(name: str, conductance: ArrayLike, steps: int, neurons: int) -> Floats:
    rows = np.atleast_2d(arguments.numbers(name, conductance))
    if rows.ndim != 2 or len(rows) not in (1, steps) or rows.shape[1] not in (1, neurons):
        raise InputError(
            f"{name} must be a number, one for each neuron, or an array of [step, neuron]: "
            f"here ({steps}, {neurons}), not {np.shape(conductance)}."
        )
    if (rows < 0).any():
        raise InputError(f"{name} is a conductance, and cannot be negative.")
    return np.multiply(rows, np.ones(neurons), order="C")
