"""`dendlearn kernel ...`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import dendlearn as dl
from dendlearn.cli.options import PlacedCellOptions, Quiet, Scheduler, Seed, Workers, with_option_groups
from dendlearn.support.output import print_table


@with_option_groups
def fit(
    *,
    out: Annotated[
        Path,
        Option(
            metavar="FILE.json", help="Where to save it. The same command carries on a fit that was stopped."
        ),
    ],
    simulations: Annotated[int, Option(metavar="N", help="Runs of 10 s; a quarter are held out.")] = 5000,
    extended: Annotated[
        bool, Option("--extended", help="Also fit further local variables, for --rule extended-kernel.")
    ] = False,
    cell: PlacedCellOptions,
    seed: Seed = 0,
    method: Annotated[
        str | None,
        Option(
            metavar="fast|reference", help="How the cell is integrated.", show_default="fast, if as accurate"
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Fit a cell's plasticity kernel to its true gradients.

    \b
    Example:
      dendlearn kernel fit --morphology my_cell.swc --out my_kernel.json
    """
    kernel = dl.fit_kernel(
        cell.build(),
        simulations=simulations,
        extended=extended,
        seed=seed,
        method=method,
        workers=workers,
        scheduler=scheduler,
        out=out,
        progress=not quiet,
    )
    also = f", extended {kernel.scores['by domain']['extended']['all']:.3f}" if extended else ""
    print(
        f"{kernel.cell['morphology']}, {kernel.cell['model']}: held-out R² {kernel.r2:.3f}{also}. Saved {out}"
    )


def table(file: Annotated[Path, Argument(metavar="FILE.json", help="A fitted kernel.")]) -> None:
    """Print a kernel as CSV, for every ms of lag and mV of local voltage."""
    print_table(dl.load_kernel(file).table())
