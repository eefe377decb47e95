"""A folder of conditions, as sweeps and experiments keep one."""

import json
from pathlib import Path

from dendlearn.simulators.names import METHODS
from dendlearn.support.checkpoints import saving
from dendlearn.support.errors import StorageError
from dendlearn.support.output import replace_file
from dendlearn.support.text import read_versioned_json

FORMAT_VERSION = 1


def usual_method(conditions: Path) -> str:
    """For runs that name none. It is noted beside a new folder, so one without a note began with the reference."""
    note = conditions.with_suffix(".json")
    if note.exists():
        if (method := read_versioned_json(note, "conditions", FORMAT_VERSION).get("method")) not in METHODS:
            raise StorageError(f"{note} is damaged: its method must be one of {', '.join(METHODS)}.")
        return str(method)
    if conditions.exists():
        return "reference"
    with saving(note):
        document = {"format": "dendlearn-conditions", "version": FORMAT_VERSION, "method": "fast"}
        replace_file(note, json.dumps(document, indent=1) + "\n")
    return "fast"
