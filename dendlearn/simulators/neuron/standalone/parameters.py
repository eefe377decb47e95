"""Gives the model that a cell was imported from the cell's new parameters.

from parameters import set_parameters
set_parameters(my_model.soma)
"""

import json
from collections import defaultdict
from importlib import import_module
from pathlib import Path
from typing import Any

_imported = import_module(f"{__package__ or ''}.imported_cell".removeprefix("."))


def set_parameters(soma: Any) -> None:
    """Of the section `soma` and its whole tree, and NEURON's globals. If they do not fit, nothing is changed."""
    h = import_module("neuron").h
    description = json.loads(Path(__file__).with_name("cell.json").read_text(encoding="utf-8"))
    model, names = description["imported"], set(description["parameters"])
    changes = [(h, name, value) for name, value in model["globals"].items() if name in names]
    for section, stored in _matched(soma, model["sections"]):
        changes.append((section, "Ra", stored["Ra"]))
        for name in names.intersection(stored["values"]):
            values = stored["values"][name]
            by_segment = values if isinstance(values, list) else [values] * section.nseg
            changes += [(segment, name, value) for segment, value in zip(section, by_segment, strict=True)]
    for owner, name, _ in changes:
        if not hasattr(owner, name.partition("[")[0]):
            raise ValueError(f"{owner} has no {name}. Is this the model that was imported?")
    for owner, name, value in changes:
        is_tabled = name in description["read_once"]
        if is_tabled and _imported.reference(owner, name)[0] != value and _has_run(h, soma):
            raise ValueError(
                f"This model has been initialised, and NEURON's TABLE would keep the old {name}. Call "
                f"set_parameters before that, in a new process, or set {name} = {value!r} in the model's own script."
            )
    for change in changes:
        _imported.assign(*change)


def _has_run(h: Any, soma: Any) -> bool:
    """States are zero until the first initialisation."""
    return h.t != 0 or any(
        _imported.reference(section(0.5), key)[0]
        for section in soma.wholetree()
        for mechanism in section(0.5)
        if not mechanism.is_ion()
        for key in _imported.variables_of(h, mechanism.name(), _imported.STATE)
    )


def _matched(soma: Any, stored_sections: list[dict[str, Any]]) -> list[tuple[Any, dict[str, Any]]]:
    """By name. Sections that share one are taken in the order in which they were imported."""
    by_name, pairs = defaultdict(list), []
    for section in _imported.from_the_soma(soma):
        by_name[_imported.short_name(section)].append(section)
    for stored in stored_sections:
        name, count = stored["name"], stored["nseg"]
        if not by_name[name] or by_name[name][0].nseg != count:
            raise ValueError(
                f"This cell has no section {name} with nseg = {count}. Is it the one that was imported?"
            )
        pairs.append((by_name[name].pop(0), stored))
    if extra := [name for name, left in by_name.items() if left]:
        raise ValueError(f"This cell has a section {extra[0]}, which the imported one has not.")
    return pairs
