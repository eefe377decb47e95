"""Plain help, with commands and options under headings.

Typer groups them only when it draws with Rich, whose import would triple the start-up time.
"""

import inspect
import os
import sys
import textwrap
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from typer.core import TyperCommand, TyperGroup

from dendlearn.training.options import RULE, RUNNING, SIMULATION, TASK, TRAINING

Command = Callable[..., None]
Rows = list[tuple[str, str]]

RECORDING, DECODER, DATA, CELL, SYNAPSES = "Recording", "Decoder", "Cells and data", "Cell", "Synapses"
SCRIPT, ALLEN, SPIKING = "NEURON script", "Allen model", "Spiking"
_ARGUMENTS, _COMMON, _PLAIN, _OTHER = "Arguments", "Common options", "Options", "Other"
_ORDER = (
    *(_ARGUMENTS, _COMMON, _PLAIN, RECORDING, DECODER, SCRIPT, ALLEN, DATA, CELL, SYNAPSES, SPIKING),
    *(TASK, RULE, TRAINING, SIMULATION, RUNNING, _OTHER),
)
_WIDEST_TERM = 20  # a longer one gets a line to itself
_NO_BREAK = "\N{NO-BREAK SPACE}"


def common(*flags: str) -> Callable[[Command], Command]:
    """Open a command's help with these options, and put the rest under their headings."""

    def mark(command: Command) -> Command:
        vars(command)["common"] = flags
        return command

    return mark


class _Plain:
    """What commands and their groups share. Click's types are left open, since newer Typers have their own copy."""

    def get_short_help_str(self: Any, limit: int = 0) -> str:
        """The whole first line, however long."""
        return inspect.cleandoc(self.help or "").partition("\n")[0]

    def shell_complete(self, ctx: Any, incomplete: str) -> list[Any]:
        items = super().shell_complete(ctx, incomplete)  # type: ignore[misc]
        for item in items:
            item.help = item.help and brief(item.help)
        return items


class HeadedCommand(_Plain, TyperCommand):
    def invoke(self, ctx: Any) -> Any:
        """A command that is stopped says what became of its --out."""
        out = ctx.params.get("out")
        was_there = out and os.path.lexists(out)
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            if any("carry on" in getattr(one, "help", "") for one in self.params if one.name == "out"):
                print("What was finished is saved: repeat the command to carry on.", file=sys.stderr)
            elif out and not was_there:
                print(f"{out} was {'' if os.path.lexists(out) else 'not '}written.", file=sys.stderr)
            raise

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [one for one in self.params if one.param_type_name == "argument"]
        return [*(f"{one.metavar}" if one.required else f"[{one.metavar}]" for one in arguments), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        first = getattr(self.callback, "common", ())
        shown: list[Any] = [one for one in self.get_params(ctx) if not getattr(one, "hidden", False)]
        shown.sort(key=lambda one: first.index(one.opts[0]) if one.opts[0] in first else len(first))
        sections: dict[str, Rows] = {heading: [] for heading in _ORDER}
        for one in shown:
            if one.help is None:  # Click 8.5 drops the help that an older Typer gives an argument
                one.help = self.callback.__annotations__[one.name].__metadata__[0].help
            sections[_heading(one, first)].append(_row(one))
        _write(formatter, sections)


class HeadedGroup(_Plain, TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, Rows] = {}
        for name, command in self.commands.items():
            heading = getattr(command, "rich_help_panel", None)
            rows = sections.setdefault(heading if isinstance(heading, str) else "Commands", [])
            rows.append((name, command.get_short_help_str()))
        _write(formatter, sections)
        _write(formatter, {_PLAIN: [_row(one) for one in self.get_params(ctx)]})


def brief(text: str) -> str:
    """For a shell's menu. Typer would wrap a longer text, and fish would offer its second line as a word."""
    return textwrap.shorten(text.partition(". ")[0].removesuffix("."), 72, placeholder=" ...")


def _heading(parameter: Any, first: tuple[str, ...]) -> str:
    if parameter.param_type_name == "argument":
        return _ARGUMENTS
    if not first:
        return _PLAIN
    return _COMMON if parameter.opts[0] in first else getattr(parameter, "rich_help_panel", None) or _OTHER


def _row(parameter: Any) -> tuple[str, str]:
    if parameter.param_type_name == "argument":
        term = parameter.metavar
    else:
        flags = ", ".join(sorted(parameter.opts, key=len) + parameter.secondary_opts)
        term = f"{flags} {parameter.metavar or ''}".rstrip()
    return term, f"{parameter.help} {_note(parameter)}"


def _note(parameter: Any) -> str:
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    if parameter.required:
        return "[required]"
    if isinstance(default, bool) or not isinstance(default, str | int | float | PurePath):
        return ""
    return f"[default:{_NO_BREAK}{default:{'g' if isinstance(default, float) else ''}}]"


def _write(formatter: Any, sections: dict[str, Rows]) -> None:
    """Unlike Click's lists, all share one column, and no flag is broken at a hyphen."""
    column = min(max(len(term) for rows in sections.values() for term, _ in rows), _WIDEST_TERM) + 4
    for heading, rows in sections.items():
        if not rows:
            continue
        with formatter.section(heading):
            for term, text in rows:
                lines = textwrap.wrap(text, formatter.width - column, break_on_hyphens=False)
                start = f"  {term}  ".ljust(column) if len(term) + 4 <= column else f"  {term}\n{'':{column}}"
                formatter.write(start + f"\n{'':{column}}".join(lines).replace(_NO_BREAK, " ") + "\n")
