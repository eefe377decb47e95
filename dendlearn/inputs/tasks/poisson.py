"""Poisson spike trains by superposition: n sources of rate r fire as one of rate n r, each spike at a random source.

The caller draws the number of spikes, and two `uniform` numbers for each. A routine writes the spikes to the start of
`rows` and `times`, and returns how many it kept.
"""

import numpy as np

from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import compiled


@compiled
def background_spikes(
    uniform: Floats, synapses: int, span: float, onset: float, pause: float, rows: Integers, times: Floats
) -> int:
    """At all synapses, t ~ U(0, span). Times from `onset` on are put off by `pause`."""
    count = len(uniform) // 2
    for spike in range(count):
        time = span * uniform[spike]
        times[spike] = time + pause * (time >= onset)
        rows[spike] = synapses * uniform[count + spike]
    return count


@compiled
def steady_spikes(
    uniform: Floats, synapses: Integers, start: float, span: float, rows: Integers, times: Floats
) -> int:
    """t ~ U(start, start + span)."""
    count = len(uniform) // 2
    for spike in range(count):
        rows[spike] = synapses[np.uint32(len(synapses) * uniform[spike])]
        times[spike] = start + span * uniform[np.uint64(count + spike)]
    return count


@compiled
def bump_spikes(
    uniform: Floats,
    normal: Floats,
    synapses: Integers,
    centres: Floats,
    width: float,
    window: tuple[float, float],
    rows: Integers,
    times: Floats,
) -> int:
    """t ~ N(the centre of one of the synapse's bumps, width²), thinned to the spikes within the window."""
    kept = 0
    for spike in range(len(normal)):
        source = np.uint32(len(synapses) * uniform[spike])
        bump = np.uint32(centres.shape[1] * uniform[len(normal) + spike])
        time = centres[source, bump] + width * normal[spike]
        rows[kept], times[kept] = synapses[source], time
        kept += (window[0] <= time) & (time < window[1])
    return kept
