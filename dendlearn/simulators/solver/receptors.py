"""A cell's receptors as the exponentials that compiled code sums."""

import math
from typing import Any, NamedTuple

import numpy as np

from dendlearn.cell.biophysics import (
    MAGNESIUM_BLOCK,
    MAGNESIUM_SLOPE,
    Biophysics,
    receptor_amplitudes,
    receptor_time_constants,
)
from dendlearn.simulators.schemes import Scheme
from dendlearn.support.arrays import Floats, Integers

AMPA, NMDA, GABA = 0, 1, 2
SEPARATE = 6  # exponentials per site: the decay and the rise of each receptor
MERGED_ROWS = [0, 2, 4, 5]  # those left if AMPA's rise is a delay, and its decay is also NMDA's rise
MERGED = len(MERGED_ROWS)

_LONGEST_BLOCK = 64  # steps. Lanes wait for its end, and ending it costs about two steps
_LARGEST_EXPONENT = 65  # of a decay within a block, whose inverse must fit in a float32


class Receptors(NamedTuple):
    """Within a block of steps, an exponential is a stored amplitude times `decay[tick]`.

    So amplitudes are only written when a spike arrives or a block ends.
    """

    node: Integers  # by synaptic site
    decay: Floats  # [tick, exponential]
    kick: Floats  # [tick, exponential]: what a spike of 1 nS adds to the amplitude
    nmda_rise: Any  # if merged: NMDA's rising exponential over AMPA's decaying one
    reversal: Floats
    magnesium_slope: Any
    magnesium_offset: Any  # the NMDA channel's open share is logistic(slope v + offset)


def onset_delay(biophysics: Biophysics, scheme: Scheme) -> float:
    """In ms. A rise of AMPA that is too quick for a resampled step becomes a delay, which frees two exponentials."""
    ampa, is_quick = biophysics.ampa, biophysics.ampa.rise <= biophysics.dt * scheme.stride
    return float(ampa.rise if scheme.is_resampled and is_quick and ampa.decay == biophysics.nmda.rise else 0)


def receptors_of(biophysics: Biophysics, sites: Integers, real: Any, scheme: Scheme) -> Receptors:
    """As in NEURON, a step takes the conductances at its start.

    A resampled one takes their means over a step's time around its end, so no charge is lost.
    """
    time_constants, dt = np.array(receptor_time_constants(biophysics)), biophysics.dt * scheme.stride
    rates, sizes = dt / time_constants, np.outer(receptor_amplitudes(biophysics), (1, -1)).ravel()
    longest, nmda_rise, delay = _LONGEST_BLOCK, 0.0, onset_delay(biophysics, scheme)
    if scheme.is_resampled:
        first_share, charges = -np.expm1(-rates) / dt, sizes * time_constants
        sizes = first_share * charges * np.exp(-delay / time_constants)
        longest *= 1 if scheme.is_second_order else 2  # only the trials of the first end early
    if delay:
        sizes[0] = first_share[0] * charges[:2].sum()
        rates, sizes, nmda_rise = rates[MERGED_ROWS], sizes[MERGED_ROWS], sizes[3] / sizes[0]
    block_steps = min(longest, int(_LARGEST_EXPONENT / rates.max()))
    decay = np.exp(-np.outer(np.arange(block_steps + 1), rates))
    reversals = [one.reversal for one in (biophysics.ampa, biophysics.nmda, biophysics.gaba)]
    return Receptors(
        node=sites.astype(np.uint32),
        decay=decay.astype(real),
        kick=(sizes / decay).astype(real),
        nmda_rise=real(nmda_rise),
        reversal=np.subtract(reversals, biophysics.rest).astype(real),
        magnesium_slope=real(MAGNESIUM_SLOPE),
        magnesium_offset=real(MAGNESIUM_SLOPE * biophysics.rest - math.log(MAGNESIUM_BLOCK)),
    )
