"""Rows of fields from a text file or an .xlsx workbook alike. No formula or macro is run."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.packed import Budget, reading
from irs_core.readers.rows import MAX_COLUMNS, Row, iter_rows
from irs_core.readers.signatures import is_workbook
from irs_core.readers.text import MAX_LINES, listed, quoted, read_text

MAX_WORKBOOK_BYTES = 32 << 20
MAX_CELLS = 1 << 21


def read_rows(path: StrPath, wanted: str = "a table as text or .xlsx") -> Iterator[Row]:
    """The rows of a text file, or of the one sheet of a workbook that holds numbers."""
    if not is_workbook(path):
        return iter_rows(read_text(path, wanted=wanted), str(path))
    sheets = read_sheets(path)
    filled = [name for name, rows in sheets.items() if any(row.number_count for row in rows)]
    if len(names := filled or list(sheets)) > 1:
        raise InputError(
            f"{path} has several sheets with values: {listed(list(map(quoted, names)))}. "
            "Hide the others, or save the one that you mean as CSV."
        )
    return iter(sheets[names[0]])


def read_sheets(path: StrPath) -> dict[str, list[Row]]:
    """Each visible sheet that is not empty, by name. A formula gives the value last saved."""
    import openpyxl

    sheets = {}
    with reading(path), Path(path).open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which carry no values.
        with zipfile.ZipFile(file) as archive:
            Budget(path, MAX_WORKBOOK_BYTES).spend_on(archive.infolist())
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        cells = 0
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # Some programs state them wrongly.
            lines = []
            for line in sheet.values:
                lines.append(line)
                cells += len(line) or 1
                if cells > MAX_CELLS or len(line) > MAX_COLUMNS or len(lines) > MAX_LINES:
                    raise InputError(
                        f"{path} is over the limit of {MAX_CELLS:,} cells, empty ones included. "
                        "Copy the values to a new workbook."
                    )
            if rows := list(_rows(lines, f"{path}, sheet {quoted(sheet.title)}")):
                sheets[sheet.title] = rows
    if not sheets:
        raise InputError(
            f"{path} is empty. If it holds formulas, open and save it in a spreadsheet program."
        )
    return sheets


def _rows(lines: Iterable[Iterable[Any]], source: str) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        fields = [_field(value) for value in line]
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            yield Row.of_cells(source, number, fields)


def _field(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else str(value).strip()
