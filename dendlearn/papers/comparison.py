"""Detailed and reduced neurons side by side, on the same feature-binding trials."""

import time
from collections.abc import Mapping
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dendlearn.analysis.reports.findings import measured
from dendlearn.analysis.reports.result import PAGE, Report
from dendlearn.inputs.tasks.binding import CODES, FeatureBinding
from dendlearn.morphology.catalog import BUNDLED_CELL
from dendlearn.plasticity.rules.catalog import rules_of
from dendlearn.plots.dark import picture
from dendlearn.plots.page import command_line, format_page
from dendlearn.plots.panels import ACCURACY, points
from dendlearn.plots.style import MODEL_COLOURS, new_figure, svg
from dendlearn.simulators.backends import lane_count
from dendlearn.simulators.names import Method
from dendlearn.support.arguments import validated
from dendlearn.support.cluster import Scheduler
from dendlearn.support.tables import format_table
from dendlearn.support.text import StrPath
from dendlearn.training.cell_kinds import ALL_MODELS, cell_label
from dendlearn.training.condition import Condition
from dendlearn.training.execution import Resources
from dendlearn.training.loop import work
from dendlearn.training.options import Training
from dendlearn.training.preparing import Setup
from dendlearn.training.replicate import Replicate
from dendlearn.training.run import Run
from dendlearn.training.studies.conditions import Conditions, Summary
from dendlearn.training.studies.recipes import any_cell_from

TABLE, FIGURE = "comparison.csv", "comparison.png"
_COLUMNS = ("model", "code", "accuracy_percent", "sd_percent", "epochs_trained", "ms_per_trial")
_SUMMARY = Summary("comparison", (TABLE, FIGURE, PAGE))
# On each model's learning rate, for the rate, burst and temporal codes; from benchmarks/tuning.py.
LEARNING_FACTORS = {
    "active": (3.0, 1.0, 1.0),
    "passive": (3.0, 1.0, 1.0),
    "point": (9.0, 1.0, 1.0),
    "urbanczik-senn": (9.0, 1.0, 9.0),
    "schiess": (1 / 3, 1.0, 9.0),
}
_NOTE = (
    "Every model gets the same trials. Its learning rate was tuned for 300 epochs of the 2×2 task, with a layer 2/3 "
    "pyramid as the detailed cell. To repeat this:"
)
_TIMED_EPOCHS, _TIMED_SECONDS = 100, 0.5

Key = tuple[str, str]  # model and code


@validated
def compare(
    out: StrPath,
    *,
    morphology: StrPath | int = BUNDLED_CELL,
    branches: StrPath | None = None,
    size: int = 2,
    replicates: int = 8,
    epochs: int = 300,
    test_trials: int = 20,
    seed: int = 0,
    method: Method | None = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Report:
    """Train the detailed and the reduced neurons on the same feature-binding trials, and compare accuracy and cost.

    The five models are "active", "passive", "point", "urbanczik-senn" and "schiess". Each learns the rate, the burst
    and the temporal code by its default rule, at a learning rate that was tuned for it on the 2×2 task. The folder
    gets `comparison.csv`, a figure, a page and the fifteen runs.

    Args:
        out: The folder for the results. The same call carries on there, and may raise `epochs` and `replicates`.
        morphology: A file or an Allen id, for the three detailed models. The default is the bundled cell.
        branches: A CSV file that lists the sections of that cell which carry synapses, as for `read_branches`.
        size: The number of features in each of the task's two classes, as in `FeatureBinding`.
        replicates: How many neurons of each model to train on each code.
        epochs: The most passes over the patterns that a neuron is given.
        test_trials: How many fresh trials of each pattern it is tested on.
        seed: The seed of all randomness.
        method: How the detailed models are trained, "adaptive" or "reference", as in `train`.
        workers: How many cores to use. The default is all of them.
        scheduler: A Dask scheduler's address or a `Client`, to use in place of local cores.
        progress: Whether to show a progress bar.

    Returns:
        The page and its numbers, which are each model's test accuracy on each code in %, and its CPU time per
            training trial on this machine in ms.

    Example:
        >>> table = dl.compare("runs/comparison").to_dataframe()  # doctest: +SKIP
        >>> # One of its fifteen runs alone, cut short:
        >>> run = dl.train(dl.ReducedCell("schiess"), dl.FeatureBinding(code="burst"), replicates=2, epochs=2)
        >>> run.settings["training"]["rule"]
        'sdsp'
    """
    folder, resources = Path(out), Resources(workers, scheduler, progress)
    sizes: dict[str, Any] = {"replicates": replicates, "epochs": epochs, "test_trials": test_trials}
    training, tasks = Training(**sizes, seed=seed), [FeatureBinding(size, code) for code in CODES]
    shape = {"morphology": morphology, "branches": branches}
    cells = {model: any_cell_from({"model": model, **shape}) for model in ALL_MODELS}
    command = command_line("compare", **shape, size=size, **sizes, seed=seed, method=method, out=out)
    with _SUMMARY.opened(folder):
        conditions, setups = Conditions(folder, resources, method), {}
        for model, cell in cells.items():
            for task, factor in zip(tasks, LEARNING_FACTORS[model], strict=True):
                if (own := conditions.folder(name := f"{model}-{task.code}")) and own.settings:
                    factor = own.settings["training"]["learning_factor"]  # the one that it began with
                options = replace(training, rule=rules_of(model)[0], learning_factor=factor)
                setups[name] = Setup(cell, task, options)
        runs = conditions.train(setups, "Training five models on three codes")
        return _save(folder, dict(zip(product(ALL_MODELS, CODES), runs.values(), strict=True)), command)


def _cost(run: Run) -> float:
    """CPU ms per trial at the start of training, on this machine, with every lane in use."""
    training = Training(**run.settings["training"] | {"epochs": _TIMED_EPOCHS})
    condition = Condition(run.cell, run.task, training, run.kernel)

    def advanced(replicates: list[Replicate], seconds: float) -> tuple[list[Replicate], int]:
        results = work([(condition, one) for one in replicates], seconds)
        replicates = [one for one in results if isinstance(one, Replicate)]
        if len(replicates) < len(results):
            raise next(one for one in results if not isinstance(one, Replicate))
        return replicates, sum(one.trials_left(condition) for one in replicates)

    warm, before = advanced([Replicate.untrained(condition, n) for n in range(lane_count("numba"))], 0)
    started = time.thread_time()
    after = advanced(warm, _TIMED_SECONDS)[1]
    return 1000 * (time.thread_time() - started) / (before - after)


def _draw(title: str, runs: Mapping[Key, Run], costs: Mapping[Key, float]) -> Figure:
    figure, (*panels, last) = new_figure(title, [3.6] * (len(CODES) + 1), managed=False, height=3.9)
    lowest = min(40, *(100 * run.accuracy.min() - 2 for run in runs.values()))
    for panel, code in zip(panels, CODES, strict=True):
        points(panel, {model: 100 * runs[model, code].accuracy for model in ALL_MODELS}, ACCURACY)
        panel.set_ylim(bottom=lowest)
        panel.set_title(f"{code.capitalize()} code", fontsize=10)
    means = [np.mean([costs[model, code] for code in CODES]) for model in ALL_MODELS]
    last.bar(ALL_MODELS, means, color=[MODEL_COLOURS[model] for model in ALL_MODELS])
    last.set(ylabel="CPU time per training trial (ms)")
    for panel in (*panels, last):
        panel.set_xticks(
            range(len(ALL_MODELS)), [model.replace("-", "-\n") for model in ALL_MODELS], fontsize=8
        )
    return figure


def _save(folder: Path, runs: Mapping[Key, Run], command: str) -> Report:
    costs, first = {key: _cost(run) for key, run in runs.items()}, next(iter(runs.values()))
    size = first.settings["task"]["size"]
    title = f"{size}×{size} feature binding: {cell_label(first.cell).removesuffix(', active')}, and two reduced neurons"
    accuracy = {key: measured(f"{key[0]}, {key[1]} (%)", 100 * run.accuracy) for key, run in runs.items()}
    rows, table = [asdict(row) for row in accuracy.values()], []
    for model in ALL_MODELS:
        own = np.array([costs[model, code] for code in CODES])
        rows.append(asdict(measured(f"{model}, cost (ms per trial)", own)))
    for key, row in accuracy.items():
        sd = "" if row.sd is None else row.sd
        table.append((*key, row.measured, sd, runs[key].epochs.mean().item(), round(costs[key], 3)))
    figure = _draw(title, runs, costs)
    drawing, shown = svg(figure), picture(figure)
    section = {"title": "Accuracy and cost", "figures": [shown], "rows": rows}
    files: dict[str, str | bytes] = {
        TABLE: format_table(_COLUMNS, table),
        FIGURE: shown.light,
        "comparison.svg": drawing,
        PAGE: format_page(title, _NOTE, command, [section]),
    }
    _SUMMARY.save(folder, {"rows": rows}, files)
    return Report(rows, folder / PAGE)
