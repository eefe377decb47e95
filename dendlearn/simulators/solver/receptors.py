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
from dendlearn.simulators.solver.lanes import WIDTH
from dendlearn.support.arrays import Floats, Integers

AMPA, NMDA, GABA = 0, 1, 2
EXPONENTIALS = 6  # per site: the decay and the rise of each receptor
FASTEST_DECAY = 16.0  # the exponent in one adaptive step, beyond which nothing is left anyway

_ADAPTIVE_BLOCK = 32  # steps
_LONGEST_BLOCK = 64  # steps. Lanes wait for its end, and ending it costs about two steps
_LARGEST_EXPONENT = 65  # of a decay within a block, whose inverse must fit in a float32


class Receptors(NamedTuple):
    """Within a block of steps, an exponential is a stored amplitude times `decay[tick]`.

    So amplitudes are only written when a spike arrives or a block ends. Adaptive steps keep the decay in their clock.
    """

    node: Integers  # by synaptic site
    decay: Floats  # [tick, exponential]
    kick: Floats  # [tick, exponential]: what a spike of 1 nS adds to the amplitude
    rate: Floats  # one row, whose lanes are the exponentials: per step of the cell's own
    size: Floats  # likewise: what a spike of 1 nS adds
    period: Integers  # by exponential: the adaptive steps after which its decay is folded into the amplitudes
    reversal: Floats
    magnesium_slope: Any
    magnesium_offset: Any  # the NMDA channel's open share is logistic(slope v + offset)


def receptors_of(biophysics: Biophysics, sites: Integers, real: Any, longest: float | None) -> Receptors:
    """`longest` is that of adaptive steps, in the cell's own. A fixed step takes the conductances at its start."""
    time_constants = np.array(receptor_time_constants(biophysics))
    rates, sizes = biophysics.dt / time_constants, np.outer(receptor_amplitudes(biophysics), (1, -1)).ravel()
    exponents = np.minimum(longest * rates, FASTEST_DECAY) if longest else rates
    steps = _LARGEST_EXPONENT / exponents
    if longest:
        decay = np.ones((_ADAPTIVE_BLOCK + 1, EXPONENTIALS))
    else:
        decay = np.exp(-np.outer(np.arange(min(_LONGEST_BLOCK, int(steps.min())) + 1), rates))
    reversals = [one.reversal for one in (biophysics.ampa, biophysics.nmda, biophysics.gaba)]
    return Receptors(
        node=sites.astype(np.uint32),
        decay=decay.astype(real),
        kick=(sizes / decay).astype(real),
        rate=np.resize(rates, (1, WIDTH)).astype(real),
        size=np.resize(sizes, (1, WIDTH)).astype(real),
        period=2 ** np.log2(steps.clip(1, _ADAPTIVE_BLOCK)).astype(np.int64),
        reversal=np.subtract(reversals, biophysics.rest).astype(real),
        magnesium_slope=real(MAGNESIUM_SLOPE),
        magnesium_offset=real(MAGNESIUM_SLOPE * biophysics.rest - math.log(MAGNESIUM_BLOCK)),
    )
