"""Poisson spike trains by superposition: n sources of rate r fire as one of rate n r, each spike at a random source.

Compiled code calls NumPy's own C routines, so it takes the numbers that a `Generator`'s methods would.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from llvmlite.binding import add_symbol
from numba import types

from dendlearn.inputs.tasks.interface import DrawnTrials
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.compiling import compiled, inlined


def _numpy_routine(name: str, signature: Any) -> Any:
    """As in NumPy's manual, under "Extending". It is linked by name, so that its callers can be cached."""
    routine = getattr(ctypes.CDLL(vars(np.random)["_generator"].__file__), name)
    add_symbol(name, ctypes.cast(routine, ctypes.c_void_p).value)
    return types.ExternalFunction(name, signature)


_uniform = _numpy_routine("random_standard_uniform", types.float64(types.int64))
_normal = _numpy_routine("random_standard_normal", types.float64(types.int64))
_poisson = _numpy_routine("random_poisson", types.int64(types.int64, types.float64))


def address(rng: np.random.Generator) -> int:
    """It holds for as long as the generator lives."""
    return int(rng.bit_generator.ctypes.bit_generator.value)


class Background(NamedTuple):
    """At all synapses, t ~ U(0, span). Times from the onset of the stimulus on are put off by `pause`."""

    synapses: int
    expected: float  # spikes in all
    span: float  # ms
    pause: float  # ms


class Drive(NamedTuple):
    """Steadily, t ~ U(onset, onset + span). In bumps, t ~ N(a bump's centre, width²), kept from `onset` to `end`."""

    expected: float  # spikes at each driven synapse
    width: float  # ms, or 0 for a steady rate
    onset: float
    span: float
    end: float


class Groups(NamedTuple):
    """Of synapses that are driven together."""

    edges: Integers  # where each group starts in the other two, and lastly their length
    synapses: Integers
    centres: Floats  # ms as [synapse, bump]


def room_for(expected: float) -> int:
    """A Poisson count exceeds this with a chance below 1e-20."""
    return int(expected + 10 * expected**0.5 + 40)


@compiled
def draw_spikes(
    generators: Integers, driven: Integers, groups: Groups, drive: Drive, noise: Background, out: DrawnTrials
) -> None:
    """Each trial has the `address` of a generator, and a row of `driven` groups."""
    rows, times, end = out.rows, out.times, 0
    for trial in range(len(generators)):
        rng, out.edges[trial] = generators[trial], end
        first, end = end, min(end + _poisson(rng, noise.expected), len(rows))
        for spike in range(first, end):
            time = noise.span * _uniform(rng)
            times[spike] = time + noise.pause * (time >= drive.onset)
        for spike in range(first, end):
            rows[spike] = noise.synapses * _uniform(rng)
        for column in range(driven.shape[1]):
            end = _drive_group(rng, groups, driven[trial, column], drive, rows, times, end)
    out.edges[len(generators)] = end


@inlined
def _drive_group(
    rng: int, groups: Groups, group: int, drive: Drive, rows: Integers, times: Floats, first: int
) -> int:
    """Write its spikes from `first` on, and return where they end."""
    start, size = groups.edges[group], groups.edges[group + 1] - groups.edges[group]
    end, kept = min(first + _poisson(rng, size * drive.expected), len(rows)), first
    for spike in range(first, end):
        rows[spike] = start + np.int64(size * _uniform(rng))
    for spike in range(first, end):
        if drive.width:
            times[spike] = groups.centres[rows[spike], np.int64(groups.centres.shape[1] * _uniform(rng))]
        else:
            times[spike] = drive.onset + drive.span * _uniform(rng)
    for spike in range(first, end):
        time = times[spike] + (drive.width * _normal(rng) if drive.width else 0.0)
        rows[kept], times[kept] = groups.synapses[rows[spike]], time
        kept += (drive.width == 0) | ((drive.onset <= time) & (time < drive.end))
    return kept
