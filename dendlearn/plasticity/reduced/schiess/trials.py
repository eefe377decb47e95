"""One trial, from rest."""

import math
from typing import NamedTuple

from dendlearn.plasticity.reduced.arithmetic import Noise, bounded_exp, uniform
from dendlearn.plasticity.reduced.schiess.parameters import Constants
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import compiled, flush_denormals, inlined, restore_denormals


class Record(NamedTuple):
    afferent: Integers  # of each input spike
    step: Integers
    branches: Floats  # [step, branch], without the plateaus
    activation: Floats  # the rate of triggers, as a share of its maximum
    triggers: Booleans
    plateaus: Booleans
    soma: Floats
    fired: Booleans
    is_clamped: bool  # whether `fired` was given


@inlined
def expected_spikes(c: Constants, soma: float) -> float:
    return c.dt * bounded_exp(c.soma_steepness * (soma - c.soma_threshold))


@compiled
def simulate_branches(
    c: Constants,
    weights: Floats,
    record: Record,
    given_triggers: bool,
    scratch: Floats,
    noise: Noise,
) -> None:
    """An event comes when the summed rate uses up an exponential draw: with chance 1 − exp(−rate dt) in each step."""
    mode, slow, fast, wait, plateau_end = flush_denormals(), scratch[0], scratch[1], scratch[2], scratch[3]
    for d in range(len(wait)):
        wait[d] = -math.log(uniform(noise))
    event, reset, somatic_wait = 0, 0.0, -math.log(uniform(noise))
    for step in range(len(record.soma)):
        voltage, activation = record.branches[step], record.activation[step]
        for d in range(len(wait)):
            slow[d] *= c.slow_decay
            fast[d] *= c.fast_decay
            voltage[d] = c.psp_scale * (slow[d] - fast[d])
        for d in range(len(wait)):
            activation[d] = 1 / (1 + bounded_exp(c.branch_steepness * (c.branch_threshold - voltage[d])))
        total = 0.0
        for d in range(len(wait)):
            wait[d] -= c.max_triggers * activation[d]
            if record.triggers[step, d] if given_triggers else wait[d] < 0:
                record.triggers[step, d], plateau_end[d] = True, step + c.plateau_steps
                wait[d] = -math.log(uniform(noise))
            record.plateaus[step, d] = step < plateau_end[d]
            total += voltage[d] + c.plateau_height * record.plateaus[step, d]
        record.soma[step] = c.attenuation * total - reset
        somatic_wait -= expected_spikes(c, record.soma[step])
        if somatic_wait < 0 and not record.is_clamped:
            record.fired[step], somatic_wait = True, -math.log(uniform(noise))
        reset = (reset + record.fired[step]) * c.slow_decay
        while event < len(record.step) and record.step[event] == step:
            for d in range(len(wait)):
                slow[d] += weights[record.afferent[event], d]
                fast[d] += weights[record.afferent[event], d]
            event += 1
    restore_denormals(mode)
