"""Flags as data, so that commands can share them and pass their values on to a Python function by name."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import typer

from dendlearn.cli.completion import choices_in

Command = Callable[..., None]
Values = dict[str, Any]
REQUIRED: Any = inspect.Parameter.empty


@dataclass(frozen=True)
class Flag:
    """An option of a command. It is spelled as its key in `takes`, with hyphens, unless it has a `name`."""

    kind: Any
    metavar: str
    help: str  # without any, the flag is hidden
    default: Any = None
    unset: str = ""  # what happens without it, in words, where there is no default to show
    name: str = ""
    parse: Callable[[Any], Any] = lambda value: value  # into what the Python function takes
    complete: Callable[..., Any] | None = None

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def declaration(self, key: str) -> Any:
        name = self.name or f"--{key.replace('_', '-')}"
        if self.kind in (bool, bool | None) and self.default is not False:
            name += f"/--no-{name[2:]}"
        return typer.Option(name, hidden=not self.help, **self._shown())

    def _shown(self) -> Values:
        return {
            "metavar": self.metavar or None,
            "help": self.help,
            "show_default": self.unset or True,
            "autocompletion": self.complete or choices_in(self.metavar),
        }


class Argument(Flag):
    def declaration(self, key: str) -> Any:
        return typer.Argument(**self._shown())


class Action(Flag):
    """A switch, such as --version, that calls `show` in place of the command."""

    def __init__(self, description: str, show: Callable[[], None]) -> None:
        super().__init__(bool, "", description, False)
        self.show = show

    def declaration(self, key: str) -> Any:
        def act(ctx: typer.Context, wanted: bool) -> None:
            if wanted and not ctx.resilient_parsing:  # which it is while a shell completes a word
                self.show()
                raise typer.Exit

        return typer.Option(f"--{key}", help=self.help, is_eager=True, callback=act)


Flags = Mapping[str, Flag]


def switch(description: str, **more: Any) -> Flag:
    return Flag(bool, "", description, False, **more)


def takes(first: Sequence[str] = (), /, **declared: Flag | Flags) -> Callable[[Command], Command]:
    """Give a command these flags. Its help lists those named in `first`, and then the rest in order.

    The command receives each flag's value under its key, and a group's values as one dict. What has neither a value
    nor a default is left out, so that the Python function's own default applies.
    """
    flags: dict[str, Flag] = {}
    for key, one in declared.items():
        flags |= {key: one} if isinstance(one, Flag) else one
    parameters = [_parameter(key, flags[key]) for key in dict.fromkeys([*first, *flags])]

    def decorate(command: Command) -> Command:
        def run(**typed: Any) -> None:
            parsed = {key: flags[key].parse(value) for key, value in typed.items() if value is not None}
            command(**_grouped(declared, parsed))

        run.__name__, run.__doc__ = command.__name__, command.__doc__
        run.__annotations__ = {one.name: one.annotation for one in parameters}
        vars(run)["__signature__"] = inspect.Signature(parameters)
        return run

    return decorate


def _parameter(key: str, flag: Flag) -> inspect.Parameter:
    kind = Annotated[flag.kind | None if flag.default is None else flag.kind, flag.declaration(key)]  # type: ignore[valid-type]
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=flag.default, annotation=kind)


def _grouped(declared: Mapping[str, Flag | Flags], parsed: Values) -> Values:
    values = {
        key: parsed.get(key) if isinstance(one, Flag) else _grouped(one, parsed)
        for key, one in declared.items()
    }
    return {key: value for key, value in values.items() if value is not None}
