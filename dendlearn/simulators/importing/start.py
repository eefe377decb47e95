"""The state that a script's own initialisation leaves, where it is not the one that INITIAL blocks give."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dendlearn.cell.document import checked_model
from dendlearn.cell.imported import ImportedModel, changed_parameters, compact, parameter_keys
from dendlearn.cell.imported_membrane import imported_membrane
from dendlearn.cell.imported_shape import by_compartment, by_section
from dendlearn.cell.membrane import Group, Membrane
from dendlearn.nmodl.patch import INITIAL_VOLTAGE, start_key
from dendlearn.nmodl.phases import watch_key
from dendlearn.nmodl.terms import leaves
from dendlearn.support.arrays import Floats

_ROUNDING = 1e-11  # relative: how far NEURON's INITIAL and ours may be apart


def start_variables(model: ImportedModel) -> list[list[str]]:
    """For each section, NEURON's names of the variables whose values at t = 0 can affect a run."""
    membrane = imported_membrane(model).membrane
    group_of = np.full(len(membrane.leaks_in_cable), -1)
    for number, group in enumerate(membrane.groups):
        group_of[group.compartments] = number
    names = [["v", *_read_later(group)] for group in membrane.groups] + [["v"]]
    # A holding current may put a section's segments in different groups.
    return [
        list(dict.fromkeys(name for number in dict.fromkeys(row) for name in names[number]))
        for row in by_section(model, group_of)
    ]


def with_start(model: ImportedModel, seen: Sequence[Mapping[str, Any]]) -> ImportedModel:
    """`seen` has each section's `start_variables`, by segment. Those that INITIAL gives anyway are not kept."""
    kept = set()
    for name, usual in _ordinary_start(imported_membrane(model).membrane).items():
        values = by_compartment(model, [one.get(name, np.nan) for one in seen])
        both = ~(np.isnan(values) | np.isnan(usual))
        if not np.allclose(values[both], usual[both], rtol=_ROUNDING, atol=0):
            kept.add(name)
    if not kept:
        return model
    sections = []
    for section, own in zip(model.sections, seen, strict=True):
        start = {name: compact(row) for name, row in own.items() if name in kept}
        sections.append(section | {"start": start} if start else section)
    return checked_model({**model.document, "sections": sections, "start_for": model.equations_digest})


def _read_later(group: Group) -> list[str]:
    """Those that a step reads before it writes them. A constant PARAMETER is among a section's values instead."""
    constant = {key for one in group.mechanisms for key in parameter_keys(one, one.variables)}
    constant -= {key for one in group.mechanisms for key in changed_parameters(one)}
    known = [name for name in group.variables() if name not in constant]
    patch = replace(group, started=frozenset(known)).equations()
    read = {leaf.label for leaf in leaves(patch.first.values() + patch.step.values())}
    return [name for name in dict.fromkeys(known) if start_key(name) in read]


def _ordinary_start(membrane: Membrane) -> dict[str, Floats]:
    """By compartment, and NaN where there is no such variable."""
    found = {"v": membrane.values[INITIAL_VOLTAGE]}
    for group in membrane.groups:
        initial = group.equations(names := _read_later(group)).initial
        values = membrane.evaluate([initial[watch_key(name)] for name in names], group.compartments)
        for name, value in zip(names, values, strict=True):
            found.setdefault(name, np.full(len(membrane.leaks_in_cable), np.nan))[group.compartments] = value
    return found
