"""A user's task or rule as plain JSON: enough to recognise it again, and nothing that can be run."""

import hashlib
import json
import sys
from collections.abc import Mapping
from numbers import Number
from types import CodeType
from typing import Any

import numpy as np

from dendlearn.support.errors import InputError, StorageError
from dendlearn.support.own_sources import sources_of
from dendlearn.support.own_values import (
    ACCEPTED,
    attributes_of,
    captured,
    digest,
    function_of,
    nested,
    own_classes,
    plain,
    settings_of,
)

FORMAT_VERSION = 2

_LONGEST_SHOWN = 200  # characters of a setting; a longer one is stored as a digest


def own_name(thing: object) -> str:
    name = getattr(thing, "name", None)
    return name if isinstance(name, str) and name else type(thing).__name__


def require_instance(thing: object, role: str) -> None:
    if isinstance(thing, type):
        raise InputError(
            f"The {role} {thing.__name__} is a class. Give one of its objects: {thing.__name__}()."
        )


def describe_own(thing: object) -> dict[str, Any]:
    return {
        "version": FORMAT_VERSION,
        "name": own_name(thing),
        "settings": {
            str(name): _brief(plain(value, {id(thing): thing})) for name, value in settings_of(thing).items()
        },
        "code": {
            "python": "{}.{}".format(*sys.version_info),
            "digest": _code_digest(thing),
            "parts": sources_of(thing),
        },
        ACCEPTED: plain(getattr(thing, ACCEPTED, None), {}),
    }


def require_readable(description: Mapping[str, Any]) -> None:
    if description["version"] > FORMAT_VERSION:
        raise StorageError(f"{description['name']} was stored by a newer dendlearn. Upgrade to open it.")


def require_same_code(stored: Mapping[str, Any], wanted: Mapping[str, Any], what: str) -> None:
    """The mark that overrules this is of the wanted code, so the next change is refused again."""
    before, now = stored["code"], wanted["code"]
    if "parts" in before:
        old, new = before["parts"], now["parts"]
        changed = [name for name in old | new if old.get(name) != new.get(name)]
    else:
        changed = ["its code or data"] * (before["digest"] != now["digest"])
    if changed and wanted[ACCEPTED] != (mark := change_mark(wanted)):
        cause = f"has changed, in {', '.join(changed[:5])}"
        if before["python"] != now["python"]:
            cause = f"may have changed: code from Python {before['python']} cannot be compared with {now['python']}"
        raise changed_error(what, cause, mark)


def change_mark(description: Mapping[str, Any]) -> str:
    return digest(description["code"]["parts"])[:8]


def changed_error(what: str, cause: str, mark: str) -> InputError:
    return InputError(
        f"{what} {cause}. To train with it as it is now, choose another out. To keep what was learned before, as "
        f'after mending a bug, give it the attribute {ACCEPTED} = "{mark}".'
    )


def _brief(value: Any) -> Any:
    text = json.dumps(value)
    return (
        value if len(text) <= _LONGEST_SHOWN else f"digest {hashlib.sha256(text.encode()).hexdigest()[:16]}"
    )


def _code_digest(thing: object) -> str:
    """All that version 1 kept of the code: its functions, and the plain data and functions that they name."""
    members = [member for kind in own_classes(type(thing)) for member in vars(kind).values()]
    waiting, seen = [*members, *attributes_of(thing).values()], set()
    parts: list[object] = []
    while waiting:
        function = function_of(waiting.pop())
        if function is None or function in seen:
            continue
        seen.add(function)
        parts.append((function.__defaults__, _data_among(list(captured(function).values()))))
        for code in nested(function.__code__):
            constants = [one for one in code.co_consts if not isinstance(one, CodeType)]
            used = [function.__globals__.get(name) for name in code.co_names]
            parts.append((code.co_code.hex(), code.co_names, constants, _data_among(used)))
            waiting += [one for one in used if getattr(one, "__globals__", None) is function.__globals__]
    return digest(parts)


def _data_among(values: list[Any]) -> list[Any]:
    return [one for one in values if isinstance(one, Number | str | tuple | list | dict | np.ndarray)]
