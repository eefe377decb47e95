"""The size and the bounds of the published weight steps, which several rules share."""

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.cell.placement import conductance_scale, excitatory_scale, weight_unit
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.support.arrays import Floats

MAX_LEARNED_WEIGHT = 10.0  # nS
LEARNING_RATE = 2.0  # nS²/mV × Hz of r_max
LEARNING_RATE_EPOCHS = 125  # after which it has halved


def published_step(lesson: Lesson, learning_factor: float, signed_error: float, credit: Floats) -> Floats:
    """Δw = α × signed error × credit, with α = (2 / r_max) / (1 + epoch / 125), scaled to the cell's weights."""
    placement = lesson.cell.placement
    rate = LEARNING_RATE * (weight_unit(placement) * conductance_scale(placement)) / lesson.max_rate
    rate *= learning_factor
    rate /= 1 + lesson.epoch / LEARNING_RATE_EPOCHS
    return for_model(lesson.cell, rate * signed_error * credit)


def for_model(cell: Cell, change: Floats) -> Floats:
    """A passive cell's excitatory weights are smaller, and so are their steps."""
    scale = excitatory_scale(cell.model)
    return change if scale == 1 else np.where(cell.synapses.excitatory, scale * change, change)


def weight_limit(cell: Cell) -> float:
    """It does not fall with more synapses, since a good solution may rest on a few of them."""
    return MAX_LEARNED_WEIGHT * max(weight_unit(cell.placement), conductance_scale(cell.placement))
