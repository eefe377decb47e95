"""The neuron's parameters, and the quantities that the paper defines from them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.reduced.arguments import require_ranges
from dendlearn.support.arguments import public
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, require_flags


@public
@dataclass(frozen=True, kw_only=True)
class UrbanczikSenn:
    """A soma that fires at the rate phi(U), and a dendrite that learns to predict it. The defaults are the paper's.

    Times are in ms and conductances in 1/ms. phi(U) = max_rate / (1 + rate_factor exp(steepness (threshold − U))).
    """

    learning_rate: float = 0.07
    membrane_time: float = 10.0
    synaptic_time: float = 3.0
    plasticity_time: float = 100.0
    leak: float = 0.1
    coupling: float = 2.0  # from each dendrite to the soma
    excitatory_reversal: float = 14 / 3
    inhibitory_reversal: float = -1 / 3
    max_rate: float = 150.0  # Hz
    rate_factor: float = 0.5
    steepness: float = 5.0
    threshold: float = 1.0
    refractory: float = 3.0
    dt: float = 0.2
    base_inhibition: float = 0.0  # on the soma, and part of the prediction
    back_coupling: float = 0.0  # from the soma to the dendrite
    filtered_prediction: bool = False  # for a weak coupling, under which the soma lags
    reward_modulated: bool = False  # weights change only by `reward`
    psp_follows_weight: bool = False  # or else a PSP keeps the weight that it was sent with
    # The rest are NEST's differences from the paper.
    delay: float = 0.0  # of spikes on their way to the dendrite, and of errors on their way back
    plastic_while_refractory: bool = False
    exponential_probability: bool = False  # of a spike: 1 − exp(−phi dt) in place of phi dt
    min_weight: float = -1e9  # clips the weight that is sent, while the sums behind it go on
    max_weight: float = 1e9

    def __post_init__(self) -> None:
        require_ranges(
            self,
            {
                "learning_rate base_inhibition back_coupling refractory": (0, 1e4),
                "membrane_time synaptic_time plasticity_time": (0.1, 1e6),
                "leak coupling max_rate rate_factor steepness": (1e-4, 1e3),
                "excitatory_reversal inhibitory_reversal threshold": (-100, 100),
                "dt": (1e-3, 1),
                "delay": (0, 100),
                "min_weight max_weight": (-1e9, 1e9),
            },
        )
        require_flags(self, "filtered_prediction", "reward_modulated", "psp_follows_weight")
        require_flags(self, "plastic_while_refractory", "exponential_probability")
        if self.synaptic_time >= self.membrane_time or self.min_weight > self.max_weight:
            raise InputError("synaptic_time must be below membrane_time, and min_weight below max_weight.")
        if self.psp_follows_weight and self.delay:
            raise InputError(
                "With a delay, a PSP keeps the weight that it was sent with. Drop psp_follows_weight."
            )

    def rate(self, voltage: ArrayLike) -> Floats:
        """phi, in Hz."""
        exponent = np.clip(self.steepness * (self.threshold - np.asarray(voltage, float)), -30, 30)
        return np.asarray(self.max_rate / (1 + self.rate_factor * np.exp(exponent)))

    def matching_potential(self, excitation: ArrayLike, inhibition: ArrayLike) -> Floats:
        """The voltage that these somatic conductances nudge towards."""
        pull = np.multiply(excitation, self.excitatory_reversal) + np.multiply(
            inhibition, self.inhibitory_reversal
        )
        return np.asarray(pull / np.add(excitation, inhibition))

    def divergence(self, target: ArrayLike, voltage: ArrayLike) -> Floats:
        """The Kullback-Leibler divergence per ms of the firing at two voltages. The paper's KL is its mean."""
        p, q = self.rate(target) / 1000, self.rate(voltage) / 1000
        return np.asarray(p * np.log(p / q) + q - p)
