"""`dendlearn train`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import dendlearn as dl
from dendlearn.cli.help import CELL, common
from dendlearn.cli.options import (
    MODEL_HELP,
    Code,
    PlacedCellOptions,
    Quiet,
    ResumedFolder,
    Scheduler,
    Size,
    TrainingOptions,
    Workers,
    flag,
    switch,
    with_option_groups,
)
from dendlearn.training.options import RULE, TASK


@dataclass(frozen=True, kw_only=True)
class TaskOptions:
    code: Code = "rate"
    size: Size = 2
    max_rate: Annotated[
        float | None,
        flag(
            "HZ",
            "The mean rate of a synapse that a feature drives, in Hz. This is the paper's r_max.",
            TASK,
            default="40, 20 or 2.5, by --code",
        ),
    ] = None
    events: Annotated[
        int | None,
        flag(
            "K",
            "How many timed bumps a driven synapse has in its rate. With 0, the rate is steady.",
            TASK,
            default="0 for --code rate, and else 1",
        ),
    ] = None
    stimulus_duration: Annotated[float, flag("MS", "Compress the stimulus into this time, in ms.", TASK)] = (
        400.0
    )
    background: Annotated[
        float | None,
        flag(
            "HZ",
            "The rate of background spikes during the stimulus, in Hz.",
            TASK,
            default="0, or 1.25 for --rule online",
        ),
    ] = None
    label_noise: Annotated[
        float, flag("0..1", "The chance that a training trial has the wrong label.", TASK)
    ] = 0.0
    weight_jitter: Annotated[
        float,
        flag("SD", "In test trials, scale each weight by a random factor with mean 1 and this SD.", TASK),
    ] = 0.0
    timing_jitter: Annotated[
        float,
        flag("MS", "In test trials, shift each synapse's bumps by a random time with this SD, in ms.", TASK),
    ] = 0.0
    shared_jitter: Annotated[
        bool, switch("--shared-jitter", "Make --timing-jitter shift all bumps of a trial together.", TASK)
    ] = False
    structure: Annotated[
        float,
        flag(
            "0..1",
            "How strictly a 2×2 task is wired to branches that favour its labels. With 0, the wiring is random.",
            TASK,
        ),
    ] = 0.0
    reversed_labels: Annotated[
        bool,
        switch("--reversed-labels", "Swap the patterns that should and should not make the cell fire.", TASK),
    ] = False


@dataclass(frozen=True, kw_only=True)
class TrainedCellOptions(PlacedCellOptions):
    model: Annotated[
        str,
        flag(
            "active|passive|point|urbanczik-senn|schiess",
            f"{MODEL_HELP} The last two are reduced models.",
            CELL,
        ),
    ] = "active"

    def any_cell(self) -> "dl.Cell | dl.ReducedCell":
        from dendlearn.training.cell_kinds import kind_of
        from dendlearn.training.studies.recipes import REDUCED_KEYS, any_cell_from

        cell, defaults = any_cell_from(vars(self)), vars(TrainedCellOptions(model=self.model))
        unused = [
            key for key, value in vars(self).items() if value != defaults[key] and key not in REDUCED_KEYS
        ]
        if unused and not kind_of(cell).has_morphology:
            raise dl.InputError(
                f"--{unused[0].replace('_', '-')} describes a detailed cell, which {self.model} is not. Leave it out."
            )
        return cell


@common("--out", "--morphology", "--cell", "--code", "--rule")
@with_option_groups
def train(
    *,
    out: ResumedFolder,
    cell: TrainedCellOptions,
    task: TaskOptions,
    training: TrainingOptions,
    kernel: Annotated[
        Path | None,
        flag(
            "FILE",
            "A plasticity kernel from 'dendlearn kernel fit'.",
            RULE,
            default="the cell's own, fitted if need be",
        ),
    ] = None,
    workers: Workers = None,
    quiet: Quiet = False,
    scheduler: Scheduler = None,
) -> None:
    """Train a cell on feature binding, then test it.

    The cell learns to fire for some pairs of features and not for others. Writes result.json, the weights, the
    learning curves and a figure.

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
