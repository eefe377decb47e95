"""What follows from the adaptive method's tolerance."""

from typing import Any, NamedTuple

import numpy as np

from dendlearn.simulators.names import TOLERANCE
from dendlearn.support.arrays import Floats, Integers

# ms, at the default tolerance. Longer steps could pass over a slow instability, or over what a gradient depends on.
_LONGEST, _LONGEST_UNDER_INPUT = 4.0, 0.6
_INPUT_NEAR = 8.0  # ms before and after a presynaptic spike
_SHORTEST = {"float32": 1e-5, "float64": 1e-10}  # of the cell's own steps
_USUAL_SPEED = 1.0  # mV/ms
_AXON, _DENDRITES = 0.5, 0.5  # the weights of their RMS errors beside the soma's


class ErrorControl(NamedTuple):
    """Times are in the cell's own steps."""

    order: int
    nodes: (
        Integers  # whose errors count: the soma first, those with channels, and those recorded or stimulated
    )
    weight: Floats  # of each one's squared error in mV², so that their sum is in squared tolerances
    shortest: Any
    longest: Any
    longest_under_input: Any
    input_near: Any
    slowness: Any  # 1 / the usual speed², in steps and mV
    dt: Any  # ms


def is_tight(tolerance: float) -> bool:
    """Then the order is four in place of three, and no cable is condensed. Either costs about a fifth more."""
    return tolerance < TOLERANCE


def order_of(tolerance: float) -> int:
    return 4 if is_tight(tolerance) else 3


def error_control(
    tolerance: float,
    dt: float,
    watched: Integers,
    axon: Floats,
    dendrites: Floats,
    real: Any,
) -> ErrorControl:
    """`watched` are nodes, the soma first. `axon` and `dendrites` give the membrane of each node with channels."""
    weight = _AXON**2 * np.sign(axon) / (np.count_nonzero(axon) or 1)
    weight += _DENDRITES**2 * dendrites / (dendrites.sum() or 1)
    weight[watched[1:]] += 1 / max(1, len(watched) - 1)
    weight[watched[0]] = 1
    nodes = np.append(watched[0], np.setdiff1d(np.flatnonzero(weight), watched[0]))
    shorter = min(tolerance / TOLERANCE, 3.0) ** 0.4
    return ErrorControl(
        order_of(tolerance),
        nodes.astype(np.uint32),
        (weight[nodes] / tolerance**2).astype(real),
        shortest=real(_SHORTEST[np.dtype(real).name]),
        longest=real(_LONGEST * shorter / dt),
        longest_under_input=real(_LONGEST_UNDER_INPUT * shorter / dt),
        input_near=real(_INPUT_NEAR / dt),
        slowness=real((_USUAL_SPEED * dt) ** -2),
        dt=real(dt),
    )
