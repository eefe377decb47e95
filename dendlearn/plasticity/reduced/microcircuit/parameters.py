"""The circuit's parameters."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.plasticity.reduced.arguments import require_ranges
from dendlearn.support.arguments import validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, require_choice

SYNAPTIC_TIME = 1.0  # ms, of the spiking form


class Constants(NamedTuple):
    leak: float
    basal: float
    apical: float
    lateral: float
    nudging: float
    is_logistic: bool
    gain: float
    shift: float
    noise: float
    dt: float
    plasticity_time: float
    input_time: float
    spike_rate: float
    refractory: float
    delay: int  # steps
    interneuron_delay: int
    pause: int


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

    leak: float = 0.1
    basal: float = 1.0
    apical: float = 0.8
    lateral: float = 1.0
    nudging: float = 0.8
    activation: str = "softplus"
    gain: float = 1.0
    shift: float = 0.0
    noise: float = 0.1
    dt: float = 0.1
    plasticity_time: float = 30.0
    input_time: float = 3.0
    spike_rate: float = 0.0
    refractory: float = 0.0
    delay: float = 0.0
    interneuron_delay: float | None = None
    pause: float = 0.0

    def __post_init__(self) -> None:
        require_choice("activation", self.activation, ("softplus", "logistic"))
        require_ranges(
            self,
            {
                "leak basal lateral gain": (1e-4, 100),
                "apical nudging noise refractory delay": (0, 100),
                "" if self.interneuron_delay is None else "interneuron_delay": (0, 100),
                "shift": (-100, 100),
                "dt": (1e-3, SYNAPTIC_TIME),
                "spike_rate pause": (0, 1e4),
            },
        )
        require_ranges(self, {"plasticity_time input_time": (self.dt, 1e6)})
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


def constants_of(circuit: Microcircuit) -> Constants:
    lateral_delay = circuit.delay if circuit.interneuron_delay is None else circuit.interneuron_delay
    shared = {name: value for name, value in vars(circuit).items() if name in Constants._fields}
    derived: dict[str, Any] = {
        "is_logistic": circuit.activation == "logistic",
        "delay": max(1, round(circuit.delay / circuit.dt)),
        "interneuron_delay": max(1, round(lateral_delay / circuit.dt)),
        "pause": round(circuit.pause / circuit.dt),
    }
    return Constants(**shared | derived)
