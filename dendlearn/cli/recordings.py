"""`dendlearn fit` and `dendlearn predict`."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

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
from dendlearn.support.errors import InputError

_CHOICE = "NAMES|COLUMN=VALUES"


@dataclass(frozen=True, kw_only=True)
class RecordingOptions:
    spikes: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="A CSV or Excel table of trial, unit and time_ms, an NWB file, or a Phy or Kilosort folder.",
        ),
    ]
    labels: Annotated[
        Path | None,
        Option(
            metavar="TABLE",
            help="The table of trials: trial and label, and start_time and stop_time in seconds if the spikes are on "
            "the session's clock.",
        ),
    ] = None
    align: Annotated[
        str | None, Option(metavar="COLUMN", help="Count times from the event in this column of the trials.")
    ] = None
    window: Annotated[
        str | None, Option(metavar="START,STOP", help="The ms to keep, from that event or the trial's start.")
    ] = None
    trials: Annotated[
        list[str] | None,
        Option(metavar=_CHOICE, help="Keep these trials: 1-40,45 or block=2. May be repeated."),
    ] = None
    units: Annotated[
        list[str] | None,
        Option(metavar=_CHOICE, help="Keep these units: 3,7-9 or quality=good,mua. May be repeated."),
    ] = None
    intervals: Annotated[
        str | None, Option(metavar="NAME", help="The NWB file's table of trials, if it has several.")
    ] = None
    time_unit: Annotated[
        str | None,
        Option(metavar="ms|s|samples", help="The unit of the spike times, if their column misleads."),
    ] = None
    sampling_rate: Annotated[float | None, Option(metavar="HZ", help="For times that are in samples.")] = None

    def read(self, fitted: "dl.Recording | None" = None, **more: Any) -> "dl.Recording":
        """New trials are cut as the fitted ones were, unless the options say otherwise."""
        window: Any = self.window.split(",") if self.window else fitted and fitted.window
        is_nwb = self.spikes.suffix.lower() == ".nwb"
        try:
            return dl.read_recording(
                self.spikes,
                self.labels,
                align=(fitted and fitted.align if self.align is None else self.align) or None,
                window=window or None,
                trials=_choice("trial", self.trials),
                units=_choice("unit", self.units),
                intervals=self.intervals or (fitted._intervals if fitted and is_nwb else None),
                time_unit=self.time_unit,
                sampling_rate=self.sampling_rate,
                **more,
            )
        except InputError as error:
            if fitted and self.align is None and fitted.align and repr(fitted.align) in str(error):
                cure = (
                    "The fit was aligned to that event. If these times already count from it, add --align ''."
                )
                raise InputError(f"{error} {cure}") from None
            raise


def _choice(what: str, given: list[str] | None) -> dict[str, list[str]] | None:
    wanted: dict[str, list[str]] = {}
    for condition in given or ():
        if Path(condition).suffix.lower() in (".csv", ".tsv", ".xlsx"):
            raise InputError(f"--{what}s chooses among the {what}s. A table of trials goes with --labels.")
        column, _, values = condition.rpartition("=")
        wanted.setdefault(column.strip() or what, []).extend(_listed(values))
    return wanted or None


def _listed(values: str) -> list[str]:
    return [value.strip() for value in next(csv.reader([values], skipinitialspace=True), [])]


@with_option_groups
def fit(
    *,
    data: RecordingOptions,
    label_column: Annotated[
        str | None,
        Option(
            metavar="NAME", help="The column of the trials that holds their labels.", show_default="label"
        ),
    ] = None,
    classes: Annotated[
        str | None, Option(metavar="A,B,...", help="Keep the trials with these labels.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The run's folder. The same command carries on there.")],
    decoder: Annotated[
        str | None,
        Option(
            metavar="per-class|single",
            help="A neuron for each class, or one that spikes for the second of two.",
            show_default="per-class, with the gradient rule",
        ),
    ] = None,
    rule: Annotated[
        str, Option(metavar="NAME", help="For a single neuron, any rule of train but online.")
    ] = "gradient",
    folds: Annotated[int, Option(metavar="N", help="Of the cross-validation.")] = 5,
    epochs: Annotated[
        int | None,
        Option(
            metavar="N",
            help="At most so many passes over the trials.",
            show_default="12, or about 1500 trials' worth for a single neuron",
        ),
    ] = None,
    cell: PlacedCellOptions,
    seed: Seed = 0,
    method: Method = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Decode your own trials with neurons, and cross-validate them.

    \b
    Examples:
      dendlearn fit --spikes spikes.csv --labels labels.csv --out runs/mine
      dendlearn fit --spikes session.nwb --label-column choice --align go_cue_time --window -100,400 --out runs/nwb
      dendlearn fit --spikes kilosort4/ --labels trials.csv --units quality=good --out runs/phy
    """
    run = dl.fit(
        data.read(label_column=label_column or "label", classes=classes and _listed(classes)),
        cell.build(),
        decoder=decoder,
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
    print(f"{run.decoding}\nSaved in {out}")


@with_option_groups
def predict(
    *,
    run: RunArgument,
    data: RecordingOptions,
    out: Annotated[
        Path | None, Option(metavar="CSV", help="A new file.", show_default="standard output")
    ] = None,
    probabilities: Annotated[
        bool, Option("--probabilities", help="Add the answer by real spikes, and each class's probability.")
    ] = False,
    workers: Workers = None,
) -> None:
    """Label new trials with a fitted decoder, as CSV. They are aligned and cut as the fitted ones were."""
    from dendlearn.inputs.recorded_task import as_recorded
    from dendlearn.support.output import print_table, require_free, write_new
    from dendlearn.support.tables import format_columns

    if out:
        require_free(out.parent, [out.name])
    fitted = dl.load_run(run)
    recording = data.read(as_recorded(fitted.task).recording, label_column=False)
    found: Any = dl.predict(fitted, recording, workers=workers)
    columns = {"trial": recording.trials, "label": found.labels}
    columns |= {"first_spike_ms": found.first_spike.round(5), "blocked_peak_mV": found.peak.round(3)}
    if probabilities:
        by_class = zip(found.classes, found.probabilities.T, strict=True)
        columns |= {"label_by_spikes": found.spike_labels} | {f"p_{name}": p.round(4) for name, p in by_class}
    table = format_columns(columns)
    if out:
        write_new(out.parent, {out.name: table})
    else:
        print_table(table)
