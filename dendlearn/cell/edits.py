"""Writing a cell's file so that an edit to it can be made to take effect, or be refused.

Some stored values follow from others, and some are read by nothing. The file has a short checksum of each such group,
which tells what was edited. Checksums, and a section's nseg, are in the file alone and not in the model.
"""

import json
from typing import Any

import numpy as np

from dendlearn.cell.document import Document, checked_model, require_length
from dendlearn.cell.geometry import contradicted, has_points, section_geometry
from dendlearn.cell.imported import BUILT_IN, FORMAT, LEAK, MAX_COMPARTMENTS, ImportedModel, checksum
from dendlearn.cell.parameters import Parameters
from dendlearn.support.arguments import require_count
from dendlearn.support.errors import InputError

_CHARGES = {"na": 1, "k": 1, "ca": 2}
_SAVE_AGAIN = " Or write the unedited cell anew with save_cell(load_cell(old), new), and edit the new file."
_ALWAYS_READ = ("diam", "v_init")


def format_model(model: ImportedModel, parameters: Parameters, dt: float) -> str:
    """The text of its file, with a line for each mechanism and section."""
    shared, *own = _unread_values(model, parameters)
    head = {**FORMAT, **model.document, **FORMAT, "dt": dt}
    head["checksums"] = _checksums(*_listed(shared), *_listed(_built_into_neuron(model)))
    lists = {"mechanisms": head.pop("mechanisms"), "sections": []}
    for section, unread in zip(head.pop("sections"), own, strict=True):
        section = {"name": section["name"], "nseg": len(section["area"])} | section
        lists["sections"].append(
            section | {"checksums": _checksums(*_listed(unread), *_shape_groups(section))}
        )
    texts = {key: json.dumps(value, default=float) for key, value in head.items()}
    texts |= {key: "[\n  " + ",\n  ".join(map(json.dumps, items)) + "\n ]" for key, items in lists.items()}
    return "{\n" + ",\n".join(f' "{key}": {text}' for key, text in texts.items()) + "\n}\n"


def edited_model(document: Document) -> ImportedModel:
    """From the well-formed document of a file, with all that follows from an edited value worked out again."""
    kept = {key: value for key, value in document.items() if key != "checksums"}
    sections = [_reshaped(section) for section in document["sections"]]
    if [one.get("area") for one in document["sections"]] != [one["area"] for one in sections]:
        # Without a record, its `Spiking` values would be taken to hold for the new shape.
        kept.setdefault("measured", {"of": "", "spiking": document["spiking"]})
    return checked_model(kept | {"sections": sections})


def refuse_idle_edits(document: Document, model: ImportedModel, parameters: Parameters) -> None:
    """Those of the file's document that would have no effect, or none in NEURON."""
    fixed = _built_into_neuron(model)
    is_not_neuron_s = any(fixed.get(name, own) != own for name, own in (_CHARGES | {"pas": LEAK}).items())
    if is_not_neuron_s or _has_new_values(document, fixed, 2):
        raise InputError(
            f"An ion's charge, or the text of {' or '.join(BUILT_IN)}, has been edited, but NEURON has its own. "
            "Put it back. To change such a mechanism, import a model that has it under another name."
        )
    places = ["among the globals", *(f"in section {one['name']}" for one in model.sections)]
    holders = [document, *document["sections"]]
    for where, stored, unread in zip(places, holders, _unread_values(model, parameters), strict=True):
        if _has_new_values(stored, unread, 0):
            raise InputError(
                f"A value {where} has been edited that has no effect, because no mechanism reads it or it is worked "
                f"out as the cell starts. It is one of {', '.join(unread)}. Put it back, and edit what the cell "
                f"does read: {', '.join(parameters)}."
            )


def _reshaped(stored: Document) -> Document:
    section = {key: value for key, value in stored.items() if key not in ("nseg", "checksums")}
    name, has_area = stored["name"], "area" in stored or "resistance" in stored
    if not ({"area", "resistance"} <= stored.keys() if has_area else "nseg" in stored):
        raise InputError(f"Section {name} needs both area and resistance, or else nseg and neither of them.")
    nseg = stored["nseg"] if "nseg" in stored else len(stored["area"])
    require_count(f"nseg of section {name}", nseg, 1, MAX_COMPARTMENTS)
    is_edited = [_changed(stored, group, place) for place, group in enumerate(_shape_groups(stored), 2)]
    if is_edited == [False] * 4:
        return section
    _, has_new_points, has_new_size, has_new_area = is_edited
    lacks_checksums = has_new_area is None  # then an edit shows only as a contradiction
    if not has_points(section):
        require_length(section, "diam", section["values"]["diam"], nseg)
    wrong = contradicted(section, spines=True) if lacks_checksums else []
    if (has_area and has_new_area) or {"area", "resistance"}.intersection(wrong):
        raise InputError(
            f"The area and resistance of section {name} must follow from its Ra and its "
            f'{"points" if has_points(section) else "L and diam"}. Edit those, give "nseg": {nseg}, and delete its '
            f"area and resistance, which are then worked out again.{_SAVE_AGAIN * lacks_checksums}"
        )
    if wrong or (has_new_size and has_points(section)):
        raise InputError(
            f"L and diam of section {name} follow from its points. Put them back and edit the points, or else "
            f'give "points": [] to make its segments cylinders.{_SAVE_AGAIN * lacks_checksums}'
        )
    if lacks_checksums and nseg == len(section.get("area", ())):
        return section
    found = section_geometry(section, nseg)
    if has_area and has_new_points is has_new_size is False:
        return section | {"resistance": found["resistance"]}
    diam = found.pop("diam")
    return section | found | {"values": section["values"] | ({"diam": diam} if has_points(section) else {})}


def _shape_groups(section: Document) -> list[Any]:
    """Four groups: Ra, what else is given, what points decide if there are any, and what is always derived."""
    return [
        section["Ra"],
        [section.get(key) for key in ("points", "end", "nseg")],
        [section["L"], section["values"].get("diam")],
        [section.get("area"), section.get("resistance")],
    ]


def _unread_values(model: ImportedModel, parameters: Parameters) -> list[Document]:
    """The values that no equation reads: the globals, and then each section's."""
    first = np.cumsum([0, *(len(one["area"]) for one in model.sections)])
    present = {name: parameters.present(name) for name in parameters}
    shared = model.document["globals"].items()
    found = [{name: one for name, one in shared if name not in present and not name.startswith("usetable_")}]
    for section, start in zip(model.sections, first, strict=False):
        read = {*_ALWAYS_READ, *(name for name, there in present.items() if there[start])}
        own = {name: np.unique(row).tolist() for name, row in section["values"].items() if name not in read}
        found.append(own | {key: section[key] for key in ("parent_x", "end") if section["parent"] < 0})
    found[1]["region"] = model.sections[0]["region"]  # the first section is the soma, whatever this says
    return found


def _built_into_neuron(model: ImportedModel) -> Document:
    sources = {name: one.source for name, one in model.mechanisms.items() if name in BUILT_IN}
    return sources | dict(model.document["ions"])


def _listed(values: Document) -> tuple[list[str], Document]:
    return sorted(values), values


def _has_new_values(stored: Document, values: Document, place: int) -> bool:
    """Where the names have changed too, as when a mechanism is added, there is nothing to compare."""
    return _changed(stored, sorted(values), place) is False and bool(_changed(stored, values, place + 1))


def _checksums(*groups: Any) -> str:
    return "-".join(checksum(group)[:6] for group in groups)


def _changed(stored: Document, group: Any, place: int) -> bool | None:
    """None if the file cannot tell."""
    checksums = stored.get("checksums", "").split("-")
    return checksums[place] != _checksums(group) if place < len(checksums) and checksums[0] else None
