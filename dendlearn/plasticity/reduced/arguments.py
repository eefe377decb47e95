"""Checking what users give the reduced models."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.inputs.spikes import Spikes
from dendlearn.support import arguments
from dendlearn.support.arguments import check, require_number
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.steps import nearest_step

MAX_DURATION = 1e8  # ms in one call
MAX_VALUES = 100_000_000  # in one array of weights or of recorded voltages

Seed = int | np.random.Generator


def generator(seed: Seed) -> np.random.Generator:
    if not isinstance(seed, np.random.Generator):
        check("seed", seed, arguments.Seed)
    return np.random.default_rng(seed)


def require_ranges(owner: object, ranges: Mapping[str, tuple[float, float]]) -> None:
    """Checks these fields of a frozen dataclass, and makes them floats, so that compiled code sees one type."""
    for names, (low, high) in ranges.items():
        for name in names.split():
            require_number(name, getattr(owner, name), low, high)
            object.__setattr__(owner, name, float(getattr(owner, name)))


def require_kind(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a dendlearn.{kind.__name__}, not {value!r}.")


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
    if array.ndim != len(shape) or any(
        n != (wanted or n or 1) for n, wanted in zip(array.shape, shape, strict=True)
    ):
        lengths = ", ".join(str(wanted or "any") for wanted in shape)
        raise InputError(f"{name} must be an array of [{axes}], of shape ({lengths}), not {array.shape}.")
    return np.array(array, order="C")


def step_count(duration: float, dt: float) -> int:
    require_number("duration", duration, dt, MAX_DURATION, "ms")
    return round(duration / dt)


def spike_steps(
    name: str, spikes: Spikes | None, sources: int, dt: float, steps: int
) -> tuple[Integers, Integers]:
    """Sources and steps, in time order. A spike after the end is left out."""
    if spikes is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    require_kind(name, spikes, Spikes)
    if len(spikes) and not 0 <= spikes.synapse.min() <= spikes.synapse.max() < sources:
        stray = spikes.synapse[(spikes.synapse < 0) | (spikes.synapse >= sources)][0]
        raise InputError(f"{name} has a spike of number {stray}, but there are {sources}, numbered from 0.")
    count = spikes.time.searchsorted(steps * dt)
    return spikes.synapse[:count], nearest_step(spikes.time[:count], dt).clip(max=steps - 1)
