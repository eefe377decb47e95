"""The circuit's parameters."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.reduced.arguments import require_ranges
from dendlearn.support.arguments import public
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


@public
@dataclass(frozen=True, kw_only=True)
class Microcircuit:
    """Layers of pyramidal neurons, whose apical dendrites hold the feedback that interneurons fail to cancel.

    Times are in ms and conductances in 1/ms. The rate is phi(u) = gain × activation(u − shift).
    """

    leak: float = 0.1
    basal: float = 1.0  # the couplings of the soma to each kind of dendrite
    apical: float = 0.8
    lateral: float = 1.0  # an interneuron's
    nudging: float = 0.8
    activation: str = "softplus"  # or "logistic"
    gain: float = 1.0
    shift: float = 0.0
    # The rest concern only the dynamics.
    noise: float = 0.1
    dt: float = 0.1
    plasticity_time: float = 30.0
    input_time: float = 3.0  # of a low-pass filter on inputs and targets
    spike_rate: float = 0.0  # psi: spikes per ms at a rate of 1. With 0, rates are sent in place of spikes
    refractory: float = 0.0
    delay: float = 0.0  # of synapses. It is never less than a step
    interneuron_delay: float | None = None  # of those to and from interneurons, if it is another
    pause: float = 0.0  # without plasticity, after the input changes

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
        """phi."""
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
