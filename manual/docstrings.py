"""A Griffe extension that shows the source as a user of the public names meets it."""

import inspect
import re
from collections.abc import Iterator
from functools import reduce
from pkgutil import resolve_name
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import griffe

from dendlearn.support.arguments import Seed, Within

# The overview explains these, and they read better than what they stand for.
ARRAYS = {"Floats", "Integers", "Booleans"}


def _public_objects(package: griffe.Module) -> Iterator[griffe.Object]:
    for module in (package, package["torch"]):
        for member in module.members.values():
            if isinstance(member, griffe.Alias) and member.target_path.startswith("dendlearn."):
                thing = member.final_target
                yield thing
                for name, one in thing.all_members.items() if thing.is_class else ():
                    if name[0] != "_" or name in ("__init__", "__call__"):
                        yield one.final_target if isinstance(one, griffe.Alias) else one


def _spelled_out(expression: Any, package: griffe.Module) -> Any:
    """Replace the names of internal aliases and constants, which a reader cannot look up, by what they stand for."""
    if isinstance(expression, griffe.ExprName):
        root, _, path = expression.canonical_path.partition(".")
        if root != package.name or not path or expression.name in ARRAYS:
            return expression
        meant = package[path]
        is_alias = meant.is_attribute and meant.value is not None
        return _spelled_out(meant.value, package) if is_alias else expression
    if isinstance(expression, griffe.ExprBinOp) and expression.operator == "|":
        sides = (_spelled_out(side, package) for side in (expression.left, expression.right))
        choices = [choice for side in sides for choice in _choices(side)]
        return reduce(lambda left, right: griffe.ExprBinOp(left, "|", right), choices)
    if isinstance(expression, griffe.ExprSubscript):
        if str(expression.left) == "Annotated":  # its bounds go into the argument's description
            return _spelled_out(expression.slice.elements[0], package)
        return griffe.ExprSubscript(expression.left, _spelled_out(expression.slice, package))
    if isinstance(expression, griffe.ExprTuple):
        elements = [_spelled_out(one, package) for one in expression.elements]
        return griffe.ExprTuple(elements, expression.implicit)
    return expression


def _choices(union: Any) -> list[Any]:
    if isinstance(union, griffe.ExprBinOp) and union.operator == "|":
        return _choices(union.left) + _choices(union.right)
    return [union]


def _default(function: griffe.Function, parameter: griffe.Parameter) -> Any:
    """A default as its value. One that the source takes from elsewhere is read from the imported function."""
    if isinstance(parameter.default, griffe.ExprName | griffe.ExprAttribute):
        value = inspect.signature(resolve_name(function.path)).parameters[parameter.name].default
        if isinstance(value, str | int | float | tuple | None):
            return repr(value)
    if isinstance(parameter.default, griffe.ExprCall) and isinstance(
        parameter.default.function, griffe.ExprLambda
    ):
        return parameter.default.function.body  # a dataclass's default_factory
    if isinstance(parameter.default, griffe.ExprCall) and str(parameter.default.function) == "option":
        return parameter.default.arguments[0]  # the rest is its flag's help
    return _spelled_out(parameter.default, function.package)


def _type_name(kind: Any) -> str:
    if get_origin(kind) is Annotated:
        return _type_name(get_args(kind)[0])
    if get_origin(kind) in (Union, UnionType):
        return " | ".join(map(_type_name, get_args(kind)))
    return "None" if kind is NoneType else kind.__name__


def _add_generated_parameters(function: griffe.Function, imported: Any) -> None:
    """Griffe reads the source, and so misses what a decorator adds, such as the options of `train`."""
    written = {one.name: one for one in function.parameters}
    function.docstring.value = inspect.getdoc(imported)
    function.parameters = griffe.Parameters(
        *(
            written.get(name)
            or griffe.Parameter(
                name,
                annotation=_type_name(one.annotation),
                kind=griffe.ParameterKind.keyword_only,
                default=repr(one.default),
            )
            for name, one in inspect.signature(imported).parameters.items()
        )
    )


def _bounds(kind: Any) -> Within | None:
    """Of a number that may also be None. A seed's are of no interest."""
    if get_origin(kind) not in (Annotated, Union, UnionType) or kind == Seed:
        return kind if isinstance(kind, Within) else None
    return next(filter(None, map(_bounds, get_args(kind))), None)


def _describe_bounds(docstring: griffe.Docstring, imported: Any) -> None:
    for name, parameter in inspect.signature(imported).parameters.items():
        if bounds := _bounds(parameter.annotation):
            limits = f"{bounds.low:,.10g} to {bounds.high:,.10g} {bounds.unit}".strip().replace("-", "−")
            entry = rf"(?m)^    {name}: .*(\n {{8}}.*)*"
            docstring.value = re.sub(entry, rf"\g<0> *Range: {limits}.*", docstring.value, count=1)


def _describe_arguments(thing: griffe.Object) -> None:
    imported = resolve_name(thing.path)
    if isinstance(thing, griffe.Function) and "__signature__" in vars(imported):
        _add_generated_parameters(thing, imported)
    if "Args:" in thing.docstring.value:
        _describe_bounds(thing.docstring, imported)


class PublicView(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        griffe.DataclassesExtension().on_package(pkg=pkg)  # it makes constructors, and would run too late
        for thing in dict.fromkeys(_public_objects(pkg)):
            if thing.docstring:
                if not thing.is_attribute and not thing.path.startswith("dendlearn.torch."):
                    _describe_arguments(thing)
                # Griffe reads a session at the prompt only under the plural.
                thing.docstring.value = re.sub("(?m)^Example:$", "Examples:", thing.docstring.value)
            if isinstance(thing, griffe.Function):
                thing.parameters = griffe.Parameters(*(one for one in thing.parameters if one.name[0] != "_"))
                thing.returns = _spelled_out(thing.returns, pkg)
                for one in thing.parameters:
                    one.annotation, one.default = _spelled_out(one.annotation, pkg), _default(thing, one)
            elif isinstance(thing, griffe.Attribute):
                thing.annotation = _spelled_out(thing.annotation, pkg)
