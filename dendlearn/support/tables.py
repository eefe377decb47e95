"""CSV tables: read as spreadsheets save them, written plainly."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from dendlearn.support.arrays import Booleans, Floats, Integers
from dendlearn.support.errors import InputError
from dendlearn.support.text import StrPath, read_text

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

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def require(self, column: str, valid: Booleans, complaint: str) -> None:
        """Refuse the first row that is not valid, quoting its cell."""
        if not valid.all():
            row = int(np.argmin(valid))
            raise self.error(row, f"{column} {self.cells[column.lower()][row]!r} {complaint}")

    def selected(self, rows: Booleans) -> "Table":
        cells = {name: list(compress(column, rows)) for name, column in self.cells.items()}
        return Table(self.path, list(compress(self.lines, rows)), cells, self.delimiter)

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


def _column_name(cell: str, columns: Sequence[str]) -> str:
    name = re.sub(r"[\W_]+", "_", cell.lower()).strip("_")
    return next((c.lower() for c in columns if c.lower().replace("_", "") == name.replace("_", "")), name)


def read_table(path: StrPath, columns: Sequence[str]) -> Table:
    """Read a table that has at least these columns, in any order and letter case."""
    lines = read_text(path).split("\n")
    try:
        header_line, delimiter, header = _find_header(path, lines, columns)
        reader = csv.reader(
            (f"{line}\n" for line in lines[header_line:]), delimiter=delimiter, skipinitialspace=True
        )
        # One flat list: a million small ones would keep the garbage collector busy.
        flat: list[str] = []
        row_lines, width = [], len(header)
        for row in reader:
            text = "".join(row).strip()
            if not text or (text[0] == "#" and (text[1:2] in " #" or not "".join(row[1:]))):  # not #DIV/0!
                continue
            row_lines.append(header_line + reader.line_num)
            if len(row) != width:
                if "".join(row[width:]).strip():
                    raise InputError(
                        f"{path}, line {row_lines[-1]}: {len(row)} cells under {width} column names. "
                        "With commas between cells, write decimals with a point."
                    )
                row = (row + [""] * width)[:width]
            flat += row
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV table ({error}).") from None
    cells = {name: list(map(str.strip, flat[index::width])) for index, name in enumerate(header)}
    return Table(path, row_lines, cells, delimiter)


def _find_header(path: StrPath, lines: list[str], columns: Sequence[str]) -> tuple[int, str, list[str]]:
    candidates = [
        (
            number,
            delimiter,
            [_column_name(cell, columns) for cell in next(csv.reader([line], delimiter=delimiter), [])],
        )
        for number, line in enumerate(lines[:_TITLE_LINES], start=1)
        for delimiter in _DELIMITERS
    ]
    number, delimiter, header = max(candidates, key=lambda c: sum(name.lower() in c[2] for name in columns))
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
