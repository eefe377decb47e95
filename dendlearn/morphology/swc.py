"""The SWC file format: text to points, and a morphology back to text."""

import math
import re
from dataclasses import dataclass

import numpy as np

from dendlearn.morphology.tree import SOMA, Morphology
from dendlearn.support.arrays import Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.text import StrPath, read_text

SOMA_TYPE, AXON_TYPE, BASAL_TYPE, APICAL_TYPE = 1, 2, 3, 4
MAX_POINTS = 2_000_000

_SYNTHETIC_MARK = "# SYNTHETIC: grown by a program, not reconstructed from a real cell."
_COLUMNS = "id, type, x, y, z, radius, parent"


@dataclass(frozen=True, slots=True)
class Points:
    """The rows of an SWC file, in file order."""

    path: StrPath
    lines: list[int] | None  # none if the points came from another format
    types: Integers
    positions: Floats
    radii: Floats
    parents: list[int]  # row numbers, -1 for a root
    synthetic: bool

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}" if self.lines else f"{self.path}, point {row}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.place(row)}: {message}")


def read_points(path: StrPath) -> Points:
    text = read_text(path)
    if text.count("\n") > MAX_POINTS:
        raise InputError(f"{path}: more than the limit of {MAX_POINTS:,} lines. Resample the cell.")
    rows: list[list[float]] = []
    lines: list[int] = []
    for number, line in enumerate(text.split("\n"), start=1):
        fields = _fields(line)
        is_heading = not rows and not any(re.match(r"[-+.]?\d", field) for field in fields[:1])
        if fields and not is_heading:
            rows.append(_row(fields, f"{path}, line {number}"))
            lines.append(number)
    if not rows:
        raise InputError(f"{path}: not an SWC file. It has no row of seven numbers ({_COLUMNS}).")
    table = np.array(rows)
    parents = _parent_rows(path, lines, table[:, 0].astype(np.int64), table[:, 6].astype(np.int64))
    return Points(
        path, lines, table[:, 1].astype(int), table[:, 2:5], table[:, 5], parents, _SYNTHETIC_MARK in text
    )


def _fields(line: str) -> list[str]:
    content = line.partition("#")[0].replace('"', "")
    fields = [field.strip(",") for field in content.replace(";", " ").split() if field != ","]
    if len(fields) >= 7:  # separated by something else, so commas within a field are decimal
        return [field.replace(",", ".") for field in fields]
    return content.replace(",", " ").replace(";", " ").split()


def _row(fields: list[str], place: str) -> list[float]:
    if len(fields) < 7:
        raise InputError(
            f"{place}: {len(fields)} values where SWC has seven ({_COLUMNS}). "
            "If the file was cut off, copy or download it again."
        )
    try:
        row = [float(field) for field in fields[:7]]
    except ValueError:
        row = [math.nan]
    if not all(abs(value) < 1e15 for value in row):
        raise InputError(f"{place}: {' '.join(fields[:7])!r} is not seven finite numbers ({_COLUMNS}).")
    if row[0] % 1 or row[1] % 1 or row[6] % 1:
        raise InputError(f"{place}: id, type and parent must be whole. The columns are {_COLUMNS}.")
    return row


def _parent_rows(path: StrPath, lines: list[int], ids: Integers, parent_ids: Integers) -> list[int]:
    row_of: dict[int, int] = {}
    for row, point in enumerate(ids.tolist()):
        if row_of.setdefault(point, row) != row:
            raise InputError(
                f"{path}, line {lines[row]}: id {point} is also on line {lines[row_of[point]]}. "
                "Give each point its own id."
            )
    for row, parent in enumerate(parent_ids.tolist()):
        if parent > 0 and parent not in row_of:
            raise InputError(
                f"{path}, line {lines[row]}: parent {parent} is not in the file. "
                "Restore that point, or attach this one to another."
            )
    return [row_of.get(parent, -1) for parent in parent_ids.tolist()]


def format_swc(morphology: Morphology) -> str:
    """SWC text that reads back as exactly this morphology."""
    types = {"soma": SOMA_TYPE, "basal": BASAL_TYPE, "apical": APICAL_TYPE}
    rows: list[str] = []
    last_id = {-1: -1}
    for number, section in enumerate(morphology.sections):
        parent = last_id[section.parent]
        values = np.column_stack((section.points, section.radii)).tolist()
        for x, y, z, radius in values[1 if section.parent > SOMA else 0 :]:
            rows.append(f"{len(rows) + 1} {types[section.region]} {x} {y} {z} {radius} {parent}")
            parent = len(rows)
        last_id[number] = parent
    header = [_SYNTHETIC_MARK] if morphology.synthetic else []
    return "\n".join([*header, f"# {_COLUMNS}", *rows, ""])
