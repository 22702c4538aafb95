"""Which form a table file has, and so which reader gets it. The heavier ones are loaded late."""

import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from irs_core.errors import InputError
from irs_core.readers.rows import Row, iter_rows
from irs_core.readers.signatures import holds_arrays, is_workbook
from irs_core.readers.text import listed, quoted, read_text
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.digit_logs import is_digit_log, read_digit_log
from irs_hw.tables.flat import flat_entries
from irs_hw.tables.grid import FoundEntry
from irs_hw.tables.hex_patterns import has_patterns, read_patterns
from irs_hw.tables.ids import Label
from irs_hw.tables.json_codebooks import NotJsonError, parse_json, parse_python, read_document
from irs_hw.tables.reading import ReadOptions
from irs_hw.tables.text_grids import read_grids

_COLOUR = re.compile(r"\x1b\[[\d;]*+m")  # In a terminal's log.
_REFLECTION = re.compile(r"[-\N{MINUS SIGN}]1(?!\d)|[\d.][ij]\b")


def may_hold_reflections(path: Path) -> bool:
    """Whether the values may need measured states though no unit is given: -1, or complex ones."""
    if holds_arrays(path) or is_workbook(path):
        return True
    if not path.is_file():
        return False
    text = _read_text(path)
    return bool(_REFLECTION.search(text)) and "0x" not in text.lower()


def read_entries(path: Path, plan: Plan, reading: ReadOptions) -> Iterable[FoundEntry]:
    if holds_arrays(path):
        from irs_hw.tables.array_files import read_array_file

        return read_array_file(path, plan, reading)
    if is_workbook(path):
        return _read_workbook(path, plan, reading)
    text, source, suffix = _read_text(path), str(path), path.suffix.lower()
    has_hex = suffix == ".hex" or has_patterns(text, plan.layouts[0])
    document = None
    if suffix == ".json" or re.match(r'\s*(\{\s*"|\[\s*[\[{"])', text):
        try:
            document = parse_json(text, source)
        except NotJsonError:
            if suffix == ".json" and (document := parse_python(text, source)) is None:
                raise
    if document is None and not has_hex:
        document = parse_python(text, source)
    is_log = document is None and is_digit_log(text, plan, reading)
    if document is None and not is_log and _may_be_literals(text, plan):
        from irs_hw.tables.array_files import read_code
        from irs_hw.tables.literals import has_literals, in_brackets

        if has_literals(code := in_brackets(text)):
            return read_code(code, source, plan, reading)
    if reading.variable is not None:
        raise InputError(f"{path} has no variables: `variable=` is for arrays and sheets.")
    if isinstance(document, dict) and document.get("format") == "irs-codebook":
        from irs_hw.tables.codebooks import from_document

        return from_document(document, source, plan, reading)
    _refuse_axes(source, reading)
    if document is not None:
        return _unflattened(read_document(document, text, source, plan.layouts[0]), plan, reading)
    if is_log:
        return read_digit_log(text, source, plan, reading)
    if has_hex:
        return _unflattened(read_patterns(text, source), plan, reading)
    return read_grids(iter_rows(text, source), source, plan, reading)


def _read_text(path: Path) -> str:
    wanted = "a table as text, as a workbook named .xlsx, or as a NumPy, MATLAB or HDF5 file"
    return _COLOUR.sub("", read_text(path, wanted=wanted))


def _may_be_literals(text: str, plan: Plan) -> bool:
    has_marks = "[" in text or "{" in text or re.search(r"(?i)\d[ij]\b|true|false", text[:2000])
    return bool(has_marks) and not _has_whole_pattern(text, plan)


def _has_whole_pattern(text: str, plan: Plan) -> bool:
    """Unlike the hex words of a C array, which hold a cell, a byte or a row each."""
    layout = plan.layouts[0]
    digits = max(4, min(32, layout.rows * layout.columns // 4))
    word = re.search(rf"(?i)0x[0-9a-f]{{{digits}}}|[0-9a-f]{{32}}", text)
    return bool(word) and has_patterns(text, layout)


def _refuse_axes(source: str, reading: ReadOptions) -> None:
    if reading.axes:
        raise InputError(f"{source} holds no array: `axes=` is for NumPy, MATLAB and C arrays.")


def _unflattened(
    entries: Iterable[FoundEntry], plan: Plan, reading: ReadOptions
) -> Iterator[FoundEntry]:
    for entry in entries:
        if not reading.flat:
            yield entry
            continue
        book, *others = entry.grids
        if book.is_pattern or others:
            raise InputError(f"{book.where} is not a flat table of numbers. Drop `flat=`.")
        ids = [Label(entry.id, entry.doubt)] if len(book.values) == 1 else None
        yield from flat_entries(book, plan, reading.flat, ids)


def _read_workbook(path: Path, plan: Plan, reading: ReadOptions) -> list[FoundEntry]:
    """Sheets with a table each are a codebook, whose entries have the sheets' names."""
    from irs_core.readers.sheets import read_sheets

    _refuse_axes(str(path), reading)
    sheets = read_sheets(path)
    if reading.variable is not None:
        if reading.variable not in sheets:
            raise InputError(
                f"{path} has no sheet {quoted(reading.variable)}. It has {listed(list(sheets))}."
            )
        sheets = {reading.variable: sheets[reading.variable]}
    read, errors = {}, {}
    for name, rows in sheets.items():
        try:
            read[name] = _read_sheet(rows, plan, reading)
        except InputError as error:
            errors[name] = error
    if not read:
        raise errors[max(errors, key=lambda name: sum(row.number_count for row in sheets[name]))]
    for name, reason in errors.items():
        logging.getLogger(__name__).warning("the sheet %s is left out: %s", quoted(name), reason)
    if len(read) == 1:
        return read.popitem()[1]
    if any(len(entries) > 1 for entries in read.values()):
        raise InputError(f"{path} has the sheets {listed(list(read))}. Name one with `variable=`.")
    return [entries[0]._replace(id=name) for name, entries in read.items()]


def _read_sheet(rows: list[Row], plan: Plan, reading: ReadOptions) -> list[FoundEntry]:
    lines = [""] * rows[-1].line
    for row in rows:
        lines[row.line - 1] = "# " * row.is_comment + row.text.replace("\n", " ").replace("\0", "")
    text, source = "\n".join(lines), rows[0].source
    if is_digit_log(text, plan, reading):
        return read_digit_log(text, source, plan, reading)
    if has_patterns(text, plan.layouts[0]):
        return list(_unflattened(read_patterns(text, source), plan, reading))
    return read_grids(rows, source, plan, reading)
