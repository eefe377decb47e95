"""The options of training. The command line's flags, a study's keys and a run's stored settings follow from here.

The command line imports this before it parses anything, so it must not import NumPy.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, TypeVar

from dendlearn.simulators.names import BACKENDS, require_method
from dendlearn.support.arguments import require_count, require_number
from dendlearn.support.errors import InputError, require_choice

MAX_REPLICATES = 10_000
MAX_EPOCHS = 1_000_000
EARLIER: dict[str, Any] = {"method": "reference", "teaching_factor": 1.0}

# The headings of the command line's help.
TASK, RULE, TRAINING, SIMULATION, RUNNING = "Task", "Rule", "Training and testing", "Simulation", "Running"

Value = TypeVar("Value")


def option(
    default: Value, metavar: str, description: str, check: Callable[[str, Any], None], heading: str = RULE
) -> Value:
    metadata = {"metavar": metavar, "help": description, "check": check, "heading": heading}
    return field(default=default, metadata=metadata)


def _count(low: int, high: int) -> Callable[[str, Any], None]:
    return partial(require_count, low=low, high=high)


def _number(low: float, high: float, unit: str = "") -> Callable[[str, Any], None]:
    return partial(require_number, low=low, high=high, unit=unit)


def _unset_or(check: Callable[[str, Any], None]) -> Callable[[str, Any], None]:
    return lambda name, value: None if value is None else check(name, value)


def _text(name: str, value: object) -> None:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a name, not {value!r}.")


@dataclass(frozen=True, kw_only=True)
class Training:
    """A stored run that lacks an option is read as having had its default, or its value in `EARLIER`."""

    rule: str = option(
        "kernel",
        "NAME",
        "The plasticity rule, such as kernel (the published one) or gradient. 'dendlearn rules' lists all.",
        _text,
    )
    replicates: int = option(
        10, "N", "How many neurons to train, each on its own patterns.", _count(1, MAX_REPLICATES), TRAINING
    )
    epochs: int = option(
        1000, "N", "The most passes over the patterns that training takes.", _count(0, MAX_EPOCHS), TRAINING
    )
    test_trials: int = option(
        20,
        "N",
        "How many new trials of each pattern the trained cell is tested on.",
        _count(1, 1000),
        TRAINING,
    )
    seed: int = option(0, "N", "The seed of all random numbers.", _count(0, 2**63 - 1), RUNNING)
    backend: str = option(
        "numba",
        "numba|neuron",
        "The simulator: dendlearn's own, or the slower NEURON.",
        partial(require_choice, choices=BACKENDS),
        SIMULATION,
    )
    method: str | None = option(
        None,
        "fast|reference",
        "How the cell is integrated in training. The default is fast wherever that is as accurate, and a stored "
        "run keeps its own. Testing always uses reference.",
        require_method,
        SIMULATION,
    )
    presentation: float = option(
        4000.0, "MS", "How long --rule online sees each pattern, in ms.", _number(1000, 60_000, "ms"), TASK
    )
    learning_factor: float = option(1.0, "FACTOR", "Multiplies the rule's learning rate.", _number(0, 1000))
    teaching_factor: float | None = option(
        None,
        "FACTOR",
        "Multiplies the teaching current, with which a built-in rule helps the soma to fire. The default is 1, "
        "and more for a cell whose input resistance is lower than that of the paper's cell.",
        _unset_or(_number(0, 1000)),
    )

    def __post_init__(self) -> None:
        for one in fields(self):
            one.metadata["check"](one.name, getattr(self, one.name))
