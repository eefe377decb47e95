"""Checking arguments and stored documents with pydantic, and wording its findings for users."""

import functools
import inspect
import os
from collections import abc
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, InstanceOf, PlainValidator, TypeAdapter, ValidationError
from pydantic_core import core_schema

from dendlearn.support.errors import HOW_TO_GET, InputError, nearest_hint, shown

Document = TypeVar("Document")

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
    Any: "anything",
}


def _native(value: Any) -> Any:
    """NumPy's numbers as Python's, which alone pass pydantic's strict checks."""
    if isinstance(value, Integral | np.bool_):
        return int(value)
    return float(value) if isinstance(value, Real) else value


def _listed(value: Any) -> Any:
    is_list = isinstance(value, abc.Sequence | np.ndarray) and not isinstance(value, str)
    return tuple(value) if is_list else value


_LEAVES = {
    int: Annotated[int, Field(strict=True, gt=-(2**63), lt=2**63), BeforeValidator(_native)],
    float: Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(_native)],
    bool: Annotated[Literal[0, 1], BeforeValidator(_native)],
    str: Annotated[str, Field(strict=True, pattern=r"^[^\x00]*$")],
    np.ndarray: Annotated[
        Any, PlainValidator(lambda array: np.asarray("" if array is None else array, float))
    ],
}


def number_schema(kind: Any, bounds: Any) -> Any:
    low, high = bounds.low, bounds.high
    if kind is int:
        schema: Any = core_schema.int_schema(ge=low, le=high, strict=True)
        wanted = f"a whole number from {low:,} to {high:,}"
    else:
        schema = core_schema.float_schema(ge=low, le=high, strict=True, allow_inf_nan=False)
        wanted = f"a number from {low:,.10g} to {high:,.10g} {bounds.unit}".rstrip()
    return _wanting(wanted, core_schema.no_info_before_validator_function(_native, schema))


def choice_schema(choices: tuple[str, ...], also: tuple[str, ...]) -> Any:
    return _wanting(f"one of {', '.join(choices)}", core_schema.literal_schema([*choices, *also]), choices)


def _wanting(wanted: str, schema: Any, choices: tuple[str, ...] = ()) -> Any:
    context: Any = {"wanted": wanted, "choices": "\n".join(choices)}
    return core_schema.custom_error_schema(
        schema, "bounds", custom_error_message="Input should be {wanted}", custom_error_context=context
    )


def _options(kind: Any) -> list[Any]:
    """The members of a union, with all that NumPy takes for an array as one."""
    options = list(get_args(kind)) if get_origin(kind) in (Union, UnionType) else [kind]
    if set(options) >= _ARRAY_KINDS:
        return [np.ndarray, *(option for option in options if option not in _ARRAY_KINDS)]
    return options


def _for_pydantic(kind: Any) -> Any:
    """An annotation as dendlearn means it: an array is a list, and an object of a class is not looked into."""
    if len(options := _options(kind)) > 1:
        return Union[tuple(map(_for_pydantic, options))]  # noqa: UP007
    base, parts = get_origin(options[0]) or options[0], get_args(options[0])
    if base is Annotated and parts[0] in (int, float, str):
        return kind
    if base in _LEAVES:
        return _LEAVES[base]
    if base in (Any, inspect.Parameter.empty, Annotated) or not isinstance(base, type):
        return Any
    if issubclass(base, abc.Mapping):
        return abc.Mapping[tuple(map(_for_pydantic, parts))]  # type: ignore[misc]
    if issubclass(base, abc.Sequence):
        items = (
            map(_for_pydantic, parts)
            if base is tuple and ... not in parts
            else (_for_pydantic(parts[0]), ...)
        )
        return Annotated[tuple[tuple(items)], Field(strict=True), BeforeValidator(_listed)]  # type: ignore[misc]
    return None if base is NoneType else InstanceOf[base]  # type: ignore[misc,valid-type]


@functools.lru_cache(4096)
def _validator(kind: Any) -> Any:
    return TypeAdapter(_for_pydantic(kind)).validator


def is_field(kind: Any) -> bool:
    return not any((get_origin(option) or option) is np.ndarray for option in _options(kind))


def check(name: str, value: object, kind: Any) -> None:
    try:
        _validator(kind).validate_python(value)
    except (ValidationError, TypeError, OverflowError) as error:
        faults = error.errors() if isinstance(error, ValidationError) else []
        if fault := next((one for one in faults if one["type"] == "bounds"), None):
            raise InputError(_in_words(_called(kind) or name, fault)) from None
        cure = _cure(name, value, kind)
        raise InputError(f"{name} must be {_described(kind)}, not {shown(value)}.{cure}") from None


def blame_argument(
    title: str, function: abc.Callable[..., Any], positional: tuple[Any, ...], named: dict[str, Any]
) -> None:
    """After a call has failed, name the first argument of a wrong kind, if there is one."""
    signature = inspect.signature(function)
    try:
        for key, given in signature.bind(*positional, **named).arguments.items():
            parameter = signature.parameters[key]
            for name, value in given.items() if parameter.kind is parameter.VAR_KEYWORD else [(key, given)]:
                check(name, value, parameter.annotation)
    except InputError as fault:
        raise InputError(f"{title}: {fault}") from fault.__context__
    except TypeError:  # Python's own message says what is missing
        return


_document_adapter: Any = functools.cache(TypeAdapter)


def parse(
    kind: type[Document], document: Any, start: str, cure: str = "", error: type[InputError] = InputError
) -> Document:
    """A JSON or TOML document as `kind`: a TypedDict, a dataclass or a model. An error reads `start`, fault, `cure`."""
    try:
        return _document_adapter(kind).validate_python(document)
    except ValidationError as found:
        fault = found.errors()[0]
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in fault["loc"]).lstrip(".")
        raise error(f"{start} {_in_words(place or 'it', fault)} {cure}".strip()) from None


def _in_words(name: str, fault: Any) -> str:
    value, context = fault["input"], fault.get("ctx", {})
    if fault["type"] == "missing":
        return f"{name} is missing."
    if fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"{name} is unknown."
    if "error" in context:  # a validator's own words
        return str(context["error"])
    hint = nearest_hint(value, context.get("choices", "").splitlines()) if isinstance(value, str) else ""
    wanted = fault["msg"].partition(" should ")[2] or "be valid"
    return f"{name} must {wanted}, not {shown(value)}.{hint}"


def _called(kind: Any) -> str:
    return next(filter(None, map(_called, get_args(kind))), "") or getattr(kind, "called", "")


def _described(kind: Any) -> str:
    options = [option for option in _options(kind) if option is not NoneType]
    if any(get_origin(option) is os.PathLike for option in options):
        options = [option for option in options if option is not str]
    return " or ".join(dict.fromkeys(map(_noun, options)))


def _noun(kind: Any) -> str:
    base, parts = get_origin(kind) or kind, get_args(kind)
    if base is Annotated:
        return _noun(parts[0])
    if base in _NOUNS or not isinstance(base, type):
        return _NOUNS.get(base, "anything")
    if issubclass(base, abc.Mapping):
        return f"a dict, in which each key is {_described(parts[0])} and each value {_described(parts[1])}"
    if base is tuple and ... not in parts:
        return f"({', '.join(map(_described, parts))})"
    if issubclass(base, abc.Sequence):
        return f"a list in which each item is {_described(parts[0])}"
    return f"{'an' if base.__name__[0] in 'AEIOU' else 'a'} {base.__name__}"


def _cure(name: str, value: Any, kind: Any) -> str:
    try:
        _validator(kind).validate_python([value])
    except (ValidationError, TypeError, OverflowError):
        names = (getattr(option, "__name__", "") for option in _options(kind))
        return next((f" {HOW_TO_GET[one]}" for one in names if one in HOW_TO_GET), "")
    return f" Put it in a list: {name}=[{shown(value)}]."
