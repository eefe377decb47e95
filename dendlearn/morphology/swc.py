"""The SWC file format: text to points, and a morphology back to text."""

import csv
import math
import re

import numpy as np

from dendlearn.morphology.points import LARGEST_VALUE, Code, Points, require_few_points
from dendlearn.morphology.tree import SOMA, Morphology
from dendlearn.support.arrays import Integers
from dendlearn.support.errors import InputError
from dendlearn.support.text import StrPath, read_text

_SYNTHETIC_MARK = "# SYNTHETIC: grown by a program, not reconstructed from a real cell."
_COLUMNS = "id, type, x, y, z, radius, parent"
_LONGEST_ROW = 100_000  # characters


def read_points(path: StrPath) -> Points:
    return parse_swc(path, read_text(path))


def parse_swc(path: StrPath, text: str) -> Points:
    require_few_points(path, text.count("\n"), "lines")
    rows: list[list[float]] = []
    lines: list[int] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if len(content := line.partition("#")[0]) > _LONGEST_ROW:
            raise InputError(f"{path}, line {number}: not an SWC file, whose rows are short ({_COLUMNS}).")
        if not (fields := _fields(content)):
            continue
        if rows or re.match(r"[-+.]?\d", fields[0]):
            rows.append(_row(fields, f"{path}, line {number}"))
            lines.append(number)
        elif _is_header_in_another_order([field.lower() for field in fields]):
            raise InputError(
                f"{path}, line {number}: these columns are not in SWC's order. Make it {_COLUMNS}."
            )
    if not rows:
        raise InputError(f"{path}: not an SWC file. It has no row of seven numbers ({_COLUMNS}).")
    table = np.array(rows)
    parents = _parent_rows(path, lines, table[:, 0].astype(np.int64), table[:, 6].astype(np.int64))
    types = table[:, 1].astype(np.int64)
    return Points(path, lines, types, table[:, 2:5], table[:, 5], parents, _SYNTHETIC_MARK in text)


def _is_header_in_another_order(names: list[str]) -> bool:
    parent = next((place for place, name in enumerate(names) if name.startswith("parent")), 6)
    return len(names) >= 7 and {*"xyz"} <= {*names} and (names[2:5], parent) != ([*"xyz"], 6)


def _fields(content: str) -> list[str]:
    """A spreadsheet's cells stay whole, even empty ones, so that no value slips into the next column."""
    for delimiter, decimal_mark in (";", ","), (",", "."):
        cells = next(csv.reader([content], delimiter=delimiter)) if delimiter in content else []
        if len(cells) >= 7 and len(cells[0].split()) == len(cells[1].split()) == 1:
            return ["".join(cell.split()).replace(decimal_mark, ".").strip('"') for cell in cells]
    content = content.replace('"', "")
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
    if not all(abs(value) < LARGEST_VALUE for value in row):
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
    rows: list[list[float]] = []
    last_id = {-1: -1}
    for number, section in enumerate(morphology.sections):
        parent, kind = last_id[section.parent], Code[section.region.upper()]
        is_on_axon = section.parent > SOMA and morphology.sections[section.parent].region == "axon"
        # A dendrite on the axon is read as starting at its own first point, unless it has no other.
        if is_on_axon and kind != Code.AXON and (len(section.points) > 2 or morphology.children[number]):
            rows[parent - 1][1] = kind
        for values in np.column_stack((section.points, section.radii)).tolist()[section.parent > SOMA :]:
            rows.append([len(rows) + 1, kind, *values, parent])
            parent = len(rows)
        last_id[number] = parent
    header = [_SYNTHETIC_MARK] if morphology.synthetic else []
    return "\n".join([*header, f"# {_COLUMNS}", *(" ".join(map(str, row)) for row in rows), ""])
