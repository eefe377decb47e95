"""Every synapse's eligibility at the end of a trial.

It is linear in the synapse's PSP. So one pass back in time finds what a PSP is worth on each branch at each step,
and an input spike reads that off: the cost does not grow with synapses × steps.
"""

import math

from dendlearn.plasticity.reduced.schiess.parameters import Constants
from dendlearn.plasticity.reduced.schiess.trials import Record, expected_spikes
from dendlearn.support.arrays import Floats
from dendlearn.support.compiling import compiled, flush_denormals, inlined, restore_denormals


@inlined
def _surprise(record: Record, step: int, spikes: float) -> float:
    """A free soma fires once in a step at most, however high its rate. A clamped one gets the rule as printed."""
    return record.fired[step] + (-spikes if record.is_clamped else math.expm1(-spikes))


@compiled
def credit_branches(c: Constants, record: Record, scratch: Floats, seen: Floats, eligibility: Floats) -> None:
    """sdSP. `seen` receives the somatic voltage as the rule sees it."""
    mode, slow, fast, expected, sampled = flush_denormals(), scratch[0], scratch[1], scratch[2], scratch[3]
    filtered = 0.0
    for step in range(len(seen)):
        filtered = seen[step] = record.soma[step] + c.readout_decay * (filtered - record.soma[step])
    # The somatic rate with this branch's plateau averaged from absent to present.
    x = c.plateau_height * c.attenuation * c.soma_steepness
    without, within = (math.expm1(x) / x, -math.expm1(-x) / x) if x else (1.0, 1.0)
    share = 0.5 if c.mixed_credit else 1.0
    event, discount = len(record.step) - 1, 1.0
    for step in range(len(seen) - 1, -1, -1):
        spikes = expected_spikes(c, seen[step])
        somatic = discount * c.somatic_share * _surprise(record, step, spikes)
        on_plateau = discount * c.dendritic_share * share * _surprise(record, step, within * spikes)
        off_plateau = discount * c.dendritic_share * share * _surprise(record, step, without * spikes)
        for d in range(len(slow)):
            is_up, activation = record.plateaus[step, d], record.activation[step, d]
            expected[d] = c.trigger_decay * expected[d] + (
                on_plateau * c.mixed_credit if is_up else off_plateau
            )
            sampled[d] += on_plateau * is_up
            claimed = sampled[d] * record.triggers[step, d]
            sampled[d] -= claimed
            slope = c.branch_steepness * (1 - activation)
            worth = somatic + slope * (claimed + c.max_triggers * activation * expected[d])
            slow[d] = c.slow_decay * slow[d] + worth
            fast[d] = c.fast_decay * fast[d] + worth
        while event >= 0 and record.step[event] == step:
            for d in range(len(slow)):
                eligibility[record.afferent[event], d] += c.psp_scale * (slow[d] - fast[d])
            event -= 1
        discount *= c.eligibility_decay
    restore_denormals(mode)


@compiled
def credit_spike_pairs(
    c: Constants, record: Record, dendritic: bool, worth: Floats, eligibility: Floats
) -> None:
    """R-STDP, with potentiation only."""
    event, discount = len(record.step) - 1, 1.0
    for step in range(len(record.soma) - 1, -1, -1):
        while event >= 0 and record.step[event] == step:
            for d in range(len(worth)):
                eligibility[record.afferent[event], d] += worth[d]
            event -= 1
        for d in range(len(worth)):
            post = record.triggers[step, d] if dendritic else record.fired[step]
            worth[d] = c.stdp_decay * (worth[d] + discount * post)
        discount *= c.eligibility_decay
