"""The region of each section of an imported cell: by its name, by its place in the tree, or as the user says."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from dendlearn.cell.imported import REGIONS, ImportedModel
from dendlearn.cell.imported_shape import tree_parents
from dendlearn.morphology.tree import SOMA
from dendlearn.support.errors import InputError, nearest_hint, require_choice, shown

Regions = Mapping[str, str] | Mapping[int, str] | Sequence[str]

_DENDRITE = "dendrite"  # what a name says that leaves open whether it is basal or apical
_WORDS = {
    "other": r"electrode|pipette|(?<![a-z])(elec|seal)(?![a-z])",
    "soma": r"soma|cell_?body",
    "axon": r"axon|^ax|myelin|node|ranvier|hill|hilock|iseg|init(ial)?_?seg|ais|collat|bleb|bouton",
    "apical": r"apic|tuft|obliq|trunk",
    "basal": r"basal",
    _DENDRITE: r"den|spine",
}
# The regions that a section takes over from its parent, by what its own name says.
_INHERITED = {None: ("axon", "apical", "basal", "other"), _DENDRITE: ("apical", "basal")}


def named_region(name: str) -> str | None:
    """By the first telling word in the name, as in "apical_collateral". With "dend" it is always a dendrite."""
    name = name.lower()
    starts = {kind: found.start() for kind, words in _WORDS.items() if (found := re.search(words, name))}
    if "dend" in name:
        return next(kind for kind in ("other", "apical", "basal", _DENDRITE) if kind in starts)
    return min(starts, key=starts.__getitem__, default=None)


def regions_by_tree(sections: list[dict[str, Any]]) -> list[str]:
    return completed_regions([named_region(one["name"]) for one in sections], tree_parents(sections))


def completed_regions(named: Sequence[str | None], parents: list[int]) -> list[str]:
    """A section whose name leaves it open goes with what it hangs from, or else with what it leads to."""
    beyond: list[set[str | None]] = [set() for _ in named]
    leads_to: list[str | None] = [None for _ in named]
    for number in range(len(named) - 1, SOMA, -1):
        # An axon may leave from a dendrite, but whatever bears an apical branch is the apical trunk.
        found = "apical" if "apical" in beyond[number] else "axon" if beyond[number] == {"axon"} else None
        leads_to[number] = found if found in _INHERITED.get(named[number], ()) else None
        beyond[parents[number]] |= {leads_to[number] or named[number]} - {"other"}
    regions = ["soma"]
    for number, kind in enumerate(named[1:], start=1):
        if kind not in _INHERITED:
            regions.append(str(kind))
        elif (above := regions[parents[number]]) != "basal" and above in _INHERITED[kind]:
            regions.append(above)
        else:
            regions.append(leads_to[number] or "basal")
    return regions


def with_regions(model: ImportedModel, regions: Regions | None) -> ImportedModel:
    """Takes {"fibre*": "axon"} or ["fibre*=axon"]. A later entry overrules an earlier one."""
    names, parents = [section["name"] for section in model.sections], tree_parents(model.sections)
    given: dict[int, str] = {}
    for pattern, region in _pairs(regions):
        require_choice(f"The region of {shown(pattern)}", region, REGIONS)
        given |= dict.fromkeys(_matching(pattern, names), region)
    old = [section["region"] for section in model.sections]
    new = [given.get(number, region) for number, region in enumerate(old)]
    for number, parent in enumerate(parents):
        if number not in given and parent > SOMA and old[number] == old[parent] != new[parent]:
            # A name that has been overruled in the parent says nothing in the child either.
            is_alike = _stem(names[number]) == _stem(names[parent])
            if new[parent] in _INHERITED.get(None if is_alike else named_region(names[number]), ()):
                new[number] = new[parent]
    return relabelled(model, new)


def relabelled(model: ImportedModel, regions: list[str]) -> ImportedModel:
    if regions == [section["region"] for section in model.sections]:
        return model
    sections = [section | {"region": region} for section, region in zip(model.sections, regions, strict=True)]
    return model.replaced(sections=sections)


def _stem(name: str) -> str:
    return re.sub(r"[\d\[\]_]", "", name)


def _pairs(regions: Regions | None) -> list[tuple[Any, Any]]:
    if isinstance(regions, Mapping):
        return list(regions.items())
    texts = [regions] if isinstance(regions, str) else [] if regions is None else regions
    if not (isinstance(texts, Sequence) and all(isinstance(text, str) for text in texts)):
        raise InputError(f"regions must be a dict such as {{'fibre*': 'axon'}}, not {shown(regions)}.")
    pairs = [entry.rpartition("=") for text in texts for entry in text.split(",")]
    for pattern, _, region in pairs:
        if not pattern.strip():
            raise InputError(
                f"A region is set as SECTIONS=REGION, such as 'fibre*=axon', not {shown(region)}."
            )
    return [(pattern.strip(), region.strip()) for pattern, _, region in pairs]


def _matching(pattern: object, names: list[str]) -> list[int]:
    """Never the soma. Brackets stand for themselves, as they do in NEURON's names."""
    text = str(pattern).rpartition(".")[2]
    if text.isdecimal():
        found = [number for number in range(len(names)) if number == int(text)]
    else:
        wanted = re.compile(".*".join(map(re.escape, text.split("*"))) + r"(\[\d+\])*")
        found = [number for number, name in enumerate(names) if wanted.fullmatch(name)]
    if not found:
        kinds = list(dict.fromkeys(re.sub(r"\[\d+\]", "", name) for name in names))
        raise InputError(
            f"No section is called {shown(pattern)}.{nearest_hint(text, kinds)} The cell has "
            f"{', '.join(kinds[:20])}{', ...' * (len(kinds) > 20)}, numbered from 0 to {len(names) - 1}. "
            "A * stands for any text."
        )
    if found == [SOMA]:
        raise InputError(
            f"{names[SOMA]} is the soma, whose region is fixed. To choose another, import with --soma."
        )
    return [number for number in found if number != SOMA]
