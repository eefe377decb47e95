"""The commands around NEURON: `mechanisms build`, `validate` and `export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import dendlearn as dl
from dendlearn.cli.options import Quiet, RunArgument, Workers


def build(force: Annotated[bool, Option("--force", help="Compile even if they are cached.")] = False) -> None:
    """Compile the NMODL mechanisms into the cache. First use does so too."""
    for library in dl.build_mechanisms(force=force):
        print(library)


def validate(
    run: RunArgument,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Folder for the report.", show_default="RUN")
    ] = None,
    replicates: Annotated[
        int | None, Option(metavar="N", help="Replay only the first so many replicates.", show_default="all")
    ] = None,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Replay a run's test trials in Numba and NEURON, and compare.

    Writes validation.json and validation.png.
    """
    folder = out or run
    found = dl.validate(
        dl.load_run(run), replicates=replicates, workers=workers, out=folder, progress=not quiet
    )
    print(f"{found.name}: the simulators agree on {found.agreement:.1%} of {len(found.labels)} decisions.")
    print(f"Accuracy: Numba {found.accuracy['numba']:.1%}, NEURON {found.accuracy['neuron']:.1%}.")
    print(f"With spiking blocked they differ by at most {found.blocked_difference:.2g} mV. Saved in {folder}")


def export(
    run: Annotated[
        Path, Argument(metavar="RUN", help="The folder of a finished run, or the file of a cell.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The new folder.", show_default="RUN/neuron, or CELL-neuron")
    ] = None,
    replicate: Annotated[int, Option(metavar="N", help="Whose weights to export, from 0.")] = 0,
    label: Annotated[
        str | None,
        Option(
            metavar="CLASS",
            help="For a fit with a neuron per class: whose to export.",
            show_default="the last",
        ),
    ] = None,
) -> None:
    """Write a trained or tuned cell as a folder that runs in plain NEURON."""
    is_cell = run.is_file() and run.name != "result.json"
    folder = out or (run.with_name(f"{run.stem}-neuron") if is_cell else run / "neuron")
    dl.export(dl.load_cell(run) if is_cell else dl.load_run(run), folder, replicate=replicate, label=label)
    print(f"Saved in {folder}. There, run: python run.py{' --step 100,500,0.3' * is_cell}")
