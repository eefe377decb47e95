"""Declaring what an argument may be, in its annotation: `rise: Annotated[float, Within(0.02, 1000, "ms")]`.

The command line imports this before it parses anything, so pydantic and NumPy are imported only by the first check.
"""

import functools
import inspect
import sys
import traceback
from collections.abc import Callable, Collection
from dataclasses import dataclass, is_dataclass
from typing import Annotated, Any, TypeVar, cast, get_args

from dendlearn.support.errors import DendlearnError

Public = TypeVar("Public", bound=Callable[..., Any])

_RAW = (TypeError, ValueError, AttributeError, LookupError, ArithmeticError, OSError)
_LIBRARIES = {"dendlearn", "numpy", "scipy", "numba", "matplotlib", "sklearn", *sys.stdlib_module_names}


@dataclass(frozen=True)
class Within:
    """The range of an `int` or a `float`, ends included. `called` stands for the argument's name in a message."""

    low: float
    high: float
    unit: str = ""
    called: str = ""

    def __get_pydantic_core_schema__(self, kind: Any, _: Any) -> Any:
        return _validation().number_schema(kind, self)


class OneOf:
    """The values of a `str`. Those in `also` are other names for them, which a message leaves out."""

    def __init__(self, choices: Collection[str], called: str = "", also: tuple[str, ...] = ()) -> None:
        self.choices, self.called, self.also = tuple(choices), called, also

    def __get_pydantic_core_schema__(self, *_: Any) -> Any:
        return _validation().choice_schema(self.choices, self.also)


Seed = Annotated[int, Within(0, 2**63 - 1)]


@functools.cache
def _validation() -> Any:
    from dendlearn.support import validation

    return validation


def check(name: str, value: object, kind: Any) -> None:
    """For a value that is no argument, or whose bounds are known only now."""
    _validation().check(name, value, kind)


def require_number(name: str, value: object, low: float, high: float, unit: str = "") -> None:
    check(name, value, Annotated[float, Within(low, high, unit)])


def require_count(name: str, value: object, low: int, high: int) -> None:
    check(name, value, Annotated[int, Within(low, high)])


def validated(thing: Public) -> Public:
    """Check the arguments of a function, or of a class's constructor and public methods, against their annotations.

    Bounds, choices, switches and a dataclass's fields are checked before the call. Other arguments are looked at only
    after it has failed, so whatever behaves as the right kind, such as a pandas column for a list, is accepted.
    """
    if not inspect.isclass(thing):
        return cast(Public, _checking(thing, thing.__name__, False))
    for name, method in inspect.getmembers(thing, inspect.isfunction):
        if name in ("__init__", "__call__") or not name.startswith("_"):
            title = thing.__name__ + f".{name}" * (name[0] != "_")
            setattr(thing, name, _checking(method, title, name == "__init__" and is_dataclass(thing)))
    return cast(Public, thing)


def _is_bounded(kind: Any) -> bool:
    return isinstance(kind, Within | OneOf) or any(map(_is_bounded, get_args(kind)))


def _checking(function: Callable[..., Any], title: str, takes_fields: bool) -> Callable[..., Any]:
    @functools.cache
    def kinds() -> tuple[dict[str, Any], dict[str, Any]]:
        """Of all parameters, and of those that are checked first. An array is checked by its conversion."""
        every = {name: one.annotation for name, one in inspect.signature(function).parameters.items()}
        return every, {
            name: kind
            for name, kind in every.items()
            if _is_bounded(kind)
            or kind in (bool, bool | None)
            or (takes_fields and _validation().is_field(kind))
        }

    @functools.wraps(function)
    def call(*positional: Any, **named: Any) -> Any:
        every, first = kinds()
        if first:
            for name, value in (*zip(every, positional, strict=False), *named.items()):
                if name in first:
                    check(name, value, first[name])
        try:
            return function(*positional, **named)
        except _RAW as error:
            if not (isinstance(error, DendlearnError) or _is_from_the_user_s_code(error)):
                _validation().blame_argument(title, function, positional, named)
            raise

    return call


def _is_from_the_user_s_code(error: Exception) -> bool:
    """Such as a task or a rule. An error from another process has its traceback as its cause."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    is_remote = "Traceback" in type(error.__cause__).__name__
    return is_remote or any(module.partition(".")[0] not in _LIBRARIES for module in modules)
