"""One trial from rest, and every synapse's eligibility at its end.

Eligibility is linear in the synapse's PSP. So one pass back in time finds the gain of a PSP on each branch at
each step, and an input spike reads that off: the cost does not grow with synapses × steps.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dendlearn.plasticity.reduced.arguments import filled, named_tuple, require_size
from dendlearn.plasticity.reduced.arithmetic import Noise, bounded_exp, uniform
from dendlearn.plasticity.reduced.schiess.parameters import Schiess
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import compiled, flush_denormals, inlined, restore_denormals


@named_tuple
class Constants(Schiess):
    somatic: float  # the factors on the two parts of sdSP
    dendritic: float
    pairs_spikes: bool  # as R-STDP does
    pairs_triggers: bool  # in place of somatic spikes


@lru_cache(64)
def constants_of(neuron: Schiess) -> Constants:
    dendritic = neuron.plateau_height / 2 * (neuron.rule != "ss-only")
    pairs = {"pairs_spikes": neuron.rule.startswith("r-stdp"), "pairs_triggers": neuron.rule != "r-stdp"}
    return filled(Constants, neuron, somatic=float(neuron.rule != "sds-only"), dendritic=dendritic, **pairs)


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


def new_record(afferent: Integers, step: Integers, steps: int, branches: int, is_clamped: bool) -> Record:
    require_size("The trial", steps * branches, "Make it shorter.")
    dendrites = *np.empty((2, steps, branches)), *np.zeros((2, steps, branches), bool)
    return Record._make((afferent, step, *dendrites, np.empty(steps), np.zeros(steps, bool), is_clamped))


@inlined
def _decay(c: Constants, time_constant: float) -> float:
    return math.exp(-c.dt / time_constant) if time_constant else 0.0


@inlined
def _expected_spikes(c: Constants, soma: float) -> float:
    """rho_s dt, with rho_s = exp(β_s (u_s − θ_s))."""
    return c.dt * bounded_exp(c.soma_steepness * (soma - c.soma_threshold))


@compiled
def simulate_branches(
    c: Constants, weights: Floats, record: Record, given_triggers: bool, scratch: Floats, noise: Noise
) -> None:
    """u_s = α Σ_d (u_d + a plateau_d) − Σ exp(−(t − t_spike) / τ_m), where u_d = Σ_i w_di PSP_i.

    A branch triggers plateaus at the rate rho_d = r_D / (1 + exp(−β_d (u_d − θ_d))), and the soma fires at rho_s. An
    event comes when the summed rate uses up an exponential draw, so with the chance 1 − exp(−rho dt) in each step.
    """
    mode, slow, fast, wait, plateau_end = flush_denormals(), scratch[0], scratch[1], scratch[2], scratch[3]
    slow_decay, fast_decay = _decay(c, c.membrane_time), _decay(c, c.synaptic_time)
    psp_scale = 1 / (c.membrane_time - c.synaptic_time)
    max_triggers, plateau_steps = c.max_trigger_rate / 1000 * c.dt, max(1, round(c.plateau_duration / c.dt))
    for d in range(len(wait)):
        wait[d] = -math.log(uniform(noise))
    event, reset, somatic_wait = 0, 0.0, -math.log(uniform(noise))
    for step in range(len(record.soma)):
        voltage, activation = record.branches[step], record.activation[step]
        for d in range(len(wait)):
            slow[d] *= slow_decay
            fast[d] *= fast_decay
            voltage[d] = psp_scale * (slow[d] - fast[d])
        for d in range(len(wait)):
            activation[d] = 1 / (1 + bounded_exp(c.branch_steepness * (c.branch_threshold - voltage[d])))
        total = 0.0
        for d in range(len(wait)):
            wait[d] -= max_triggers * activation[d]
            if record.triggers[step, d] if given_triggers else wait[d] < 0:
                record.triggers[step, d], plateau_end[d] = True, step + plateau_steps
                wait[d] = -math.log(uniform(noise))
            record.plateaus[step, d] = step < plateau_end[d]
            total += voltage[d] + c.plateau_height * record.plateaus[step, d]
        record.soma[step] = c.attenuation * total - reset
        somatic_wait -= _expected_spikes(c, record.soma[step])
        if somatic_wait < 0 and not record.is_clamped:
            record.fired[step], somatic_wait = True, -math.log(uniform(noise))
        reset = (reset + record.fired[step]) * slow_decay
        while event < len(record.step) and record.step[event] == step:
            for d in range(len(wait)):
                slow[d] += weights[record.afferent[event], d]
                fast[d] += weights[record.afferent[event], d]
            event += 1
    restore_denormals(mode)


@inlined
def _spike_error(record: Record, step: int, spikes: float) -> float:
    """S − rho dt for a clamped soma, as printed. A free one fires once a step at most: S − (1 − exp(−rho dt))."""
    return record.fired[step] + (-spikes if record.is_clamped else math.expm1(-spikes))


@inlined
def _credit_branches(
    c: Constants, record: Record, scratch: Floats, seen: Floats, eligibility: Floats
) -> None:
    """sdSP: dE/dt = −E / τ_E + (S − rho_s) PSP + (a / 2) (S − rho_sd) Den, where rho_sd averages out d's plateau.

    During a plateau Den is PSP rho_d' / rho_d at the last trigger. Otherwise it is z, with dz/dt = rho_d' PSP − 2 z /
    plateau_duration. `seen` receives the somatic voltage as the rule sees it.
    """
    mode, slow, fast, expected, sampled = flush_denormals(), scratch[0], scratch[1], scratch[2], scratch[3]
    slow_decay, fast_decay = _decay(c, c.membrane_time), _decay(c, c.synaptic_time)
    psp_scale = 1 / (c.membrane_time - c.synaptic_time)
    trigger_decay, eligibility_decay = _decay(c, c.plateau_duration / 2), _decay(c, c.eligibility_time)
    max_triggers, readout_decay, filtered = c.max_trigger_rate / 1000 * c.dt, _decay(c, c.readout_time), 0.0
    for step in range(len(seen)):
        filtered = seen[step] = record.soma[step] + readout_decay * (filtered - record.soma[step])
    # The somatic rate with this branch's plateau averaged from absent to present.
    x = c.plateau_height * c.attenuation * c.soma_steepness
    without, within = (math.expm1(x) / x, -math.expm1(-x) / x) if x else (1.0, 1.0)
    share = 0.5 if c.mixed_credit else 1.0
    event, discount = len(record.step) - 1, 1.0
    for step in range(len(seen) - 1, -1, -1):
        spikes = _expected_spikes(c, seen[step])
        somatic = discount * c.somatic * _spike_error(record, step, spikes)
        on_plateau = discount * c.dendritic * share * _spike_error(record, step, within * spikes)
        off_plateau = discount * c.dendritic * share * _spike_error(record, step, without * spikes)
        for d in range(len(slow)):
            is_up, activation = record.plateaus[step, d], record.activation[step, d]
            to_z = on_plateau * c.mixed_credit if is_up else off_plateau
            expected[d] = trigger_decay * expected[d] + to_z
            sampled[d] += on_plateau * is_up
            claimed = sampled[d] * record.triggers[step, d]
            sampled[d] -= claimed
            slope = c.branch_steepness * (1 - activation)
            gain = somatic + slope * (claimed + max_triggers * activation * expected[d])
            slow[d] = slow_decay * slow[d] + gain
            fast[d] = fast_decay * fast[d] + gain
        while event >= 0 and record.step[event] == step:
            for d in range(len(slow)):
                eligibility[record.afferent[event], d] += psp_scale * (slow[d] - fast[d])
            event -= 1
        discount *= eligibility_decay
    restore_denormals(mode)


@inlined
def _credit_spike_pairs(c: Constants, record: Record, gain: Floats, eligibility: Floats) -> None:
    """R-STDP, with potentiation only: dE/dt = −E / τ_E + post(t) Σ exp(−(t − t_pre) / τ_STDP) over earlier input."""
    stdp_decay, eligibility_decay = _decay(c, c.stdp_time), _decay(c, c.eligibility_time)
    event, discount = len(record.step) - 1, 1.0
    for step in range(len(record.soma) - 1, -1, -1):
        while event >= 0 and record.step[event] == step:
            for d in range(len(gain)):
                eligibility[record.afferent[event], d] += gain[d]
            event -= 1
        for d in range(len(gain)):
            post = record.triggers[step, d] if c.pairs_triggers else record.fired[step]
            gain[d] = stdp_decay * (gain[d] + discount * post)
        discount *= eligibility_decay


@compiled
def credit_synapses(c: Constants, record: Record, scratch: Floats, seen: Floats, eligibility: Floats) -> None:
    if c.pairs_spikes:
        _credit_spike_pairs(c, record, scratch[0], eligibility)
    else:
        _credit_branches(c, record, scratch, seen, eligibility)
