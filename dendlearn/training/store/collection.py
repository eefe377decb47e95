"""A folder of conditions, as sweeps and experiments keep one."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dendlearn.plasticity.kernels.recipes import PENALISED, SIGNED
from dendlearn.simulators.names import METHODS
from dendlearn.support.checkpoints import saving
from dendlearn.support.errors import DamageError, InputError, warn
from dendlearn.support.output import replace_file, require_free
from dendlearn.support.text import read_versioned_json
from dendlearn.training.store.folder import begun_settings

FORMAT_VERSION = 1
# 1 gave every tree the paper's branches and teaching current. 1 and 2 had penalised kernels, and in `reproduce`
# evenly spread synapses and ten replicates for Fig 3. Up to 3, nothing allowed for the number of synapses.
_DEFAULTS = 4


@dataclass(frozen=True, slots=True)
class Usual:
    """What a folder's new conditions get where they leave it open, so that they are like its old ones."""

    method: str = "fast"
    defaults: int = _DEFAULTS

    @property
    def is_earlier(self) -> bool:
        """Whether it was begun with the first choice of branches and teaching current."""
        return self.defaults < 2

    @property
    def follows_paper_closely(self) -> bool:
        return self.defaults >= 3

    @property
    def matches_steps(self) -> bool:
        return self.defaults >= 4

    @property
    def recipe(self) -> str:
        return SIGNED if self.follows_paper_closely else PENALISED


TODAY = Usual()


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


def usual_for(conditions: Path, asked: str | None = None) -> Usual:
    """It is noted beside a new folder. One without a note was begun by the first release."""
    if (usual := _noted(conditions)) is None:
        usual = Usual(_method_of_runs(conditions) or asked or "fast")
        document = {"format": "dendlearn-conditions", "version": FORMAT_VERSION, "method": usual.method}
        with saving(note := conditions.with_suffix(".json")):
            replace_file(note, json.dumps(document | {"defaults": _DEFAULTS}, indent=1) + "\n")
    if asked not in (None, usual.method):
        raise InputError(
            f"{conditions.parent} was begun with the {usual.method} method. Choose another --out."
        )
    return usual


def usual_so_far(folder: Path | None) -> Usual:
    """What is usual for the study in this folder, if any. This writes nothing."""
    return (_noted(folder / "conditions") if folder else None) or TODAY


def _noted(conditions: Path) -> Usual | None:
    """None for a new folder, or a damaged note."""
    note = conditions.with_suffix(".json")
    if conditions.exists() and not note.exists():
        return Usual("reference", defaults=1)
    with suppress(DamageError):
        stored = read_versioned_json(note, "conditions", FORMAT_VERSION) if note.exists() else {}
        if stored.get("method") in METHODS:
            defaults = stored.get("defaults", 1)
            return Usual(stored["method"], defaults) if isinstance(defaults, int) else None
    return None


def _method_of_runs(conditions: Path) -> str | None:
    """Some may have fallen back to the reference method."""
    methods = {begun_settings(path).get("training", {}).get("method") for path in conditions.glob("*/")}
    return next((method for method in ("fast", "reference") if method in methods), None)
