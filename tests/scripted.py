"""A stand-in for the cell, to check a rule's arithmetic by itself."""

from types import SimpleNamespace

import numpy as np

from dendlearn.simulators.protocol import Response
from dendlearn.training.condition import Condition
from dendlearn.training.learner import Learner
from dendlearn.training.options import Training
from dendlearn.training.replicate import Replicate
from dendlearn.training.rounds import Rounds


def learner_of(cell, task, **options):
    """Its kernel credits every synapse with 1."""
    condition = Condition(cell, task, Training(**options), None)
    learner = Learner(condition, Replicate.untrained(condition, 0))
    vars(condition)["credit"] = SimpleNamespace(
        of_trials=lambda drawn, trials, times, local: np.ones_like(local)
    )
    return learner


def teach(simulator, learner):
    """One trial. Returns its pattern's label."""
    label = learner.patterns.labels[learner.pattern()]
    Rounds([learner], lanes=1).teach(simulator)
    return label


class ScriptedSimulator:
    def __init__(self, spikes):
        self.spikes, self.trials = spikes, []

    def respond(self, trials, after, readout):
        self.trials += trials
        return [
            Response(np.array([300.0] * bool(self.spikes(one))), np.zeros((1, len(one.weights))))
            for one in trials
        ]
