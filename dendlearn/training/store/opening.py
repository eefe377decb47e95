"""Opening a finished run. It is as it was saved, or the damaged file is named."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dendlearn.inputs.tasks.catalog import restore_task
from dendlearn.plasticity.kernels.kernel import load_kernel
from dendlearn.support.arguments import validated
from dendlearn.support.checkpoints import Arrays, Checkpoint, read_arrays
from dendlearn.support.errors import DamageError, InputError, NewerFormatError, warn
from dendlearn.support.own_code import require_readable
from dendlearn.support.text import StrPath, read_versioned_json
from dendlearn.training.cell_kinds import KIND_OF_MODEL
from dendlearn.training.decoding.fits import as_fit
from dendlearn.training.run import Run
from dendlearn.training.settings import kernel_digest
from dendlearn.training.store.checksums import (
    ARRAYS,
    CURE,
    RESULT,
    damaged,
    is_whole,
    require_same_arrays,
    require_same_texts,
    stored_copy,
)
from dendlearn.training.store.comparing import EXTENDABLE, differences, with_defaults
from dendlearn.training.store.run_files import CHECKPOINT, FORMAT_VERSION, KERNEL, texts_to_open

_MALFORMED = (LookupError, TypeError, AttributeError, ValueError, OverflowError)


@dataclass(frozen=True, slots=True)
class Opened:
    run: Run
    result: dict[str, Any]
    is_from_copy: bool  # result.json is damaged or behind, and its copy in arrays.npz stood in


@validated
def load_run(path: StrPath) -> Run:
    """Open the folder of a finished run. One with your own task or rule opens without their code.

    If a file is cut short or changed, the error names it. If only `result.json` is damaged, the run's spare copy of
    it is used, with a warning.

    Args:
        path: The folder that `train` or `fit` was given as `out`.

    Returns:
        The `Run` that `train` gave, or the `Fit` that `fit` gave.

    Example:
        >>> run = dl.train(cell, dl.FeatureBinding(), replicates=1, epochs=1, test_trials=1, out="runs/short")
        >>> np.array_equal(dl.load_run("runs/short").weights, run.weights)
        True
    """
    opened = open_run(Path(path))
    if opened.is_from_copy:
        warn(
            f"{Path(path) / RESULT} is damaged or out of date, so its copy in {ARRAYS} was used. Repeat the run's "
            "command to write it again."
        )
    return opened.run


def read_result(folder: Path) -> dict[str, Any]:
    """As it stands, unchecked."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Give the --out of a finished run.")
    if not (folder / RESULT).exists():
        raise InputError(
            f"{folder} holds no finished run, since it has no {RESULT}. If one was stopped there, repeat its command."
        )
    return read_versioned_json(folder / RESULT, "run", FORMAT_VERSION, CURE)


def open_run(folder: Path) -> Opened:
    written = None
    try:
        written = read_result(folder)
    except InputError as error:
        is_run = (folder / RESULT).exists() and (folder / ARRAYS).exists()
        if isinstance(error, NewerFormatError) or not is_run:
            raise
    with _refusing(folder):
        arrays = read_arrays(folder / ARRAYS)
    result = _trusted(folder, written, stored_copy(arrays))
    require_same_arrays(folder, result, arrays)
    try:
        if "checksums" not in result:
            _require_same_settings(folder, result["settings"])
        run = _restore(folder, result, arrays)
        if (run.accuracy.tolist(), run.epochs.tolist()) != (result["accuracy"], result["epochs"]):
            raise damaged(folder / RESULT, f"does not agree with {ARRAYS}")
    except (DamageError, NewerFormatError):
        raise
    except _MALFORMED as error:  # only where no checksum has vouched for them
        cause = f"{error} is missing" if isinstance(error, KeyError) else "a value has the wrong form"
        raise damaged(folder / RESULT, f"or {ARRAYS} beside it is damaged: {cause}") from None
    require_same_texts(folder, result, texts_to_open(run))
    return Opened(run, result, result is not written)


def _trusted(folder: Path, written: dict[str, Any] | None, copy: dict[str, Any] | None) -> dict[str, Any]:
    """result.json, or its copy. Runs that were saved without checksums have no copy either."""
    if written is None or ({"checksum", "checksums"} & set(written) and not is_whole(written)):
        if copy is None:
            raise damaged(folder / RESULT)
        return copy
    # An extension that was killed while it saved leaves the longer run in arrays.npz.
    with suppress(*_MALFORMED):
        is_other = copy is not None and copy["checksum"] != written.get("checksum")
        if copy and is_other and not differences(with_defaults(written["settings"]), copy["settings"]):
            return copy
    return written


def _require_same_settings(folder: Path, settings: dict[str, Any]) -> None:
    """Without checksums, the checkpoint is the only witness."""
    header = Checkpoint(folder / CHECKPOINT).header()
    changes = differences(with_defaults(settings), with_defaults(header["settings"])) if header else []
    if changes := [change for change in changes if not change.startswith(EXTENDABLE)]:
        raise damaged(folder / RESULT, f"does not agree with {CHECKPOINT} on {changes[0].split()[0]}")


def _restore(folder: Path, result: dict[str, Any], arrays: Arrays) -> Run:
    settings = result["settings"]
    if "own_rule" in settings:
        require_readable(settings["own_rule"])
    with _refusing(folder):
        cell = KIND_OF_MODEL[settings["cell"]["model"]].restore(settings["cell"], folder)
        kernel = load_kernel(folder / KERNEL) if settings["kernel"] else None
    if kernel and kernel_digest(kernel) != settings["kernel"]:
        raise damaged(folder / KERNEL, "is not the kernel that this run was trained with")
    numbers = {name: arrays[name] for name in ("weights", "initial_weights", "errors", "pattern_accuracy")}
    task, patterns = restore_task(settings["task"], cell, arrays)
    run = Run(
        cell=cell,
        task=task.given,
        kernel=kernel,
        settings=settings,
        versions=result["versions"],
        **numbers,
        _patterns=patterns,
        _task=task,
    )
    return as_fit(run, result["baselines"], arrays)


@contextmanager
def _refusing(folder: Path) -> Iterator[None]:
    """A reader names the file and the fault, but its cure is for a file of the user's own."""
    try:
        yield
    except NewerFormatError:
        raise
    except InputError as error:
        prefix, message = str(folder / RESULT).removesuffix(RESULT), str(error)
        if not message.startswith(prefix):
            raise damaged(folder / RESULT, "has settings that are damaged") from None
        fault = re.split(r"\. (?=[A-Z])", message.removeprefix(prefix))[0].rstrip(".")
        raise DamageError(f"{prefix}{fault}. {CURE}") from None
