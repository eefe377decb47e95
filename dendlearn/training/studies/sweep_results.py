"""The table and the figure of a finished sweep."""

import csv
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from dendlearn.morphology.catalog import BUNDLED_CELL
from dendlearn.support.output import replace_files
from dendlearn.support.packages import pandas
from dendlearn.support.tables import as_text, format_table
from dendlearn.training.store.opening import read_result
from dendlearn.training.studies.study import Study, point_name

if TYPE_CHECKING:
    from pandas import DataFrame

RESULTS, FIGURE = "results.csv", "results.png"
_TEXT = ("morphology", "branches", "kernel", "run", "error")  # even where they look like numbers


@dataclass(frozen=True, slots=True)
class Sweep:
    """Where a finished `sweep` put its results, and which of its conditions failed.

    Attributes:
        results: The path of `results.csv`, which has a row for each replicate of each condition.
        failures: The reason for each failed condition, under the name of its folder.

    Example:
        >>> study = {"code": ["rate", "burst"], "replicates": 2, "epochs": 1, "test_trials": 1}
        >>> table = dl.sweep(study, "runs/codes").to_dataframe()
        >>> table.groupby("code")["accuracy"].count().to_dict()
        {'burst': 2, 'rate': 2}
    """

    results: Path
    failures: dict[str, str]

    def to_dataframe(self) -> "DataFrame":
        """Give the table as a pandas DataFrame, with a row per replicate and a column for each list of the study.

        The other columns are replicate, accuracy (a fraction), epochs_trained, run (the condition's folder) and
        error. A condition that failed has one row, with its error and no accuracy.
        """
        with self.results.open(newline="", encoding="utf-8") as file:
            rows = [{name: _value(name, text) for name, text in row.items()} for row in csv.DictReader(file)]
        types = {"replicate": "Int64", "epochs_trained": "Int64", "accuracy": float}
        return pandas().DataFrame(rows).astype(types)


def _value(column: str, text: str) -> object:
    if column not in _TEXT:
        for parse in (int, float, {"True": True, "False": False}.__getitem__):
            with suppress(ValueError, KeyError):
                return parse(text)
    is_guarded = text[:1] == "'" and as_text(text[1:]) == text
    return (text[1:] if is_guarded else text) or None


def write_results(folder: Path, study: Study, failures: dict[str, str]) -> None:
    from dendlearn.plots.style import png
    from dendlearn.plots.sweep import plot_sweep

    accuracies = []

    def rows() -> Iterator[list[object]]:
        for point in study.points():
            name = point_name(point)
            values, run = [as_text(value) for value in point.values()], f"conditions/{name}"
            if name in failures:
                yield [*values, "", "", "", run, as_text(failures[name])]
                continue
            result = read_result(folder / run)
            accuracies.append((point, result["accuracy"]))
            for replicate, outcome in enumerate(zip(result["accuracy"], result["epochs"], strict=True)):
                yield [*values, replicate, *outcome, run, ""]

    table = format_table([*study.grid, "replicate", "accuracy", "epochs_trained", "run", "error"], rows())
    cell = "" if "morphology" in study.grid else Path(str(study.fixed.get("morphology", BUNDLED_CELL))).stem
    replace_files(folder, {RESULTS: table, FIGURE: png(plot_sweep(cell, study.grid, accuracies))})
