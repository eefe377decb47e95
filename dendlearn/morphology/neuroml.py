"""The morphology in a NeuroML 2 file. Included files are not followed."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from dendlearn.morphology.elements import Element
from dendlearn.morphology.neuroml_groups import Group, segment_types
from dendlearn.morphology.points import AXON_TYPE, SOMA_TYPE, Points, points_from, require_few_points
from dendlearn.support.arrays import Floats
from dendlearn.support.errors import InputError, warn
from dendlearn.support.text import StrPath


@dataclass(slots=True)
class _Segment:
    line: int
    name: str
    parent: int = -1
    along: float = 1.0  # where on the parent it is attached
    ends: dict[str, Floats] = field(default_factory=dict)  # proximal and distal: x, y, z and the radius


def parse_neuroml(path: StrPath, elements: Iterable[Element]) -> Points:
    segments, groups = _read(path, elements)
    children: dict[int, list[int]] = {number: [] for number in (-1, *segments)}
    for number, segment in segments.items():
        place = f"{path}, line {segment.line}: segment {number}"
        if segment.parent not in children:
            raise InputError(
                f"{place} has the parent {segment.parent}, which is not in the file. Restore that."
            )
        if "distal" not in segment.ends or (segment.parent < 0 and "proximal" not in segment.ends):
            raise InputError(
                f"{place} needs a distal point, and a proximal one unless it has a parent. Add it."
            )
        children[segment.parent].append(number)
    order = list(children[-1])
    for number in order:
        order += children[number]
    if looped := set(segments).difference(order):
        raise InputError(
            f"{path}, line {segments[min(looped)].line}: segment {min(looped)} leads back to no root. "
            "Correct a parent to open the loop."
        )
    types = segment_types({number: one.name for number, one in segments.items()}, children, groups)
    tracing = _Tracing(segments, types)
    for number in order:
        tracing.add(number, [segments[child].along for child in children[number]])
    return points_from(path, tracing.rows, tracing.lines)


def _read(path: StrPath, elements: Iterable[Element]) -> tuple[dict[int, _Segment], dict[str, Group]]:
    segments: dict[int, _Segment] = {}
    groups: dict[str, Group] = {}
    morphology, has_membrane = None, False
    for element in elements:
        tag, inside = element.tag, element.parent_tag
        has_membrane |= tag == "biophysicalProperties"
        if tag == "cells":
            raise element.error("this is NeuroML 1. Convert it to NeuroML 2, or export the cell as SWC.")
        if tag == "morphology":
            if morphology:
                raise element.error(
                    f"a second cell, after that on line {morphology.line}. Keep one in the file."
                )
            morphology = element
        elif (inside, tag) == ("morphology", "segment"):
            segment = _Segment(element.line, element.attributes.get("name", ""))
            if (first := segments.setdefault(_id(element, "id"), segment)) is not segment:
                raise element.error(f"this id is also on line {first.line}. Give each segment its own.")
            require_few_points(path, len(segments))
        elif inside == "segment" and segments:
            _describe(segment, element)
        elif (inside, tag) == ("morphology", "segmentGroup"):
            group = groups.setdefault(element.attributes.get("id", ""), Group(element))
        elif (inside, tag) == ("segmentGroup", "member") and groups:
            group.members.append(_id(element, "segment"))
        elif (inside, tag) == ("segmentGroup", "include") and groups:
            group.includes.append(element)
        elif inside == "segmentGroup" and tag in ("path", "subTree") and groups:
            group.spans[element] = {}
        elif tag in ("from", "to") and groups and element.parent in group.spans:
            group.spans[element.parent][tag] = _id(element, "segment")
    if not segments:
        raise InputError(
            f"{path}: it has no <morphology> with segments. If it includes the cell's file, give that."
        )
    if has_membrane:
        warn(
            f"{path}: only the shape is read, and the membrane is dendlearn's own. To keep its channels, convert it "
            "to NEURON, as with pynml, and use 'dendlearn import'."
        )
    return segments, groups


def _id(element: Element, name: str) -> int:
    if (number := element.number(name)) < 0 or number % 1:
        raise element.error(f"{name} must be a whole number from 0, not {number:g}.")
    return int(number)


def _describe(segment: _Segment, element: Element) -> None:
    if element.tag == "parent":
        segment.parent, segment.along = _id(element, "segment"), element.number("fractionAlong", 1.0)
        if not 0 <= segment.along <= 1:
            raise element.error(f"fractionAlong must be from 0 to 1, not {segment.along:g}.")
    elif element.tag in ("proximal", "distal"):
        segment.ends[element.tag] = np.array([*map(element.number, "xyz"), element.number("diameter") / 2])


class _Tracing:
    """Segments as points. One that starts away from its parent is moved there, since that gap has no length."""

    def __init__(self, segments: dict[int, _Segment], types: dict[int, int]) -> None:
        self._segments, self._types = segments, types
        self._places: dict[tuple[int, float], tuple[int, Floats]] = {}  # a row, and its point in the file
        self.rows: list[tuple[float, ...]] = []
        self.lines: list[int] = []

    def add(self, number: int, attachments: list[float]) -> None:
        """After its parent. It gets a point wherever along it a child is attached."""
        segment, kind = self._segments[number], self._types[number]
        row, joint = self._places.get((segment.parent, segment.along), (-1, segment.ends["distal"]))
        start, shift = segment.ends.get("proximal", joint).copy(), np.zeros(4)
        parent_kind = self._types.get(segment.parent, SOMA_TYPE)
        if parent_kind != SOMA_TYPE:
            shift[:3] = self.rows[row][1:4] - start[:3]
        elif kind != SOMA_TYPE and "proximal" not in segment.ends:
            start[3] = segment.ends["distal"][3]  # a dendrite is not as thick as the soma that it leaves
        if row < 0 or start[3] != joint[3] or (parent_kind in (SOMA_TYPE, AXON_TYPE) and kind != parent_kind):
            row = self._point(segment, kind, start + shift, row)
        self._places[number, 0.0] = row, start
        for along in sorted({*attachments, 1.0} - {0.0}):
            point = (1 - along) * start + along * segment.ends["distal"]
            row = self._point(segment, kind, point + shift, row)
            self._places[number, along] = row, point

    def _point(self, segment: _Segment, kind: int, values: Floats, parent: int) -> int:
        self.rows.append((kind, *values.tolist(), parent))
        self.lines.append(segment.line)
        return len(self.rows) - 1
