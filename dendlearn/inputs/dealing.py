"""Turning random numbers into spikes. Equal Poisson sources merge into one, whose spikes are dealt out to them."""

import numpy as np

from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import compiled


@compiled
def deal_steady(
    picks: Floats,
    times: Floats,
    synapses: Integers,
    start: float,
    span: float,
    pause: tuple[float, float],
    dealt: Integers,
) -> None:
    """From uniform numbers, of which `times` become the ms. `pause` is when input stops, and for how long."""
    for spike in range(len(dealt)):
        dealt[spike] = synapses[np.uint32(len(synapses) * picks[spike])]
        time = start + span * times[spike]
        times[spike] = time + pause[1] * (time >= pause[0])


@compiled
def deal_bumps(
    picks: Floats,
    times: Floats,
    synapses: Integers,
    centres: Floats,
    width: float,
    window: tuple[float, float],
    dealt: Integers,
) -> int:
    """From two uniform numbers a spike and a normal one in `times`. Gives how many fall inside the window."""
    kept = 0
    for spike in range(len(dealt)):
        source, bump = (
            np.uint32(len(synapses) * picks[0, spike]),
            np.uint32(centres.shape[1] * picks[1, spike]),
        )
        time = centres[source, bump] + width * times[spike]
        dealt[kept], times[kept] = synapses[source], time
        kept += window[0] <= time < window[1]
    return kept
