"""Neurolucida's two formats, ASC and XML."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dendlearn.morphology.elements import Element
from dendlearn.morphology.foreign import morphio_rows, open_with_morphio
from dendlearn.morphology.points import MAX_POINTS, Code, Points, Row, points_from, require_few_points
from dendlearn.morphology.somata import Contour, soma_rows
from dendlearn.support.errors import InputError

MAX_DEPTH = 2000  # of brackets. MorphIO recurses, and would crash on far more

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_POINT = re.compile(rf"\(\s*{_NUMBER}[\s,]+{_NUMBER}[\s,]+{_NUMBER}(?:[\s,]+{_NUMBER})?")
# A comment, a string, a bracket with nothing nested in it, or a single bracket.
_TOKEN = re.compile(r';[^\n]*|"[^"]*"|\([^()";]*\)|[()]')
_TREE_TAG = re.compile(r"\(\s*(axon|dendrite|apical)\s*\)", re.IGNORECASE)
_SOMA_TAG = re.compile(r"\(\s*cell ?body\s*\)", re.IGNORECASE)
_KEYWORD = re.compile(r"\(\s*[A-Za-z]")
_TREE_TYPES = {"axon": Code.AXON, "apical": Code.APICAL, "dendrite": Code.BASAL}


class _Block(NamedTuple):
    """An outermost pair of brackets."""

    start: int
    stop: int
    line: int
    parts: list[str]  # its own strings and innermost brackets, and "(" for each that nests further


def parse_asc(path: Path, text: str) -> Points:
    """MorphIO reads the trees, but few of the ways in which people trace a soma."""
    require_few_points(path, text.count("(") - MAX_POINTS // 10)  # not all brackets are points
    contours, untyped, trees, pieces, done = [], {}, 0, [], 0
    for block in _blocks(path, text):
        if _KEYWORD.match(text, block.start):  # markers, and notes on images
            continue
        if any(map(_TREE_TAG.match, block.parts)):
            trees += 1
            continue
        points = [[float(n or 0) for n in one.groups()] for one in map(_POINT.match, block.parts) if one]
        names = [part.strip('"') for part in block.parts if part.startswith('"')]
        is_marked = any(map(_SOMA_TAG.match, block.parts))
        if names or is_marked:
            is_named = block.parts[0].startswith('"')  # a string further on is a remark
            contours.append(Contour(block.line, names[0] if is_named else "", is_marked, points))
            pieces += [text[done : block.start], "\n" * text.count("\n", block.start, block.stop)]
            done = block.stop
        elif len(points) > 1 or (points and "|" in text[block.start : block.stop]):
            # A tree without a type, which MorphIO would take for markers.
            untyped[trees], trees = Code.UNDEFINED, trees + 1
            pieces += [text[done : block.start + 1], "(Dendrite)"]
            done = block.start + 1
    rows, rest = soma_rows(path, contours), "".join([*pieces, text[done:]])
    if trees or re.search(r"^[^;\n]*\(", rest, re.MULTILINE):
        cell = open_with_morphio(path, f"(ImageCoords){rest}", "asc")  # it counts leading empty lines twice
        rows += morphio_rows(path, cell, len(rows), untyped)
    return points_from(path, rows)


def _blocks(path: Path, text: str) -> Iterator[_Block]:
    """One that is cut off is left for MorphIO to refuse."""
    depth, start, line, parts = 0, 0, 1, list[str]()
    for token in _TOKEN.finditer(text):
        if depth == 1 and token[0][0] in '("':
            parts.append(token[0])
        if token[0] == "(":
            if depth == 0:
                line, start, parts = line + text.count("\n", start, token.start()), token.start(), []
            if (depth := depth + 1) > MAX_DEPTH:
                raise InputError(
                    f"{path}, line {line}: this tree forks more than {MAX_DEPTH:,} times in a row, which is the "
                    "limit. Export it as SWC."
                )
        elif token[0] == ")" and depth and (depth := depth - 1) == 0:
            yield _Block(start, token.end(), line, parts)


def parse_neurolucida_xml(path: Path, elements: list[Element]) -> Points:
    """Points of spines, markers and other contours are passed over."""
    contours: list[Contour] = []
    ends: dict[Element | None, tuple[int, int]] = {}  # each tree's and branch's type, and its last row so far
    rows: list[Row] = []
    lines: list[int] = []
    for element in elements:
        if element.tag == "contour":
            is_marked = any(one.text("name") == "CellBody" for one in element.all("property"))
            outline = [[*map(one.number, "xyz"), one.number("d", 0.0)] for one in element.all("point")]
            contours.append(Contour(element.line, element.text("name"), is_marked, outline))
        elif element.tag == "tree":
            named = (kind for word, kind in _TREE_TYPES.items() if word in element.text("type").lower())
            ends[element] = next(named, Code.UNDEFINED), -1
        elif element.tag == "branch" and element.parent in ends:
            ends[element] = ends[element.parent]
        elif element.tag == "point" and element.parent in ends:
            (kind, last), (x, y, z, diameter) = ends[element.parent], map(element.number, "xyzd")
            ends[element.parent] = kind, len(rows)
            rows.append((kind, x, y, z, diameter / 2, last))
            lines.append(element.line)
    require_few_points(path, len(rows))
    if soma := soma_rows(path, contours):
        rows = [row if row[5] >= 0 else (*row[:5], len(rows)) for row in rows] + soma
        lines.append(next(contour.line for contour in contours if contour.may_be_soma))
    return points_from(path, rows, lines)
