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
    spans: dict[Element, dict[str, int]] = field(default_factory=dict)  # each path or subTree: from, to


def segment_types(
    names: Mapping[int, str], children: Mapping[int, list[int]], groups: Mapping[str, Group]
) -> dict[int, int]:
    """The standard groups decide. Names of groups and segments fill in, and tell apical from basal."""
    standard: dict[int, int] = {}
    parents = {child: parent for parent, own in children.items() for child in own}
    hinted = {segment: {_hint(name)} for segment, name in names.items()}
    for name, group in groups.items():
        marks = {name, group.element.attributes.get("neuroLexId")}
        kind = next((kind for kind, own in _STANDARD.items() if marks.intersection(own)), None)
        if kind or _hint(name):
            for segment in _members(name, groups, children, parents):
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


def _members(
    name: str, groups: Mapping[str, Group], children: Mapping[int, list[int]], parents: Mapping[int, int]
) -> Iterator[int]:
    pending, seen = [name], {name}
    while pending:
        group = groups[pending.pop()]
        yield from group.members
        for element, ends in group.spans.items():
            yield from _span(element, ends, children, parents)
        for include in group.includes:
            if (other := include.attributes.get("segmentGroup", "")) not in groups:
                raise include.error(f"there is no segment group {other[:80]!r} to include. Correct its name.")
            if other not in seen:
                seen.add(other)
                pending.append(other)


def _span(
    element: Element, ends: Mapping[str, int], children: Mapping[int, list[int]], parents: Mapping[int, int]
) -> list[int]:
    """With both ends. Without `from` it starts at the root, and without `to` it runs to every tip."""
    if not ends:
        raise element.error(f"this <{element.tag}> has neither <from> nor <to>. Add one.")
    if missing := [segment for segment in ends.values() if segment not in parents]:
        raise element.error(f"this <{element.tag}> names segment {missing[0]}, which is not in the file.")
    if "to" not in ends:
        found = [ends["from"]]
        for segment in found:
            found += children[segment]
        return found
    found = [ends["to"]]
    while found[-1] != ends.get("from") and parents[found[-1]] >= 0:
        found.append(parents[found[-1]])
    if found[-1] != ends.get("from", found[-1]):
        raise element.error(
            f"segment {ends['to']} does not hang from segment {ends['from']}. A <{element.tag}> must lead away "
            "from the root: correct its ends."
        )
    return found
