"""The neuron's parameters, and the quantities that the paper defines from them."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.plasticity.reduced.arguments import Signed, TimeConstant, TimeStep, Voltage, make_floats
from dendlearn.support.arguments import Within, validated
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError

_Positive = Annotated[float, Within(1e-4, 1e3)]
_NotNegative = Annotated[float, Within(0, 1e4)]


@validated
@dataclass(frozen=True, kw_only=True)
class UrbanczikSenn:
    """The parameters of the two-compartment neuron of Urbanczik & Senn (2014), for an `UrbanczikSennNetwork`.

    A dendrite sums its postsynaptic potentials (PSPs). The soma follows it, unless a teacher's conductances nudge it
    elsewhere, and fires at random. The dendrite's synapses learn to predict that firing. At a somatic voltage U, the
    rate is `max_rate / (1 + rate_factor * exp(steepness * (threshold - U)))`.

    Voltages have no unit, and rest is 0. Conductances are divided by the capacitance, and so are in 1/ms. The
    defaults are the paper's. The last five arguments allow for the ways in which NEST's model differs from it.

    Args:
        learning_rate: The factor on every change of a weight.
        membrane_time: The time constant of a PSP's decay, in ms.
        synaptic_time: The time constant in ms of a PSP's rise, and of the decay of conductances between somata. It
            must be below `membrane_time`.
        plasticity_time: The time constant in ms of the low-pass filter through which changes reach the weights.
        leak: The soma's leak conductance, in 1/ms.
        coupling: The conductance from each dendrite to the soma, in 1/ms.
        excitatory_reversal: The reversal potential of excitation at the soma.
        inhibitory_reversal: The reversal potential of inhibition at the soma.
        max_rate: The rate of a strongly depolarised soma, in Hz.
        rate_factor: The factor on the exponential in the rate. A larger one lowers the rate.
        steepness: The steepness of the rate's sigmoid, per unit of voltage.
        threshold: The voltage at which the rate is `max_rate / (1 + rate_factor)`.
        refractory: For how many ms after a spike the soma cannot fire.
        dt: The time step, in ms.
        base_inhibition: A steady inhibitory conductance on the soma, in 1/ms. The prediction allows for it.
        back_coupling: The conductance from the soma back to each dendrite, in 1/ms.
        filtered_prediction: Whether the prediction lags behind the dendrite as the soma does, for a weak `coupling`.
        reward_modulated: Whether changes are held as an eligibility, and reach the weights only through the
            network's `reward`.
        psp_follows_weight: Whether a PSP under way scales with its changing weight. Otherwise it keeps the weight
            that it began with. It cannot be combined with a `delay`.
        delay: How many ms a spike takes to reach the dendrite, and the prediction's error to get back to the synapse.
        plastic_while_refractory: Whether learning goes on during the refractory period.
        exponential_probability: Whether the chance of a spike in a step is 1 − exp(−rate × dt), and not rate × dt.
        min_weight: The least weight with which a spike is sent. The learned value behind it is not clipped.
        max_weight: The greatest such weight.

    Example:
        >>> neuron = dl.UrbanczikSenn(max_rate=300)
        >>> neuron.rate([0.0, 1.0]).round().tolist()  # in Hz, at rest and at the threshold
        [4.0, 200.0]
        >>> neuron.matching_potential(excitation=0.7, inhibition=1.8).round(2).item()
        1.07
    """

    learning_rate: _NotNegative = 0.07
    membrane_time: TimeConstant = 10.0
    synaptic_time: TimeConstant = 3.0
    plasticity_time: TimeConstant = 100.0
    leak: _Positive = 0.1
    coupling: _Positive = 2.0
    excitatory_reversal: Voltage = 14 / 3
    inhibitory_reversal: Voltage = -1 / 3
    max_rate: _Positive = 150.0
    rate_factor: _Positive = 0.5
    steepness: _Positive = 5.0
    threshold: Voltage = 1.0
    refractory: _NotNegative = 3.0
    dt: TimeStep = 0.2
    base_inhibition: _NotNegative = 0.0
    back_coupling: _NotNegative = 0.0
    filtered_prediction: bool = False
    reward_modulated: bool = False
    psp_follows_weight: bool = False
    delay: Annotated[float, Within(0, 100, "ms")] = 0.0
    plastic_while_refractory: bool = False
    exponential_probability: bool = False
    min_weight: Signed = -1e9
    max_weight: Signed = 1e9

    def __post_init__(self) -> None:
        make_floats(self)
        if self.synaptic_time >= self.membrane_time or self.min_weight > self.max_weight:
            raise InputError("synaptic_time must be below membrane_time, and min_weight below max_weight.")
        if self.psp_follows_weight and self.delay:
            raise InputError(
                "With a delay, a PSP keeps the weight that it was sent with. Drop psp_follows_weight."
            )

    def rate(self, voltage: ArrayLike) -> Floats:
        """Give the firing rate in Hz at a somatic voltage, outside the refractory period. The paper calls it φ.

        Args:
            voltage: A number or an array, whose shape the result has.
        """
        exponent = np.clip(self.steepness * (self.threshold - np.asarray(voltage, float)), -30, 30)
        return np.asarray(self.max_rate / (1 + self.rate_factor * np.exp(exponent)))

    def matching_potential(self, excitation: ArrayLike, inhibition: ArrayLike) -> Floats:
        """Give the voltage towards which a teacher's conductances nudge the soma, and which the dendrite learns.

        Args:
            excitation: The excitatory conductance in 1/ms, as a number or an array.
            inhibition: The inhibitory one. They must not both be 0.
        """
        excited, inhibited = np.asarray(excitation), np.asarray(inhibition)
        pull = excited * self.excitatory_reversal + inhibited * self.inhibitory_reversal
        return np.asarray(pull / (excited + inhibited))

    def divergence(self, target: ArrayLike, voltage: ArrayLike) -> Floats:
        """Measure how far the firing at one voltage is from that at another. The paper's error, KL, is its mean.

        Args:
            target: The wanted voltage, such as the `matching_potential`, as a number or an array.
            voltage: The voltage that is compared with it.

        Returns:
            The Kullback-Leibler divergence of Poisson firing at the two rates, in 1/ms. It is 0 where they are equal.
        """
        p, q = self.rate(target) / 1000, self.rate(voltage) / 1000
        return np.asarray(p * np.log(p / q) + q - p)
