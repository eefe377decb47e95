"""Saying which argument of a public function was of the wrong kind, and what to give in its place.

Arguments are compared with their annotations only after a call has failed, so a call that works costs nothing more,
and whatever behaves as the right kind is accepted.
"""

import functools
import inspect
import math
import os
import sys
import traceback
from collections import abc
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike

from dendlearn.support.errors import DendlearnError, InputError, shown

Public = TypeVar("Public", bound=abc.Callable[..., Any])

_RAW = (TypeError, ValueError, AttributeError, LookupError, ArithmeticError, OSError)
_LIBRARIES = {"dendlearn", "numpy", "scipy", "numba", "matplotlib", "sklearn", *sys.stdlib_module_names}
_ARRAY_KINDS = set(get_args(ArrayLike)) or {ArrayLike}
_NOUNS = {
    int: "a whole number",
    float: "a finite number",
    bool: "True or False",
    str: "text",
    os.PathLike: "a path",
    np.ndarray: "an array of numbers",
    abc.Callable: "a function",
    np.random.Generator: "a random generator",
}
HOW_TO_GET = {
    "Cell": "Build one with dendlearn.Cell(morphology), or open an imported one with dendlearn.load_cell.",
    "Morphology": "Read one with dendlearn.load_morphology, or take a cell's own: cell.morphology.",
    "Run": "Take what train or fit returns, or open its folder with dendlearn.load_run.",
    "Recording": "Read one with dendlearn.read_recording.",
    "Kernel": "Fit one with dendlearn.fit_kernel, or open one with dendlearn.load_kernel.",
    "Spikes": "Build them with dendlearn.Spikes(synapse, time).",
    "Placement": "Build one with dendlearn.Placement(excitatory=800, inhibitory=200).",
    "Synapses": "Take a cell's own, cell.synapses, or read a table with dendlearn.read_synapses.",
    "Generator": "Make one with numpy.random.default_rng(seed).",
}


def public(thing: Public) -> Public:
    """For a public function, or for a class's constructor and public methods."""
    if not inspect.isclass(thing):
        return cast(Public, _explaining(thing, thing.__name__))
    for name, method in inspect.getmembers(thing, inspect.isfunction):
        if name in ("__init__", "__call__") or not name.startswith("_"):
            setattr(thing, name, _explaining(method, thing.__name__ + f".{name}" * (name[0] != "_")))
    return cast(Public, thing)


def _explaining(function: abc.Callable[..., Any], name: str) -> abc.Callable[..., Any]:
    @functools.wraps(function)
    def call(*positional: Any, **named: Any) -> Any:
        try:
            return function(*positional, **named)
        except _RAW as error:
            is_explained = isinstance(error, DendlearnError) or _is_from_the_user_s_code(error)
            if is_explained or not (fault := _fault(function, positional, named)):
                raise
            raise InputError(f"{name}: {fault}") from error

    return call


def _is_from_the_user_s_code(error: Exception) -> bool:
    """Such as a task or a rule. An error from another process has its traceback as its cause."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    is_remote = "Traceback" in type(error.__cause__).__name__
    return is_remote or any(module.partition(".")[0] not in _LIBRARIES for module in modules)


def _fault(
    function: abc.Callable[..., Any], positional: tuple[Any, ...], named: dict[str, Any]
) -> str | None:
    signature = inspect.signature(function)
    try:
        given = signature.bind(*positional, **named).arguments
    except TypeError:  # Python's own message says what is missing
        return None
    for key, bound in given.items():
        kind = (parameter := signature.parameters[key]).annotation
        for name, value in bound.items() if parameter.kind is parameter.VAR_KEYWORD else [(key, bound)]:
            if not _fits(value, kind):
                return f"{name} must be {_described(kind)}, not {shown(value)}.{_cure(name, value, kind)}"
    return None


def _options(kind: Any) -> list[Any]:
    """The members of a union, with all that NumPy takes for an array as one."""
    options = list(get_args(kind)) if get_origin(kind) in (Union, UnionType) else [kind]
    if set(options) >= _ARRAY_KINDS:
        return [np.ndarray, *(option for option in options if option not in _ARRAY_KINDS)]
    return options


def _fits(value: Any, kind: Any) -> bool:
    try:
        return any(_is_a(value, option) for option in _options(kind))
    except (TypeError, ValueError, OverflowError):
        return False


def _is_a(value: Any, kind: Any) -> bool:
    base, parts = get_origin(kind) or kind, get_args(kind)
    if kind in (Any, inspect.Parameter.empty) or not isinstance(base, type):
        return True
    if base is bool:
        return np.ndim(value) == 0
    if base is int:
        return isinstance(value, Integral) and abs(int(value)) < 2**63
    if base is float:
        return isinstance(value, Real) and math.isfinite(value)
    if base is np.ndarray:
        return value is not None and np.asarray(value, float) is not None
    if base is str:
        return isinstance(value, str) and "\0" not in value
    if issubclass(base, abc.Mapping):
        return isinstance(value, abc.Mapping) and all(
            _fits(key, parts[0]) and _fits(item, parts[1]) for key, item in value.items()
        )
    if issubclass(base, abc.Sequence):
        if not isinstance(value, abc.Sequence | np.ndarray) or isinstance(value, str):
            return False
        kinds = parts if base is tuple and ... not in parts else parts[:1] * len(value)
        return len(kinds) == len(value) and all(map(_fits, value, kinds))
    return isinstance(value, base)


def _described(kind: Any) -> str:
    options = [option for option in _options(kind) if option is not NoneType]
    if any(get_origin(option) is os.PathLike for option in options):
        options = [option for option in options if option is not str]
    return " or ".join(dict.fromkeys(map(_noun, options)))


def _noun(kind: Any) -> str:
    base, parts = get_origin(kind) or kind, get_args(kind)
    if base in _NOUNS:
        return _NOUNS[base]
    if kind is Any:
        return "anything"
    if issubclass(base, abc.Mapping):
        return f"a dict, in which each key is {_described(parts[0])} and each value {_described(parts[1])}"
    if base is tuple and ... not in parts:
        return f"({', '.join(map(_described, parts))})"
    if issubclass(base, abc.Sequence):
        return f"a list in which each item is {_described(parts[0])}"
    return f"{'an' if base.__name__[0] in 'AEIOU' else 'a'} {base.__name__}"


def _cure(name: str, value: Any, kind: Any) -> str:
    if _fits([value], kind):
        return f" Put it in a list: {name}=[{shown(value)}]."
    names = (getattr(option, "__name__", "") for option in _options(kind))
    return next((f" {HOW_TO_GET[one]}" for one in names if one in HOW_TO_GET), "")
