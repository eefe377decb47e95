"""The program: its commands, and how errors, warnings and signals end."""

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer
from typer.core import TyperCommand

from dendlearn.cli import (
    experiments,
    importing,
    kernels,
    morphologies,
    neuron,
    recordings,
    studies,
    training,
    trials,
)
from dendlearn.cli.completion import brief
from dendlearn.cli.flags import Action, Command, takes
from dendlearn.cli.options import CARRY_ON
from dendlearn.support.errors import DendlearnError, DendlearnWarning
from dendlearn.support.progress import showing_activity
from dendlearn.version import __version__

USER_ERROR = 2

_CONTEXT = {
    "help_option_names": ["-h", "--help"],
    "max_content_width": 110,
    # Typer gives its own switches the default None, and would import pydantic to check that before any --help.
    "default_map": dict.fromkeys(("help", "install_completion", "show_completion"), False),
}
_COMMANDS = [
    *(training.train, importing.import_, recordings.fit, experiments.report),
    *(recordings.predict, neuron.validate, neuron.export),
    *(studies.sweep, studies.capacity, experiments.compare, experiments.reproduce),
    *(trials.simulate, trials.gradient, training.rules),
]
_GROUPS = {
    "morphology": (
        "Find, inspect and draw reconstructions.",
        [morphologies.info, morphologies.plot, morphologies.search],
    ),
    "kernel": ("Fit and inspect plasticity kernels.", [kernels.fit, kernels.table]),
    "mechanisms": ("Compile the mechanisms for NEURON.", [neuron.build]),
}


@takes(version=Action("Show the version.", lambda: print(f"dendlearn {__version__}")))
def _program() -> None:
    """Teach biophysically detailed neurons.

    'dendlearn COMMAND --help' explains a command. To train the bundled cell and see what it learned:

    \b
      dendlearn train --out runs/first
      dendlearn report runs/first
    """


class _Command(TyperCommand):
    """Click's types are left open, since newer Typers have their own copy of it."""

    def invoke(self, ctx: Any) -> Any:
        """A command that is stopped says what became of its --out."""
        out = ctx.params.get("out")
        was_there = out and os.path.lexists(out)
        try:
            with showing_activity(not ctx.params.get("progress")):  # the key of --quiet
                return super().invoke(ctx)
        except KeyboardInterrupt:
            if any(CARRY_ON in getattr(one, "help", "") for one in self.params if one.name == "out"):
                print("What was finished is saved: repeat the command to carry on.", file=sys.stderr)
            elif out and not was_there:
                print(f"{out} was {'' if os.path.lexists(out) else 'not '}written.", file=sys.stderr)
            raise

    def shell_complete(self, ctx: Any, incomplete: str) -> list[Any]:
        items = super().shell_complete(ctx, incomplete)
        for item in items:
            item.help = item.help and brief(item.help)
        return items


def _group(commands: Sequence[Command], **settings: Any) -> typer.Typer:
    group = typer.Typer(
        no_args_is_help=True,
        rich_markup_mode=None,  # importing Rich would double the time that --help takes
        pretty_exceptions_enable=False,
        context_settings=_CONTEXT,
        **settings,
    )
    for command in commands:
        summary = (command.__doc__ or "").partition("\n")[0]  # Typer's own would be cut off
        group.command(command.__name__.rstrip("_"), cls=_Command, short_help=summary)(command)
    return group


def build_app() -> typer.Typer:
    app = _group(_COMMANDS, callback=_program)
    for name, (description, commands) in _GROUPS.items():
        app.add_typer(_group(commands, help=description), name=name)
    return app


def _stop(number: int, frame: object) -> None:
    print("\nStopping.", file=sys.stderr)
    raise KeyboardInterrupt


def _show_warning(message: Warning | str, *_: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    # At the usual 700, a fifth of the start goes on searching the libraries for garbage.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)  # or Python spends half a second on collecting Numba's objects as it exits
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for terminals without µ
    is_completing = "_DENDLEARN_COMPLETE" in os.environ  # which has nothing to save, and must stop quietly
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL if is_completing else _stop)
    with warnings.catch_warnings():
        warnings.simplefilter("default", DendlearnWarning)
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            build_app()(prog_name="dendlearn")
        except DendlearnError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(USER_ERROR)
        except MemoryError:
            print(
                "Error: there is not enough memory for this. Use fewer replicates, synapses, trials or --workers. "
                "What was saved in --out is intact.",
                file=sys.stderr,
            )
            sys.exit(USER_ERROR)
