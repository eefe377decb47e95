"""A folder of conditions, as sweeps and experiments keep one."""

import json
from pathlib import Path

from dendlearn.simulators.names import METHODS
from dendlearn.support.checkpoints import saving
from dendlearn.support.errors import InputError, StorageError
from dendlearn.support.output import replace_file
from dendlearn.support.text import read_versioned_json

FORMAT_VERSION = 1


def usual_method(conditions: Path, asked: str | None = None) -> str:
    """For runs that name none. It is noted beside a new folder, so one without a note began with the reference."""
    note, method = conditions.with_suffix(".json"), "reference"
    if note.exists():
        method = read_versioned_json(note, "conditions", FORMAT_VERSION).get("method", "")
        if method not in METHODS:
            raise StorageError(f"{note} is damaged: its method must be {' or '.join(METHODS)}.")
    elif not conditions.exists():
        document = {
            "format": "dendlearn-conditions",
            "version": FORMAT_VERSION,
            "method": (method := asked or "fast"),
        }
        with saving(note):
            replace_file(note, json.dumps(document, indent=1) + "\n")
    if asked not in (None, method):
        raise InputError(f"{conditions.parent} was begun with the {method} method. Choose another --out.")
    return method
