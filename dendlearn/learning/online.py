"""The online rule: the error is read from the neuron's own firing, during one long presentation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dendlearn.inputs.patterns import Patterns
from dendlearn.learning.learner import Learner
from dendlearn.learning.plasticity import TEACHING_CURRENT, reinforce
from dendlearn.simulators.numba.simulator import NumbaSimulator
from dendlearn.simulators.numba.stepping import Stepper
from dendlearn.simulators.protocol import Simulator, Trial, credited_time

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


@dataclass(frozen=True, slots=True)
class OnlineRule:
    presentation: float  # ms
    ends_early = False

    def present(self, simulator: Simulator, learners: Sequence[Learner]) -> None:
        assert isinstance(simulator, NumbaSimulator)
        supervisors = [Supervisor(learner.label) for learner in learners]
        trials = [self._trial(learner) for learner in learners]
        stepper = Stepper(simulator, trials)
        for end in [*np.arange(FEEDBACK, self.presentation, FEEDBACK).tolist(), self.presentation]:
            currents = [TEACHING_CURRENT * one.error * one.label for one in supervisors]
            for number, crossing, local in stepper.advance(end, currents):
                learner, trial = learners[number], trials[number]
                supervisors[number].spike(crossing)
                if crossing >= PLASTIC_FROM:
                    credit = learner.condition.credit(
                        trial.synapse, credited_time(crossing) - trial.time, local
                    )
                    reinforce(learner, STEP_SHARE * supervisors[number].error, credit)
                    stepper.set_weights(number, learner.state.weights)
            for supervisor in supervisors:
                supervisor.advance(end)
        for learner, supervisor in zip(learners, supervisors, strict=True):
            learner.conclude_trial(wrong=supervisor.answer != supervisor.label)

    def _trial(self, learner: Learner) -> Trial:
        assert isinstance(learner.patterns, Patterns)
        spikes = learner.patterns.draw_sustained(learner.pattern, self.presentation, learner.rng)
        passive, whole = learner.condition.cell.model == "passive", (0.0, self.presentation)
        return Trial(*spikes, learner.state.weights, self.presentation, 0.0, whole, passive)
