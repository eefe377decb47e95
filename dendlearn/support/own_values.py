"""Any object of a user's as plain JSON, or as a digest of that."""

import hashlib
import inspect
import json
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

ACCEPTED = "accepted_change"  # the attribute with which a user lets a run carry on after a change

# The modules whose objects are no settings.
_MACHINERY = ("logging", "threading", "thread", "queue", "io", "multiprocessing")
_DEEPEST = 12  # levels of objects within objects

Meet = Callable[[object], None]  # is shown each text, path, function, class and object


def settings_of(thing: object) -> dict[Any, Any]:
    """Its `settings` if that is a mapping, and otherwise every attribute of it and of its classes."""
    given = getattr(thing, "settings", None)
    found = given if isinstance(given, Mapping) else class_attributes(type(thing)) | attributes_of(thing)
    return {name: value for name, value in found.items() if name != ACCEPTED}


def digest(value: object, meet: Meet | None = None) -> str:
    return json_digest(plain(value, {}, meet))


def json_digest(document: object) -> str:
    return hashlib.sha256(json.dumps(document).encode()).hexdigest()[:16]


def own_classes(own: type) -> list[type]:
    foreign = ("dendlearn", "builtins", "abc", "typing", "types")
    return [kind for kind in reversed(own.__mro__) if kind.__module__.partition(".")[0] not in foreign]


def class_attributes(own: type) -> dict[str, Any]:
    return {
        name: value
        for kind in own_classes(own)
        for name, value in vars(kind).items()
        if not (name.startswith(("__", "_abc_", "_is_")) or hasattr(value, "__get__"))
    }


def attributes_of(thing: object) -> dict[str, Any]:
    kind = type(thing)
    slots = [name for name, _ in inspect.getmembers(kind, inspect.ismemberdescriptor) if name[:2] != "__"]
    fields = thing._asdict() if isinstance(thing, tuple) and hasattr(thing, "_asdict") else {}
    found = {name: getattr(thing, name, None) for name in slots} | fields | getattr(thing, "__dict__", {})
    return {
        name: v for name, v in found.items() if not isinstance(getattr(kind, name, None), cached_property)
    }


def plain(value: Any, seen: dict[int, object], meet: Meet | None = None, depth: int = 0) -> Any:
    """An object that is in `seen`, by its id, is only named. Otherwise a web of them would take for ever."""
    value = value.item() if isinstance(value, np.generic) else value
    if meet and not isinstance(value, int | float):
        meet(value)
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else repr(value)
    if isinstance(value, PurePath | range | slice | complex | bytes):
        return str(value)
    if isinstance(value, type | ModuleType) or id(value) in seen or depth > _DEEPEST:
        return getattr(value, "__name__", type(value).__name__)
    inner = partial(plain, seen=seen, meet=meet, depth=depth + 1)
    if isinstance(value, Mapping):
        return {str(key): inner(value[key]) for key in sorted(value, key=str)}
    if isinstance(value, set | frozenset):
        return sorted(map(inner, value), key=str)
    if isinstance(value, list | tuple | deque):
        return [inner(item) for item in value]
    if isinstance(value, FunctionType):
        seen[id(value)] = value
        return [value.__name__, inner(value.__defaults__), inner(list(captured(value).values()))]
    if isinstance(value, np.random.Generator):
        return inner(value.bit_generator.state)
    if hasattr(value, "__array__"):
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)  # as of PyTorch
        if array.size <= 12 or array.dtype.hasobject:
            return inner(array.tolist())
        return f"{array.dtype}{list(array.shape)} {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
    if type(value).__module__.startswith("dendlearn.") and isinstance(getattr(value, "digest", None), str):
        return value.digest  # which stays the same if its file is renamed
    seen[id(value)], name = value, getattr(value, "__name__", type(value).__name__)
    if type(value).__module__.partition(".")[0].strip("_") in _MACHINERY:
        return name
    attributes = attributes_of(value)
    return [name, inner(attributes) if attributes or " at 0x" in repr(value) else repr(value)]


def captured(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a variable that is not yet assigned
            found[name] = cell.cell_contents
    return found


def function_of(member: object) -> FunctionType | None:
    if isinstance(member, staticmethod | classmethod | MethodType):
        member = member.__func__
    elif isinstance(member, property):
        member = member.fget
    elif isinstance(member, cached_property | partial):
        member = member.func
    if callable(member) and not isinstance(member, FunctionType):  # as from Numba's jit, or a cache
        member = inspect.getattr_static(member, "__wrapped__", None)
    return member if isinstance(member, FunctionType) else None


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)
