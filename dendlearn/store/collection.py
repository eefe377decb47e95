"""A folder of conditions, as sweeps and experiments keep one."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dendlearn.simulators.names import METHODS
from dendlearn.store.folder import begun_settings
from dendlearn.support.checkpoints import saving
from dendlearn.support.errors import DamageError, InputError, warn
from dendlearn.support.output import replace_file, require_free
from dendlearn.support.text import read_versioned_json

FORMAT_VERSION = 1


def read_summary(folder: Path, name: str, kind: str, newest: int, beside: Iterable[str]) -> dict[str, Any]:
    """The file that describes the conditions in this folder. Each keeps its own settings, so a damaged one is empty.

    Without it, the folder must be free of the files that will be written `beside` it.
    """
    if not (folder / name).exists():
        require_free(folder, beside)
        return {}
    try:
        return read_versioned_json(folder / name, kind, newest)
    except DamageError:
        warn(f"{folder / name} is cut short or damaged, and will be written again. What was trained is kept.")
        return {}


def usual_method(conditions: Path, asked: str | None = None) -> str:
    """For runs that name none. It is noted beside a new folder, so one without a note began with the reference."""
    note = conditions.with_suffix(".json")
    try:
        method = (
            read_versioned_json(note, "conditions", FORMAT_VERSION).get("method") if note.exists() else None
        )
    except DamageError:
        method = None
    if method not in METHODS:
        if conditions.exists() and not note.exists():
            method = "reference"
        else:
            method = _method_of_runs(conditions) or asked or "fast"
            document = {"format": "dendlearn-conditions", "version": FORMAT_VERSION, "method": method}
            with saving(note):
                replace_file(note, json.dumps(document, indent=1) + "\n")
    if asked not in (None, method):
        raise InputError(f"{conditions.parent} was begun with the {method} method. Choose another --out.")
    return str(method)


def _method_of_runs(conditions: Path) -> str | None:
    """Some may have fallen back to the reference method."""
    methods = {begun_settings(path).get("training", {}).get("method") for path in conditions.glob("*/")}
    return next((method for method in ("fast", "reference") if method in methods), None)
