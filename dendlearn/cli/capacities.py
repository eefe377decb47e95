"""`dendlearn capacity`."""

from dataclasses import dataclass
from itertools import product
from typing import Annotated

import dendlearn as dl
from dendlearn.cli.completion import rule_names
from dendlearn.cli.help import CELL, common
from dendlearn.cli.options import (
    CELL_HELP,
    MODEL_HELP,
    Code,
    Method,
    PlacedCellOptions,
    Quiet,
    Replicates,
    ResumedFolder,
    Scheduler,
    Seed,
    TestTrials,
    Workers,
    flag,
    with_option_groups,
)
from dendlearn.training.options import TASK, TRAINING


@dataclass(frozen=True, kw_only=True)
class ComparedCellOptions(PlacedCellOptions):
    morphology: Annotated[
        list[str] | None,
        flag("CELL", f"{CELL_HELP} Repeat it to compare cells.", CELL, default="synthetic-l23"),
    ] = None  # type: ignore[assignment]
    model: Annotated[
        list[str] | None,
        flag("active|passive|point", f"{MODEL_HELP} Repeat it to compare models.", CELL, default="active"),
    ] = None  # type: ignore[assignment]

    def cells(self) -> "dict[str, dl.Cell]":
        from dendlearn.training.studies.recipes import cell_from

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


@common("--out", "--morphology", "--model", "--code")
@with_option_groups
def capacity(
    *,
    out: ResumedFolder,
    cell: ComparedCellOptions,
    code: Code = "rate",
    max_size: Annotated[int, flag("N", "The largest task to try has N×N patterns.", TASK)] = 10,
    target: Annotated[float, flag("0..1", "The mean test accuracy that counts as solved.", TASK)] = 0.9,
    rule: Annotated[
        str,
        flag("NAME", "The plasticity rule. 'dendlearn rules' lists all.", TRAINING, complete=rule_names),
    ] = "gradient",
    replicates: Replicates = 8,
    epochs: Annotated[int, flag("N", "The most passes over the patterns, at each size.", TRAINING)] = 300,
    test_trials: TestTrials = 20,
    method: Method = None,
    seed: Seed = 0,
    workers: Workers = None,
    quiet: Quiet = False,
    scheduler: Scheduler = None,
) -> None:
    """Find the largest feature-binding task that a cell solves.

    Trains on 2×2 patterns, then 3×3 and so on, until two sizes in a row are unsolved. Writes result.json, a
    table and a figure.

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
        print(f"{name}: largest task solved at {target:.0%} within {epochs} epochs: {solved} ({means})")
    print(f"Saved in {out}")
