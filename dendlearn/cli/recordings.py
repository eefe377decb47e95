"""`dendlearn fit` and `dendlearn predict`."""

import csv
from functools import partial
from pathlib import Path
from typing import Any

import dendlearn as dl
from dendlearn.cli.completion import offline_rule_names
from dendlearn.cli.flags import REQUIRED, Flag, Values, switch, takes
from dendlearn.cli.options import CELL_WITH_SYNAPSES, RESOURCES, RESUMED_FOLDER, RUN, WORKERS, flags_of
from dendlearn.support.errors import InputError
from dendlearn.support.output import print_table, require_free, write_new
from dendlearn.training.decoding.options import FitOptions


def _listed(values: str) -> list[str]:
    return [value.strip() for value in next(csv.reader([values], skipinitialspace=True), [])]


def _conditions(what: str, given: list[str]) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for condition in given:
        if Path(condition).suffix.lower() in (".csv", ".tsv", ".xlsx"):
            raise InputError(f"--{what}s chooses among the {what}s. A table of trials goes with --labels.")
        column, _, values = condition.rpartition("=")
        wanted.setdefault(column.strip() or what, []).extend(_listed(values))
    return wanted


def _selection(what: str, examples: str) -> Flag:
    description = f"Keep only these {what}s, as in {examples}. Repeatable."
    return Flag(list[str], "NAMES|COLUMN=VALUES", description, parse=partial(_conditions, what))


_RECORDING = {
    "spikes": Flag(
        Path,
        "FILE",
        "A CSV or Excel table of trial, unit and time_ms, an NWB file, or a Phy or Kilosort folder.",
        REQUIRED,
    ),
    "labels": Flag(
        Path,
        "TABLE",
        "A table of the trials, with the columns trial and label. For spikes on the session's clock, add "
        "start_time and stop_time, in seconds.",
    ),
    "align": Flag(str, "COLUMN", "Count times from the event in this column of the trials."),
    "window": Flag(
        str,
        "START,STOP",
        "The part of each trial to keep, in ms. It counts from --align or the trial's start.",
        parse=lambda text: _listed(text) or None,
    ),
    "trials": _selection("trial", "1-40,45 or block=2"),
    "units": _selection("unit", "3,7-9 or quality=good,mua"),
    "intervals": Flag(str, "NAME", "The NWB file's table of trials, if it has several."),
    "time_unit": Flag(
        str, "ms|s|samples", "The unit of the spike times. Give it if their column's name misleads."
    ),
    "sampling_rate": Flag(float, "HZ", "The sampling rate in Hz, for spike times that are in samples."),
    "trial_clock": switch("The times count from each trial's start, even if they look like a session's."),
    "keep_silent": switch("Keep trials without a spike, even if they seem not to have been recorded."),
    "case": Flag(str, "ignore|keep", "Whether labels and names that differ only in case are the same."),
}
_LABELS = {
    "label_column": Flag(str, "NAME", "The trials' column of labels.", "label"),
    "classes": Flag(str, "A,B,...", "Keep only the trials with these labels.", parse=_listed),
}
_FIT = flags_of(FitOptions)
_FIT["rule"] = _FIT["rule"].but(complete=offline_rule_names)


def _read(options: Values) -> "dl.Recording":
    """An empty value, as in --align '', stands for none."""
    return dl.read_recording(**{key: value for key, value in options.items() if value not in ("", [])})


@takes(
    ("spikes", "labels", "label_column", "out", "folds"),
    data=_RECORDING | _LABELS,
    out=RESUMED_FOLDER,
    **_FIT,
    cell=CELL_WITH_SYNAPSES,
    **RESOURCES,
)
def fit(data: Values, cell: Values, out: Path, **options: Any) -> None:
    """Train neurons to decode your recording, and cross-validate.

    \b
    Examples:
      dendlearn fit --spikes spikes.csv --labels labels.csv --out runs/mine
      dendlearn fit --spikes session.nwb --label-column choice \\
          --align go_cue_time --window -100,400 --out runs/nwb
      dendlearn fit --spikes kilosort4/ --labels trials.csv \\
          --units quality=good --out runs/phy
    """
    from dendlearn.training.studies.recipes import cell_from

    run = dl.fit(_read(data), cell_from(cell), out=out, **options)
    print(f"{run.decoding}\nSaved in {out}")


@takes(
    ("spikes", "out", "probabilities"),
    run=RUN,
    data=_RECORDING,
    out=Flag(Path, "CSV", "A new file for the table.", unset="standard output"),
    probabilities=switch(
        "Add columns for each class's probability, and for the label that the neurons' own spikes give."
    ),
    allow=Flag(
        list[str],
        "WHAT",
        "Accept trials that differ from the fitted ones in alignment, window, units or rates. Repeatable.",
        parse=lambda given: _listed(",".join(given)),
    ),
    workers=WORKERS,
)
def predict(run: Path, data: Values, probabilities: bool, out: Path | None = None, **options: Any) -> None:
    """Label new trials with the neurons that 'fit' trained.

    The trials are aligned and cut as the fitted ones were, and are refused if they cannot be or if they lack
    units. The answer is a CSV table, with a row for each.

    \b
    Example:
      dendlearn predict runs/mine --spikes new_spikes.csv --out answers.csv
    """
    from dendlearn.inputs.tasks.recorded_task import as_recorded
    from dendlearn.support.tables import format_columns

    if out:
        require_free(out.parent, [out.name])
    fitted = dl.load_run(run)
    recording = _read_like(as_recorded(fitted.task).recording, data)
    found: Any = dl.predict(fitted, recording, **options)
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


def _read_like(fitted: "dl.Recording", given: Values) -> "dl.Recording":
    """New trials are cut as the fitted ones were, unless the flags say otherwise."""
    intervals = fitted._intervals if given["spikes"].suffix.lower() == ".nwb" else None
    cuts = {"align": fitted.align, "window": fitted.window, "intervals": intervals}
    try:
        return _read(cuts | given | {"label_column": False})
    except InputError as error:
        if "align" not in given and fitted.align and repr(fitted.align) in str(error):
            raise InputError(
                f"{error} The fit was aligned to that event. If these times already count from it, add "
                "--align '' --allow alignment."
            ) from None
        raise
