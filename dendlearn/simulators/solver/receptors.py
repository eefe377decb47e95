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
from dendlearn.support.arrays import Floats, Integers

AMPA, NMDA, GABA = 0, 1, 2
SEPARATE = 6  # exponentials per site: the decay and the rise of each receptor
MERGED_ROWS = [0, 2, 4, 5]  # those left if AMPA's rise is a delay, and its decay is also NMDA's rise
MERGED = len(MERGED_ROWS)

_LONGEST_BLOCK = 64  # steps. Lanes wait for its end, and ending it costs about two steps
_LARGEST_EXPONENT = 65  # of a decay within a block, whose inverse must fit in a float32


class Receptors(NamedTuple):
    """Within a block of steps, an exponential is a stored amplitude times `decay[phase]`.

    So amplitudes are only written when a spike arrives or a block ends.
    """

    node: Integers  # by synaptic site
    decay: Floats  # [phase, exponential]
    kick: Floats  # [phase, exponential]: what a spike of 1 nS adds to the amplitude
    nmda_rise: Any  # if merged: NMDA's rising exponential over AMPA's decaying one
    reversal: Floats
    magnesium_slope: Any
    magnesium_offset: Any  # the NMDA channel's open share is logistic(slope v + offset)


def sampled_receptors(biophysics: Biophysics, sites: Integers, real: Any) -> Receptors:
    """As in NEURON, a step takes the conductances at its start."""
    rates = biophysics.dt / np.array(receptor_time_constants(biophysics))
    return _receptors(biophysics, sites, real, rates, _sizes(biophysics))


def onset_delay(biophysics: Biophysics, dt: float) -> float:
    """In ms. A rise of AMPA that is too quick for the step becomes a delay, which frees two exponentials."""
    ampa = biophysics.ampa
    return ampa.rise if ampa.decay == biophysics.nmda.rise and ampa.rise <= dt else 0.0


def averaged_receptors(
    biophysics: Biophysics, sites: Integers, real: Any, dt: float, ends_early: bool
) -> Receptors:
    """A step takes the mean conductances over a step's time around its end, so no charge is lost."""
    time_constants, delay = np.array(receptor_time_constants(biophysics)), onset_delay(biophysics, dt)
    rates, charges = dt / time_constants, _sizes(biophysics) * time_constants
    first_share = -np.expm1(-rates) / dt
    sizes = first_share * charges * np.exp(-delay / time_constants)
    longest = _LONGEST_BLOCK if ends_early else 2 * _LONGEST_BLOCK
    if not delay:
        return _receptors(biophysics, sites, real, rates, sizes, longest)
    sizes[0] = first_share[0] * charges[:2].sum()
    receptors = _receptors(biophysics, sites, real, rates[MERGED_ROWS], sizes[MERGED_ROWS], longest)
    return receptors._replace(nmda_rise=real(sizes[3] / sizes[0]))


def _sizes(biophysics: Biophysics) -> Floats:
    return np.outer(receptor_amplitudes(biophysics), (1, -1)).ravel()


def _receptors(
    biophysics: Biophysics,
    sites: Integers,
    real: Any,
    rates: Floats,
    sizes: Floats,
    longest: int = _LONGEST_BLOCK,
) -> Receptors:
    block_steps = min(longest, int(_LARGEST_EXPONENT / rates.max()))
    decay = np.exp(-np.outer(np.arange(block_steps + 1), rates))
    reversals = [one.reversal for one in (biophysics.ampa, biophysics.nmda, biophysics.gaba)]
    return Receptors(
        node=sites.astype(np.uint32),
        decay=decay.astype(real),
        kick=(sizes / decay).astype(real),
        nmda_rise=real(0),
        reversal=np.subtract(reversals, biophysics.rest).astype(real),
        magnesium_slope=real(MAGNESIUM_SLOPE),
        magnesium_offset=real(MAGNESIUM_SLOPE * biophysics.rest - math.log(MAGNESIUM_BLOCK)),
    )
