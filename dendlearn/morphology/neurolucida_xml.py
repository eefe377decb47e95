"""Neurolucida's XML format."""

from collections.abc import Iterable

from dendlearn.morphology.contours import Contour, soma_rows
from dendlearn.morphology.elements import Element
from dendlearn.morphology.points import (
    APICAL_TYPE,
    AXON_TYPE,
    BASAL_TYPE,
    UNDEFINED_TYPE,
    Points,
    Row,
    points_from,
    require_few_points,
)
from dendlearn.support.text import StrPath

_TYPE_OF_WORD = {"axon": AXON_TYPE, "apical": APICAL_TYPE, "dendrite": BASAL_TYPE}


def parse_neurolucida_xml(path: StrPath, elements: Iterable[Element]) -> Points:
    """Points of spines, markers and other contours are passed over."""
    contours: dict[Element | None, Contour] = {}
    ends: dict[
        Element | None, tuple[int, int]
    ] = {}  # of each tree and branch: its type, and its last row so far
    rows: list[Row] = []
    lines: list[int] = []
    for element in elements:
        tag, parent = element.tag, element.parent
        if tag == "contour":
            contours[element] = Contour(element.line, element.attributes.get("name", ""))
        elif tag == "property" and parent in contours and element.attributes.get("name") == "CellBody":
            contours[parent].is_marked = True
        elif tag == "tree":
            words = element.attributes.get("type", "").lower()
            ends[element] = (
                next((k for word, k in _TYPE_OF_WORD.items() if word in words), UNDEFINED_TYPE),
                -1,
            )
        elif tag == "branch" and parent in ends:
            ends[element] = ends[parent]
        elif tag == "point" and parent in contours:
            contours[parent].points.append([*map(element.number, "xyz"), element.number("d", 0.0)])
        elif tag == "point" and parent in ends:
            (kind, last), (x, y, z, diameter) = ends[parent], map(element.number, "xyzd")
            rows.append((kind, x, y, z, diameter / 2, last))
            lines.append(element.line)
            ends[parent] = kind, len(rows) - 1
            require_few_points(path, len(rows))
    if soma := soma_rows(path, list(contours.values())):
        rows = [row if row[5] >= 0 else (*row[:5], len(rows)) for row in rows] + soma
        lines.append(next(contour.line for contour in contours.values() if contour.may_be_soma))
    return points_from(path, rows, lines)
