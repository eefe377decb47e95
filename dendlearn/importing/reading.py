"""Reading a cell out of the NEURON in this process, without changing it."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from dendlearn.cell.cell import membrane_of
from dendlearn.cell.cell_file import imported_cell
from dendlearn.cell.imported import FORMAT, LEAK, ImportedModel
from dendlearn.importing.sections import in_regions, read_shape
from dendlearn.nmodl.mechanism import Mechanism, ion_variables, parse_mechanism
from dendlearn.nmodl.terms import leaves
from dendlearn.nmodl.text import Refusal
from dendlearn.simulators.neuron.mechanisms import import_neuron, loaded_mechanisms
from dendlearn.simulators.neuron.standalone.imported_cell import from_the_soma
from dendlearn.support.errors import InputError, require_choice

DEFAULT_VOLTAGE = -65.0  # mV: NEURON's
_DEFAULT_STEP = 0.025  # ms


def read_model(soma: Any, name: str, leave_out: Collection[str], v_init: float | None) -> ImportedModel:
    """Without `v_init`, each segment starts from its present voltage. All that is refused is named at once."""
    sections = from_the_soma(soma)
    inserted = {section: [one.name() for one in section(0.5) if not one.is_ion()] for section in sections}
    present = {one: None for names in inserted.values() for one in names}
    for one in leave_out:
        require_choice("A mechanism to leave out", one, present)
    sources = {
        one: source for one, source in loaded_mechanisms().items() if one in present and one not in leave_out
    }
    if "pas" in sources:
        sources["pas"] = "pas.mod", LEAK
    refused: dict[str, str] = {}
    mechanisms: dict[str, Mechanism] = {}
    for one, (file, source) in sources.items():
        try:
            if not source:
                raise Refusal(f"{one} is not written in NMODL, and cannot be imported.")
            mechanisms[one] = parse_mechanism(source, Path(file).name or f"{one}.mod")
        except Refusal as error:
            refused[one] = str(error)
    while True:
        try:
            model = _without_leftovers(_document(name, inserted, mechanisms, leave_out, v_init))
            break
        except Refusal as error:
            refused[error.mechanism] = str(error)
            del mechanisms[error.mechanism]
    if refused:
        flags = " ".join(f"--leave-out {one}" for one in (*leave_out, *refused))
        raise InputError(
            "\n".join(refused.values())
            + f"\nIf the cell can do without {' and '.join(refused)}, give {flags}, "
            f"or in Python leave_out={[*leave_out, *refused]}."
        )
    return model


def time_step(h: Any) -> float:
    """Under CVode, dt is only the last step that it took."""
    return _DEFAULT_STEP if h.CVode().active() else float(h.dt)


def _document(
    name: str,
    inserted: dict[Any, list[str]],
    mechanisms: dict[str, Mechanism],
    leave_out: Collection[str],
    v_init: float | None,
) -> dict[str, Any]:
    h, number_of = import_neuron(), {section: number for number, section in enumerate(inserted)}
    ions = dict.fromkeys(ion.name for one in mechanisms.values() for ion in one.ions)
    shared = ["celsius", *(f"{ion}{side}0_{ion}_ion" for ion in ions for side in "io")]
    shared += [
        key for one in mechanisms.values() for key in (f"usetable_{one.name}", *_settable(one, shared=True))
    ]
    sections = []
    for section, names in inserted.items():
        own = [one for one in mechanisms.values() if one.name in names]
        used = dict.fromkeys(ion.name for one in own for ion in one.ions)
        keys = ["cm", "diam", *(key for ion in used for key in ion_variables(ion))]
        keys += [key for one in own for key in _settable(one, shared=False)]
        rows = [
            _values(segment, keys) | {"v_init": segment.v if v_init is None else v_init}
            for segment in section
        ]
        columns = {key: [row.get(key, math.nan) for row in rows] for key in rows[0]}
        sections.append(
            read_shape(section, number_of)
            | {
                "mechanisms": [one.name for one in own],
                "ion_styles": {ion: int(h.ion_style(f"{ion}_ion", sec=section)) for ion in used},
                "values": {key: row[0] if len(set(row)) == 1 else row for key, row in columns.items()},
            }
        )
    return {
        **FORMAT,
        "name": name,
        "dt": time_step(h),
        "spiking": {"block": []},
        "left_out": [*(f"the mechanism {one}" for one in leave_out), *_leftovers(h, list(inserted))],
        "ions": {ion: h.ion_charge(f"{ion}_ion") for ion in ions},
        "globals": _values(h, shared),
        "mechanisms": [
            {"name": one.name, "file": one.file, "source": one.source} for one in mechanisms.values()
        ],
        "sections": in_regions(sections),
    }


def _settable(mechanism: Mechanism, *, shared: bool) -> Iterator[str]:
    for name, variable in mechanism.variables.items():
        is_own = variable.kind in ("PARAMETER", "ASSIGNED") and not mechanism.is_ionic(name)
        if is_own and mechanism.is_shared(name) == shared:
            yield from mechanism.keys(name)


def _values(owner: Any, keys: list[str]) -> dict[str, float]:
    """Of those that NEURON shows."""
    found = {}
    for key in keys:
        name, _, index = key.removesuffix("]").partition("[")
        with suppress(AttributeError):
            found[key] = float(getattr(owner, name)[int(index)] if index else getattr(owner, name))
    return found


def _without_leftovers(document: dict[str, Any]) -> ImportedModel:
    """What an earlier simulation left in ASSIGNED variables is dropped, unless a mechanism starts from it."""
    mechanisms = [parse_mechanism(one["source"], one["file"]) for one in document["mechanisms"]]
    assigned = {f"i{ion}" for ion in document["ions"]} | {
        key
        for one in mechanisms
        for name, variable in one.variables.items()
        if variable.kind == "ASSIGNED"
        for key in one.keys(name)
    }

    def keeping(needed: Collection[str]) -> ImportedModel:
        def kept(values: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in values.items() if key not in assigned or key in needed}

        sections = [section | {"values": kept(section["values"])} for section in document["sections"]]
        return ImportedModel(document | {"globals": kept(document["globals"]), "sections": sections})

    patches = [group.equations() for group in membrane_of(imported_cell(keeping(()), "point")).groups]
    values = [
        value for one in patches for value in (*one.initial.values(), *one.first.values(), *one.step.values())
    ]
    model = keeping({leaf.label for leaf in leaves(values) if leaf.operation == "given"})
    imported_cell(model, "point")
    return model


def point_processes(sections: list[Any]) -> list[Any]:
    """Also those on the node that a section's end shares with another."""
    found = (one for section in sections for segment in section.allseg() for one in segment.point_processes())
    return list({one.hname(): one for one in found}.values())


def _leftovers(h: Any, sections: list[Any]) -> list[str]:
    counts = Counter(one.hname().partition("[")[0] for one in point_processes(sections))
    notes = [f"{count:,} × {kind}" for kind, count in sorted(counts.items())]
    if others := sum(1 for _ in h.allsec()) - len(sections):
        notes.append(f"{others:,} × a section that is not joined to the cell")
    if h.CVode().active() or h.secondorder:
        notes.append("CVode" if h.CVode().active() else "secondorder")
    return notes
