"""A user's task or rule as plain JSON: enough to recognise it again, and nothing that can be run."""

import json
import sys
from collections.abc import Mapping
from typing import Any

from dendlearn.support.errors import InputError, StorageError
from dendlearn.support.own_sources import sources_of
from dendlearn.support.own_values import ACCEPTED, digest, json_digest, plain, settings_of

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
        "code": {"python": "{}.{}".format(*sys.version_info), "parts": sources_of(thing)},
        ACCEPTED: plain(getattr(thing, ACCEPTED, None), {}),
    }


def require_readable(description: Mapping[str, Any]) -> None:
    if description["version"] > FORMAT_VERSION:
        raise StorageError(f"{description['name']} was stored by a newer dendlearn. Upgrade to open it.")


def require_same_code(stored: Mapping[str, Any], wanted: Mapping[str, Any], what: str) -> None:
    """The mark that overrules this is of the wanted code, so the next change is refused again."""
    before, now = stored["code"], wanted["code"]
    old, new = before["parts"], now["parts"]
    changed = [name for name in old | new if old.get(name) != new.get(name)]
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
    return value if len(json.dumps(value)) <= _LONGEST_SHOWN else f"digest {json_digest(value)}"
