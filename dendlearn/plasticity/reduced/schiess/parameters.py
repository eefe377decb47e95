"""The neuron's parameters."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from dendlearn.plasticity.reduced.arguments import require_ranges
from dendlearn.support.arguments import validated
from dendlearn.support.errors import InputError, require_choice
from dendlearn.support.pickling import PickledFromCopy

RULES = ("sdsp", "ss-only", "sds-only", "r-stdp", "r-stdp-dendritic")


class Constants(NamedTuple):
    dt: float
    slow_decay: float  # per step
    fast_decay: float
    trigger_decay: float
    eligibility_decay: float
    stdp_decay: float
    readout_decay: float
    psp_scale: float
    max_triggers: float  # expected in one step
    branch_steepness: float
    branch_threshold: float
    soma_steepness: float
    soma_threshold: float
    plateau_height: float
    attenuation: float
    plateau_steps: int
    somatic_share: float  # of the rule's two parts
    dendritic_share: float
    mixed_credit: bool


@validated
@dataclass(frozen=True, kw_only=True)
class Schiess(PickledFromCopy):
    """The parameters of the neuron of Schiess, Urbanczik & Senn (2016), for a `SchiessNeuron`.

    Each branch sums its postsynaptic potentials (PSPs), and triggers NMDA plateaus at random, at a rate that is a
    sigmoid of that sum. The soma sums the branches and their plateaus, and fires at random at a rate that grows
    exponentially with its voltage. Voltages have no unit, and rest is 0. The defaults are the paper's, except for
    `learning_rate` and `dt`, which it does not give.

    Args:
        rule: The plasticity rule. "sdsp" is the paper's somato-dendritic synaptic plasticity. "ss-only" is its part
            that credits a synapse for its direct effect on the soma, and "sds-only" the part for its effect through
            plateaus. "r-stdp" is reward-modulated STDP, which pairs each input with later somatic spikes, and
            "r-stdp-dendritic" pairs it with its branch's triggers.
        learning_rate: The factor from a synapse's eligibility to the change of its weight.
        membrane_time: The time constant in ms with which a PSP decays, and so does the soma's reset after a spike.
        synaptic_time: The time constant of a PSP's rise, in ms. It must be below `membrane_time`.
        plateau_duration: How long a plateau lasts after its last trigger, in ms.
        plateau_height: The voltage that a plateau adds to its branch. 0 turns NMDA spikes off.
        attenuation: The share of a branch's voltage that reaches the soma.
        max_trigger_rate: The rate at which a strongly depolarised branch triggers plateaus, in Hz.
        branch_steepness: The steepness of that rate's sigmoid, per unit of voltage.
        branch_threshold: The voltage at which a branch triggers at half its highest rate.
        soma_steepness: How fast the logarithm of the soma's rate grows, per unit of voltage.
        soma_threshold: The voltage at which the soma fires once per ms.
        eligibility_time: The time constant in ms with which eligibility fades until the trial ends. The paper sets
            it to half a trial.
        stdp_time: The time constant of the pairing window of the two STDP rules, in ms.
        readout_time: The time constant in ms of a low-pass filter through which sdSP sees the somatic voltage. With
            0 there is no filter.
        mixed_credit: Whether sdSP averages its two estimates of a synapse's part in plateaus. Otherwise it uses the
            PSP at the last trigger during a plateau, and the expected value between plateaus.
        dt: The time step, in ms.

    Example:
        >>> brief = dl.SchiessNeuron(np.ones((1, 20)), dl.Schiess(plateau_duration=20, dt=1))
        >>> activity = brief.run(dl.Spikes([0], [5.0]), 100, triggers=dl.Spikes([3], [10.0]))
        >>> int(activity.plateaus[:, 3].sum())  # in steps of 1 ms
        20
    """

    rule: str = "sdsp"
    learning_rate: float = 3.0
    membrane_time: float = 10.0
    synaptic_time: float = 1.5
    plateau_duration: float = 50.0
    plateau_height: float = 6.0
    attenuation: float = 0.06
    max_trigger_rate: float = 5000.0
    branch_steepness: float = 5.0
    branch_threshold: float = 2.4
    soma_steepness: float = 5.0
    soma_threshold: float = 2.0
    eligibility_time: float = 250.0
    stdp_time: float = 10.0
    readout_time: float = 0.0
    mixed_credit: bool = False
    dt: float = 0.5

    def __post_init__(self) -> None:
        require_choice("rule", self.rule, RULES)
        require_ranges(
            self,
            {
                "learning_rate max_trigger_rate readout_time": (0, 1e6),
                "membrane_time synaptic_time plateau_duration eligibility_time stdp_time": (0.1, 1e6),
                "plateau_height branch_steepness soma_steepness": (0, 20),
                "branch_threshold soma_threshold": (-100, 100),
                "attenuation dt": (1e-3, 1),
            },
        )
        if self.synaptic_time >= self.membrane_time:
            raise InputError("synaptic_time must be below membrane_time.")

    @cached_property
    def _constants(self) -> Constants:
        def decay(time: float) -> float:
            return math.exp(-self.dt / time) if time else 0.0

        return Constants(
            slow_decay=decay(self.membrane_time),
            fast_decay=decay(self.synaptic_time),
            trigger_decay=decay(self.plateau_duration / 2),
            eligibility_decay=decay(self.eligibility_time),
            stdp_decay=decay(self.stdp_time),
            readout_decay=decay(self.readout_time),
            psp_scale=1 / (self.membrane_time - self.synaptic_time),
            max_triggers=self.max_trigger_rate / 1000 * self.dt,
            plateau_steps=max(1, round(self.plateau_duration / self.dt)),
            somatic_share=float(self.rule != "sds-only"),
            dendritic_share=self.plateau_height / 2 * (self.rule != "ss-only"),
            **{name: value for name, value in vars(self).items() if name in Constants._fields},
        )
