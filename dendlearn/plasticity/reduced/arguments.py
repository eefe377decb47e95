"""What users give the reduced models: checking it, and putting it in the form that compiled code takes."""

from collections import namedtuple
from dataclasses import fields
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.inputs.spikes import Spikes
from dendlearn.support.arguments import Within, check, require_number
from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.steps import nearest_step

MAX_DURATION = 1e8  # ms in one call
MAX_VALUES = 100_000_000  # in one array of weights or of recorded voltages

TimeStep = Annotated[float, Within(1e-3, 1, "ms")]
TimeConstant = Annotated[float, Within(0.1, 1e6, "ms")]
Voltage = Annotated[float, Within(-100, 100)]
Signed = Annotated[float, Within(-1e9, 1e9)]
Kind = TypeVar("Kind")


def make_floats(parameters: Any) -> None:
    """In a frozen dataclass, so that compiled code sees one type, and equal parameters are stored alike."""
    for field in fields(parameters):
        if isinstance(field.default, float | None) and (value := getattr(parameters, field.name)) is not None:
            object.__setattr__(parameters, field.name, float(value))


def named_tuple(kind: type[Kind]) -> type[Kind]:
    """Numba takes no dataclass. So a subclass of one becomes a named tuple, of the inherited numbers and its own."""
    names = [name for name, hint in get_type_hints(kind).items() if hint in (float, int, bool)]
    return cast(Any, namedtuple)(kind.__name__, names, module=kind.__module__)


def filled(kind: type[Kind], parameters: object, **derived: float) -> Kind:
    """Such a tuple, from the dataclass and the values that it adds."""
    return kind(*map((vars(parameters) | derived).__getitem__, cast(Any, kind)._fields))


def require_size(what: str, values: int, cure: str) -> None:
    if values > MAX_VALUES:
        raise InputError(f"{what} would hold {values:,} values, over the limit of {MAX_VALUES:,}. {cure}")


def numbers(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    require_size(name, array.size, "Give fewer.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers.")
    return array


def table(name: str, values: ArrayLike, axes: str, shape: tuple[int | None, ...]) -> Floats:
    """A copy. None in `shape` stands for any length but 0."""
    array = numbers(name, values)
    fitting = tuple(wanted or max(n, 1) for n, wanted in zip(array.shape, shape, strict=False))
    if array.ndim != len(shape) or array.shape != fitting:
        lengths = ", ".join(str(wanted or "any") for wanted in shape)
        raise InputError(f"{name} must be an array of [{axes}], of shape ({lengths}), not {array.shape}.")
    return np.array(array, order="C")


def marks(name: str, values: ArrayLike | None, axes: str, default: Booleans) -> Booleans:
    return default if values is None else table(name, values, axes, default.shape) != 0


def step_count(duration: float, dt: float) -> int:
    if not (isinstance(duration, int | float) and dt <= duration <= MAX_DURATION):  # the usual case, quickly
        require_number("duration", duration, dt, MAX_DURATION, "ms")
    return round(duration / dt)


def spike_steps(
    name: str, spikes: Spikes | None, sources: int, dt: float, steps: int
) -> tuple[Integers, Integers]:
    """Sources and steps, in time order. A spike after the end is left out."""
    if spikes is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    check(name, spikes, Spikes)  # whatever only looks like them may be out of order
    if len(spikes) and not 0 <= spikes.synapse.min() <= spikes.synapse.max() < sources:
        stray = spikes.synapse[(spikes.synapse < 0) | (spikes.synapse >= sources)][0]
        raise InputError(f"{name} has a spike of number {stray}, but there are {sources}, numbered from 0.")
    count = spikes.time.searchsorted(steps * dt)
    return spikes.synapse[:count], np.minimum(nearest_step(spikes.time[:count], dt), steps - 1)
