"""Turning random numbers into spikes. Equal Poisson sources merge into one, whose spikes are dealt out to them.

Each function takes two uniform numbers a spike. It fills `rows` and `times` from position `first`, and gives the
position after its spikes.
"""

import numpy as np

from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import compiled


@compiled
def deal_background(
    uniform: Floats,
    synapses: int,
    span: float,
    stop: float,
    pause: float,
    rows: Integers,
    times: Floats,
    first: int,
) -> int:
    """Over `span` ms in all, which are interrupted for `pause` ms at `stop`."""
    count = len(uniform) // 2
    for spike in range(count):
        time = span * uniform[spike]
        times[first + spike] = time + pause * (time >= stop)
        rows[first + spike] = synapses * uniform[count + spike]
    return first + count


@compiled
def deal_steady(
    uniform: Floats, synapses: Integers, start: float, span: float, rows: Integers, times: Floats, first: int
) -> int:
    count = len(uniform) // 2
    for spike in range(count):
        rows[np.uint64(first + spike)] = synapses[np.uint32(len(synapses) * uniform[spike])]
        times[np.uint64(first + spike)] = start + span * uniform[np.uint64(count + spike)]
    return first + count


@compiled
def deal_bumps(
    uniform: Floats,
    normal: Floats,
    synapses: Integers,
    centres: Floats,
    width: float,
    window: tuple[float, float],
    rows: Integers,
    times: Floats,
    first: int,
) -> int:
    """Spikes that fall outside the window are dropped."""
    for spike in range(len(normal)):
        source = np.uint32(len(synapses) * uniform[spike])
        bump = np.uint32(centres.shape[1] * uniform[len(normal) + spike])
        time = centres[source, bump] + width * normal[spike]
        rows[first], times[first] = synapses[source], time
        first += (window[0] <= time) & (time < window[1])
    return first
