"""Which segments of a NeuroML cell are soma, axon and dendrite."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from dendlearn.morphology.elements import Element
from dendlearn.morphology.points import (
    APICAL_TYPE,
    AXON_TYPE,
    BASAL_TYPE,
    DENDRITE_TYPE,
    SOMA_TYPE,
    UNDEFINED_TYPE,
)

# By NeuroML's conventions, in which a group is known by its id or by its term in the Gene Ontology.
_STANDARD = {
    SOMA_TYPE: ("soma_group", "GO:0043025"),
    AXON_TYPE: ("axon_group", "GO:0030424"),
    DENDRITE_TYPE: ("dendrite_group", "GO:0030425"),
}
_WORDS = {
    "soma": SOMA_TYPE,
    "somatic": SOMA_TYPE,
    "axon": AXON_TYPE,
    "axonal": AXON_TYPE,
    "myelin": AXON_TYPE,
    "apic": APICAL_TYPE,
    "apical": APICAL_TYPE,
    "basal": BASAL_TYPE,
    "dend": DENDRITE_TYPE,
    "dendrite": DENDRITE_TYPE,
    "dendrites": DENDRITE_TYPE,
    "dendritic": DENDRITE_TYPE,
}


@dataclass(slots=True)
class Group:
    element: Element
    members: list[int] = field(default_factory=list)
    includes: list[Element] = field(default_factory=list)
    subtrees: list[int] = field(default_factory=list)  # by their first segments


def segment_types(
    names: Mapping[int, str], children: Mapping[int, list[int]], groups: Mapping[str, Group]
) -> dict[int, int]:
    """The standard groups decide. Names of groups and segments fill in, and tell apical from basal."""
    standard: dict[int, int] = {}
    hinted = {segment: {_hint(name)} for segment, name in names.items()}
    for name, group in groups.items():
        marks = {name, group.element.attributes.get("neuroLexId")}
        kind = next((kind for kind, own in _STANDARD.items() if marks.intersection(own)), None)
        if kind or _hint(name):
            for segment in _members(name, groups, children):
                if segment not in names:
                    raise group.element.error(
                        f"group {name} lists segment {segment}, which is not in the file."
                    )
                hinted[segment].add(_hint(name))
                if kind:
                    standard[segment] = min(kind, standard.get(segment, kind))
    types = {}
    for segment, hints in hinted.items():
        if standard.get(segment) == DENDRITE_TYPE:
            hints = (hints | {DENDRITE_TYPE}) - {SOMA_TYPE, AXON_TYPE}
        elif segment in standard:
            hints = {standard[segment]}
        types[segment] = min(hints - {UNDEFINED_TYPE}, default=UNDEFINED_TYPE)
    return types


def _hint(name: str) -> int:
    """Nothing for a name such as soma_dendrite_group, which joins two parts."""
    kinds = {_WORDS[word] for word in re.findall(r"[a-z]+", name.lower()) if word in _WORDS}
    kinds = kinds - {DENDRITE_TYPE} if kinds & {APICAL_TYPE, BASAL_TYPE} else kinds
    return kinds.pop() if len(kinds) == 1 else UNDEFINED_TYPE


def _members(name: str, groups: Mapping[str, Group], children: Mapping[int, list[int]]) -> Iterator[int]:
    pending, seen = [name], {name}
    while pending:
        group = groups[pending.pop()]
        yield from group.members
        below = list(group.subtrees)
        for segment in below:
            below += children.get(segment, [])
        yield from below
        for include in group.includes:
            if (other := include.attributes.get("segmentGroup", "")) not in groups:
                raise include.error(f"there is no segment group {other[:80]!r} to include. Correct its name.")
            if other not in seen:
                seen.add(other)
                pending.append(other)
