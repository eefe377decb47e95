"""What a synapse can know beyond lag and voltage, from its compartment's last 100 ms."""

import numpy as np

from dendlearn.cell.biophysics import MAGNESIUM_SLOPE, receptor_amplitudes, time_course
from dendlearn.cell.cell import Cell, magnesium_block
from dendlearn.cell.placement import conductance_scale
from dendlearn.support.arrays import Floats, Integers

LOW_PASS, HIGH_PASS = 20.0, 3.0  # ms
LOCAL_SPIKE = -30.0  # mV, crossed upwards by a sodium spike or an NMDA plateau

# Each variable's knots, between which a kernel is linear in it. They span the values of spiking dendrites.
KNOTS = {
    "low_pass": (-58.0, -53.0, -43.0, -30.0),  # mV
    "high_pass": (-5.0, 0.0, 2.0, 7.0),  # mV
    "since_local_spike": (0.0, 3.0, 15.0, 100.0),  # ms
    "arrival_voltage": (-63.0, -57.0, -49.0, -27.0),  # mV
    "nmda_current": (0.0, 2.0, 5.0, 14.0),  # pA inwards, at the published scale of weights
}


def local_variables(
    cell: Cell, synapse: Integers, lag: Floats, weights: Floats, history: Floats
) -> dict[str, Floats]:
    """By spike, for spikes `lag` ms before the end of `history`, which is mV as `[synaptic site, step]`."""
    site, dt = cell.synapse_sites[1][synapse], cell.biophysics.dt
    now, steps = history[:, -1], history.shape[1] - 1
    crossed = (history[:, 1:] >= LOCAL_SPIKE) & (history[:, :-1] < LOCAL_SPIKE)
    since = np.where(crossed.any(axis=1), crossed[:, ::-1].argmax(axis=1), steps) * dt
    excitatory_weight = (weights * cell.synapses.excitatory)[synapse]
    return {
        "low_pass": _filtered(history, dt / LOW_PASS)[site],
        "high_pass": (now - _filtered(history, dt / HIGH_PASS))[site],
        "since_local_spike": since[site],
        "arrival_voltage": history[site, steps - np.rint(lag / dt).astype(int).clip(0, steps)],
        "nmda_current": _nmda_current(cell, site, lag, excitatory_weight, now)[site],
    }


def _filtered(history: Floats, rate: float) -> Floats:
    """The last y of y[n] = a y[n−1] + (1 − a) v[n], with a = exp(−rate) and y[0] = v[0]."""
    shares = np.exp(-rate * np.arange(history.shape[1])[::-1])
    shares[1:] *= -np.expm1(-rate)
    return np.asarray(np.einsum("st,t->s", history, shares))  # BLAS might round by its number of threads


def _nmda_current(cell: Cell, site: Integers, lag: Floats, weight: Floats, voltage: Floats) -> Floats:
    """I = g B(v) (E − v) by site, where g sums the spikes' conductances and B is the share that is unblocked."""
    nmda = cell.biophysics.nmda
    opened = receptor_amplitudes(cell.biophysics)[1] * time_course(nmda, lag)
    conductance = np.bincount(site, weight * opened, len(voltage)) / conductance_scale(cell.placement)
    unblocked = 1 / (1 + magnesium_block(cell) * np.exp(-MAGNESIUM_SLOPE * voltage))
    return np.asarray(conductance * unblocked * (nmda.reversal - voltage))
