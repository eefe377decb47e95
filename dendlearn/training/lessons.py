"""Giving many replicates one lesson each, with their simulations side by side."""

from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from dendlearn.plasticity.rules.lesson import record_loss_gradient, record_response
from dendlearn.plasticity.rules.requests import Request
from dendlearn.simulators.solver.stepping import Stepper
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.training.learner import Learner


class _Turn:
    """One learner's lesson, which waits for its `request` until it is over."""

    request: Request
    number: int  # in the stepper, if the lesson is run in stretches

    def __init__(self, learner: Learner) -> None:
        self.learner, self.lesson = learner, learner.lesson()
        self._conducted = learner.condition.rule.conduct(self.lesson)
        self.is_over = not isinstance(self._conducted, Generator)
        if self.is_over:
            learner.conclude(self.lesson, self._conducted)
        else:
            self.resume()

    def resume(self) -> None:
        try:
            self.request = next(self._conducted)  # type: ignore[arg-type]
        except StopIteration as end:
            change, self.is_over = end.value, True
        if self.is_over:
            self.learner.conclude(self.lesson, change)
            del self.lesson  # its voltages can be large, and the next lesson's can then reuse the memory
        elif not isinstance(self.request, Request):
            raise InputError(
                f"The rule {self.learner.condition.training.rule} must yield lesson.run() or "
                "lesson.differentiate(...), and return the change of weights."
            )


def teach(simulator: Any, learners: Sequence[Learner]) -> None:
    """The learners have one `lane_key`."""
    turns = [_Turn(learner) for learner in learners]
    stepper: Stepper | None = None
    while waiting := [turn for turn in turns if not turn.is_over]:
        kind = waiting[0].request.kind
        alike = [turn for turn in waiting if turn.request.kind == kind]
        if kind == "trial":
            _run_trials(simulator, alike)
        elif kind == "gradient":
            _differentiate(simulator, alike)
        else:
            if stepper is None:
                turns = waiting
                for number, turn in enumerate(turns):
                    turn.number = number
                stepper = Stepper(simulator, [turn.learner.due.trial(Request(None)) for turn in turns])
            _run_stretches(stepper, alike)


def _run_trials(simulator: Any, turns: list[_Turn]) -> None:
    pairs = [(turn, turn.learner.due.trial(turn.request)) for turn in turns]
    # Trials that should spike may end early. Started last, they fill the lanes that the others free.
    pairs.sort(key=lambda pair: pair[0].lesson.label)
    condition = turns[0].learner.condition
    trials, readout = [trial for _, trial in pairs], condition.readout
    for (turn, _), response in zip(
        pairs, simulator.respond(trials, condition.stimulus[0], readout), strict=True
    ):
        record_response(turn.lesson, turn.request, response)
        turn.resume()


def _differentiate(simulator: Any, turns: list[_Turn]) -> None:
    derivatives: list[Any] = [turn.request.derivative for turn in turns]

    def seeds(runs: Integers, somata: Floats) -> Floats:
        return np.array([derivatives[run](soma) for run, soma in zip(runs, somata, strict=True)])

    gradients = simulator.weight_gradients([turn.learner.due.trial(turn.request) for turn in turns], seeds)
    for turn, gradient in zip(turns, gradients, strict=True):
        record_loss_gradient(turn.lesson, gradient)
        turn.resume()


def _run_stretches(stepper: Stepper, turns: list[_Turn]) -> None:
    for turn in turns:
        if turn.request.weights is not None:
            stepper.set_weights(turn.number, turn.request.weights)
    responses = stepper.advance(
        np.array([turn.number for turn in turns]),
        [turn.request.until or 0.0 for turn in turns],
        [turn.request.current for turn in turns],
    )
    for turn, response in zip(turns, responses, strict=True):
        record_response(turn.lesson, turn.request, response)
        turn.resume()
