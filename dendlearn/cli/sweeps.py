"""`dendlearn sweep`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import dendlearn as dl
from dendlearn.cli.options import Quiet, Scheduler, Workers


def sweep(
    study: Annotated[
        Path, Argument(metavar="STUDY.toml", help="Settings named as train's options; lists span a grid.")
    ],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The same command carries on there.", show_default="runs/STUDY"),
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only print the size and the estimated time.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Train every condition of a grid, and write results.csv and a plot.

    A condition that fails is reported and does not stop the rest; the exit status is then 1.

    \b
    Example of a study:
      model = ["active", "passive", "point"]
      code = ["rate", "burst"]
      epochs = 500
    """
    from dendlearn.support.workers import worker_count

    print(dl.plan_sweep(study).summary(worker_count(workers)), flush=True)
    if dry_run:
        return
    done = dl.sweep(
        study, out or Path("runs") / study.stem, workers=workers, scheduler=scheduler, progress=not quiet
    )
    print(f"Saved {done.results}")
    if done.failures:
        print(f"{len(done.failures)} conditions failed; the table's error column says why.", file=sys.stderr)
        raise Exit(1)
