"""Excel workbooks as rows of text. openpyxl is imported only here, and only when one is read."""

import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from dendlearn.support.errors import InputError
from dendlearn.support.packages import optional_import
from dendlearn.support.text import MAX_FILE_BYTES, StrPath

SUFFIXES = (".xlsx", ".xlsm")
_MOST_UNPACKED = 2 * MAX_FILE_BYTES


def read_sheets(path: StrPath) -> dict[str, list[list[str]]]:
    """The visible ones, by title. A formula gives the value that the spreadsheet last showed."""
    with optional_import(f"{path}: a workbook", "openpyxl"):
        from openpyxl import load_workbook
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
                raise InputError(f"{path}: unpacks to more than the limit of {_MOST_UNPACKED // 10**6} MB.")
        with (
            warnings.catch_warnings(action="ignore"),  # of styles and extensions, which are not read
            closing(load_workbook(path, read_only=True, data_only=True)) as book,
        ):
            return {sheet.title: _rows(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, SyntaxError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: not a readable workbook ({error}). Save it again, with no password."
        ) from None


def _rows(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs state too few rows
    return [["" if cell is None else str(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
