"""`dendlearn fit` and `dendlearn predict`."""

import math
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import dendlearn as dl
from dendlearn.cli.options import (
    Method,
    PlacedCellOptions,
    Quiet,
    RunArgument,
    Scheduler,
    Seed,
    Workers,
    with_option_groups,
)
from dendlearn.cli.training import mean_and_spread

SpikeFile = Annotated[
    Path, Option(metavar="FILE", help="A CSV table of trial, unit and time_ms, or an NWB file.")
]
TimeUnit = Annotated[
    str | None, Option(metavar="ms|s", help="The unit of a CSV's times, if they look like seconds.")
]


@with_option_groups
def fit(
    *,
    spikes: SpikeFile,
    labels: Annotated[
        Path | None, Option(metavar="CSV", help="A table of trial and label, with two labels.")
    ] = None,
    label_column: Annotated[
        str | None, Option(metavar="NAME", help="In place of --labels: a column of the NWB file's trials.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The run's folder. The same command carries on there.")],
    time_unit: TimeUnit = None,
    rule: Annotated[str, Option(metavar="NAME", help="Any rule of train but online.")] = "gradient",
    folds: Annotated[int, Option(metavar="N", help="Of the cross-validation.")] = 5,
    epochs: Annotated[
        int | None,
        Option(metavar="N", help="Passes over the trials.", show_default="about 1500 trials' worth"),
    ] = None,
    cell: PlacedCellOptions,
    seed: Seed = 0,
    method: Method = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Train a neuron on your own trials, and cross-validate it.

    \b
    Example:
      dendlearn fit --spikes spikes.csv --labels labels.csv --out runs/mine
    """
    recording = dl.read_recording(spikes, labels, label_column=label_column, time_unit=time_unit)
    from dendlearn.cell.cell import detailed

    run = dl.fit(
        recording,
        cell.build(),
        rule=rule,
        folds=folds,
        epochs=epochs,
        seed=seed,
        method=method,
        workers=workers,
        scheduler=scheduler,
        out=out,
        progress=not quiet,
    )
    name = detailed(run.cell).morphology.label
    silent, spiking = run.settings["task"]["classes"]
    print(f"{name} learned to spike for {spiking!r} and not for {silent!r}. Held-out accuracy:")
    names = (f"{run.cell.model} neuron", "point neuron", "logistic regression on spike counts")
    for name, accuracy in dict(zip(names, (run.accuracy, *run.baselines.values()), strict=True)).items():
        print(f"  {name:<37}{mean_and_spread(accuracy, 'folds')}")
    print(f"Saved in {out}")


def predict(
    run: RunArgument,
    spikes: SpikeFile,
    out: Annotated[
        Path | None, Option(metavar="CSV", help="A new file.", show_default="standard output")
    ] = None,
    time_unit: TimeUnit = None,
    workers: Workers = None,
) -> None:
    """Label new trials with a fitted neuron, as CSV."""
    from dendlearn.support.output import require_free, write_new
    from dendlearn.support.tables import as_text, format_table

    if out:
        require_free(out.parent, [out.name])
    fitted, recording = dl.load_run(run), dl.read_recording(spikes, time_unit=time_unit)
    found = dl.predict(fitted, recording, workers=workers)
    columns = (recording.trials, found.labels, found.first_spike.round(5), found.peak.round(3))
    rows = (
        (as_text(trial), as_text(label), "" if math.isnan(spike) else spike, peak)
        for trial, label, spike, peak in zip(*(column.tolist() for column in columns), strict=True)
    )
    table = format_table(("trial", "label", "first_spike_ms", "blocked_peak_mV"), rows)
    if out:
        write_new(out.parent, {out.name: table})
    else:
        sys.stdout.write(table)
