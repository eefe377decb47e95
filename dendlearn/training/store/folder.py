"""A run's folder while it is being worked on."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.inputs.tasks.stored_task import NeedsTheCode
from dendlearn.support.checkpoints import Checkpoint, locked, saving
from dendlearn.support.errors import DamageError, InputError, warn
from dendlearn.support.output import replace_file, replace_files, require_free
from dendlearn.support.own_code import change_mark, changed_error
from dendlearn.support.own_values import ACCEPTED
from dendlearn.support.text import StrPath
from dendlearn.training.condition import SINGLE, Condition
from dendlearn.training.replicate import Replicate, draw_test_trials, replicate_patterns
from dendlearn.training.run import Run, draw_run
from dendlearn.training.settings import describe
from dendlearn.training.store.checksums import CURE, RESULT, is_whole
from dendlearn.training.store.comparing import differences, require_same_own_code, with_defaults
from dendlearn.training.store.opening import open_run, read_result
from dendlearn.training.store.replicates import pack_replicates, unpack_replicates
from dendlearn.training.store.run_files import CHECKPOINT, FIGURE, FILES, format_run

LOCK = ".lock"
_OWN_SETTINGS_HINT = " If an attribute is no setting, give its class a mapping `settings` of those that are."
_SHAPE_HINT = " To carry on with the shape that it began with, give the --types that it was read with."
_KERNEL_HINT = (
    " To carry on, give --kernel the file that it began with, or restore the cache's folder kernels."
)


class RunFolder:
    """The caller holds the folder's lock."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint = Checkpoint(path / CHECKPOINT)

    def _finished(self) -> Run | None:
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
            with saving(self.path):
                replace_file(self.path / RESULT, json.dumps(opened.result, indent=1) + "\n")
        return opened.run

    def _require_compatible(self, finished: Run | None, condition: Condition) -> None:
        if finished:
            stored = finished.settings
        elif found := self.checkpoint.load():
            stored = found[0]["settings"]
        else:
            require_free(self.path, (*FILES, "study.json"))
            return
        # The cell's own kernel is looked up only if there is work to do; `restore` then compares it.
        had_other = finished and finished.kernel and finished.kernel.cell["fingerprint"] != condition.cell_key
        self._require_same(stored | ({} if condition.kernel or had_other else {"kernel": None}), condition)
        require_same_own_code(stored, describe(condition), self.path)

    def _require_same(self, stored: dict[str, Any], condition: Condition) -> None:
        if changes := differences(with_defaults(stored), describe(condition)):
            hint = _OWN_SETTINGS_HINT * any(".settings." in change for change in changes)
            hint += _KERNEL_HINT * changes[0].startswith("kernel is")
            hint += _SHAPE_HINT * any(change.startswith("cell.shape is") for change in changes)
            raise InputError(
                f"{self.path} already holds a run with other settings: {'; '.join(changes)}. "
                f"Only --epochs and --replicates can be raised. Choose another --out.{hint}"
            )

    def finished_run(self, condition: Condition) -> Run | None:
        """Refuses a folder that holds something else."""
        self._require_compatible(run := self._finished(), condition)
        is_same_task = run is None or condition.task.is_stored_whole or self._has_same_trials(run, condition)
        wanted = condition.training.epochs, condition.training.replicates
        if run is None or wanted != tuple(
            run.settings["training"][name] for name in ("epochs", "replicates")
        ):
            return None
        if condition.task.is_stored_whole or not is_same_task:
            return run
        patterns = [replicate_patterns(condition, number) for number in range(len(run.weights))]
        return replace(run, task=condition.task.given, _patterns=patterns, _task=condition.task)

    def _has_same_trials(self, run: Run, condition: Condition) -> bool:
        """Whether a user's task still gives the stored labels and test trials. If not, that must be accepted."""
        if all(_is_tested_alike(run, condition, number) for number in range(len(run.weights))):
            return True
        own = condition.task.describe()["own"]
        if own[ACCEPTED] != (mark := change_mark(own)):
            raise changed_error(
                f"Since {self.path} was saved, the task {own['name']}", "draws other trials", mark
            )
        return False

    def restore(self, condition: Condition) -> list[Replicate]:
        if (found := self.checkpoint.load()) is None:
            return []
        header, arrays = found
        self._require_same(header["settings"], condition)
        return unpack_replicates(header["replicates"], arrays)

    def save(self, condition: Condition, replicates: list[Replicate]) -> None:
        stored, arrays = pack_replicates(replicates, condition.training.rule)
        self.checkpoint.save({"settings": describe(condition), "replicates": stored}, arrays)

    def finish(self, run: Run, *, figure: bool) -> None:
        files = format_run(run)
        if figure:
            from dendlearn.plots.style import png

            files = {FIGURE: png(draw_run(run, managed=False)), **files}
        with saving(self.path):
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


def begun_settings(path: Path) -> dict[str, Any]:
    """Those of the run in this folder, if any. What is wrong with a damaged one is said when it is opened."""
    for read in (
        partial(_whole_result, path),
        RunFolder(path).checkpoint.header,
        lambda: open_run(path).result,
    ):
        with suppress(InputError, KeyError, TypeError, AttributeError):
            if stored := read():
                return {"decoder": SINGLE} | with_defaults(stored["settings"])
    return {}


def _whole_result(path: Path) -> dict[str, Any] | None:
    result = read_result(path)
    return result if is_whole(result) else None


def begun_decoder(path: Path) -> str | None:
    return begun_settings(path).get("decoder")


@contextmanager
def open_folder(out: StrPath | None) -> Iterator[RunFolder | None]:
    if out is None:
        yield None
        return
    with locked(Path(out) / LOCK, Path(out)):
        yield RunFolder(Path(out))
