"""A condition as plain JSON, and how two such descriptions differ."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from dendlearn.cell.placement import Placement
from dendlearn.inputs.binding import FeatureBinding
from dendlearn.inputs.tasks import describe_task
from dendlearn.kernels.kernel import Kernel
from dendlearn.learning.condition import AnyCell, Condition, Training
from dendlearn.reduced.cell import ReducedCell, describe_reduced

EXTENDABLE = ("training.epochs", "training.replicates")

_NAMES_ONLY = ("cell.morphology", "cell.synthetic", "cell.specimen")  # a renamed file is the same cell
_DERIVED = ("cell.placement.scale", "cell.fingerprint", "kernel")  # worth naming only if nothing else differs


def describe(condition: Condition) -> dict[str, Any]:
    description = {
        "cell": _describe_cell(condition.cell) | {"fingerprint": condition.cell_key},
        "task": describe_task(condition.task),
        "training": asdict(condition.training),
        "kernel": condition.kernel and _kernel_digest(condition.kernel),
    }
    return dict(json.loads(json.dumps(description, default=_plain)))


def _describe_cell(cell: AnyCell) -> dict[str, Any]:
    if isinstance(cell, ReducedCell):
        return describe_reduced(cell)
    return {
        "morphology": cell.morphology.name,
        "synthetic": cell.morphology.synthetic,
        "specimen": cell.morphology.specimen,
        "shape": cell.morphology.digest,
        "model": cell.model,
        "placement": cell.placement and vars(cell.placement),
        "biophysics": asdict(cell.biophysics),
    }


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{value!r} cannot be stored")


def _kernel_digest(kernel: Kernel) -> str:
    fits = (*kernel.time_only.values(), *kernel.local.values(), *(e.values for e in kernel.extended.values()))
    return hashlib.sha256(b"".join(fit.tobytes() for fit in fits)).hexdigest()[:16]


def with_defaults(stored: dict[str, Any]) -> dict[str, Any]:
    """A stored description, with the default of each setting that its release did not have."""
    task = describe_task(FeatureBinding()) if stored["task"]["name"] == "feature-binding" else {}
    placement = stored["cell"].get("placement")
    return stored | {
        "cell": stored["cell"] | ({"placement": vars(Placement()) | placement} if placement else {}),
        "task": task | stored["task"],
        "training": asdict(Training()) | stored["training"],
    }


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """In words, all that keeps a stored run from being carried on with the wanted settings."""
    old, new = dict(_leaves(stored)), dict(_leaves(wanted))
    changed = [
        key
        for key in old
        if key not in _NAMES_ONLY
        and old[key] != new.get(key)
        and not (key in EXTENDABLE and new[key] > old[key])
    ]
    named = (
        ["cell.model"]
        if "cell.model" in changed
        else [key for key in changed if key not in _DERIVED] or changed
    )
    return [f"{key} is {_brief(old[key])} there and {_brief(new.get(key))} here" for key in named]


def _leaves(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, dict) and key != "branches":
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _brief(value: object) -> str:
    text = json.dumps(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
