"""The rows of an adaptive state that hold its lane's time, and the formula of its latest step.

Times are in the cell's own steps. Whole ones and a fraction are kept apart, so that float32 holds them exactly enough.
"""

import numpy as np

from dendlearn.simulators.solver.receptors import EXPONENTIALS
from dendlearn.support.arrays import Floats

HIGHEST_ORDER = 4
FAR = 1e6  # the age of a point from before the start, which therefore has no weight

STEP, FRACTION = 0, 1  # the time at the step's end. A rejected step ends where it began
BEGIN_STEP, BEGIN_FRACTION = 2, 3
ACCEPTED = 4  # 1 or 0
SHIFTS = 5  # whether the step before was accepted, so that its values join the history
UNDER_INPUT = 6  # whether a presynaptic spike is near
PROPOSED = 7  # the next step's length
CREDIT = 8  # the steps that may still be tried without getting on
GAMMA = 9  # ms: y = origin + gamma f(y)
LAG = 10  # of each point of the history, before the step's end. The first is the step's length
AGE = LAG + HIGHEST_ORDER + 1  # of each point but the newest, before the newest
PREDICTOR = (
    AGE + HIGHEST_ORDER
)  # the weight of each point in a voltage's prediction, which has one point more
GUESS = PREDICTOR + HIGHEST_ORDER + 1  # ... in that of any other variable
ORIGIN = GUESS + HIGHEST_ORDER  # ... in the origin
DECAY = ORIGIN + HIGHEST_ORDER  # of each synaptic exponential, since it was last folded into the amplitudes
BEGIN_DECAY = DECAY + EXPONENTIALS
ROWS = BEGIN_DECAY + EXPONENTIALS


def restart(clocks: Floats) -> None:
    """Make clocks `[state, row]` forget their history. The order then rises from one again."""
    clocks[..., BEGIN_STEP] = clocks[..., STEP] - 1
    clocks[..., [ACCEPTED, PROPOSED]] = 1
    clocks[..., LAG:AGE] = FAR * np.arange(1, AGE - LAG + 1)
    clocks[..., AGE:PREDICTOR] = FAR * np.arange(1, HIGHEST_ORDER + 1)
    clocks[..., CREDIT] = np.inf


def new_clock() -> Floats:
    clock = np.zeros(ROWS)
    clock[DECAY:BEGIN_DECAY] = 1
    restart(clock)
    return clock
