import zipfile

import openpyxl
import pytest

from irs_core.errors import InputError
from irs_core.readers.sheets import read_rows

LINES = [["# bench 2"], ["state", "phase"], [], [0, 10.5], [True, "170,5"]]


def save(path, **sheets):
    book = openpyxl.Workbook()
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for line in lines:
            sheet.append(line)
    book.save(path)
    return path


def test_a_workbook_gives_the_rows_of_the_same_text(tmp_path):
    (tmp_path / "t.csv").write_text("# bench 2\nstate;phase\n\n0;10.5\n1;170,5\n")
    save(tmp_path / "t.xlsx", notes=[["by hand"]], states=LINES, hidden=[[1]])
    text, book = (
        [(row.line, row.fields, row.is_comment) for row in read_rows(tmp_path / name)]
        for name in ("t.csv", "t.xlsx")
    )
    assert book == text
    assert len(book) == 4


def test_of_two_sheets_with_numbers_neither_is_taken(tmp_path):
    with pytest.raises(InputError, match="several sheets with values: 'a', 'b'"):
        read_rows(save(tmp_path / "t.xlsx", a=LINES, b=LINES))


def test_a_workbook_past_a_limit_or_cut_off_is_refused(tmp_path):
    path = save(tmp_path / "t.xlsx", wide=[{16_000: 1}] * 200)
    with pytest.raises(InputError, match="limit of 2,097,152 cells"):
        read_rows(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("padding", bytes(33 << 20))
    with pytest.raises(InputError, match="limit of 32 MB, unpacked"):
        read_rows(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        read_rows(path)


def test_a_single_column_without_end_is_refused_before_any_row_is_made(tmp_path, monkeypatch):
    monkeypatch.delattr("irs_core.readers.rows.Row")
    (tmp_path / "t.csv").write_text("value\n" + "1\n" * 1_000_000)
    with pytest.raises(InputError, match="lines of a single column"):
        next(read_rows(tmp_path / "t.csv"))
