"""A run's folder while it is being worked on."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dendlearn.store.comparing import differences, warn_of_changed_code, with_defaults
from dendlearn.store.replicates import pack_replicates, unpack_replicates
from dendlearn.store.run_files import FIGURE, FILES, RESULT, format_run, load_run, read_result
from dendlearn.support.checkpoints import Checkpoint, locked, saving
from dendlearn.support.errors import InputError
from dendlearn.support.output import replace_file, require_free
from dendlearn.support.text import StrPath
from dendlearn.training.condition import SINGLE, Condition
from dendlearn.training.replicate import Replicate, replicate_patterns
from dendlearn.training.run import Run, draw_run
from dendlearn.training.settings import describe

LOCK = ".lock"
_OWN_SETTINGS_HINT = " If an attribute is no setting, give its class a mapping `settings` of those that are."


class RunFolder:
    """The caller holds the folder's lock."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint = Checkpoint(path / "checkpoint.npz")

    def _require_compatible(self, condition: Condition) -> None:
        if (self.path / RESULT).exists():
            try:
                stored = read_result(self.path)["settings"]
            except (InputError, KeyError) as error:
                raise InputError(f"{error} It is left as it is: choose another --out.") from None
        elif found := self.checkpoint.load():
            stored = found[0]["settings"]
        else:
            require_free(self.path, (*FILES, "study.json"))
            return
        # The cell's own kernel is looked up only if there is work to do; `restore` then compares it.
        self._require_same(stored | ({} if condition.kernel else {"kernel": None}), condition)
        warn_of_changed_code(stored, describe(condition))

    def _require_same(self, stored: dict[str, Any], condition: Condition) -> None:
        if changes := differences(with_defaults(stored), describe(condition)):
            hint = _OWN_SETTINGS_HINT * any(".settings." in change for change in changes)
            raise InputError(
                f"{self.path} already holds a run with other settings: {'; '.join(changes)}. "
                f"Only --epochs and --replicates can be raised. Choose another --out.{hint}"
            )

    def finished_run(self, condition: Condition) -> Run | None:
        if not self.is_finished(condition):
            return None
        run = load_run(self.path)
        if condition.task.is_stored_whole:
            return run
        patterns = [replicate_patterns(condition, number) for number in range(len(run.weights))]
        if not all(map(np.array_equal, run.labels, (one.labels for one in patterns))):
            return run  # the task's code now gives other patterns than were learned
        return replace(run, task=condition.task.given, _patterns=patterns, _task=condition.task)

    def is_finished(self, condition: Condition) -> bool:
        """Refuses a folder that holds something else."""
        self._require_compatible(condition)
        if (self.path / RESULT).exists():
            stored, wanted = read_result(self.path)["settings"]["training"], condition.training
            return (stored["epochs"], stored["replicates"]) == (wanted.epochs, wanted.replicates)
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
            # Until all of an extended run is written, the folder counts as unfinished.
            (self.path / RESULT).unlink(missing_ok=True)
            for name, content in files.items():
                replace_file(self.path / name, content, durable=name == RESULT)
            self.checkpoint.delete(keep_latest=True)  # which a later extension starts from


def _begun_settings(path: Path) -> dict[str, Any]:
    """Those of the run in this folder, if any. What is wrong with a damaged one is said when it is opened."""
    with suppress(InputError, KeyError, TypeError, AttributeError):
        stored = read_result(path) if (path / RESULT).exists() else RunFolder(path).checkpoint.header()
        return {"decoder": SINGLE} | with_defaults(stored["settings"]) if stored else {}
    return {}


def begun_method(path: Path) -> str | None:
    return _begun_settings(path).get("training", {}).get("method")


def begun_decoder(path: Path) -> str | None:
    return _begun_settings(path).get("decoder")


@contextmanager
def open_folder(out: StrPath | None) -> Iterator[RunFolder | None]:
    if out is None:
        yield None
        return
    with locked(Path(out) / LOCK, Path(out)):
        yield RunFolder(Path(out))
