"""Neurolucida's text format. MorphIO reads its trees, but few of the ways in which people trace a soma."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dendlearn.morphology.contours import Contour, soma_rows
from dendlearn.morphology.foreign import morphio_rows, open_with_morphio
from dendlearn.morphology.points import MAX_POINTS, UNDEFINED_TYPE, Points, points_from, require_few_points
from dendlearn.support.errors import InputError

MAX_DEPTH = 2000  # of brackets. MorphIO recurses, and would crash on far more

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_POINT = re.compile(rf"\(\s*{_NUMBER}[\s,]+{_NUMBER}[\s,]+{_NUMBER}(?:[\s,]+{_NUMBER})?")
# A comment, a string, a bracket with nothing nested in it, or a single bracket.
_TOKEN = re.compile(r';[^\n]*|"[^"]*"|\([^()";]*\)|[()]')
_TREE_TAG = re.compile(r"\(\s*(axon|dendrite|apical)\s*\)", re.IGNORECASE)
_SOMA_TAG = re.compile(r"\(\s*cell ?body\s*\)", re.IGNORECASE)
_KEYWORD = re.compile(r"\(\s*[A-Za-z]")


class _Block(NamedTuple):
    """An outermost pair of brackets."""

    start: int
    stop: int
    line: int
    parts: list[str]  # its own strings and innermost brackets, and "(" for each that nests further


def parse_asc(path: Path, text: str) -> Points:
    require_few_points(path, text.count("(") - MAX_POINTS // 10)  # not all brackets are points
    contours, untyped, trees, pieces, done = [], {}, 0, [], 0
    for block in _blocks(path, text):
        if _KEYWORD.match(text, block.start):  # markers, and notes on images
            continue
        if any(map(_TREE_TAG.match, block.parts)):
            trees += 1
            continue
        points = [
            [float(n or 0) for n in found.groups()] for found in map(_POINT.match, block.parts) if found
        ]
        names = [part.strip('"') for part in block.parts if part.startswith('"')]
        is_marked = any(map(_SOMA_TAG.match, block.parts))
        if names or is_marked:
            is_named = block.parts[0].startswith('"')  # a string further on is a remark
            contours.append(Contour(block.line, names[0] if is_named else "", is_marked, points))
            pieces += [text[done : block.start], "\n" * text.count("\n", block.start, block.stop)]
            done = block.stop
        elif len(points) > 1 or (points and _forks(text, block)):  # which MorphIO would take for markers
            untyped[trees], trees = UNDEFINED_TYPE, trees + 1
            pieces += [text[done : block.start + 1], "(Dendrite)"]
            done = block.start + 1
    rows, rest = soma_rows(path, contours), "".join([*pieces, text[done:]])
    if trees or re.search(r"^[^;\n]*\(", rest, re.MULTILINE):
        cell = open_with_morphio(path, f"(ImageCoords){rest}", "asc")  # it counts leading empty lines twice
        rows += morphio_rows(path, cell, len(rows), untyped)
    return points_from(path, rows)


def _forks(text: str, block: _Block) -> bool:
    return "|" in text[block.start : block.stop]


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
