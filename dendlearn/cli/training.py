"""`dendlearn train`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import dendlearn as dl
from dendlearn.cli.options import (
    Backend,
    Code,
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
        from dendlearn.runs.recipes import REDUCED_KEYS, any_cell_from

        cell, defaults = any_cell_from(vars(self)), vars(TrainedCellOptions(model=self.model))
        unused = [
            key for key, value in vars(self).items() if value != defaults[key] and key not in REDUCED_KEYS
        ]
        if isinstance(cell, dl.ReducedCell) and unused:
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
    rule: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="kernel (lag and local voltage), time-kernel (lag alone), extended-kernel (further local "
            "variables), current-error (no memory of errors), online (errors from the cell's own rate), exact (the "
            "true gradient at the spike), or gradient (an optimiser, not a model of plasticity). For urbanczik-senn: "
            "prediction or reward-prediction. For schiess: sdsp, ss-only, sds-only, r-stdp or r-stdp-dendritic.",
            show_default="the model's first",
        ),
    ] = None,
    learning_factor: Annotated[
        float, Option(metavar="FACTOR", help="Multiplies the rule's learning rate.")
    ] = 1.0,
    kernel: Annotated[
        Path | None,
        Option(metavar="FILE", help="A fitted kernel.", show_default="the cell's own, fitted if need be"),
    ] = None,
    replicates: Replicates = 10,
    epochs: Annotated[int, Option(metavar="N", help="At most so many passes over the patterns.")] = 1000,
    test_trials: TestTrials = 20,
    presentation: Annotated[
        float, Option(metavar="MS", help="How long the online rule sees a pattern.")
    ] = 4000.0,
    cell: TrainedCellOptions,
    backend: Backend = "numba",
    seed: Seed = 0,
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
    from dendlearn.learning.condition import cell_label

    run = dl.train(
        cell.any_cell(),
        dl.FeatureBinding(**vars(task)),
        rule=rule,
        kernel=kernel,
        replicates=replicates,
        epochs=epochs,
        test_trials=test_trials,
        seed=seed,
        backend=backend,
        presentation=presentation,
        learning_factor=learning_factor,
        workers=workers,
        scheduler=scheduler,
        out=out,
        progress=not quiet,
    )
    accuracy = mean_and_spread(run.accuracy, "replicates")
    print(f"{cell_label(run.cell)}: test accuracy {accuracy}. Saved in {out}")


def mean_and_spread(accuracy: Any, units: str) -> str:
    percent = 100 * accuracy
    if len(percent) == 1:
        return f"{percent[0]:.1f}%"
    return f"{percent.mean():.1f}% (SD {percent.std(ddof=1):.1f}, {len(percent)} {units})"
