"""`dendlearn train` and `dendlearn rules`."""

from itertools import groupby
from pathlib import Path
from typing import Any

import dendlearn as dl
from dendlearn.cli.flags import Flag, Values, switch, takes
from dendlearn.cli.options import CELL_WITH_SYNAPSES, CODE, MODEL, RESOURCES, RESUMED_FOLDER, SIZE, TRAINING

_ANY_CELL = CELL_WITH_SYNAPSES | {
    "model": MODEL.but(
        metavar=f"{MODEL.metavar}|urbanczik-senn|schiess",
        help=f"{MODEL.help} The last two are reduced models.",
    )
}
_TASK = {
    "code": CODE,
    "size": SIZE,
    "max_rate": Flag(
        float,
        "HZ",
        "The mean rate of a synapse that a feature drives, in Hz. This is the paper's r_max.",
        unset="40, 20 or 2.5, by --code",
    ),
    "events": Flag(
        int,
        "K",
        "How many timed bumps a driven synapse has in its rate. With 0, the rate is steady.",
        unset="0 for --code rate, and else 1",
    ),
    "stimulus_duration": Flag(float, "MS", "Compress the stimulus into this time, in ms.", 400.0),
    "background": Flag(
        float,
        "HZ",
        "The rate of background spikes during the stimulus, in Hz.",
        unset="0, or 1.25 for --rule online",
    ),
    "label_noise": Flag(float, "0..1", "The chance that a training trial has the wrong label.", 0.0),
    "weight_jitter": Flag(
        float, "SD", "In test trials, scale each weight by a random factor with mean 1 and this SD.", 0.0
    ),
    "timing_jitter": Flag(
        float, "MS", "In test trials, shift each synapse's bumps by a random time with this SD, in ms.", 0.0
    ),
    "shared_jitter": switch("Make --timing-jitter shift all bumps of a trial together."),
    "structure": Flag(
        float,
        "0..1",
        "How strictly a 2×2 task is wired to branches that favour its labels. With 0, the wiring is random.",
        0.0,
    ),
    "reversed_labels": switch("Swap the patterns that should and should not make the cell fire."),
}


@takes(
    ("out", "morphology", "cell", "code", "rule"),
    out=RESUMED_FOLDER,
    **TRAINING,
    kernel=Flag(
        Path,
        "FILE",
        "A plasticity kernel from 'dendlearn kernel fit'.",
        unset="the cell's own, fitted if need be",
    ),
    task=_TASK,
    cell=_ANY_CELL,
    **RESOURCES,
)
def train(cell: Values, task: Values, out: Path, **options: Any) -> None:
    """Train a cell on feature binding, then test it.

    The cell learns to fire for some pairs of features and not for others. Writes result.json, the weights, the
    learning curves and a figure.

    \b
    Example:
      dendlearn train --morphology my_cell.swc --code burst --out runs/first
    """
    from dendlearn.training.cell_kinds import kind_of

    run = dl.train(_any_cell(cell), dl.FeatureBinding(**task), out=out, **options)
    kind = kind_of(run.cell)
    for fact in kind.facts():
        print(fact)
    if run.kernel:
        print(f"The kernel's held-out R² is {run.kernel.r2:.2f}.")
        if (factor := run.settings["training"]["teaching_factor"]) != 1:
            print(f"The teaching current is {factor:g} times the usual one.")
    print(f"{kind.label()}: test accuracy {_mean_and_spread(run.accuracy)}. Saved in {out}")


def _any_cell(settings: Values) -> "dl.Cell | dl.ReducedCell":
    from dendlearn.training.cell_kinds import kind_of
    from dendlearn.training.studies.recipes import REDUCED_KEYS, any_cell_from

    cell = any_cell_from(settings)
    changed = [key for key, value in settings.items() if value != _ANY_CELL[key].default]
    unused = [key.replace("_", "-") for key in changed if key not in ("model", *REDUCED_KEYS)]
    if unused and not kind_of(cell).has_morphology:
        raise dl.InputError(
            f"--{unused[0]} describes a detailed cell, which {cell.model} is not. Leave it out."
        )
    return cell


def _mean_and_spread(accuracy: Any) -> str:
    percent = 100 * accuracy
    if len(percent) == 1:
        return f"{percent[0]:.1f}%"
    return f"{percent.mean():.1f}% (SD {percent.std(ddof=1):.1f}, {len(percent)} replicates)"


def rules() -> None:
    """List the built-in plasticity rules.

    The first for each model is its default. Give a name to 'dendlearn train' as --rule.

    \b
    Example:
      dendlearn rules
    """
    from dendlearn.plasticity.rules.catalog import built_in_rules

    for models, named in groupby(built_in_rules().items(), lambda item: item[1].models):
        print(f"For --model {', '.join(models)}:")
        for name, kind in named:
            print(f"  {name:<19}{kind.names[name]}")
