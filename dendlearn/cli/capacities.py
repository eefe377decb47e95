"""`dendlearn capacity`."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated

from typer import Option

import dendlearn as dl
from dendlearn.cli.options import (
    CELL_HELP,
    Code,
    Method,
    PlacedCellOptions,
    Quiet,
    Replicates,
    Scheduler,
    Seed,
    TestTrials,
    Workers,
    with_option_groups,
)


@dataclass(frozen=True, kw_only=True)
class ComparedCellOptions(PlacedCellOptions):
    morphology: Annotated[
        list[str] | None,
        Option(metavar="CELL", help=f"{CELL_HELP} Repeat it to compare cells.", show_default="synthetic-l23"),
    ] = None  # type: ignore[assignment]
    model: Annotated[
        list[str] | None,
        Option(metavar="active|passive|point", help="Repeat it to compare models.", show_default="active"),
    ] = None  # type: ignore[assignment]

    def cells(self) -> "dict[str, dl.Cell]":
        from dendlearn.studies.recipes import cell_from

        sources = list(dict.fromkeys(self.morphology or ["synthetic-l23"]))
        if self.branches and len(sources) > 1:
            raise dl.InputError(
                "--branches belongs to one cell. Leave it out, or compare the cells from Python."
            )
        cells = {}
        for source, model in product(sources, dict.fromkeys(self.model or ["active"])):
            cell = cell_from(vars(self) | {"morphology": source, "model": model})
            name = f"{cell.morphology.label}, {model}"
            cells[f"{source}, {model}" if name in cells else name] = cell
        return cells


@with_option_groups
def capacity(
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The same command carries on there.")],
    code: Code = "rate",
    target: Annotated[
        float, Option(metavar="FRACTION", help="The mean test accuracy that counts as solved.")
    ] = 0.9,
    max_size: Annotated[int, Option(metavar="N", help="The largest task to try, N×N.")] = 10,
    rule: Annotated[str, Option(metavar="NAME", help="Any rule of train.")] = "gradient",
    replicates: Replicates = 8,
    epochs: Annotated[int, Option(metavar="N", help="Passes over the patterns, at each size.")] = 300,
    test_trials: TestTrials = 20,
    cell: ComparedCellOptions,
    seed: Seed = 0,
    method: Method = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Find the largest feature-binding task that a cell solves.

    Trains on 2×2, 3×3, ... until two sizes in a row are unsolved. Writes result.json, a table and a figure.

    \b
    Example:
      dendlearn capacity --model active --model point --out runs/capacity
    """
    found = dl.capacity(
        cell.cells(),
        code,
        target=target,
        max_size=max_size,
        rule=rule,
        replicates=replicates,
        epochs=epochs,
        test_trials=test_trials,
        seed=seed,
        method=method,
        workers=workers,
        scheduler=scheduler,
        out=out,
        progress=not quiet,
    )
    for name, largest in found.largest.items():
        solved = f"{largest}×{largest}{' or more' * (largest == max_size)}" if largest else "none"
        means = ", ".join(
            f"{size}×{size} {values.mean():.1%}" for size, values in found.accuracy[name].items()
        )
        print(f"{name}: largest task solved at {target:.0%}: {solved} ({means})")
    print(f"Saved in {out}")
