"""The program: its commands, and how errors, warnings and signals end."""

import io
import signal
import sys
import warnings
from typing import Annotated, Any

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
from dendlearn.support.errors import DendlearnError, DendlearnWarning
from dendlearn.version import __version__

USER_ERROR = 2


def _group(description: str) -> typer.Typer:
    # Plain help, since importing Rich for it would triple the start-up time.
    return typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dendlearn {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def build_app() -> typer.Typer:
    app = _group("Teach biophysically detailed neurons. Start with: dendlearn train --out runs/first")
    app.callback()(_program)
    for command in (
        training.train,
        rules.rules,
        sweeps.sweep,
        capacities.capacity,
        experiments.compare,
        experiments.report,
        experiments.reproduce,
        recordings.fit,
        recordings.predict,
        trials.simulate,
        trials.gradient,
        neuron.validate,
        neuron.export,
    ):
        app.command()(command)
    app.command("import")(importing.import_model)
    groups: dict[str, tuple[str, list[Any]]] = {
        "kernel": ("Fit and inspect plasticity kernels.", [kernels.fit, kernels.table]),
        "morphology": (
            "Find, inspect and draw reconstructions.",
            [morphologies.info, morphologies.plot, morphologies.search],
        ),
        "mechanisms": ("Compile NEURON's mechanisms.", [neuron.build]),
    }
    for name, (description, commands) in groups.items():
        group = _group(description)
        for command in commands:
            group.command()(command)
        app.add_typer(group, name=name)
    return app


def _stop(number: int, frame: object) -> None:
    print("\nStopping. Work with an --out is saved: repeat the command to carry on.", file=sys.stderr)
    raise KeyboardInterrupt


def _show_warning(message: Warning | str, *_: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for terminals without µ
    signal.signal(signal.SIGINT, _stop)
    signal.signal(signal.SIGTERM, _stop)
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
