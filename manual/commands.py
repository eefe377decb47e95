"""The reference of the command line, generated from the program itself."""

import html
import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import typer

from dendlearn.cli.main import build_app


def command_reference() -> str:
    """Markdown with a second-level heading for each command, its help, and a table of its arguments and flags."""
    return "\n\n".join(_sections("dendlearn", typer.main.get_command(build_app()))) + "\n"


def _sections(name: str, command: Any) -> Iterator[str]:
    shown = [one for one in command.params if not one.hidden]
    subcommands = getattr(command, "commands", {})
    if shown or not subcommands:  # a group such as `kernel` has nothing of its own to show
        arguments = [one for one in shown if one.param_type_name == "argument"]
        usage = [name, *(one.metavar if one.required else f"[{one.metavar}]" for one in arguments)]
        usage += ["[OPTIONS]"] * (len(shown) > len(arguments)) + ["COMMAND"] * bool(subcommands)
        yield f"## {name}"
        yield f"`{' '.join(usage)}`"
        yield from map(_paragraph, inspect.cleandoc(command.help).split("\n\n"))
    if shown:
        rows = [_row(one) for one in sorted(shown, key=lambda one: one not in arguments)]
        yield "\n".join(["| Argument or flag | Value | Default | Meaning |", "|---|---|---|---|", *rows])
    for word, subcommand in subcommands.items():
        yield from _sections(f"{name} {word}", subcommand)


def _paragraph(text: str) -> str:
    """One that Click leaves unwrapped is an example: a caption, and indented lines."""
    if not text.startswith("\b\n"):
        return _prose(text)
    caption, _, code = text[1:].partition("\n  ")
    return f"{_prose(caption)}\n\n```text\n{textwrap.dedent('  ' + code)}\n```".lstrip()


def _prose(text: str) -> str:
    """With flags and quoted words as code."""
    parts = re.split(r"((?<![\w-])--[a-z][\w-]*|(?<!\w)'[^']+'(?!\w))", " ".join(text.split()))
    return "".join(
        "`" + part.strip("'") + "`" if number % 2 else html.escape(part, quote=False)
        for number, part in enumerate(parts)
    )


def _row(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        names, values = parameter.metavar.split("|"), []
    else:
        names = [*parameter.opts, *parameter.secondary_opts]
        values = [] if parameter.is_flag else parameter.metavar.split("|")
    names, values = ([f"`{word}`" for word in words] for words in (names, values))
    return f"| {', '.join(names)} | {', '.join(values)} | {_default(parameter)} | {_prose(parameter.help)} |"


def _default(parameter: Any) -> str:
    default = parameter.default
    if parameter.required:
        return "required"
    if isinstance(parameter.show_default, str):
        return _prose(parameter.show_default)
    if default is None or default is False:
        return ""
    return ", ".join(f"`{one}`" for one in (default if isinstance(default, list) else [default]))
