"""A circuit, run on the user's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.plasticity.reduced.arguments import numbers, require_size, step_count, table
from dendlearn.plasticity.reduced.microcircuit import dynamics
from dendlearn.plasticity.reduced.microcircuit.layers import DOWN, IP, PI, UP, Wiring, constants_of
from dendlearn.plasticity.reduced.microcircuit.parameters import Microcircuit
from dendlearn.plasticity.reduced.microcircuit.two_pass import Scratch, learn_in_two_passes
from dendlearn.support.arguments import Seed, Within, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, SimulationError

_PATHWAYS = ("up", "to_interneurons", "from_interneurons", "down")
_CALL = 200_000_000  # weights × steps in one compiled call, so that Ctrl-C is heard
_VOLTAGE_LIMIT = 1e6
_Batch = Annotated[int, Within(1, 1000)]


@dataclass(frozen=True, eq=False)
class MicrocircuitActivity:
    """The voltages of a `MicrocircuitNetwork` in one call of its `run`.

    Each is the mean over the second half of the time for which a pattern was shown, and has no unit.

    Attributes:
        output: The output layer's somatic voltages, as `[pattern, neuron]`.
        apical: The apical dendrites' voltages, which are the error signals, as `[pattern, neuron]`. The hidden layers
            follow each other along the second axis, from the input upwards.

    Example:
        >>> network = dl.MicrocircuitNetwork((2, 3, 1), dl.Microcircuit(noise=0))
        >>> network.make_self_predicting()
        >>> free, taught = network.run([[0.5, 1.0]]), network.run([[0.5, 1.0]], targets=[[5.0]])
        >>> [bool(abs(one.apical).max() > 0.01) for one in (free, taught)]  # only a target leaves an error
        [False, True]
    """

    output: Floats
    apical: Floats


@validated
class MicrocircuitNetwork:
    """A layered network of the dendritic microcircuits of Sacramento et al. (2018), which learns by local rules.

    Each hidden layer has an interneuron for every neuron of the layer above. So there are four pathways, which are
    `up`, `down`, `to_interneurons` and `from_interneurons`. The property of each name holds that pathway's weights,
    which start uniform from −1 to 1. Write into those arrays to set them.

    `run` integrates the circuit in time, and `fit` is a faster approximation by steady states. In both, a pathway
    learns only if you give a learning rate under its name.

    Args:
        sizes: The number of neurons in each layer, from the input to the output.
        circuit: The parameters of its neurons. The default is `Microcircuit()`.
        biases: Whether each array of `up` and `to_interneurons` has a further row, whose input is always 1.
        seed: The seed of the initial weights, the noise and the spikes, or a NumPy generator.

    Example:
        >>> inputs = np.random.default_rng(0).uniform(-1, 1, (20_000, 4))
        >>> targets = inputs[:, :2] - inputs[:, 2:]
        >>> network = dl.MicrocircuitNetwork((4, 10, 2))
        >>> network.make_self_predicting()
        >>> network.fit(inputs, targets, up=(0.3, 0.05), to_interneurons=0.2)
        >>> bool(np.mean((network.predict(inputs) - targets) ** 2) < targets.var() / 10)
        True
    """

    def __init__(
        self,
        sizes: Sequence[Annotated[int, Within(1, 100_000, called="A layer's size")]],
        circuit: Microcircuit | None = None,
        *,
        biases: bool = False,
        seed: Seed | np.random.Generator = 0,
    ) -> None:
        self.circuit = Microcircuit() if circuit is None else circuit
        self._constants = c = constants_of(self.circuit)
        if len(sizes) < 2:
            raise InputError(f"sizes must list two or more layers, as (30, 20, 10) does, not {sizes!r}.")
        self.sizes = tuple(map(int, sizes))
        shape = 4, len(sizes) - 1, max(self.sizes) + 1, max(self.sizes[1:])
        require_size("The weights", int(np.prod(shape)), "Make the largest layers smaller.")
        is_hidden = np.arange(2, len(sizes) + 1) < len(sizes)
        attenuation = c.basal / (c.leak + c.basal + c.apical * is_hidden)
        self._wiring = Wiring(np.array(self.sizes), np.zeros(shape), int(bool(biases)), attenuation)
        self._rng = np.random.default_rng(seed)
        for array in (*self.up, *self.down, *self.to_interneurons, *self.from_interneurons):
            array[:] = self._rng.uniform(-1, 1, array.shape)
        self._state: dynamics.State | None = None

    def _views(self, pathway: int) -> tuple[Floats, ...]:
        """Made on demand, since stored views would come loose in a copy of the network."""
        weights, is_forward = self._wiring.weights[pathway], pathway in (UP, IP)
        return tuple(
            weights[k, : below + self._wiring.biases, :above] if is_forward else weights[k, :above, :below]
            for k, (below, above) in enumerate(pairwise(self.sizes))
            if k or pathway == UP
        )

    @property
    def up(self) -> tuple[Floats, ...]:
        """For each layer after the input, the weights onto its basal dendrites, as `[from, to]`."""
        return self._views(UP)

    @property
    def to_interneurons(self) -> tuple[Floats, ...]:
        """For each hidden layer, the weights from its pyramidal neurons to its interneurons, as `[from, to]`."""
        return self._views(IP)

    @property
    def from_interneurons(self) -> tuple[Floats, ...]:
        """For each hidden layer, the weights from its interneurons to its apical dendrites, as `[from, to]`."""
        return self._views(PI)

    @property
    def down(self) -> tuple[Floats, ...]:
        """For each hidden layer, the weights from the layer above to its apical dendrites, as `[from, to]`."""
        return self._views(DOWN)

    @property
    def attenuations(self) -> Floats:
        """For each layer after the input, the share of a basal dendrite's voltage that reaches its soma."""
        return self._wiring.attenuation.copy()

    def _self_predicting(self) -> list[tuple[Floats, Floats]]:
        """Each lateral array, with what it would be."""
        scales = self.attenuations[1:] * (self.circuit.leak + self.circuit.lateral) / self.circuit.lateral
        mirrored = [scale * up for scale, up in zip(scales, self.up[1:], strict=True)]
        lateral = (*self.to_interneurons, *self.from_interneurons)
        return list(zip(lateral, (*mirrored, *(-down for down in self.down)), strict=True))

    def make_self_predicting(self) -> None:
        """Set the weights to and from interneurons so that they cancel all feedback while there is no target."""
        for weights, ideal in self._self_predicting():
            weights[:] = ideal

    def mismatch(self) -> Floats:
        """Measure how far the interneurons' weights are from those that `make_self_predicting` would set.

        Returns:
            The norm of each difference over that of the ideal weights, as `[pathway, hidden layer]`. The first row is
                for `to_interneurons`, and the second for `from_interneurons`.
        """
        gaps = [np.linalg.norm(w - ideal) / np.linalg.norm(ideal) for w, ideal in self._self_predicting()]
        return np.reshape(gaps, (2, len(self.down)))

    def predict(self, inputs: ArrayLike) -> Floats:
        """Pass inputs up through the layers. This gives the steady state if the interneurons cancel all feedback.

        Args:
            inputs: The input layer's rates, as `[pattern, neuron]`.

        Returns:
            The output layer's voltages, as `[pattern, neuron]`.
        """
        rates = table("inputs", inputs, "pattern, neuron", (None, self.sizes[0]))
        for up, attenuation, sources in zip(self.up, self.attenuations, self.sizes, strict=False):
            voltage = attenuation * (rates @ up[:sources] + up[sources:].sum(axis=0))
            rates = self.circuit.rate(voltage)
        return np.asarray(voltage)

    def run(
        self,
        inputs: ArrayLike,
        targets: ArrayLike | None = None,
        *,
        duration: float = 100.0,
        **rates: ArrayLike,
    ) -> MicrocircuitActivity:
        """Show patterns one after another, and integrate the circuit in time from where the last call left it.

        Args:
            inputs: The input layer's rates, as `[pattern, neuron]`.
            targets: The voltages towards which the output layer is nudged, as `[pattern, neuron]`. By default it is
                left alone.
            duration: For how long each pattern is shown, in ms.
            **rates: Learning rates per ms, under the names `up`, `down`, `to_interneurons` and `from_interneurons`.
                Each is a number, or one for each array of that pathway. The default is 0.

        Returns:
            The output and the apical voltages for each pattern.
        """
        c, steps = self._constants, step_count(duration, self.circuit.dt)
        if c.dt * (c.leak + max(c.basal, c.lateral) + max(c.apical, c.nudging)) > 1:
            raise InputError(f"A step of {c.dt:g} ms is too long for these conductances. Lower dt.")
        shown, taught = self._patterns(inputs, targets)
        learning, hidden = self._learning_rates(rates), sum(self.sizes[1:-1])
        require_size("The activity", len(shown) * hidden, "Give fewer inputs at a time.")
        self._state = state = self._state or dynamics.resting_state(c, self._wiring)
        output, apical = np.zeros((len(shown), self.sizes[-1])), np.zeros((len(shown), hidden))
        for part in self._parts(len(shown), steps):
            presentation = dynamics.Presentation(shown[part], taught[part], steps, output[part], apical[part])
            dynamics.simulate_microcircuit(c, self._wiring, state, presentation, learning, self._rng)
            _require_bounded(state.voltage)
        return MicrocircuitActivity(output, apical)

    def fit(self, inputs: ArrayLike, targets: ArrayLike, *, batch: _Batch = 1, **rates: ArrayLike) -> None:
        """Learn once from each pattern in turn, with a pass up and a pass down in place of the dynamics.

        Args:
            inputs: The input layer's rates, as `[pattern, neuron]`.
            targets: The voltages that the output layer should have, as `[pattern, neuron]`.
            batch: How many patterns' changes are averaged into one step.
            **rates: Learning rates by pathway as in `run`, but per batch and not per ms.
        """
        shown, taught = self._patterns(inputs, numbers("targets", targets))
        learning, layers, rows = self._learning_rates(rates), len(self.sizes), (batch, max(self.sizes) + 1)
        scratch = Scratch(*np.ones((3, layers, *rows)), *np.ones((4, *rows)))  # the ones feed the biases
        for part in self._parts(len(shown), 1, batch):
            learn_in_two_passes(self._constants, self._wiring, shown[part], taught[part], learning, scratch)
            _require_bounded(scratch.voltage)

    def _parts(self, patterns: int, steps: int, batch: int = 1) -> list[slice]:
        length = batch * max(1, _CALL // (batch * steps * (500 + sum(up.size for up in self.up))))
        return [slice(first, first + length) for first in range(0, patterns, length)]

    def _patterns(self, inputs: ArrayLike, targets: ArrayLike | None) -> tuple[Floats, Floats]:
        shown = table("inputs", inputs, "pattern, neuron", (None, self.sizes[0]))
        if targets is None:
            return shown, np.zeros((0, 0))
        return shown, table("targets", targets, "pattern, neuron", (len(shown), self.sizes[-1]))

    def _learning_rates(self, given: dict[str, ArrayLike]) -> Floats:
        rates = np.zeros((len(_PATHWAYS), len(self.up)))
        for name, value in given.items():
            if name not in _PATHWAYS:
                raise InputError(f"There is no pathway {name!r}. They are {', '.join(_PATHWAYS)}.")
            row, values = rates[_PATHWAYS.index(name), int(name != "up") :], numbers(name, value)
            if values.shape not in ((), row.shape) or (values < 0).any():
                raise InputError(
                    f"{name} must be one learning rate or {len(row)}, none negative, not {value!r}."
                )
            row[:] = values
        return rates


def _require_bounded(voltage: Floats) -> None:
    if not (np.abs(voltage) < _VOLTAGE_LIMIT).all():
        raise SimulationError(
            "The circuit's voltages ran away. Lower the learning rates, or start from make_self_predicting()."
        )
