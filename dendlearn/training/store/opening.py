"""Opening a finished run. It is as it was saved, or the damaged file is named."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from dendlearn.inputs.tasks.catalog import restore_task
from dendlearn.plasticity.kernels.kernel import kernel_digest, load_kernel
from dendlearn.support.arguments import validated
from dendlearn.support.checkpoints import Arrays, read_arrays
from dendlearn.support.errors import DamageError, InputError, NewerFormatError, warn
from dendlearn.support.own_code import require_readable
from dendlearn.support.text import StrPath, read_versioned_json
from dendlearn.training.cell_kinds import KIND_OF_MODEL
from dendlearn.training.decoding.fits import as_fit
from dendlearn.training.run import Run
from dendlearn.training.store import checksums, migrate
from dendlearn.training.store.checksums import ARRAYS, COPY, CURE, KERNEL, RESULT, damaged
from dendlearn.training.store.comparing import differences
from dendlearn.training.store.run_files import FORMAT_VERSION, NUMBERS, input_files

_MALFORMED = (LookupError, TypeError, AttributeError, ValueError, OverflowError)


class Opened(NamedTuple):
    run: Run
    result: dict[str, Any]  # as it was written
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
    # The copy needs no check, since the archive has its own checksums.
    trusted = _trusted(folder, written, json.loads(arrays[COPY].tobytes()) if COPY in arrays else None)
    try:
        result = migrate.result(folder, trusted)
        checksums.require_same_arrays(folder, result, arrays)
        run = _restore(folder, result, migrate.arrays(arrays))
        if (run.accuracy.tolist(), run.epochs.tolist()) != (result["accuracy"], result["epochs"]):
            raise damaged(folder / RESULT, f"does not agree with {ARRAYS}")
    except (DamageError, NewerFormatError):
        raise
    except _MALFORMED as error:  # only where no checksum has vouched for them
        cause = f"{error} is missing" if isinstance(error, KeyError) else "a value has the wrong form"
        raise damaged(folder / RESULT, f"or {ARRAYS} beside it is damaged: {cause}") from None
    checksums.require_same_texts(folder, result, input_files(run.cell, run.kernel))
    return Opened(run, trusted, trusted is not written)


def _trusted(folder: Path, written: dict[str, Any] | None, copy: dict[str, Any] | None) -> dict[str, Any]:
    """result.json, or its copy."""
    if written is None or not (checksums.is_whole(written) or migrate.lacks_checksums(written)):
        if copy is None:
            raise damaged(folder / RESULT)
        return copy
    # An extension that was killed while it saved leaves the longer run in arrays.npz.
    with suppress(*_MALFORMED):
        if copy and copy["checksum"] != written.get("checksum"):
            changes = differences(migrate.settings(written["settings"]), migrate.settings(copy["settings"]))
            return written if changes else copy
    return written


def _restore(folder: Path, result: dict[str, Any], arrays: Arrays) -> Run:
    settings = result["settings"]
    if "own_rule" in settings:
        require_readable(settings["own_rule"])
    with _refusing(folder):
        cell = KIND_OF_MODEL[settings["cell"]["model"]].restore(settings["cell"], folder)
        kernel = load_kernel(folder / KERNEL) if settings["kernel"] else None
    if kernel and kernel_digest(kernel) != settings["kernel"]:
        raise damaged(folder / KERNEL, "is not the kernel that this run was trained with")
    numbers: dict[str, Any] = {name: arrays[name] for name in NUMBERS}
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
