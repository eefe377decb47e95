"""A condition's kernel, applied at somatic spikes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.inputs.tasks.interface import DrawnTrials
from dendlearn.plasticity.kernels.credit import extended_design
from dendlearn.simulators.protocol import Response, credited_time
from dendlearn.support.arrays import Floats
from dendlearn.training.condition import Condition


class SomaticSpike(NamedTuple):
    trial: int  # among those that were drawn
    weights: Floats
    response: Response
    number: int  # within the response


def kernel_credit(condition: Condition, drawn: DrawnTrials, spikes: Sequence[SomaticSpike]) -> Floats:
    """In mV/nS as `[spike, synapse]`, for one spike or more."""
    times = [credited_time(one.response.spike_times.item(one.number)) for one in spikes]
    if not condition.is_extended:
        has_voltages = len(spikes[0].response.voltages)
        local = (
            np.array([one.response.voltages[one.number] for one in spikes], float) if has_voltages else None
        )
        return condition.credit.of_trials(
            drawn, np.array([one.trial for one in spikes]), np.array(times), local
        )
    credit = []
    for (trial, weights, response, number), credited in zip(spikes, times, strict=True):
        (synapse, time), history = drawn.trial(trial), response.histories[number]
        design = extended_design(detailed(condition.cell), synapse, credited - time, weights, history)
        credit.append(condition.extended_credit(design))
    return np.array(credit)
