"""Running a study: every condition as a run of its own, sharing lanes and workers."""

import json
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from dendlearn.simulators.backends import open_workers
from dendlearn.simulators.names import BACKENDS
from dendlearn.support.arguments import validated
from dendlearn.support.checkpoints import locked, saving
from dendlearn.support.cluster import Scheduler
from dendlearn.support.errors import DendlearnError, InputError
from dendlearn.support.output import replace_file
from dendlearn.support.progress import Advance, progress_bar
from dendlearn.support.text import StrPath
from dendlearn.training.cell_kinds import AnyCell, kind_of
from dendlearn.training.execution import Job, execute
from dendlearn.training.own_kernel import own_kernel, with_kernel
from dendlearn.training.preparing import as_begun, make_condition
from dendlearn.training.resources import Resources
from dendlearn.training.results import collect
from dendlearn.training.store.collection import read_summary, usual_for
from dendlearn.training.store.folder import LOCK, RunFolder
from dendlearn.training.studies.cost import SweepPlan, plan_study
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

FORMAT_VERSION = 1
STUDY = "study.json"


@validated
def plan_sweep(study: StrPath | Mapping[str, Any]) -> SweepPlan:
    """Check a study without training it, and estimate its cost by timing a few trials on this machine.

    Args:
        study: A TOML file or a dict of settings, as for `sweep`.

    Returns:
        Its numbers of conditions, replicates and trials, and the estimated time.

    Example:
        >>> plan = dl.plan_sweep({"code": ["rate", "burst"], "size": [2, 3, 4], "replicates": 5})
        >>> plan.conditions, plan.replicates
        (6, 30)
    """
    return plan_study(read_study(study))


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
    grid, folder, resources = read_study(study), Path(out), Resources(workers, scheduler, progress)
    with locked(folder / LOCK, folder):
        _claim(folder, grid)
        runner = _Runner(grid, folder / "conditions", resources)
        total = sum(_planned_trials(grid.settings(point)) for point in grid.points())
        with progress_bar(f"Sweeping {len(grid):,} conditions", total, progress) as advance:
            for backend in BACKENDS:
                if backend in grid.grid.get("backend", [grid.fixed.get("backend", "numba")]):
                    runner.run(backend, advance)
        with saving(folder):
            write_results(folder, grid, runner.failures)
    return Sweep(folder / RESULTS, runner.failures)


def _planned_trials(settings: Settings) -> int:
    training = training_from(settings)
    return training.replicates * task_from(settings).size ** 2 * (training.epochs + training.test_trials)


def _claim(folder: Path, study: Study) -> None:
    taken = (RESULTS, FIGURE, "result.json", "checkpoint.npz", "conditions")
    stored = read_summary(folder, STUDY, "study", FORMAT_VERSION, taken)
    if changes := stored and list(_changes(stored.get("fixed", {}), stored.get("grid", {}), study)):
        raise InputError(
            f"{folder} holds another study: {'; '.join(changes)}. Lists may gain values, and epochs and "
            "replicates may be raised. For anything else, choose another --out."
        )
    document = {
        "format": "dendlearn-study",
        "version": FORMAT_VERSION,
        "fixed": study.fixed,
        "grid": study.grid,
    }
    with saving(folder):
        replace_file(folder / STUDY, json.dumps(document, indent=1) + "\n")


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


class _Runner:
    def __init__(self, study: Study, folder: Path, resources: Resources) -> None:
        self.study, self.folder, self.resources = study, folder, resources
        self.failures: dict[str, str] = {}
        self._usual = usual_for(folder)
        # Conditions come grouped by cell, so the last few are all that is worth keeping.
        self._cell = lru_cache(4)(self._build_cell)
        self._kernel = lru_cache(4)(own_kernel)

    def run(self, backend: str, advance: Advance) -> None:
        with open_workers(backend, self.resources.workers, scheduler=self.resources.scheduler) as pool:
            for job in execute(self._jobs(backend, advance), pool, advance):
                assert job.folder is not None
                if job.error:
                    self._fail(job.folder.path.name, job.error)
                else:
                    job.folder.finish(collect(job.condition, job.replicates), figure=False)

    def _jobs(self, backend: str, advance: Advance) -> Iterator[Job]:
        for point in self.study.points():
            settings, name = self.study.settings(point), point_name(point)
            if settings.get("backend", "numba") != backend:
                continue
            try:
                job = self._job(settings, RunFolder(self.folder / name))
            except DendlearnError as error:
                job = None
                self._fail(name, error)
            advance(_planned_trials(settings) - (job.trials_left if job else 0))
            if job:
                yield job

    def _job(self, settings: Settings, folder: RunFolder) -> Job | None:
        cell, training = self._cell(tuple(pick(settings, CELL_KEYS).items())), training_from(settings)
        given = (settings.get("kernel") or None) if rule_from(settings).needs.kernel else None
        condition = make_condition(cell, task_from(settings), training, given, self.resources)
        condition = as_begun(condition, folder.path, self._usual)
        if folder.finished_run(condition):
            return None
        quiet = replace(self.resources, progress=False)
        return Job(with_kernel(condition, quiet, folder.path, self._usual, self._kernel), folder)

    def _build_cell(self, settings: tuple[tuple[str, Any], ...]) -> AnyCell:
        cell = any_cell_from(dict(settings))
        cell = kind_of(cell).earlier() if self._usual.is_earlier else cell
        return kind_of(cell).calibrated(self.resources.workers, progress=False)

    def _fail(self, name: str, error: DendlearnError) -> None:
        self.failures[name] = str(error)
        if self.resources.progress:
            print(f"Condition {name} failed: {error}", file=sys.stderr)
