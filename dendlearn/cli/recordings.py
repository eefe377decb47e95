"""`dendlearn fit` and `dendlearn predict`."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Context

import dendlearn as dl
from dendlearn.cli.completion import rule_names
from dendlearn.cli.help import DECODER, RECORDING, common
from dendlearn.cli.options import (
    Method,
    PlacedCellOptions,
    Quiet,
    ResumedFolder,
    RunArgument,
    Scheduler,
    Seed,
    Workers,
    flag,
    switch,
    with_option_groups,
)
from dendlearn.support.errors import InputError

_CHOICE = "NAMES|COLUMN=VALUES"


@dataclass(frozen=True, kw_only=True)
class RecordingOptions:
    spikes: Annotated[
        Path,
        flag(
            "FILE",
            "A CSV or Excel table of trial, unit and time_ms, an NWB file, or a Phy or Kilosort folder.",
        ),
    ]
    labels: Annotated[
        Path | None,
        flag(
            "TABLE",
            "A table of the trials, with the columns trial and label. For spikes on the session's clock, add "
            "start_time and stop_time, in seconds.",
            RECORDING,
        ),
    ] = None
    align: Annotated[
        str | None, flag("COLUMN", "Count times from the event in this column of the trials.", RECORDING)
    ] = None
    window: Annotated[
        str | None,
        flag(
            "START,STOP",
            "The part of each trial to keep, in ms. It counts from --align or the trial's start.",
            RECORDING,
        ),
    ] = None
    trials: Annotated[
        list[str] | None,
        flag(_CHOICE, "Keep only these trials, as in 1-40,45 or block=2. Repeatable.", RECORDING),
    ] = None
    units: Annotated[
        list[str] | None,
        flag(_CHOICE, "Keep only these units, as in 3,7-9 or quality=good,mua. Repeatable.", RECORDING),
    ] = None
    intervals: Annotated[
        str | None, flag("NAME", "The NWB file's table of trials, if it has several.", RECORDING)
    ] = None
    time_unit: Annotated[
        str | None,
        flag(
            "ms|s|samples", "The unit of the spike times. Give it if their column's name misleads.", RECORDING
        ),
    ] = None
    sampling_rate: Annotated[
        float | None, flag("HZ", "The sampling rate in Hz, for spike times that are in samples.", RECORDING)
    ] = None
    trial_clock: Annotated[
        bool,
        switch(
            "--trial-clock",
            "The times count from each trial's start, even if they look like a session's.",
            RECORDING,
        ),
    ] = False
    keep_silent: Annotated[
        bool,
        switch(
            "--keep-silent",
            "Keep trials without a spike, even if they seem not to have been recorded.",
            RECORDING,
        ),
    ] = False
    case: Annotated[
        str | None,
        flag("ignore|keep", "Whether labels and names that differ only in case are the same.", RECORDING),
    ] = None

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
                case=self.case,
                keep_silent=self.keep_silent,
                trial_clock=self.trial_clock,
                **more,
            )
        except InputError as error:
            if fitted and self.align is None and fitted.align and repr(fitted.align) in str(error):
                cure = (
                    "The fit was aligned to that event. If these times already count from it, add "
                    "--align '' --allow alignment."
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


def _offline_rules(ctx: Context) -> list[tuple[str, str]]:
    return [(name, summary) for name, summary in rule_names(ctx) if name != "online"]


@common("--spikes", "--labels", "--label-column", "--out")
@with_option_groups
def fit(
    *,
    data: RecordingOptions,
    label_column: Annotated[
        str | None, flag("NAME", "The trials' column of labels.", default="label")
    ] = None,
    classes: Annotated[
        str | None, flag("A,B,...", "Keep only the trials with these labels.", DECODER)
    ] = None,
    out: ResumedFolder,
    folds: Annotated[int, flag("N", "The number of folds of the cross-validation.", DECODER)] = 5,
    decoder: Annotated[
        str | None,
        flag(
            "per-class|single",
            "Train a neuron for each class, or a single one that spikes for the second of two classes.",
            DECODER,
            default="per-class for --rule gradient, and else single",
        ),
    ] = None,
    rule: Annotated[
        str,
        flag(
            "NAME",
            "The plasticity rule. Any but gradient needs a single neuron, and online cannot be used.",
            DECODER,
            complete=_offline_rules,
        ),
    ] = "gradient",
    epochs: Annotated[
        int | None,
        flag(
            "N",
            "The most passes over the trials that training takes.",
            DECODER,
            default="12, or about 1500 trials' worth for a single neuron",
        ),
    ] = None,
    ignore_order: Annotated[
        bool,
        switch(
            "--ignore-order",
            "Make no allowance for drift between blocks of classes: the trials were not recorded in this order.",
            DECODER,
        ),
    ] = False,
    ignore_overlap: Annotated[
        bool, switch("--ignore-overlap", "Take trials as independent although they share spikes.", DECODER)
    ] = False,
    cell: PlacedCellOptions,
    method: Method = None,
    seed: Seed = 0,
    workers: Workers = None,
    quiet: Quiet = False,
    scheduler: Scheduler = None,
) -> None:
    """Train neurons to decode your recording, and cross-validate.

    \b
    Examples:
      dendlearn fit --spikes spikes.csv --labels labels.csv --out runs/mine
      dendlearn fit --spikes session.nwb --label-column choice \\
          --align go_cue_time --window -100,400 --out runs/nwb
      dendlearn fit --spikes kilosort4/ --labels trials.csv \\
          --units quality=good --out runs/phy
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
        ignore_order=ignore_order,
        ignore_overlap=ignore_overlap,
        workers=workers,
        scheduler=scheduler,
        out=out,
        progress=not quiet,
    )
    print(f"{run.decoding}\nSaved in {out}")


@common("--spikes", "--out", "--probabilities")
@with_option_groups
def predict(
    *,
    run: RunArgument,
    data: RecordingOptions,
    out: Annotated[Path | None, flag("CSV", "A new file for the table.", default="standard output")] = None,
    probabilities: Annotated[
        bool,
        switch(
            "--probabilities",
            "Add columns for each class's probability, and for the label that the neurons' own spikes give.",
        ),
    ] = False,
    allow: Annotated[
        list[str] | None,
        flag(
            "WHAT",
            "Accept trials that differ from the fitted ones in alignment, window, units or rates. Repeatable.",
            RECORDING,
        ),
    ] = None,
    workers: Workers = None,
) -> None:
    """Label new trials with the neurons that 'fit' trained.

    The trials are aligned and cut as the fitted ones were, and are refused if they cannot be or if they lack
    units. The answer is a CSV table, with a row for each.

    \b
    Example:
      dendlearn predict runs/mine --spikes new_spikes.csv --out answers.csv
    """
    from dendlearn.inputs.tasks.recorded_task import as_recorded
    from dendlearn.support.output import print_table, require_free, write_new
    from dendlearn.support.tables import format_columns

    if out:
        require_free(out.parent, [out.name])
    fitted = dl.load_run(run)
    recording = data.read(as_recorded(fitted.task).recording, label_column=False)
    found: Any = dl.predict(fitted, recording, allow=_listed(",".join(allow or ())), workers=workers)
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
