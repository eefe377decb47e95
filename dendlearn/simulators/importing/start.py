"""The state that a script's own initialisation leaves, where it is not the one that INITIAL blocks give."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dendlearn.cell.document import checked_model
from dendlearn.cell.imported import ImportedModel, changed_parameters, compact, own_keys
from dendlearn.cell.imported_membrane import imported_membrane
from dendlearn.cell.imported_shape import by_compartment
from dendlearn.cell.membrane import Group
from dendlearn.nmodl.patch import INITIAL_VOLTAGE, start_key
from dendlearn.nmodl.phases import watch_key
from dendlearn.nmodl.terms import leaves

_ROUNDING = 1e-11  # relative: how far NEURON's INITIAL and ours may be apart

Columns = dict[str, list[float]]  # by NEURON's name, a value for each segment


def with_start(model: ImportedModel, read: Callable[[int, list[str]], Columns]) -> ImportedModel:
    """`read` gives NEURON's values of some variables in a section. Those that INITIAL gives anyway are not kept."""
    kind = imported_membrane(model)
    membrane, section_of = kind.membrane, kind.compartments.section
    wanted = [["v"] for _ in model.sections]  # the variables whose values at t = 0 can affect a run
    ordinary = {"v": membrane.values[INITIAL_VOLTAGE]}  # by compartment, and NaN where there is none
    for group in membrane.groups:
        initial = group.equations(names := _read_later(group)).initial
        values = membrane.evaluate([initial[watch_key(name)] for name in names], group.compartments)
        for name, value in zip(names, values, strict=True):
            ordinary.setdefault(name, np.full(len(section_of), np.nan))[group.compartments] = value
        for number in set(section_of[group.compartments]):
            wanted[number] += names
    seen, kept = [read(number, names) for number, names in enumerate(wanted)], set()
    for name, usual in ordinary.items():
        found = by_compartment(model, [one.get(name, np.nan) for one in seen])
        both = ~(np.isnan(found) | np.isnan(usual))
        if not np.allclose(found[both], usual[both], rtol=_ROUNDING, atol=0):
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
    constant = {key for one in group.mechanisms for key in own_keys(one, "PARAMETER")}
    constant -= {key for one in group.mechanisms for key in changed_parameters(one)}
    known = [name for name in group.variables() if name not in constant]
    patch = replace(group, started=frozenset(known)).equations()
    read = {leaf.label for leaf in leaves(patch.first.values() + patch.step.values())}
    return [name for name in dict.fromkeys(known) if start_key(name) in read]
