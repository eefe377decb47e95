"""The circuit's parameters."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.plasticity.reduced.arguments import TimeStep, Voltage, make_floats
from dendlearn.support.arguments import OneOf, Within, require_number, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError

_Positive = Annotated[float, Within(1e-4, 100)]
_NotNegative = Annotated[float, Within(0, 100)]


@validated
@dataclass(frozen=True, kw_only=True)
class Microcircuit:
    """The parameters of the dendritic microcircuit of Sacramento et al. (2018), for a `MicrocircuitNetwork`.

    A pyramidal neuron's basal dendrite gets input from the layer below. Its apical dendrite gets feedback from the
    layer above, which interneurons learn to cancel. What they fail to cancel is an error signal, and moves the soma.

    Voltages and rates have no unit, and the rate at a voltage u is `gain * activation(u - shift)`. Conductances are
    divided by the capacitance, and so are in 1/ms. The arguments from `noise` on concern only the network's `run`.

    Args:
        leak: Every soma's leak conductance, in 1/ms.
        basal: The conductance from a basal dendrite to its soma, in 1/ms.
        apical: The conductance from an apical dendrite to its soma, in 1/ms.
        lateral: The conductance from an interneuron's dendrite to its soma, in 1/ms.
        nudging: The conductance in 1/ms that pulls an output neuron towards its target, and an interneuron towards
            its partner in the layer above.
        activation: "softplus", which is `log(1 + exp(u))`, or "logistic", which is `1 / (1 + exp(-u))`.
        gain: A factor on every rate.
        shift: The voltage by which the activation is moved to the right.
        noise: The strength of white noise on each soma's voltage, per √ms.
        dt: The time step, in ms.
        plasticity_time: The time constant in ms of the low-pass filter through which changes reach the weights.
        input_time: The time constant in ms of a low-pass filter on inputs and targets.
        spike_rate: How many Poisson spikes per ms a neuron sends at a rate of 1. With 0, it sends the rate itself.
        refractory: For how many ms after a spike a neuron cannot fire. It needs a `spike_rate`.
        delay: The synaptic delay, in ms. It is never less than one step.
        interneuron_delay: The delay of synapses to and from interneurons, in ms. The default is `delay`.
        pause: For how many ms plasticity pauses after each change of the input.

    Example:
        >>> circuit = dl.Microcircuit(activation="logistic", gain=2)
        >>> circuit.rate([-20, 0, 20]).round(3).tolist()
        [0.0, 1.0, 2.0]
        >>> dl.MicrocircuitNetwork((4, 10, 2), circuit).circuit.activation
        'logistic'
    """

    leak: _Positive = 0.1
    basal: _Positive = 1.0
    apical: _NotNegative = 0.8
    lateral: _Positive = 1.0
    nudging: _NotNegative = 0.8
    activation: Annotated[str, OneOf(("softplus", "logistic"))] = "softplus"
    gain: _Positive = 1.0
    shift: Voltage = 0.0
    noise: _NotNegative = 0.1
    dt: TimeStep = 0.1
    plasticity_time: float = 30.0
    input_time: float = 3.0
    spike_rate: Annotated[float, Within(0, 1e4, "per ms")] = 0.0
    refractory: _NotNegative = 0.0
    delay: _NotNegative = 0.0
    interneuron_delay: _NotNegative | None = None
    pause: Annotated[float, Within(0, 1e4, "ms")] = 0.0

    def __post_init__(self) -> None:
        make_floats(self)
        require_number("plasticity_time", self.plasticity_time, self.dt, 1e6, "ms")
        require_number("input_time", self.input_time, self.dt, 1e6, "ms")
        if self.refractory and not self.spike_rate:
            raise InputError("Only the spiking form can be refractory. Give a spike_rate too.")

    def rate(self, voltage: ArrayLike) -> Floats:
        """Give a neuron's rate at a somatic voltage. The paper calls it φ, and it has no unit.

        Args:
            voltage: A number or an array, whose shape the result has.
        """
        shifted = np.asarray(voltage, float) - self.shift
        if self.activation == "logistic":
            return np.asarray(self.gain * np.exp(-np.logaddexp(0, -shifted)))
        return np.asarray(self.gain * np.logaddexp(0, shifted))
