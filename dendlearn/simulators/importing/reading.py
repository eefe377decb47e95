"""Reading a cell out of NEURON, as its script's initialisation leaves it."""

import math
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from dendlearn.cell.biophysics import TimeStep
from dendlearn.cell.document import checked_model, ion_globals
from dendlearn.cell.imported import FORMAT, LEAK, ImportedModel, changed_parameters, compact, own_keys
from dendlearn.cell.imported_membrane import imported_membrane
from dendlearn.nmodl.mechanism import Mechanism, ion_variables, parse_mechanism, require_methods
from dendlearn.nmodl.terms import leaves
from dendlearn.nmodl.text import Refusal
from dendlearn.simulators.importing.original import Original
from dendlearn.simulators.importing.refusals import refused_mechanisms
from dendlearn.simulators.importing.sections import in_regions, read_shape
from dendlearn.simulators.importing.start import Columns, with_start
from dendlearn.simulators.neuron.mechanisms import loaded_mechanisms
from dendlearn.support.arguments import check

_Values = dict[str, float]


def read_model(original: Original) -> ImportedModel:
    """This initialises the original. All the mechanisms that are refused are named at once."""
    before: dict[Any, Columns] = {}
    shared: dict[str, float] = {}

    def keep_what_initial_changes() -> None:
        keys = [key for one in _parsed(original)[0].values() for key in changed_parameters(one)]
        before.update({section: _columns(section, ["v", *keys]) for section in original.sections})
        shared.update(_values(original.h, keys))

    original.initialise(keep_what_initial_changes)
    check("The model's time step, which --dt replaces,", original.h.dt, TimeStep)
    mechanisms, refused = _parsed(original)
    while True:
        try:
            model = _without_leftovers(_document(original, mechanisms, before, shared), mechanisms.values())
            break
        except Refusal as error:
            refused[error.mechanism] = str(error)
            del mechanisms[error.mechanism]
    if refused:
        raise refused_mechanisms(original, refused)
    return with_start(model, lambda number, keys: _columns(original.sections[number], keys))


def _parsed(original: Original) -> tuple[dict[str, Mechanism], dict[str, str]]:
    """The mechanisms that can be read, in the order of loading, and the cause for each of the others."""
    mechanisms, refused = {}, {}
    wanted = set(original.mechanisms()) - set(original.leave_out)
    for name, (file, source) in (loaded_mechanisms() | {"pas": ("pas.mod", LEAK)}).items():
        if name in wanted:
            try:
                if not source:
                    raise Refusal(f"{name} is not written in NMODL, and cannot be imported.")
                require_methods(mechanism := parse_mechanism(source, Path(file).name or f"{name}.mod"))
                mechanisms[name] = mechanism
            except Refusal as error:
                refused[name] = str(error)
    return mechanisms, refused


def _document(
    original: Original, mechanisms: dict[str, Mechanism], before: dict[Any, Columns], earlier: _Values
) -> dict[str, Any]:
    """`before` and `earlier` hold the sections' and the global values from before the INITIAL blocks ran."""
    h, number_of = original.h, {section: number for number, section in enumerate(original.sections)}
    ions = dict.fromkeys(ion.name for one in mechanisms.values() for ion in one.ions)
    shared = ["celsius", *(key for ion in ions for key in ion_globals(ion))]
    settable = {one: own_keys(one, "PARAMETER", "ASSIGNED") for one in mechanisms.values()}
    for one, keys in settable.items():
        shared += [f"usetable_{one.name}", *(key for key in keys if key in one.shared_keys)]
    sections = []
    for section in original.sections:
        own = [one for one in mechanisms.values() if section.has_membrane(one.name)]
        used = dict.fromkeys(ion.name for one in own for ion in one.ions)
        keys = ["cm", "diam", *(key for ion in used for key in ion_variables(ion))]
        keys += [key for one in own for key in settable[one] if key not in one.shared_keys]
        columns = {key: before[section].get(key, row) for key, row in _columns(section, keys).items()}
        columns["v_init"] = before[section]["v"]
        sections.append(stored := read_shape(section, number_of))
        stored["mechanisms"] = [one.name for one in own]
        stored["ion_styles"] = {ion: int(h.ion_style(f"{ion}_ion", sec=section)) for ion in used}
        stored["values"] = {key: compact(row) for key, row in columns.items()}
    holding = [
        {"section": number_of[one.get_segment().sec], "x": one.get_segment().x, "current": one.amp}
        for one in original.holding
    ]
    return {
        **FORMAT,
        "name": original.settings.name,
        "dt": float(h.dt),
        "spiking": {"block": []},
        "left_out": original.left_out,
        "ions": {ion: h.ion_charge(f"{ion}_ion") for ion in ions},
        "globals": {key: earlier.get(key, value) for key, value in _values(h, shared).items()},
        "mechanisms": [
            {"name": name, "file": one.file, "source": one.source} for name, one in mechanisms.items()
        ],
        "sections": in_regions(sections, list(number_of)),
    } | ({"holding": holding} if holding else {})


def _columns(section: Any, keys: list[str]) -> Columns:
    rows = [_values(segment, keys) for segment in section]
    return {key: [row.get(key, math.nan) for row in rows] for key in rows[0]}


def _values(owner: Any, keys: list[str]) -> dict[str, float]:
    """Of those that NEURON shows."""
    found = {}
    for key in keys:
        name, _, index = key.removesuffix("]").partition("[")
        with suppress(AttributeError, TypeError):  # the second for a RANGE variable without a segment
            found[key] = float(getattr(owner, name)[int(index)] if index else getattr(owner, name))
    return found


def _without_leftovers(document: dict[str, Any], mechanisms: Collection[Mechanism]) -> ImportedModel:
    """What an earlier simulation left in ASSIGNED variables is dropped, unless a mechanism starts from it."""
    assigned = {f"i{ion}" for ion in document["ions"]}
    assigned.update(*(own_keys(one, "ASSIGNED") for one in mechanisms))

    def keeping(needed: Collection[str]) -> ImportedModel:
        def kept(values: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in values.items() if key not in assigned or key in needed}

        sections = [section | {"values": kept(section["values"])} for section in document["sections"]]
        return checked_model(document | {"globals": kept(document["globals"]), "sections": sections})

    patches = [group.equations() for group in imported_membrane(keeping(())).membrane.groups]
    phases = [phase for one in patches for phase in (one.initial, one.first, one.step)]
    values = [value for phase in phases for value in phase.values()]
    model = keeping({leaf.label for leaf in leaves(values) if leaf.operation == "given"})
    _ = imported_membrane(model).membrane  # which may refuse a mechanism
    return model
