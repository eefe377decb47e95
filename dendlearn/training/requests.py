"""Training by a rule in Python, which asks for its simulations one by one."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dendlearn.plasticity.rules.lesson import Request, record_loss_gradient, record_response
from dendlearn.simulators.protocol import Response
from dendlearn.simulators.solver.stepping import Stepper
from dendlearn.support.arrays import Floats, Integers
from dendlearn.training.learner import Learner, TrainingTrial


class Requests:
    """Those of one kind go to the simulator in one call."""

    def __init__(self, learners: Sequence[Learner], lanes: int) -> None:
        self._learners = learners

    def teach(self, simulator: Any) -> None:
        trials = [learner.due for learner in self._learners if not learner.is_trained]
        for trial in trials:
            trial.start()
        stepper: Stepper | None = None
        while waiting := [trial for trial in trials if not (trial.is_over or trial.learner.error)]:
            kind = waiting[0].request.kind
            alike = [trial for trial in waiting if trial.request.kind == kind]
            if kind == "trial":
                _simulate(simulator, alike)
            elif kind == "gradient":
                _differentiate(simulator, alike)
            else:
                if stepper is None:
                    stepper = Stepper(simulator, [trial.simulation(Request(None)) for trial in waiting])
                    numbers = {trial: number for number, trial in enumerate(waiting)}
                _advance(stepper, [numbers[trial] for trial in alike], alike)


def _simulate(simulator: Any, trials: list[TrainingTrial]) -> None:
    simulations = {trial: trial.simulation(trial.request) for trial in trials}
    # Trials that should spike may end early. Started last, they fill the lanes that the others free.
    trials, condition = sorted(trials, key=lambda trial: trial.label), trials[0].learner.condition
    ordered = [simulations[trial] for trial in trials]
    _resume(trials, simulator.respond(ordered, condition.stimulus[0], condition.readout))


def _advance(stepper: Stepper, numbers: list[int], trials: list[TrainingTrial]) -> None:
    for number, trial in zip(numbers, trials, strict=True):
        if trial.request.weights is not None:
            stepper.weights[number] = trial.request.weights
    ends, currents = [one.request.until or 0.0 for one in trials], [one.request.current for one in trials]
    spikes = stepper.advance(np.array(numbers), ends, currents)
    owns = (spikes.trial == number for number in numbers)
    _resume(trials, (Response(spikes.time[own], spikes.voltages[own]) for own in owns))


def _resume(trials: list[TrainingTrial], responses: Iterable[Response]) -> None:
    for trial, response in zip(trials, responses, strict=True):
        if not trial.learner.error:
            record_response(trial.lesson, trial.request, response)
            trial.resume()


def _differentiate(simulator: Any, trials: list[TrainingTrial]) -> None:
    derivatives: list[Any] = [trial.request.derivative for trial in trials]

    def seeds(runs: Integers, somata: Floats) -> Floats:
        return np.array([derivatives[run](soma) for run, soma in zip(runs, somata, strict=True)])

    gradients = simulator.weight_gradients([trial.simulation(trial.request) for trial in trials], seeds)
    for trial, gradient in zip(trials, gradients, strict=True):
        if not trial.learner.error:
            record_loss_gradient(trial.lesson, gradient)
            trial.resume()
