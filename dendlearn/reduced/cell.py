"""A reduced neuron in the place of a detailed cell."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from dendlearn.inputs.binding import MEAN_RATE
from dendlearn.reduced.schiess.neuron import random_weights
from dendlearn.reduced.schiess.parameters import Schiess
from dendlearn.reduced.urbanczik_senn.neuron import UrbanczikSenn
from dendlearn.support.arguments import public
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError, require_choice, require_count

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


@public
@dataclass(frozen=True, eq=False, init=False, repr=False)
class ReducedCell:
    """The "urbanczik-senn" or "schiess" neuron, for `train`. `parameters` are fields of `UrbanczikSenn` or `Schiess`.

    It gets the trials of a `Cell` with as many synapses of each kind, but any of its weights may take either sign.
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
        return self.excitatory + self.inhibitory

    @property
    def synapses(self) -> Afferents:
        """Each afferent's id, and whether it is `excitatory`, so that a task can treat both kinds of cell alike.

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
