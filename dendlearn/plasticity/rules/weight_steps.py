"""The size and the bounds of the published weight steps, which several rules share."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from dendlearn.cell.cell import Cell
from dendlearn.cell.placement import conductance_scale, excitatory_scale, weight_unit
from dendlearn.support.arrays import Floats

MAX_LEARNED_WEIGHT = 10.0  # nS
LEARNING_RATE = 2.0  # nS²/mV × Hz of r_max
LEARNING_RATE_EPOCHS = 125  # after which it has halved


def published_rate(cell: Cell, max_rate: float, learning_factor: float) -> float:
    """α in the first epoch: 2 / r_max, scaled to the cell's weights."""
    placement = cell.placement
    return (
        LEARNING_RATE * (weight_unit(placement) * conductance_scale(placement)) / max_rate * learning_factor
    )


@register_jitable
def published_change(rate: float, epoch: int, signed_error: float, credit: Any) -> Any:
    """Δw = α × signed error × credit, with α = rate / (1 + epoch / 125). Of one synapse, or of all."""
    return rate / (1 + epoch / LEARNING_RATE_EPOCHS) * signed_error * credit


def step_scales(cell: Cell) -> Floats:
    """A passive cell's excitatory weights are smaller, and so are their steps."""
    return np.where(cell.synapses.excitatory, excitatory_scale(cell.model), 1.0)


def weight_limit(cell: Cell) -> float:
    """It does not fall with more synapses, since a good solution may rest on a few of them."""
    return MAX_LEARNED_WEIGHT * max(weight_unit(cell.placement), conductance_scale(cell.placement))
