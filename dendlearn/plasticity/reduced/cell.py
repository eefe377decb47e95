"""A reduced neuron in the place of a detailed cell, and its answers to the trials of a task."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Annotated, Any, NamedTuple

import numpy as np

from dendlearn.inputs.tasks.binding import MEAN_RATE
from dendlearn.inputs.tasks.interface import DrawnTrials
from dendlearn.plasticity.reduced.schiess.neuron import random_weights
from dendlearn.plasticity.reduced.schiess.on_task import run_schiess
from dendlearn.plasticity.reduced.schiess.parameters import Schiess
from dendlearn.plasticity.reduced.task_trials import Trials
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.plasticity.reduced.urbanczik_senn.on_task import run_urbanczik_senn
from dendlearn.simulators.protocol import Readout, Response, Trial, first_spike_times
from dendlearn.support.arguments import OneOf, Within, validated
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import require_choice

MAX_AFFERENTS = 100_000
REDUCED_MODELS = ("urbanczik-senn", "schiess")

_SET_BY_THE_RULE = ("rule", "reward_modulated")
# The papers' neurons have far fewer inputs and, for a verdict by one spike, fire too readily at rest.
_FOR_BINDING: dict[str, dict[str, float]] = {
    "urbanczik-senn": {"learning_rate": 1.0, "threshold": 2.0},
    "schiess": {"learning_rate": 0.3},
}


class Afferents(NamedTuple):
    ids: Integers
    excitatory: Booleans


@validated
@dataclass(frozen=True, eq=False, init=False, repr=False)
class ReducedCell:
    """A published neuron with few compartments, which `train` takes in place of a detailed `Cell`.

    It gets the same trials as a `Cell` with as many synapses of each kind. Its weights have no unit, and any of them
    may take either sign. To run one of these neurons on spikes of your own, without a task, use
    `UrbanczikSennNetwork` or `SchiessNeuron`.

    Args:
        model: "urbanczik-senn", a soma with one linear dendrite, or "schiess", a soma with 20 branches that make NMDA
            plateaus.
        excitatory: How many of its inputs a task treats as excitatory.
        inhibitory: How many it treats as inhibitory.
        parameters: Arguments of `UrbanczikSenn` or `Schiess`, by name. `rule` and `reward_modulated` are not among
            them, since `train` sets those. To suit feature binding, the default `learning_rate` is 1 for the first
            model and 0.3 for the second, and the first has a `threshold` of 2.

    Attributes:
        neuron: All its parameters, as an `UrbanczikSenn` or a `Schiess`.

    Example:
        >>> reduced = dl.ReducedCell("schiess", parameters={"plateau_duration": 30})
        >>> run = dl.train(reduced, dl.FeatureBinding(), replicates=2, epochs=2, test_trials=1)
        >>> run.weights.shape  # for each replicate, 1000 inputs × 20 branches
        (2, 20000)
    """

    model: str
    excitatory: int
    inhibitory: int
    neuron: UrbanczikSenn | Schiess

    def __init__(
        self,
        model: Annotated[str, OneOf(REDUCED_MODELS)],
        *,
        excitatory: Annotated[int, Within(2, MAX_AFFERENTS)] = 800,
        inhibitory: Annotated[int, Within(0, MAX_AFFERENTS)] = 200,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        kind = Schiess if model == "schiess" else UrbanczikSenn
        names = [field.name for field in fields(kind) if field.name not in _SET_BY_THE_RULE]
        for name in parameters or {}:
            require_choice("A parameter", name, names)
        neuron = kind(**{**_FOR_BINDING[model], **(parameters or {})})
        vars(self).update(model=model, excitatory=int(excitatory), inhibitory=int(inhibitory), neuron=neuron)

    @property
    def afferents(self) -> int:
        """The number of its inputs, excitatory and inhibitory together."""
        return self.excitatory + self.inhibitory

    @property
    def synapses(self) -> Afferents:
        """The inputs' `ids`, and whether each is `excitatory`, so that a task can treat it as it does a `Cell`.

        Example:
            >>> dl.ReducedCell("schiess", excitatory=2, inhibitory=1).synapses.excitatory.tolist()
            [True, True, False]
        """
        return Afferents(ids := np.arange(self.afferents), ids < self.excitatory)

    def __repr__(self) -> str:
        return f"ReducedCell({self.model}, {self.afferents} afferents)"


def describe_reduced(cell: ReducedCell) -> dict[str, Any]:
    """The arguments that build it again."""
    parameters = {name: value for name, value in asdict(cell.neuron).items() if name not in _SET_BY_THE_RULE}
    return {
        "model": cell.model,
        "excitatory": cell.excitatory,
        "inhibitory": cell.inhibitory,
        "parameters": parameters,
    }


def reduced_key(cell: ReducedCell) -> str:
    return hashlib.sha256(repr(describe_reduced(cell)).encode()).hexdigest()[:16]


def draw_reduced_weights(cell: ReducedCell, rng: np.random.Generator) -> Floats:
    """Flattened, and scaled so that the dendrites' voltages are as in each paper's first task."""
    input_rate = MEAN_RATE * cell.afferents
    if cell.model == "schiess":
        return random_weights(cell.afferents, 4.2 * math.sqrt(600 / input_rate), rng).ravel()
    return rng.normal(0.2 * 2000 / input_rate, 0.4 * math.sqrt(2000 / input_rate), cell.afferents)


@dataclass(frozen=True, slots=True)
class ReducedSimulator:
    cell: ReducedCell

    def first_spikes(self, trials: Sequence[Trial], after: float) -> Floats:
        return first_spike_times(self.respond(trials, after, Readout(first_only=True)))

    def respond(self, trials: Sequence[Trial], after: float, readout: Readout) -> Iterator[Response]:
        """Spike times alone."""
        neuron, weights = self.cell.neuron, {id(trial.weights): trial.weights for trial in trials}
        row = {key: number for number, key in enumerate(weights)}
        drawn = DrawnTrials.of([(trial.synapse, trial.time) for trial in trials])
        rows, durations = [row[id(trial.weights)] for trial in trials], [trial.duration for trial in trials]
        batch = Trials.of(drawn, np.array([*weights.values()], float), rows, durations, after, neuron.dt)
        if isinstance(neuron, Schiess):
            run_schiess(neuron, batch)
        else:
            run_urbanczik_senn(neuron, batch)
        for fired in batch.fired:
            times = neuron.dt * np.flatnonzero(fired)
            yield Response(times[times > after][:1] if readout.first_only else times)
