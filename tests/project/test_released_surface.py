"""A program or a command line that worked with a release still works."""

import json

import pytest
from helpers import DATA
from surface import command_surface, python_surface

RELEASED = json.loads((DATA / "released_surface.json").read_text())
PYTHON, COMMANDS = python_surface(), command_surface()


def breaks(released, now):
    """The ways in which a call that suited the released parameters could fail, or mean something else."""
    found, by_name = (
        [],
        {name: (position, kind, default) for position, (name, kind, default) in enumerate(now)},
    )
    for position, (name, kind, default) in enumerate(released):
        if name not in by_name:
            found.append(f"{name} is gone")
            continue
        new_position, new_kind, new_default = by_name.pop(name)
        if kind != "KEYWORD_ONLY" and (new_position, new_kind) != (position, kind):
            found.append(f"{name} has moved")
        if default not in (None, new_default):
            found.append(f"{name} has another default")
    needed = [name for name, (_, kind, default) in by_name.items() if default is None and "VAR" not in kind]
    return found + [f"{name} is new and required" for name in needed]


def allows(released, now):
    if released["required"]:
        return (released["switch"], released["repeats"]) == (now["switch"], now["repeats"])
    return released == now


def test_the_check_notices_each_kind_of_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert breaks([a, b], [[*a[:2], "0"], b, ["c", "KEYWORD_ONLY", "2"]]) == []
    assert breaks([a, b], [a]) == ["b is gone"]
    assert breaks([a, b], [b, a]) == ["a has moved", "b has moved"]
    assert breaks([a, b], [a, [*b[:2], "2"]]) == ["b has another default"]
    assert breaks([a], [a, ["c", "KEYWORD_ONLY", None]]) == ["c is new and required"]


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_released_name_keeps_its_signature_and_members(name):
    released, now = RELEASED["python"][name], PYTHON[name]
    assert breaks(released.get("parameters", []), now.get("parameters", [])) == []
    assert set(released.get("bases", [])) <= set(now.get("bases", []))
    for member, parameters in released.get("members", {}).items():
        assert breaks(parameters or [], now["members"][member] or []) == [], member


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_released_command_keeps_its_arguments_and_flags(command):
    released, now = RELEASED["commands"][command], COMMANDS[command]
    assert len(now["arguments"]) >= len(released["arguments"])
    assert all(map(allows, released["arguments"], now["arguments"]))
    assert [
        flag for flag, facts in released["options"].items() if not allows(facts, now["options"][flag])
    ] == []
    added = [facts for flag, facts in now["options"].items() if flag not in released["options"]]
    assert not any(facts["required"] for facts in added + now["arguments"][len(released["arguments"]) :])
