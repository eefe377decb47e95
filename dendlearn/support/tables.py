"""Tables: read as spreadsheets save them, written plainly."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.text import StrPath, read_text
from dendlearn.support.workbooks import SUFFIXES, read_sheets

_DELIMITERS = ",;\t|"
_TITLE_LINES = 20
_NUMBERS = {  # by decimal mark, with the other one grouping thousands
    ".": r"[-+]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?",
    ",": r"[-+]?([1-9]\d{0,2}(\.\d{3})+(?=,)|\d*)(,\d*)?([eE][-+]?\d+)?",
}
_LARGEST_EXACT_INTEGER = 2**53


@dataclass(frozen=True, slots=True)
class Table:
    """Trimmed cells by lower-case column name, and the line of the file that each row came from."""

    path: StrPath
    lines: list[int]
    cells: dict[str, list[str]]
    delimiter: str
    header: tuple[str, ...]  # in which a name may be repeated
    line_is_called: str = "line"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, {self.line_is_called} {self.lines[row]}: {message}")

    def require(self, column: str, valid: Booleans, complaint: str) -> None:
        """Refuse the first row that is not valid, quoting its cell."""
        if not valid.all():
            row = int(np.argmin(valid))
            raise self.error(row, f"{column} {self.cells[column.lower()][row]!r} {complaint}")

    def selected(self, rows: Booleans | list[int]) -> "Table":
        taken = np.arange(len(self.lines))[rows].tolist()
        cells = {name: [column[row] for row in taken] for name, column in self.cells.items()}
        return replace(self, lines=[self.lines[row] for row in taken], cells=cells)

    def numbers(self, column: str) -> Floats:
        cells = self.cells[column.lower()]
        if re.search(r"[,\s]", "".join(cells)):
            cells = self._with_plain_decimals(column, cells)
        values = np.array([_number(cell) for cell in cells], dtype=float)
        self.require(column, np.isfinite(values), "is not a number. Write a plain one, with no unit.")
        return values

    def _with_plain_decimals(self, column: str, cells: list[str]) -> list[str]:
        """A column has one decimal mark, which some cell or else the delimiter must prove."""
        cells = [re.sub(r"(?<=\d)\s(?=\d{3}(\D|$))", "", cell) for cell in cells]
        fits = {
            mark: np.array([bool(re.fullmatch(p, cell)) or not re.search("[.,]", cell) for cell in cells])
            for mark, p in _NUMBERS.items()
        }
        if fits[","].all() and (self.delimiter == ";" or not fits["."].all()) and "," in "".join(cells):
            return [cell.replace(".", "").replace(",", ".") for cell in cells]
        if not fits["."].all() or fits[","].all():
            complaint = "has a comma that may mark decimals or thousands. Use decimal points and no grouping."
            self.require(column, np.array(["," not in cell for cell in cells]), complaint)
        return [cell.replace(",", "") for cell in cells]

    def integers(self, column: str) -> Integers:
        values = self.numbers(column)
        whole = (values == np.rint(values)) & (np.abs(values) < _LARGEST_EXACT_INTEGER)
        self.require(column, whole, "is not a whole number of at most 15 digits.")
        return values.astype(np.int64)

    def words(self, column: str, allowed: Collection[str]) -> list[str]:
        words = [cell.lower() for cell in self.cells[column.lower()]]
        choices = ", ".join(word or "an empty cell" for word in allowed)
        self.require(column, np.array([word in allowed for word in words]), f"must be one of: {choices}.")
        return words

    def require_unique(self, column: str, values: Integers) -> None:
        first = np.zeros(len(values), bool)
        first[np.unique(values, return_index=True)[1]] = True
        self.require(column, first, "is listed twice. Keep one row for it.")


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def column_name(cell: str, known: Collection[str] = ()) -> str:
    """In lower case, with underscores between its words. A known name needs none of them.

    The shortest is taken, so that SpikeTimes is not read as spike_time_s.
    """
    name = re.sub(r"[\W_]+", "_", cell.lower()).strip("_")
    lowered = [one.lower() for one in known]
    if name in lowered:
        return name
    return next(
        (one for one in sorted(lowered, key=len) if one.replace("_", "") == name.replace("_", "")), name
    )


def read_table(path: StrPath, columns: Sequence[str], likely: Collection[str] = ()) -> Table:
    """Read a table that has at least these columns, in any order and letter case. Likely ones help to find them."""
    suffix, known = Path(path).suffix.lower(), [*columns, *likely]
    if suffix in SUFFIXES:
        return _read_workbook(path, columns, known)
    try:
        lines = read_text(path).split("\n")
    except InputError:
        if suffix in (".xls", ".ods", ".numbers") and Path(path).is_file():
            raise InputError(
                f"{path}: this kind of spreadsheet cannot be read. Save it as .xlsx or CSV."
            ) from None
        raise
    try:
        titles = [
            (number, delimiter, next(csv.reader([line], delimiter=delimiter), []))
            for number, line in enumerate(lines[:_TITLE_LINES], start=1)
            for delimiter in _DELIMITERS
        ]
        number, delimiter, header = _find_header(path, titles, columns, known)
        reader = csv.reader(
            (f"{line}\n" for line in lines[number:]), delimiter=delimiter, skipinitialspace=True
        )
        return _table(path, header, ((number + reader.line_num, row) for row in reader), delimiter)
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV table ({error}).") from None


def _read_workbook(path: StrPath, columns: Sequence[str], known: Collection[str]) -> Table:
    sheets = read_sheets(path)
    if not sheets:
        raise InputError(f"{path} has no visible sheet.")
    merit = {
        name: max((_known_among(row, known) for row in rows[:_TITLE_LINES]), default=0)
        for name, rows in sheets.items()
    }
    best = [name for name in sheets if merit[name] == max(merit.values())]
    if len(best) > 1 and any(merit.values()):
        names = ", ".join(map(repr, best))
        raise InputError(f"{path}: the sheets {names} could each be meant. Save one by itself.")
    rows = sheets[best[0]] or [[]]
    titles = [(number, ",", row) for number, row in enumerate(rows[:_TITLE_LINES], start=1)]
    number, _, header = _find_header(path, titles, columns, known)
    rows = rows[number:]
    header += [""] * (max(map(len, rows), default=0) - len(header))  # notes beside the table
    return replace(_table(path, header, enumerate(rows, start=number + 1), ","), line_is_called="row")


def _table(path: StrPath, header: list[str], rows: Iterator[tuple[int, list[str]]], delimiter: str) -> Table:
    flat: list[str] = []  # one list: a million small ones would keep the garbage collector busy
    lines, width = [], len(header)
    for line, row in rows:
        text = "".join(row).strip()
        if not text or (text[0] == "#" and (text[1:2] in " #" or not "".join(row[1:]))):  # not #DIV/0!
            continue
        lines.append(line)
        if len(row) != width:
            if "".join(row[width:]).strip():
                raise InputError(
                    f"{path}, line {line}: {len(row)} cells under {width} column names. "
                    "With commas between cells, write decimals with a point."
                )
            row = (row + [""] * width)[:width]
        flat += row
    cells = {name: list(map(str.strip, flat[index::width])) for index, name in enumerate(header)}
    return Table(path, lines, cells, delimiter, tuple(header))


def _known_among(cells: list[str], known: Collection[str]) -> int:
    return len({column_name(cell, known) for cell in cells} & {name.lower() for name in known})


def _find_header(
    path: StrPath, titles: list[tuple[int, str, list[str]]], columns: Sequence[str], known: Collection[str]
) -> tuple[int, str, list[str]]:
    number, delimiter, cells = max(titles, key=lambda title: _known_among(title[2], known))
    if not _known_among(cells, known):  # then it is the first line, cut up as finely as it can be
        number, delimiter, cells = max(titles, key=lambda title: (-title[0], len(title[2])))
    header = [column_name(cell, known) for cell in cells]
    for name in columns:
        if (count := header.count(name.lower())) != 1:
            raise InputError(
                f"{path}, line {number}: {'more than one' if count else 'no'} column {name!r}. "
                f"The table needs a header row with {', '.join(columns)}."
            )
    return number, delimiter, header


def as_text(value: object) -> object:
    """A user's text, which a spreadsheet must not run as a formula."""
    is_risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_risky and len(str(value)) > 1 and math.isnan(_number(str(value))) else value


def format_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue()


def format_columns(columns: Mapping[str, NDArray[Any]]) -> str:
    """With users' text kept as text, and an empty cell for NaN."""
    cells = (
        ["" if cell != cell else as_text(cell) for cell in column.tolist()] for column in columns.values()
    )
    return format_table(list(columns), zip(*cells, strict=True))
