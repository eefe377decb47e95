"""`dendlearn sweep` and `dendlearn capacity`."""

import sys
from itertools import product
from pathlib import Path
from typing import Any

from typer import Exit

import dendlearn as dl
from dendlearn.cli.flags import REQUIRED, Argument, Flag, Values, switch, takes
from dendlearn.cli.options import (
    CELL_WITH_SYNAPSES,
    CODE,
    METHOD_AND_SEED,
    MODEL,
    MORPHOLOGY,
    RESOURCES,
    RESUMED_FOLDER,
    SHORT_TRAINING,
    TRAINING,
)


@takes(
    study=Argument(
        Path,
        "STUDY.toml",
        "A file of train's options, with underscores for hyphens. Each list is an axis of the grid.",
        REQUIRED,
    ),
    out=RESUMED_FOLDER.but(default=None, unset="runs/STUDY"),
    dry_run=switch("Only print the grid's size and the estimated time."),
    **RESOURCES,
)
def sweep(study: Path, dry_run: bool, out: Path | None = None, **options: Any) -> None:
    """Train every condition in a grid of settings.

    Writes results.csv and a plot. A condition that fails is reported and does not stop the rest; the exit
    status is then 1.

    \b
    Example:
      dendlearn sweep study.toml --out runs/study

    \b
    where study.toml holds:
      model = ["active", "passive", "point"]
      code = ["rate", "burst"]
      epochs = 500
    """
    from dendlearn.support.workers import worker_count

    print(dl.plan_sweep(study).summary(worker_count(options.get("workers"))), flush=True)
    if dry_run:
        return
    done = dl.sweep(study, out or Path("runs") / study.stem, **options)
    print(f"Saved {done.results}")
    if done.failures:
        print(f"{len(done.failures)} conditions failed; the table's error column says why.", file=sys.stderr)
        raise Exit(1)


def _repeatable(flag: Flag, what: str) -> Flag:
    return flag.but(kind=list[str], help=f"{flag.help} Repeat it to compare {what}.", default=[flag.default])


@takes(
    ("out", "morphology", "model"),
    out=RESUMED_FOLDER,
    code=CODE,
    max_size=Flag(int, "N", "The largest task to try has N×N patterns.", 10),
    target=Flag(float, "0..1", "The mean test accuracy that counts as solved.", 0.9),
    rule=TRAINING["rule"].but(default="gradient", unset=""),
    **SHORT_TRAINING,
    **METHOD_AND_SEED,
    cells=CELL_WITH_SYNAPSES
    | {"morphology": _repeatable(MORPHOLOGY, "cells"), "model": _repeatable(MODEL, "models")},
    **RESOURCES,
)
def capacity(cells: Values, **options: Any) -> None:
    """Find the largest feature-binding task that a cell solves.

    Trains on 2×2 patterns, then 3×3 and so on, for at most --epochs each, until two sizes in a row are unsolved.
    Writes result.json, a table and a figure.

    \b
    Example:
      dendlearn capacity --model active --model point --out runs/capacity
    """
    found = dl.capacity(_named_cells(cells), **options)
    criterion = f"at {options['target']:.0%} within {options['epochs']} epochs"
    for name, largest in found.largest.items():
        solved = f"{largest}×{largest}{' or more' * (largest == options['max_size'])}" if largest else "none"
        means = (f"{size}×{size} {values.mean():.1%}" for size, values in found.accuracy[name].items())
        print(f"{name}: largest task solved {criterion}: {solved} ({', '.join(means)})")
    print(f"Saved in {options['out']}")


def _named_cells(settings: Values) -> "dict[str, dl.Cell]":
    from dendlearn.training.studies.recipes import cell_from

    sources, models = dict.fromkeys(settings["morphology"]), dict.fromkeys(settings["model"])
    if "branches" in settings and len(sources) > 1:
        raise dl.InputError("--branches belongs to one cell. Leave it out, or compare the cells from Python.")
    cells = {}
    for source, model in product(sources, models):
        cell = cell_from(settings | {"morphology": source, "model": model})
        name = f"{cell.morphology.label}, {model}"
        cells[f"{source}, {model}" if name in cells else name] = cell
    return cells
