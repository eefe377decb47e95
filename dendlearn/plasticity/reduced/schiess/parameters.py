"""The neuron's parameters."""

from dataclasses import dataclass
from typing import Annotated

from dendlearn.plasticity.reduced.arguments import TimeConstant, TimeStep, Voltage, make_floats
from dendlearn.support.arguments import OneOf, Within, validated
from dendlearn.support.errors import InputError

RULES = ("sdsp", "ss-only", "sds-only", "r-stdp", "r-stdp-dendritic")


@validated
@dataclass(frozen=True, kw_only=True)
class Schiess:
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

    rule: Annotated[str, OneOf(RULES)] = "sdsp"
    learning_rate: Annotated[float, Within(0, 1e6)] = 3.0
    membrane_time: TimeConstant = 10.0
    synaptic_time: TimeConstant = 1.5
    plateau_duration: TimeConstant = 50.0
    plateau_height: Annotated[float, Within(0, 20)] = 6.0
    attenuation: Annotated[float, Within(1e-3, 1)] = 0.06
    max_trigger_rate: Annotated[float, Within(0, 1e6, "Hz")] = 5000.0
    branch_steepness: Annotated[float, Within(0, 20)] = 5.0
    branch_threshold: Voltage = 2.4
    soma_steepness: Annotated[float, Within(0, 20)] = 5.0
    soma_threshold: Voltage = 2.0
    eligibility_time: TimeConstant = 250.0
    stdp_time: TimeConstant = 10.0
    readout_time: Annotated[float, Within(0, 1e6, "ms")] = 0.0
    mixed_credit: bool = False
    dt: TimeStep = 0.5

    def __post_init__(self) -> None:
        make_floats(self)
        if self.synaptic_time >= self.membrane_time:
            raise InputError("synaptic_time must be below membrane_time.")
