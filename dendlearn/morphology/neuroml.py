"""The morphology in a NeuroML 2 file. Included files are not followed."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dendlearn.morphology.elements import Element
from dendlearn.morphology.points import Code, Points, points_from, require_few_points
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, warn
from dendlearn.support.text import StrPath

# By NeuroML's conventions, in which a group is known by its id or by its term in the Gene Ontology.
_STANDARD_GROUPS = {
    Code.SOMA: {"soma_group", "GO:0043025"},
    Code.AXON: {"axon_group", "GO:0030424"},
    Code.DENDRITE: {"dendrite_group", "GO:0030425"},
}
_WORDS = {
    Code.SOMA: {"soma", "somatic"},
    Code.AXON: {"axon", "axonal", "myelin"},
    Code.APICAL: {"apic", "apical"},
    Code.BASAL: {"basal"},
    Code.DENDRITE: {"dend", "dendrite", "dendrites", "dendritic"},
}


class _Segment(NamedTuple):
    element: Element
    parent: int
    along: float  # where on the parent it is attached
    ends: dict[str, Floats]  # proximal and distal: x, y, z and the radius


def parse_neuroml(path: StrPath, elements: list[Element]) -> Points:
    if old := [one for one in elements if one.tag == "cells"]:
        raise old[0].error("this is NeuroML 1. Convert it to NeuroML 2, or export the cell as SWC.")
    found = [one for one in elements if one.tag == "morphology"]
    if len(found) > 1:
        raise found[1].error(f"a second cell, after that on line {found[0].line}. Keep one in the file.")
    if not (found and found[0].all("segment")):
        raise InputError(
            f"{path}: it has no <morphology> with segments. If it includes the cell's file, give that."
        )
    if any(one.tag == "biophysicalProperties" for one in elements):
        warn(
            f"{path}: only the shape is read, and the membrane is dendlearn's own. To keep its channels, convert it "
            "to NEURON, as with pynml, and use 'dendlearn import'."
        )
    require_few_points(path, len(found[0].all("segment")))
    return _points(path, _Tree(found[0]))


def _segment(element: Element) -> _Segment:
    parent, along = -1, 1.0
    for link in element.all("parent"):
        parent, along = link.id("segment"), link.number("fractionAlong", 1.0)
        if not 0 <= along <= 1:
            raise link.error(f"fractionAlong must be from 0 to 1, not {along:g}.")
    points = element.all("proximal") + element.all("distal")
    ends = {one.tag: np.array([*map(one.number, "xyz"), one.number("diameter") / 2]) for one in points}
    if "distal" not in ends or (parent < 0 and "proximal" not in ends):
        raise element.error(
            f"segment {element.id('id')} needs a distal point, and a proximal one unless it has a parent. Add it."
        )
    return _Segment(element, parent, along, ends)


class _Tree:
    """A <morphology>'s segments by their ids, and the groups that say which are soma, axon and dendrite."""

    def __init__(self, morphology: Element) -> None:
        self.segments: dict[int, _Segment] = {}
        for element in morphology.all("segment"):
            if first := self.segments.get(element.id("id")):
                raise element.error(
                    f"this id is also on line {first.element.line}. Give each segment its own."
                )
            self.segments[element.id("id")] = _segment(element)
        self.children: dict[int, list[int]] = {number: [] for number in (-1, *self.segments)}
        for number, (element, parent, _, _) in self.segments.items():
            if parent not in self.children:
                raise element.error(
                    f"segment {number} has the parent {parent}, which is not in the file. Restore that."
                )
            self.children[parent].append(number)
        self.order = self._below(-1)[1:]
        if looped := set(self.segments).difference(self.order):
            raise self.segments[min(looped)].element.error(
                f"segment {min(looped)} leads back to no root. Correct a parent to open the loop."
            )
        self._groups: dict[str, list[Element]] = {}
        for group in morphology.all("segmentGroup"):
            self._groups.setdefault(group.text("id"), []).append(group)

    def types(self) -> dict[int, int]:
        """The standard groups decide. Names of groups and segments fill in, and tell apical from basal."""
        standard: dict[int, Code] = {}
        hints = {number: _hint(one.element.text("name")) for number, one in self.segments.items()}
        for name, (group, *_) in self._groups.items():
            marks, hint = {name, group.text("neuroLexId")}, _hint(name)
            kind = next((kind for kind, own in _STANDARD_GROUPS.items() if marks & own), None)
            for number in self._members(name) if kind or hint else ():
                if number not in hints:
                    raise group.error(f"group {name} lists segment {number}, which is not in the file.")
                hints[number] |= hint
                if kind:
                    standard[number] = min(kind, standard.get(number, kind))
        for number, kind in standard.items():
            regions = hints[number] & {Code.APICAL, Code.BASAL} if kind == Code.DENDRITE else set()
            hints[number] = {kind, *regions}
        return {number: min(kinds, default=Code.UNDEFINED) for number, kinds in hints.items()}

    def _members(self, name: str) -> Iterator[int]:
        pending, seen = list(self._groups[name]), {name}
        for part in (part for group in pending for part in group.children):
            if part.tag == "member":
                yield part.id("segment")
            elif part.tag in ("path", "subTree"):
                yield from self._span(part)
            elif part.tag == "include" and (other := part.text("segmentGroup")) not in seen:
                if other not in self._groups:
                    raise part.error(
                        f"there is no segment group {other[:80]!r} to include. Correct its name."
                    )
                seen.add(other)
                pending += self._groups[other]

    def _span(self, element: Element) -> list[int]:
        """With both ends. Without `from` it starts at the root, and without `to` it runs to every tip."""
        ends = {end.tag: end.id("segment") for end in element.all("from") + element.all("to")}
        if not ends:
            raise element.error(f"this <{element.tag}> has neither <from> nor <to>. Add one.")
        if missing := [number for number in ends.values() if number not in self.segments]:
            raise element.error(f"this <{element.tag}> names segment {missing[0]}, which is not in the file.")
        if "to" not in ends:
            return self._below(ends["from"])
        found = [ends["to"]]
        while found[-1] != ends.get("from") and (parent := self.segments[found[-1]].parent) >= 0:
            found.append(parent)
        if found[-1] != ends.get("from", found[-1]):
            raise element.error(
                f"segment {ends['to']} does not hang from segment {ends['from']}. A <{element.tag}> must lead away "
                "from the root: correct its ends."
            )
        return found

    def _below(self, top: int) -> list[int]:
        found = [top]
        for number in found:
            found += self.children[number]
        return found


def _hint(name: str) -> set[Code]:
    """The one type that a name suggests. There is none for a name such as soma_dendrite_group, which joins two."""
    words = set(re.findall(r"[a-z]+", name.lower()))
    kinds = {kind for kind, own in _WORDS.items() if words & own}
    kinds = kinds - {Code.DENDRITE} if kinds & {Code.APICAL, Code.BASAL} else kinds
    return kinds if len(kinds) == 1 else set()


def _points(path: StrPath, tree: _Tree) -> Points:
    """A segment gets a point wherever a child is attached.

    One that starts away from its parent is moved there, since that gap has no length.
    """
    types, rows, lines = tree.types(), list[tuple[float, ...]](), []
    places: dict[tuple[int, float], tuple[int, Floats]] = {}  # a row, and its point in the file
    for number in tree.order:
        (element, parent, attached, ends), kind = tree.segments[number], types[number]
        row, joint = places.get((parent, attached), (-1, ends["distal"]))
        start, shift = ends.get("proximal", joint).copy(), np.zeros(4)
        if (parent_kind := types.get(parent, Code.SOMA)) != Code.SOMA:
            shift[:3] = rows[row][1:4] - start[:3]
        elif kind != Code.SOMA and "proximal" not in ends:
            start[3] = ends["distal"][3]  # a dendrite is not as thick as the soma that it leaves
        is_new_part = parent_kind in (Code.SOMA, Code.AXON) and kind != parent_kind
        for along in sorted({0.0, 1.0, *(tree.segments[child].along for child in tree.children[number])}):
            point = (1 - along) * start + along * ends["distal"] if along else start
            if along or row < 0 or start[3] != joint[3] or is_new_part:
                rows.append((kind, *(point + shift).tolist(), row))
                lines.append(element.line)
                row = len(rows) - 1
            places[number, along] = row, point
    return points_from(path, rows, lines)
