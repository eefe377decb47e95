"""Running a study: every condition as a run of its own, sharing lanes and workers."""

import json
import sys
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from dendlearn.simulators.backends import open_workers
from dendlearn.simulators.names import BACKENDS
from dendlearn.support.arguments import validated
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import DendlearnError, InputError
from dendlearn.support.progress import Advance, progress_bar
from dendlearn.support.text import StrPath
from dendlearn.training.execution import Job, Resources, execute
from dendlearn.training.preparing import Setup
from dendlearn.training.studies.conditions import Conditions, Summary
from dendlearn.training.studies.recipes import CELL_KEYS, Settings, any_cell_from, pick
from dendlearn.training.studies.study import (
    Study,
    point_name,
    read_study,
    rule_from,
    task_from,
    training_from,
)
from dendlearn.training.studies.sweep_results import FIGURE, RESULTS, Sweep, write_results

_STUDY = Summary("study", (RESULTS, FIGURE, "conditions"), "study.json")


@validated
def sweep(
    study: StrPath | Mapping[str, Any],
    out: StrPath,
    *,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
) -> Sweep:
    """Train on feature binding with every combination of some settings, and collect the accuracies in one table.

    Each combination is a condition, and gets a folder that `load_run` opens. If one fails, the rest are still done.

    Args:
        study: A TOML file or a dict of settings. The keys are options of `dendlearn train`, with underscores, such as
            `morphology`, `model`, `code` and `epochs`. Each list is an axis of the grid. Paths in a file are relative
            to that file.
        out: The folder for `results.csv`, `results.png` and the runs. The same call carries on where it stopped.
            Its lists may then gain values, and `epochs` and `replicates` may be raised.
        workers: How many cores to use. The default is all of them.
        scheduler: A Dask scheduler's address or a `Client`, to use in place of local cores.
        progress: Whether to show a progress bar.

    Returns:
        The path of the table, and the reason for each condition that failed.

    Example:
        >>> study = {"model": ["active", "passive"], "replicates": 1, "epochs": 1, "test_trials": 1}
        >>> done = dl.sweep(study, "runs/models")
        >>> done.results.as_posix(), done.failures
        ('runs/models/results.csv', {})
    """
    grid, folder, resources = read_study(study), Path(out), Resources(workers, scheduler, progress=False)
    failures: dict[str, str] = {}
    # Conditions come grouped by cell, so the last few are all that is worth keeping.
    cell_of = lru_cache(4)(lambda settings: any_cell_from(dict(settings)))

    def fail(name: str, error: DendlearnError) -> None:
        failures[name] = str(error)
        if progress:
            print(f"Condition {name} failed: {error}", file=sys.stderr)

    def jobs(conditions: Conditions, backend: str, advance: Advance) -> Iterator[Job]:
        for point in grid.points():
            settings, name, started = grid.settings(point), point_name(point), None
            if settings.get("backend", "numba") != backend:
                continue
            try:
                cell = cell_of(tuple(pick(settings, CELL_KEYS).items()))
                kernel = (settings.get("kernel") or None) if rule_from(settings).needs.kernel else None
                started = conditions.start(
                    name, Setup(cell, task_from(settings), training_from(settings), kernel)
                )
            except DendlearnError as error:
                fail(name, error)
            advance(_planned_trials(settings) - (started.trials_left if isinstance(started, Job) else 0))
            if isinstance(started, Job):
                yield started

    with _STUDY.opened(folder) as stored:
        if changes := stored and list(_changes(stored.get("fixed", {}), stored.get("grid", {}), grid)):
            raise InputError(
                f"{folder} holds another study: {'; '.join(changes)}. Lists may gain values, and epochs and "
                "replicates may be raised. For anything else, choose another --out."
            )
        _STUDY.save(folder, {"fixed": grid.fixed, "grid": grid.grid})
        conditions = Conditions(folder, resources)
        total = sum(_planned_trials(grid.settings(point)) for point in grid.points())
        backends = grid.grid.get("backend", [grid.fixed.get("backend", "numba")])
        with progress_bar(f"Sweeping {len(grid):,} conditions", total, progress) as advance:
            for backend in sorted(backends, key=BACKENDS.index):
                with open_workers(backend, workers, scheduler=scheduler) as pool:
                    for job in execute(jobs(conditions, backend, advance), pool, advance):
                        assert job.folder is not None
                        if job.error:
                            fail(job.folder.path.name, job.error)
                        else:
                            job.folder.finish(job.result(), figure=False)
        write_results(folder, grid, failures)
    return Sweep(folder / RESULTS, failures)


def _planned_trials(settings: Settings) -> int:
    training = training_from(settings)
    return training.replicates * task_from(settings).size ** 2 * (training.epochs + training.test_trials)


def _changes(fixed: dict[str, Any], grid: dict[str, list[Any]], study: Study) -> Iterator[str]:
    for key, old in (dict.fromkeys((*study.fixed, *study.grid)) | fixed | grid).items():
        new = (study.fixed | study.grid).get(key)
        if key in grid and key in study.grid:
            is_allowed = set(grid[key]) <= set(study.grid[key])
        elif key in ("epochs", "replicates") and key not in grid and key not in study.grid:
            is_allowed = getattr(training_from(study.fixed), key) >= getattr(training_from(fixed), key)
        else:
            is_allowed = old == new
        if not is_allowed:
            old, new = ("unset" if value is None else json.dumps(value) for value in (old, new))
            yield f"{key} is {old} there and {new} here"
