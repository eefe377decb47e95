"""The commands around NEURON: `mechanisms build`, `validate` and `export`."""

from pathlib import Path
from typing import Any

import dendlearn as dl
from dendlearn.cli.flags import Flag, switch, takes
from dendlearn.cli.options import PROGRESS, RUN, WORKERS


@takes(force=switch("Compile them even if they are in the cache."))
def build(force: bool) -> None:
    """Compile dendlearn's own mechanisms for NEURON, into the cache.

    This needs a C++ compiler. It also happens by itself, when they are first needed.

    \b
    Example:
      dendlearn mechanisms build
    """
    for library in dl.build_mechanisms(force=force):
        print(library)


@takes(
    run=RUN,
    out=Flag(Path, "DIR", "The folder for the two files.", unset="RUN"),
    replicates=Flag(int, "N", "Replay only the first N replicates.", unset="all"),
    workers=WORKERS,
    progress=PROGRESS,
)
def validate(run: Path, out: Path | None = None, **options: Any) -> None:
    """Check a trained cell's answers against NEURON's.

    Replays the run's test trials in both simulators. Writes validation.json and validation.png.

    \b
    Example:
      dendlearn validate runs/first --replicates 2
    """
    folder = out or run
    found = dl.validate(dl.load_run(run), out=folder, **options)
    print(f"{found.name}: the simulators agree on {found.agreement:.1%} of {len(found.labels)} decisions.")
    print(f"Accuracy: Numba {found.accuracy['numba']:.1%}, NEURON {found.accuracy['neuron']:.1%}.")
    print(f"With spiking blocked they differ by at most {found.blocked_difference:.2g} mV. Saved in {folder}")


@takes(
    run=RUN.but(help="The folder of a finished run, or the file of a cell."),
    out=Flag(Path, "DIR", "The new folder.", unset="RUN/neuron, or CELL-neuron for the file CELL.json"),
    replicate=Flag(int, "N", "The replicate whose weights to export, counted from 0.", 0),
    label=Flag(
        str, "CLASS", "For a fit with a neuron per class, the class whose neuron to export.", unset="the last"
    ),
)
def export(run: Path, out: Path | None = None, **options: Any) -> None:
    """Write a cell as a folder that runs in plain NEURON.

    \b
    Examples:
      dendlearn export runs/first
      dendlearn export cell.json --out my_model
    """
    is_cell = run.is_file() and run.name != "result.json"
    folder = out or (run.with_name(f"{run.stem}-neuron") if is_cell else run / "neuron")
    dl.export(dl.load_cell(run) if is_cell else dl.load_run(run), folder, **options)
    print(f"Saved in {folder}. There, run: python run.py{' --step 100,500,0.3' * is_cell}")
