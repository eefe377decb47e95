"""The program: its commands, and how errors, warnings and signals end."""

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from typing import Annotated

import typer

from dendlearn.cli import (
    capacities,
    experiments,
    importing,
    kernels,
    morphologies,
    neuron,
    recordings,
    rules,
    sweeps,
    training,
    trials,
)
from dendlearn.cli.help import Command, HeadedCommand, HeadedGroup
from dendlearn.support.errors import DendlearnError, DendlearnWarning
from dendlearn.version import __version__

USER_ERROR = 2

_INTRODUCTION = """Teach biophysically detailed neurons.

'dendlearn COMMAND --help' explains a command. To train the bundled cell and see what it learned:

\b
  dendlearn train --out runs/first
  dendlearn report runs/first
"""
_PARTS = "Morphologies, rules and mechanisms"
_COMMANDS: dict[str, list[Command]] = {
    "Start here": [training.train, importing.import_model, recordings.fit, experiments.report],
    "Use a trained cell": [recordings.predict, neuron.validate, neuron.export],
    "Run a study": [sweeps.sweep, capacities.capacity, experiments.compare, experiments.reproduce],
    "Look at one trial": [trials.simulate, trials.gradient],
    _PARTS: [rules.rules],
}
_GROUPS: dict[str, tuple[str, list[Command]]] = {
    "morphology": (
        "Find, inspect and draw reconstructions.",
        [morphologies.info, morphologies.plot, morphologies.search],
    ),
    "kernel": ("Fit and inspect plasticity kernels.", [kernels.fit, kernels.table]),
    "mechanisms": ("Compile the mechanisms for NEURON.", [neuron.build]),
}


def _group(description: str, *, add_completion: bool = False) -> typer.Typer:
    return typer.Typer(
        cls=HeadedGroup,
        help=description,
        no_args_is_help=True,
        add_completion=add_completion,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


def _print_version(ctx: typer.Context, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:  # which it is while a shell completes a word
        print(f"dendlearn {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def build_app() -> typer.Typer:
    app = _group(_INTRODUCTION, add_completion=True)
    app.callback()(_program)
    for heading, commands in _COMMANDS.items():
        for command in commands:
            name = "import" if command is importing.import_model else None
            app.command(name, cls=HeadedCommand, rich_help_panel=heading)(command)
    for name, (description, commands) in _GROUPS.items():
        group = _group(description)
        for command in commands:
            group.command(cls=HeadedCommand)(command)
        app.add_typer(group, name=name, cls=HeadedGroup, rich_help_panel=_PARTS)
    return app


def _stop(number: int, frame: object) -> None:
    print("\nStopping.", file=sys.stderr)
    raise KeyboardInterrupt


def _show_warning(message: Warning | str, *_: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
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
