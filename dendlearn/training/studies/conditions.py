"""The folder of a study: a run for each condition under conditions/, and a file that sums them up."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dendlearn.simulators.names import METHODS, method_named
from dendlearn.support.checkpoints import locked
from dendlearn.support.errors import DamageError, DendlearnError, InputError, warn
from dendlearn.support.output import replace_files, require_free
from dendlearn.support.text import read_versioned_json
from dendlearn.training.execution import Job, Resources, as_completed
from dendlearn.training.preparing import Preparer, Setup
from dendlearn.training.run import Run
from dendlearn.training.store import migrate
from dendlearn.training.store.checksums import CHECKPOINT, RESULT
from dendlearn.training.store.folder import LOCK, SETTINGS, RunFolder


@dataclass(frozen=True)
class Summary:
    """A JSON file of the format `dendlearn-<kind>`, and the files that are written `beside` it."""

    kind: str
    beside: tuple[str, ...] = ()
    name: str = RESULT
    version: int = 1

    def read(self, folder: Path) -> dict[str, Any] | None:
        """None if it is missing. Each condition keeps its own settings, so a damaged one is merely empty."""
        if not (path := folder / self.name).exists():
            return None
        try:
            return read_versioned_json(path, self.kind, self.version)
        except DamageError:
            warn(f"{path} is cut short or damaged, and will be written again. What was trained is kept.")
            return {}

    @contextmanager
    def opened(self, folder: Path | None) -> Iterator[dict[str, Any]]:
        """Hold the folder's lock, and give what is stored. A folder that holds something else is refused."""
        if folder is None:
            yield {}
            return
        with locked(folder / LOCK, folder):
            if (stored := self.read(folder)) is None:
                require_free(folder, (*self.beside, "study.json", RESULT, CHECKPOINT, SETTINGS))
            yield stored or {}

    def save(self, folder: Path, content: dict[str, Any], beside: Mapping[str, str | bytes] = {}) -> None:
        document = {"format": f"dendlearn-{self.kind}", "version": self.version, **content}
        text = json.dumps(document, indent=1, default=lambda array: array.tolist()) + "\n"
        replace_files(folder, {self.name: text, **beside})


_METHOD = Summary("conditions", name="conditions.json", version=2)


class Conditions:
    """Those that name no method all get one, which is noted in the folder. The caller holds its lock."""

    def __init__(self, folder: Path | None, resources: Resources, method: str | None = None) -> None:
        self._folder, self._resources = folder, resources
        self.note = migrate.study_note(folder, _METHOD.read(folder)) if folder else migrate.StudyNote()
        self.method, self._notice, method = (
            method_named(self.note.method),
            self.note.notice,
            method_named(method),
        )
        if self.method not in METHODS:
            self.method = self._method_of_runs() or method or "adaptive"
            if folder:
                _METHOD.save(folder, {"method": self.method})
        # A capacity did not always note the method that it was asked for.
        if method not in (None, self.method) and not (
            self.note.is_older and method == self._method_of_runs()
        ):
            raise InputError(f"{folder} was begun with the {self.method} method. Choose another --out.")
        self._preparer = Preparer(resources, method or self.method)

    def _method_of_runs(self) -> str | None:
        """Some may have fallen back to the reference method."""
        methods = {method_named(run.settings["training"]["method"]) for run in self.begun()}
        return next((method for method in METHODS if method in methods), None)

    def begun(self, prefix: str = "") -> Iterator[RunFolder]:
        """The runs whose names start so. One that cannot be read is refused only when its turn comes."""
        for path in sorted(self._folder.glob(f"conditions/{prefix}*/")) if self._folder else ():
            with suppress(DendlearnError, KeyError):
                if (run := RunFolder(path)).settings:
                    yield run

    def folder(self, name: str) -> RunFolder | None:
        return RunFolder(self._folder / "conditions" / name) if self._folder else None

    def start(self, name: str, setup: Setup) -> Run | Job:
        if (folder := self.folder(name)) and self._notice and not folder.settings:
            notice, self._notice = self._notice, ""
            warn(notice)
        return self._preparer.start(setup, folder)

    def train(self, setups: Mapping[str, Setup], title: str) -> dict[str, Run]:
        """Those that are finished are only read. The first failure is raised."""
        started = {name: self.start(name, setup) for name, setup in setups.items()}
        jobs = [one for one in started.values() if isinstance(one, Job)]
        jobs.sort(key=lambda job: repr(job.key))  # so that neighbours share lanes
        runs = {}
        for job, run in as_completed(jobs, self._resources, title) if jobs else ():
            runs[job] = run
            if job.folder:
                job.folder.finish(run, figure=False)
        return {name: runs[one] if isinstance(one, Job) else one for name, one in started.items()}
