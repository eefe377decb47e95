"""The online rule: the error is read from the neuron's own firing, during one long presentation.

At each somatic spike Δw_i = α e(t) g_i / 5, with α and g as in the published rule and e(t) from the `Supervisors`.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from dendlearn.cell.cell import Cell
from dendlearn.inputs.tasks.binding import TRIAL_DURATION
from dendlearn.plasticity.rules.catalog import BuiltIn
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.plasticity.rules.weight_steps import (
    published_change,
    published_rate,
    step_scales,
    weight_limit,
)
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.compiling import compiled, inlined

# None of these is published. With slower averages or the full step, the error lags behind the many updates
# of one presentation, and weights run to their limit.
RATE_TAU, ERROR_TAU = 500.0, 200.0  # ms
STEP_SHARE = 0.2  # of the learning rate
THRESHOLDS = 0.1, 5.0  # Hz, by label
PLASTIC_FROM = 500.0  # ms
FEEDBACK = 50.0  # ms between updates of the teaching current and of the weights in use


class Supervisors(NamedTuple):
    """Of some presentations: tau_r dr/dt = −r + spikes, and tau_e de/dt = −e + label − step(r − threshold)."""

    label: Integers
    time: Floats
    rate: Floats
    error: Floats

    @classmethod
    def of(cls, labels: Booleans) -> "Supervisors":
        return cls._make((labels.astype(np.int64), *np.zeros((3, len(labels)))))

    def answers(self) -> Booleans:
        return self.rate > np.take(THRESHOLDS, self.label)


class Constants(NamedTuple):
    """Of a presentation, or with a first axis of several."""

    rate: Floats  # α
    scales: Floats  # by synapse
    limit: Floats  # nS
    current: Floats  # nA, at an error of 1


class Fired(NamedTuple):
    """Somatic spikes, in their order within each presentation."""

    trial: Integers
    time: Floats
    credit: Floats  # [spike, synapse]


@inlined
def _advance(supervisors: Supervisors, trial: int, until: float) -> None:
    """The exact solution, with no spike on the way."""
    label, time, rate, error = supervisors
    span, excess = until - time[trial], rate[trial] / THRESHOLDS[label[trial]]
    above = min(span, RATE_TAU * math.log(excess)) if excess > 1 else 0.0
    for drive, duration in ((label[trial] - 1, above), (label[trial], span - above)):
        error[trial] = drive + (error[trial] - drive) * math.exp(-duration / ERROR_TAU)
    time[trial], rate[trial] = until, rate[trial] * math.exp(-span / RATE_TAU)


@compiled
def learn_online(supervisors: Supervisors, c: Constants, fired: Fired, until: float, weights: Floats) -> None:
    """From the spikes of a stretch, up to its end."""
    for spike in range(len(fired.trial)):
        trial = fired.trial[spike]
        _advance(supervisors, trial, fired.time[spike])
        supervisors.rate[trial] += 1000 / RATE_TAU
        if fired.time[spike] >= PLASTIC_FROM:
            own, step = weights[trial], c.rate[trial] * (STEP_SHARE * supervisors.error[trial])
            for synapse in range(len(own)):
                change = c.scales[trial, synapse] * (step * fired.credit[spike, synapse])
                own[synapse] = min(max(own[synapse] + change, 0.0), c.limit[trial])
    for trial in range(len(weights)):
        _advance(supervisors, trial, until)


@dataclass(frozen=True, kw_only=True)
class OnlineRule(BuiltIn):
    names: ClassVar = {"online": "The kernel rule with errors read from the cell's own firing rate."}
    teacher = "presentations"
    stops_early = False  # it has no end

    presentation: float  # ms

    def __post_init__(self) -> None:
        object.__setattr__(self, "needs", Needs(kernel=True, stretches=True, presentation=self.presentation))

    @property
    def cost(self) -> float:
        return 1.7 * self.presentation / TRIAL_DURATION

    def constants(self, cell: Cell, max_rate: float, epoch: int) -> Constants:
        rate = published_change(published_rate(cell, max_rate, self.learning_factor), epoch, 1.0, 1.0)
        return Constants._make((rate, step_scales(cell), weight_limit(cell), self.full_current(cell)))
