"""`dendlearn train`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import dendlearn as dl
from dendlearn.cli.options import (
    Code,
    PlacedCellOptions,
    Quiet,
    Scheduler,
    TrainingOptions,
    Workers,
    with_option_groups,
)


@dataclass(frozen=True, kw_only=True)
class TaskOptions:
    code: Code = "rate"
    size: Annotated[int, Option(metavar="N", help="Features per class, for N×N patterns.")] = 2
    max_rate: Annotated[
        float | None,
        Option(metavar="HZ", help="r_max, the rate of a driven synapse.", show_default="by --code"),
    ] = None
    events: Annotated[
        int | None, Option(metavar="K", help="Timed bumps per driven synapse.", show_default="by --code")
    ] = None
    stimulus_duration: Annotated[
        float, Option(metavar="MS", help="Compress the stimulus into this time.")
    ] = 400.0
    structure: Annotated[
        float, Option(metavar="0..1", help="Wire a 2×2 task to the branches that favour its labels.")
    ] = 0.0
    reversed_labels: Annotated[bool, Option("--reversed-labels", help="Swap (+) and (-).")] = False
    background: Annotated[
        float | None,
        Option(
            metavar="HZ",
            help="Background that goes on during the stimulus.",
            show_default="0; online rule: 1.25",
        ),
    ] = None
    label_noise: Annotated[float, Option(metavar="0..1", help="The chance of a wrong label in training.")] = (
        0.0
    )
    weight_jitter: Annotated[
        float, Option(metavar="SD", help="Of a factor on each weight, in test trials.")
    ] = 0.0
    timing_jitter: Annotated[float, Option(metavar="MS", help="SD of the bumps' times, in test trials.")] = (
        0.0
    )
    shared_jitter: Annotated[bool, Option("--shared-jitter", help="Move all bumps of a trial together.")] = (
        False
    )


@dataclass(frozen=True, kw_only=True)
class TrainedCellOptions(PlacedCellOptions):
    model: Annotated[
        str,
        Option(
            metavar="NAME",
            help="active (NMDA with its voltage dependence), passive (without it), point (every synapse on the "
            "soma), or the reduced urbanczik-senn or schiess.",
        ),
    ] = "active"

    def any_cell(self) -> "dl.Cell | dl.ReducedCell":
        from dendlearn.studies.recipes import REDUCED_KEYS, any_cell_from
        from dendlearn.training.cell_kinds import kind_of

        cell, defaults = any_cell_from(vars(self)), vars(TrainedCellOptions(model=self.model))
        unused = [
            key for key, value in vars(self).items() if value != defaults[key] and key not in REDUCED_KEYS
        ]
        if unused and not kind_of(cell).has_morphology:
            raise dl.InputError(
                f"--{unused[0].replace('_', '-')} describes a detailed cell, which {self.model} is not. Leave it out."
            )
        return cell


@with_option_groups
def train(
    *,
    out: Annotated[
        Path,
        Option(metavar="DIR", help="The run's folder. The same command carries on a run that was stopped."),
    ],
    task: TaskOptions,
    training: TrainingOptions,
    kernel: Annotated[
        Path | None,
        Option(metavar="FILE", help="A fitted kernel.", show_default="the cell's own, fitted if need be"),
    ] = None,
    cell: TrainedCellOptions,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Train a cell on feature binding, then test it.

    Writes result.json, the weights, the learning curves and a figure.

    \b
    Example:
      dendlearn train --morphology my_cell.swc --code burst --out runs/first
    """
    from dendlearn.training.cell_kinds import kind_of

    run = dl.train(
        cell.any_cell(),
        dl.FeatureBinding(**vars(task)),
        **vars(training),
        kernel=kernel,
        workers=workers,
        scheduler=scheduler,
        out=out,
        progress=not quiet,
    )
    kind = kind_of(run.cell)
    for fact in kind.facts():
        print(fact)
    if run.kernel:
        print(f"The kernel's held-out R² is {run.kernel.r2:.2f}.")
        if (factor := run.settings["training"].get("teaching_factor", 1)) != 1:
            print(f"The teaching current is {factor:g} times the usual one.")
    print(f"{kind.label()}: test accuracy {_mean_and_spread(run.accuracy)}. Saved in {out}")


def _mean_and_spread(accuracy: Any) -> str:
    percent = 100 * accuracy
    if len(percent) == 1:
        return f"{percent[0]:.1f}%"
    return f"{percent.mean():.1f}% (SD {percent.std(ddof=1):.1f}, {len(percent)} replicates)"
