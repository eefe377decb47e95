"""How the settings of a stored run differ from those that are wanted."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dendlearn.simulators.names import method_named
from dendlearn.support.own_code import require_readable, require_same_code

EXTENDABLE = ("training.epochs", "training.replicates")

_NAMES_ONLY = ("cell.morphology", "cell.synthetic", "cell.specimen")  # a renamed file is the same cell
_DERIVED = ("cell.placement.scale", "cell.fingerprint", "kernel")  # worth naming only if nothing else differs
# If one of these differs, so do the keys that start with its prefix, and they are not named.
_DECISIVE = {"decoder": "", "cell.model": "", "task.name": "task.", "training.rule": "rule."}
_UNSET = object()


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """In words, all that keeps a stored run from being carried on with the wanted settings."""
    old, new = _comparable(stored), _comparable(wanted)
    old_own, new_own = _own_leaves(stored), _own_leaves(wanted)
    old |= dict.fromkeys(new_own, _UNSET) | old_own
    new |= dict.fromkeys(old_own, _UNSET) | new_own
    changed = [
        key
        for key in old
        if key not in _NAMES_ONLY
        and old[key] != new.get(key)
        and not (key in EXTENDABLE and new[key] > old[key])
    ]
    named = [key for key in changed if key not in _DERIVED] or changed
    for decisive, group in _DECISIVE.items():
        if decisive in named:
            named = [key for key in named if key == decisive or not key.startswith(group)]
    return [f"{key} is {_brief(old[key])} there and {_brief(new.get(key))} here" for key in named]


def _comparable(settings: dict[str, Any]) -> dict[str, Any]:
    leaves = dict(_leaves(settings))
    leaves["training.method"] = method_named(leaves.get("training.method"))
    match [leaves.get(f"cell.placement.{name}") for name in ("synapse_count", "excitatory", "inhibitory")]:
        case [count, int(excitatory), int(inhibitory)] if count == excitatory + inhibitory:
            leaves["cell.placement.synapse_count"] = None  # to ask for the usual number changes nothing
    return leaves


def require_same_own_code(stored: dict[str, Any], wanted: dict[str, Any], folder: Path) -> None:
    for role, old in own_parts(stored).items():
        if old["code"]:  # or else it has been compared already
            what = f"Since {folder} was saved, the {role} {old['name']}"
            require_same_code(old, own_parts(wanted)[role], what)


def own_parts(settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    parts = {"task": settings.get("task", {}).get("own"), "rule": settings.get("own_rule")}
    return {role: part for role, part in parts.items() if part}


def _own_leaves(settings: dict[str, Any]) -> dict[str, Any]:
    """A user's task or rule may have any settings, so one that is added or gone counts too."""
    leaves: dict[str, Any] = {}
    for role, part in own_parts(settings).items():
        require_readable(part)
        leaves[f"{role}.class"] = part["name"]
        leaves |= {f"{role}.settings.{key}": value for key, value in part["settings"].items()}
    return leaves


def _leaves(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if prefix + key in ("task.own", "own_rule"):
            continue
        if isinstance(value, dict) and key != "branches":
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _brief(value: object) -> str:
    text = "unset" if value is _UNSET else json.dumps(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
