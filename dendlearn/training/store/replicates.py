"""Replicates as a checkpoint's header and arrays."""

from dataclasses import fields
from typing import Any

import numpy as np

from dendlearn.support.checkpoints import Arrays
from dendlearn.support.errors import InputError, StorageError
from dendlearn.support.plain_data import flatten, unflatten
from dendlearn.training.replicate import Replicate

MEMORY_VERSION = 1  # of a nested memory

_IN_HEADER = [field.name for field in fields(Replicate) if field.name not in ("weights", "errors", "memory")]


def pack_replicates(replicates: list[Replicate], rule: str) -> tuple[list[dict[str, Any]], Arrays]:
    stored = []
    arrays: Arrays = {}
    for one in replicates:
        arrays |= {f"{one.number}.weights": one.weights, f"{one.number}.errors": np.array(one.errors)}
        try:
            memory = _pack_memory(one.memory, arrays, f"{one.number}.memory.")
        except (TypeError, RecursionError) as error:
            raise InputError(
                f"The rule {rule} keeps something in its memory that cannot be saved ({error}). Use numbers, text, "
                "arrays, and lists, tuples, sets, deques and plain dicts of those."
            ) from None
        stored.append({name: getattr(one, name) for name in _IN_HEADER} | {"memory": memory})
    return stored, arrays


def unpack_replicates(stored: list[dict[str, Any]], arrays: Arrays) -> list[Replicate]:
    def unpacked(one: dict[str, Any], prefix: str) -> Replicate:
        weights, errors = arrays[f"{prefix}weights"], arrays[f"{prefix}errors"].tolist()
        memory = _unpack_memory(one["memory"], arrays, f"{prefix}memory.")
        header = {name: one[name] for name in _IN_HEADER}
        return Replicate(**header, weights=weights, errors=errors, memory=memory)

    return [unpacked(one, f"{one['number']}.") for one in stored]


def _pack_memory(memory: dict[Any, Any], arrays: Arrays, prefix: str) -> Any:
    """Named arrays, as the built-in rules keep, are a list of their names. Anything else is a tree."""
    if all(
        type(name) is str and name.isidentifier() and type(value) is np.ndarray and not value.dtype.hasobject
        for name, value in memory.items()
    ):
        arrays |= {prefix + name: value for name, value in memory.items()}
        return list(memory)
    return {"version": MEMORY_VERSION, "tree": flatten(memory, arrays, prefix)}


def _unpack_memory(stored: Any, arrays: Arrays, prefix: str) -> dict[Any, Any]:
    if isinstance(stored, list):
        return {name: arrays[prefix + name] for name in stored}
    if stored["version"] > MEMORY_VERSION:
        raise StorageError("The rule's memory was stored by a newer dendlearn. Upgrade to carry on.")
    return unflatten(stored["tree"], arrays)
