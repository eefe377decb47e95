"""A reduced neuron in the place of a detailed cell."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from dendlearn.inputs.tasks.binding import MEAN_RATE
from dendlearn.plasticity.reduced.schiess.neuron import random_weights
from dendlearn.plasticity.reduced.schiess.parameters import Schiess
from dendlearn.plasticity.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.support.arguments import require_count, validated
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError, require_choice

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
        model: str,
        *,
        excitatory: int = 800,
        inhibitory: int = 200,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        require_choice("model", model, REDUCED_MODELS)
        require_count("excitatory", excitatory, 2, MAX_AFFERENTS)
        require_count("inhibitory", inhibitory, 0, MAX_AFFERENTS)
        if not isinstance(given := {} if parameters is None else parameters, Mapping):
            raise InputError(f"parameters must be a mapping, such as {{'dt': 0.1}}, not {parameters!r}.")
        kind = Schiess if model == "schiess" else UrbanczikSenn
        for name in given:
            require_choice(
                "A parameter", name, [f.name for f in fields(kind) if f.name not in _SET_BY_THE_RULE]
            )
        neuron = kind(**{**_FOR_BINDING[model], **given})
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
