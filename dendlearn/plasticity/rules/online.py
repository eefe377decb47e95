"""The online rule: the error is read from the neuron's own firing, during one long presentation.

At each somatic spike Δw_i = α e(t) g_i / 5, with α and g as in the published rule and e(t) from the `Supervisor`.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dendlearn.inputs.tasks.binding import TRIAL_DURATION
from dendlearn.plasticity.rules.catalog import BuiltIn
from dendlearn.plasticity.rules.lesson import Lesson
from dendlearn.plasticity.rules.needs import Needs
from dendlearn.plasticity.rules.rule import Conducted
from dendlearn.plasticity.rules.weight_steps import (
    published_change,
    published_rate,
    step_scales,
    weight_limit,
)

# None of these is published. With slower averages or the full step, the error lags behind the many updates
# of one presentation, and weights run to their limit.
RATE_TAU, ERROR_TAU = 500.0, 200.0  # ms
STEP_SHARE = 0.2  # of the learning rate
THRESHOLDS = {True: 5.0, False: 0.1}  # Hz, by label
PLASTIC_FROM = 500.0  # ms
FEEDBACK = 50.0  # ms between updates of the teaching current and of the weights in use


@dataclass(slots=True)
class Supervisor:
    """tau_r dr/dt = −r + spikes, and tau_e de/dt = −e + label − step(r − threshold), solved exactly."""

    label: bool
    time: float = 0.0
    rate: float = 0.0
    error: float = 0.0

    @property
    def answer(self) -> bool:
        return self.rate > THRESHOLDS[self.label]

    def advance(self, time: float) -> None:
        span = time - self.time
        above = min(span, RATE_TAU * math.log(self.rate / THRESHOLDS[self.label])) if self.answer else 0.0
        for drive, duration in ((self.label - 1, above), (self.label, span - above)):
            self.error = drive + (self.error - drive) * math.exp(-duration / ERROR_TAU)
        self.time, self.rate = time, self.rate * math.exp(-span / RATE_TAU)

    def spike(self, time: float) -> None:
        self.advance(time)
        self.rate += 1000 / RATE_TAU


@dataclass(frozen=True, kw_only=True)
class OnlineRule(BuiltIn):
    names: ClassVar = {"online": "The kernel rule with errors read from the cell's own firing rate."}
    stops_early = False  # it has no end

    presentation: float  # ms

    def __post_init__(self) -> None:
        object.__setattr__(self, "needs", Needs(kernel=True, stretches=True, presentation=self.presentation))

    @property
    def cost(self) -> float:
        return 1.7 * self.presentation / TRIAL_DURATION

    def conduct(self, lesson: Lesson) -> Conducted:
        supervisor, weights, in_use = Supervisor(lesson.label), lesson.weights, lesson.weights
        rate = published_rate(lesson.cell, lesson.max_rate, self.learning_factor)
        scales, limit = step_scales(lesson.cell), weight_limit(lesson.cell)
        for end in [*np.arange(FEEDBACK, lesson.duration, FEEDBACK).tolist(), lesson.duration]:
            current = self.full_current(lesson.cell) * supervisor.error * supervisor.label
            yield lesson.run(until=end, current=current, weights=None if weights is in_use else weights)
            in_use = weights
            for spike, crossing in enumerate(lesson.spike_times.tolist()):
                supervisor.spike(crossing)
                if crossing >= PLASTIC_FROM:
                    error = STEP_SHARE * supervisor.error
                    change = scales * published_change(rate, lesson.epoch, error, lesson.kernel[spike])
                    weights = (weights + change).clip(0.0, limit)
            supervisor.advance(end)
        lesson.answer = supervisor.answer
        return weights - lesson.weights
