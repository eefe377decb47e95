"""A run's folder while it is being worked on."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.cell.cell import detailed
from dendlearn.inputs.tasks.stored_task import NeedsTheCode
from dendlearn.plasticity.kernels.kernel import Kernel, format_kernel, load_kernel
from dendlearn.support.checkpoints import Arrays, Checkpoint, locked
from dendlearn.support.errors import DamageError, InputError, NewerFormatError, warn
from dendlearn.support.output import replace_files, require_free
from dendlearn.support.own_code import change_mark, changed_error
from dendlearn.support.own_values import ACCEPTED
from dendlearn.support.text import StrPath, read_versioned_json
from dendlearn.training.cell_kinds import AnyCell, kind_of
from dendlearn.training.condition import Condition, as_json
from dendlearn.training.replicate import Replicate, draw_test_trials, replicate_patterns
from dendlearn.training.run import Run, draw_run
from dendlearn.training.store import checksums, migrate
from dendlearn.training.store.checksums import CHECKPOINT, CURE, KERNEL, RESULT
from dendlearn.training.store.comparing import differences, require_same_own_code
from dendlearn.training.store.opening import Opened, open_run
from dendlearn.training.store.replicates import pack_replicates, unpack_replicates
from dendlearn.training.store.run_files import FIGURE, INPUTS, RESULTS, input_files, result_files

FORMAT_VERSION = 1  # of settings.json
LOCK, SETTINGS = ".lock", "settings.json"
_CURES = {  # for a difference that has these words
    ".settings.": "If an attribute is no setting, give its class a mapping `settings` of those that are.",
    "cell.shape is": "To carry on with the shape that it began with, give the --types that it was read with.",
    "kernel is": "To carry on, give --kernel the file that it began with.",
}


class RunFolder:
    """A run writes its settings, cell and kernel as it begins, and carries on from them. The caller holds the lock."""

    def __init__(self, path: Path) -> None:
        self.path, self.checkpoint = path, Checkpoint(path / CHECKPOINT)
        self.replicates: list[Replicate] = []  # that `begin` found
        self._inputs: dict[str, str] = {}

    @cached_property
    def _finished(self) -> Opened | None:
        """A damaged run counts as unfinished if its checkpoint can make it whole."""
        if not (self.path / RESULT).exists():
            return None
        try:
            opened = open_run(self.path)
        except InputError as error:
            fault = str(error).removesuffix(CURE).strip()
            if isinstance(error, DamageError) and self.checkpoint.header():
                warn(f"{fault} The run's files will be written again from its checkpoint.")
                return None
            lack = " No checkpoint is left to rebuild it from." * isinstance(error, DamageError)
            raise InputError(f"{fault}{lack} It is left as it is: choose another --out.") from None
        if opened.is_from_copy:
            warn(f"{self.path / RESULT} was damaged or out of date, and is written again from its copy.")
            replace_files(self.path, {RESULT: json.dumps(opened.result, indent=1) + "\n"})
        return opened

    @cached_property
    def _beginning(self) -> dict[str, Any]:
        """settings.json, unless it is missing or damaged."""
        try:
            stored = read_versioned_json(self.path / SETTINGS, "settings", FORMAT_VERSION)
        except NewerFormatError:
            raise
        except InputError:
            return {}
        return stored if checksums.is_whole(stored) else {}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Those of the run here, or none. A folder that holds something else is refused."""
        if self._finished:
            return migrate.settings(deepcopy(self._finished.result["settings"]))
        if found := self.checkpoint.load():
            return migrate.settings(found[0]["settings"])
        require_free(self.path, [*RESULTS, "study.json", *(() if self._beginning else (SETTINGS, *INPUTS))])
        return migrate.settings(self._beginning["settings"]) if self._beginning else {}

    @cached_property
    def _older(self) -> migrate.OlderRun | None:
        return migrate.OlderRun(self.path, self.settings) if self.settings and not self._beginning else None

    @property
    def is_untrained(self) -> bool:
        """Whether a run has begun here, and has learned nothing yet."""
        return bool(self._beginning) and not ((self.path / RESULT).exists() or self.checkpoint.exists())

    def cell_for(self, asked: AnyCell, calibrated: Callable[[], AnyCell]) -> AnyCell:
        """The stored cell if the run began by asking for this one, and otherwise the calibrated one."""
        kind, finished = kind_of(asked), self._finished and self._finished.run.cell
        if self._older and kind.has_morphology:
            return self._older.cell(detailed(asked), calibrated, finished) or calibrated()
        if self.settings and self._beginning.get("asked") == as_json(kind.as_asked()):
            if finished:
                return finished
            with suppress(InputError):  # a damaged file is written again
                stored = kind.restore(self.settings["cell"], self.path)
                checksums.require_same_texts(self.path, self._beginning, kind_of(stored).files())
                return stored
        return calibrated()

    @cached_property
    def kernel(self) -> Kernel | None:
        """The one that the run began with, unless that is lost."""
        if self._finished:
            return self._finished.run.kernel
        if not self.settings.get("kernel"):
            return None
        if self._older:
            return self._older.kernel()
        with suppress(InputError):
            kernel = load_kernel(self.path / KERNEL)
            checksums.require_same_texts(self.path, self._beginning, {KERNEL: format_kernel(kernel)})
            return kernel
        return None

    def require_same(self, condition: Condition) -> None:
        """A kernel that is lost is compared only by `begin`, once there is another."""
        if self.settings:
            wanted, lost = condition.describe(), {} if condition.kernel or self.kernel else {"kernel": None}
            self._require_same(self.settings | lost, wanted)
            require_same_own_code(self.settings, wanted, self.path)
            self._give_notices()

    def _require_same(self, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
        if changes := "; ".join(differences(stored, wanted)):
            cures = "".join(f" {cure}" for words, cure in _CURES.items() if words in changes)
            raise InputError(
                f"{self.path} already holds a run with other settings: {changes}. Only --epochs and --replicates can "
                f"be raised. Choose another --out.{cures}"
            )

    def _give_notices(self) -> None:
        while self._older and self._older.notices:
            warn(self._older.notices.pop(0))

    def finished_run(self, condition: Condition) -> Run | None:
        """None if there is work to do."""
        if not self._finished:
            return None
        run, task = self._finished.run, condition.task
        is_stored_task = task.is_stored_whole or not self._has_same_trials(run, condition)
        stored = run.settings["training"]
        if (condition.training.epochs, condition.training.replicates) != (
            stored["epochs"],
            stored["replicates"],
        ):
            return None
        if is_stored_task:
            return run
        patterns = [replicate_patterns(condition, number) for number in range(len(run.weights))]
        return replace(run, task=task.given, _patterns=patterns, _task=task)

    def _has_same_trials(self, run: Run, condition: Condition) -> bool:
        """Whether a user's task still gives the stored labels and test trials. If not, that must be accepted."""
        if all(_is_tested_alike(run, condition, number) for number in range(len(run.weights))):
            return True
        own = condition.task.describe()["own"]
        if own[ACCEPTED] != (mark := change_mark(own)):
            what = f"Since {self.path} was saved, the task {own['name']}"
            raise changed_error(what, "draws other trials", mark)
        return False

    def begin(self, condition: Condition, asked: AnyCell) -> None:
        """Take up the saved replicates, and write all that carrying on will need."""
        wanted, self._inputs = condition.describe(), input_files(condition.cell, condition.kernel)
        if self._older:
            self._older.replace_kernel(wanted["kernel"])
        if found := self.checkpoint.load():
            self._resume(condition, wanted, *found)
        elif self.is_untrained:
            earlier = self._beginning["checksums"].keys() & INPUTS
            require_free(self.path, self._inputs.keys() - earlier)
            for name in earlier - self._inputs.keys():
                (self.path / name).unlink(missing_ok=True)
        self._give_notices()
        inputs, beginning = {} if self._finished else self._inputs, {}
        if self.is_untrained or not self._beginning:
            document = {"format": "dendlearn-settings", "version": FORMAT_VERSION, "settings": wanted}
            document["asked"] = as_json(kind_of(asked).as_asked())
            document = checksums.with_checksums(document, self._inputs, {})
            beginning[SETTINGS] = json.dumps(document, indent=1) + "\n"
        # A new run claims its files by settings.json. One with a checkpoint relies on them once that is there.
        replace_files(self.path, inputs | beginning if found else beginning | inputs)

    def _resume(
        self, condition: Condition, wanted: dict[str, Any], header: dict[str, Any], arrays: Arrays
    ) -> None:
        saved = migrate.settings(header["settings"])
        # A finished run's checkpoint may be of an extension that was stopped.
        self._require_same(saved if self._finished else self.settings, wanted)
        self.replicates = unpack_replicates(header["replicates"], arrays)
        migrate.note_method(self.path, saved)
        if saved["cell"]["fingerprint"] != condition.cell_key:
            self.replicates = [replace(one, tested=[]) for one in self.replicates]
        if self._older:  # with whatever had to change
            self.save(condition, self.replicates)

    def save(self, condition: Condition, replicates: list[Replicate]) -> None:
        stored, arrays = pack_replicates(replicates, condition.training.rule)
        self.checkpoint.save({"settings": condition.describe(), "replicates": stored}, arrays)

    def finish(self, run: Run, *, figure: bool) -> None:
        files = {**(self._inputs if self._finished else {}), **result_files(run, self._inputs)}
        if figure:
            from dendlearn.plots.style import png

            files = {FIGURE: png(draw_run(run, managed=False)), **files}
        replace_files(self.path, files)
        self.checkpoint.delete(keep_latest=True)  # which a later extension starts from


def _is_tested_alike(run: Run, condition: Condition, replicate: int) -> bool:
    """Each replicate answers for a share of the patterns, so that each is compared once."""
    patterns, once = replicate_patterns(condition, replicate), replace(condition.training, test_trials=1)
    for pattern in range(replicate, len(patterns.labels), len(run.weights)):
        with suppress(NeedsTheCode):
            (old,), (new,) = (
                draw_test_trials(run.cell, once, replicate, one, pattern, run.weights[replicate])
                for one in (run._patterns[replicate], patterns)
            )
            if not (np.array_equal(old.synapse, new.synapse) and np.allclose(old.time, new.time, rtol=0)):
                return False
    return np.array_equal(run.labels[replicate], patterns.labels)


@contextmanager
def open_folder(out: StrPath | None) -> Iterator[RunFolder | None]:
    """With its lock. A new folder in which no run begins, as after a refusal, is removed again."""
    if out is None:
        yield None
        return
    made = [path for path in (Path(out), *Path(out).parents) if not os.path.lexists(path)]
    with locked(Path(out) / LOCK, Path(out)):
        try:
            yield RunFolder(Path(out))
        finally:
            with suppress(OSError):
                if made and [one.name for one in Path(out).iterdir()] == [LOCK]:
                    (Path(out) / LOCK).unlink()
                    for path in made:
                        path.rmdir()
