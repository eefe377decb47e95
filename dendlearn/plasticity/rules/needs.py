"""What a rule declares that it needs."""

from dataclasses import dataclass
from typing import Annotated

from dendlearn.plasticity.kernels.kernel import MAX_LAG
from dendlearn.simulators.protocol import Readout
from dendlearn.support.arguments import Within, validated
from dendlearn.support.errors import InputError


@validated
@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a `Rule` reads from a `Lesson`, beyond spikes, weights and the label. Nothing else is computed.

    Set it as the rule's `needs`. The last three arguments are for rules that write their own `conduct`.

    Args:
        first_spike_only: End each trial at the first somatic spike after the stimulus has begun. This is faster.
        spike_voltages: Give `lesson.spike_voltages`, the voltage at each synapse 2 ms before each somatic spike.
        voltages_every: Give `lesson.site_voltages` and `lesson.soma` over the trial, sampled every so many ms.
        kernel: Give `lesson.kernel`, a local estimate of how each weight moved the somatic voltage before each
            somatic spike. True estimates it from spike times and local voltage, "time" from spike times alone, and
            "extended" from further local variables.
        gradient: Give `lesson.gradient`, the exact value of the same derivative, ∂v_soma/∂w.
        loss_gradient: Allow `lesson.differentiate`, for the gradient of a loss on the whole somatic trace.
        stretches: Allow `lesson.run(until=...)`, to change weights and the teaching current within a trial. It
            cannot go with `first_spike_only`, `voltages_every`, `gradient` or the "extended" kernel.
        presentation: In place of one trial, repeat the stimulus for so many ms.

    Example:
        >>> class Homeostasis(dl.Rule):  # brings the mean somatic voltage towards −80 mV
        ...     needs = dl.Needs(voltages_every=1.0)
        ...
        ...     def update(self, lesson):
        ...         return 0.001 * (-80 - lesson.soma.mean()) * lesson.cell.synapses.excitatory
        >>> run = dl.train(cell, dl.FeatureBinding(), rule=Homeostasis(), replicates=1, epochs=1, test_trials=1)
        >>> bool(run.weights.sum() < run.initial_weights.sum())
        True
    """

    first_spike_only: bool = False
    spike_voltages: bool = False
    voltages_every: Annotated[float, Within(0.001, 1000, "ms")] | None = None
    kernel: bool | str = False
    gradient: bool = False
    loss_gradient: bool = False
    stretches: bool = False
    presentation: Annotated[float, Within(10, 60_000, "ms")] | None = None

    def __post_init__(self) -> None:
        if self.kernel not in (False, True, "time", "extended"):
            raise InputError(f"kernel must be False, True, 'time' or 'extended', not {self.kernel!r}.")
        if self.stretches and (self.first_spike_only or self.voltages_every or readout_of(self).window):
            raise InputError(
                "A trial in stretches gives spike times, spike_voltages and a plain kernel, no more."
            )


def readout_of(needs: Needs) -> Readout:
    is_extended = needs.kernel == "extended"
    return Readout(
        first_only=needs.first_spike_only,
        spike_voltages=needs.spike_voltages or needs.kernel in (True, "time"),
        window=MAX_LAG if is_extended or needs.gradient else 0.0,
        history=is_extended,
        gradient=needs.gradient,
        every=needs.voltages_every,
    )
