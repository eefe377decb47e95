"""The neuron's parameters."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from dendlearn.reduced.arguments import require_ranges
from dendlearn.support.arguments import public
from dendlearn.support.errors import InputError, require_choice, require_flags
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


@public
@dataclass(frozen=True, kw_only=True)
class Schiess(PickledFromCopy):
    """Branches that trigger NMDA plateaus at random, and a soma that fires at random on their sum. Times are in ms.

    `rule` is "sdsp", its parts "ss-only" and "sds-only", or the baseline "r-stdp", which pairs each input with the
    somatic spikes, or as "r-stdp-dendritic" with its branch's triggers. The defaults are the paper's, where it has any.
    """

    rule: str = "sdsp"
    learning_rate: float = 3.0
    membrane_time: float = 10.0
    synaptic_time: float = 1.5
    plateau_duration: float = 50.0
    plateau_height: float = 6.0  # 0 turns NMDA spikes off
    attenuation: float = 0.06  # from a branch to the soma
    max_trigger_rate: float = 5000.0  # Hz
    branch_steepness: float = 5.0
    branch_threshold: float = 2.4
    soma_steepness: float = 5.0
    soma_threshold: float = 2.0
    eligibility_time: float = 250.0  # half a trial
    stdp_time: float = 10.0
    readout_time: float = 0.0  # of a low-pass filter on the somatic voltage, as the rule sees it
    mixed_credit: bool = False  # average the credit of the last trigger and the expected credit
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
        require_flags(self, "mixed_credit")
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
