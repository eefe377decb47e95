"""The keys that a cell's file may have. One that would be ignored is refused."""

from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any

from dendlearn.cell.imported import ImportedModel, Spiking
from dendlearn.nmodl.mechanism import Mechanism, ion_variables
from dendlearn.support.errors import InputError, nearest_hint, shown

_NUMBER = int | float
_KINDS = {
    str: "text",
    dict: "an object {...}",
    list: "a list [...]",
    int: "a whole number",
    _NUMBER: "a number",
}
# Each with its type. Those that end in "?" may be left out.
_CELL = {
    **{"format": str, "version": _NUMBER, "name": str, "dt": _NUMBER, "spiking": dict, "left_out": list},
    **{"ions": dict, "globals": dict, "mechanisms": list, "sections": list, "holding?": list},
    **{"check?": dict, "measured?": dict, "start_for?": str, "checksums?": str},
}
_SECTION = {
    **{
        "name": str,
        "region": str,
        "parent": int,
        "parent_x": _NUMBER,
        "end": int,
        "nseg?": int,
        "Ra": _NUMBER,
    },
    **{"L": _NUMBER, "points": list, "area?": list, "resistance?": list},
    **{"mechanisms": list, "ion_styles": dict, "values": dict, "start?": dict, "checksums?": str},
}
_MECHANISM = {"name": str, "file": str, "source": str}
_HOLDING = {"section": int, "x": _NUMBER, "current": _NUMBER}
_SPIKING = {f"{field.name}?": object for field in fields(Spiking)}  # which checks its own values


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """For `json.loads`, which would keep the last of a key's values."""
    found = dict(pairs)
    if len(found) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"{max(keys, key=keys.count)!r} is given twice in one place. Keep one.")
    return found


def check_keys(document: Mapping[str, Any]) -> None:
    _check_object(document, _CELL, "the cell")
    _check_object(document["spiking"], _SPIKING, "spiking")
    for number, one in enumerate(document["mechanisms"]):
        _check_object(one, _MECHANISM, f"mechanism {number}")
    for number, one in enumerate(document.get("holding", ())):
        _check_object(one, _HOLDING, f"holding current {number}")
    for number, one in enumerate(document["sections"]):
        _check_object(
            one, _SECTION, f"section {one.get('name', number) if isinstance(one, dict) else number}"
        )
        _make_whole(one["ion_styles"], one["ion_styles"])
    if _has_flag([document[key] for key in ("ions", "globals", "sections")]):
        raise InputError("true or false stands where a number belongs.")
    names = [one["name"] for one in document["mechanisms"]]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The mechanism {twice[0]} is listed twice. Keep one.")


def _check_object(given: Any, types: Mapping[str, Any], where: str) -> None:
    if not isinstance(given, dict):
        raise InputError(f"{where} must be {_KINDS[dict]}, not {shown(given)}.")
    known = {key.removesuffix("?"): kind for key, kind in types.items()}
    for key in types.keys() - given.keys():
        if key in known and not nearest_hint(key, given.keys() - known.keys()):
            raise InputError(f"{key!r} is missing in {where}.")
    _require_known(given, known, f"a key of {where}")
    _make_whole(given, [key for key in given if known[key] is int])
    for key, value in given.items():
        if known[key] is not object and (isinstance(value, bool) or not isinstance(value, known[key])):
            raise InputError(f"{key} of {where} must be {_KINDS[known[key]]}, not {shown(value)}.")


def _make_whole(given: dict[str, Any], keys: Collection[str]) -> None:
    """Some programs write 1 as 1.0."""
    given |= {
        key: int(given[key]) for key in keys if isinstance(given[key], float) and given[key].is_integer()
    }


def _has_flag(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_flag, value.values() if isinstance(value, dict) else value))
    return isinstance(value, bool)


def _require_known(names: Collection[str], known: Collection[str], what: str, cure: str = "") -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{shown(name)} is not {what}.{cure or nearest_hint(name, known)}")


def check_variables(model: ImportedModel) -> None:
    """That NEURON knows each name in the place where the file gives it."""
    document, mechanisms = model.document, model.mechanisms
    shared = {"celsius", *(f"{ion}{side}0_{ion}_ion" for ion in document["ions"] for side in "io")}
    shared |= {f"usetable_{name}" for name, one in mechanisms.items() if "TABLE" in one.source}
    shared |= {key for one in mechanisms.values() for key in _keys(one, shared=True)}
    _require_known(document["globals"], shared, "a GLOBAL variable of the cell's mechanisms")
    ranges = {name: _keys(one, shared=False) for name, one in mechanisms.items()}
    states = {name: _keys(one, shared=False, kinds=("STATE",)) for name, one in mechanisms.items()}
    for section in model.sections:
        where, own = f"section {section['name']}", section["mechanisms"]
        ions = {ion.name for name in own for ion in mechanisms[name].ions}
        _require_known(section["ion_styles"], ions, f"an ion that a mechanism of {where} uses")
        known = {key for ion in ions for key in ion_variables(ion)}.union(*(ranges[name] for name in own))
        changing = {"v"}.union(*(states[name] for name in own))
        for name in section["values"].keys() - known - {"cm", "diam", "v_init"}:
            cure = ' Give it under "start".' * (name in changing) + ' Give it under "globals".' * (
                name in shared
            )
            cure += "".join(f" Its mechanism {one} is not inserted." for one in ranges if name in ranges[one])
            _require_known([name], {*known, "cm", "diam", "v_init"}, f"among the values of {where}", cure)
        _require_known(section.get("start", ()), known | changing, f"a variable of {where}")


def _keys(
    mechanism: Mechanism, *, shared: bool, kinds: Collection[str] = ("PARAMETER", "ASSIGNED")
) -> set[str]:
    return {
        key
        for name, variable in mechanism.variables.items()
        if variable.kind in kinds and mechanism.is_shared(name) == shared
        if name in mechanism.listed or not mechanism.is_ionic(name)
        for key in mechanism.keys(name)
    }
