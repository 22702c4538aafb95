"""Titles that number the entries, tables in logs, and JSON that quotes its numbers."""

import json

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from irs_hw import InputError, Layout, Mount, Plan, load_codebook, load_table

F = np.array([[1, 1, 1, 0], [1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 0, 0]])
BOOK = np.array([F, 1 - F, F.T[::-1]])
LAYOUT = Layout(4, 4, 1, 0.01, 0.01)
PLAN = Plan([Mount("native")], [LAYOUT])


def digits(table, separator=""):
    return separator.join(map(str, table.flat))


def as_hex(table):
    return f"0x{int(digits(table), 2):04X}"


def as_bytes(table):
    return f"{{{as_hex(table)[:4]}, 0x{as_hex(table)[4:]}}}"


def as_rows(table):
    return "".join(f"  {{{digits(row, ', ')}}},  // row {n}\n" for n, row in enumerate(table))


def book_text(form, names):
    """`form` is what comes before the entries, each entry, and what follows, parted by `|`."""
    head, entry, tail = form.split("|")
    parts = [
        entry.replace("NAME", name)
        .replace("BYTES", as_bytes(table))
        .replace("HEX", as_hex(table))
        .replace("ROWS", as_rows(table))
        .replace("LIST", str(table.tolist()))
        .replace("ARRAY", str(table))
        .replace("CELLS", digits(table, ","))
        .replace("DIGITS", digits(table))
        for name, table in zip(names, BOOK, strict=True)
    ]
    return head + "".join(parts) + tail


@pytest.fixture
def write(tmp_path):
    def run(text, name="t.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return run


def assert_book(path, ids, **options):
    entries = load_codebook(path, PLAN, **options)
    assert [one.id for one in entries] == list(ids)
    for name, table in zip(ids, BOOK, strict=True):
        assert np.array_equal(load_table(path, PLAN, entry=name, **options), [table])


TITLED = [
    ("|// NAME\nBYTES,\n|", None),
    ("|BYTES, // NAME\n|", None),
    ("|BYTES,\n// NAME\n|", None),
    ("// 4 x 4, 1 = on\nuint8_t book2[3][2] = {|/* NAME */ BYTES, |};\n// config 9\n", None),
    ("int book[3][4][4] = {\n|{ // NAME\nROWS},\n|};", None),
    ("book = [\n|    # NAME\n    LIST,\n|]", None),
    ("|NAME:\nARRAY\n\n|", None),
    ("|# NAME\nHEX\n|", None),
    ("book = [\n|{'name': 'NAME', 'table': LIST},\n|]", None),
    ("book = [\n|{'table': LIST},  # NAME\n|]", None),
    ("book = [\n|CELLS; % NAME\n|];", "rows"),
    ("|# NAME\nCELLS\n|", "rows"),
    ("|NAME\nDIGITS\n|", "rows"),
    ("|NAME\n-20.5 -3.25 DIGITS\n|", "rows"),
]


@pytest.mark.parametrize(("form", "flat"), TITLED)
@pytest.mark.parametrize("ids", ["123", "207"])
def test_an_entry_has_the_id_that_its_title_states(write, form, flat, ids):
    assert_book(write(book_text(form, [f"beam {one}" for one in ids])), ids, flat=flat)


@pytest.mark.parametrize(("form", "flat"), TITLED)
@pytest.mark.parametrize("names", ["Muster 1,Muster 2,Muster 3", "off,beam 2,beam 3"])
def test_titles_that_may_number_the_entries_forbid_choosing_by_position(write, form, flat, names):
    path = write(book_text(form, names.split(",")))
    assert np.array_equal([one.tables[0] for one in load_codebook(path, PLAN, flat=flat)], BOOK)
    with pytest.raises(InputError, match=r"cannot tell whether the .* is its id"):
        load_table(path, PLAN, entry=1, flat=flat)


@pytest.mark.parametrize(("form", "flat"), TITLED)
@pytest.mark.parametrize(
    "names", ["left,middle,right", "at 2 deg,at 1 deg,at 0 deg", "table 0,table 1,table 2"]
)
def test_other_titles_leave_the_positions(write, form, flat, names):
    assert_book(write(book_text(form, names.split(","))), "012", flat=flat)


@pytest.mark.parametrize(
    ("form", "flat"),
    [
        (",".join(f"cell_{n}" for n in range(1, 17)) + "\n|CELLS\n|", "rows"),
        ("pattern1,power\n|HEX,-50\n|", None),
        ("// config 1, pins 1 2 3\n|BYTES,\n|", None),
        ("[|{'config': 1, 'steer': NAME0, 'table': LIST},|]", None),
    ],
)
def test_headings_and_settings_number_no_entries(write, form, flat):
    assert_book(write(book_text(form, "012")), "012", flat=flat)


def test_an_array_beside_the_tables_may_count_them_under_another_name(tmp_path):
    savemat(path := tmp_path / "t.mat", {"book": BOOK, "beam": [1, 2, 3], "angle": [2, 1, 0]})
    assert_book(path, "123")
    savemat(path, {"book": BOOK, "k": [1, 2, 3]})
    with pytest.raises(InputError, match="cannot tell whether"):
        load_table(path, PLAN, entry=1)


@pytest.mark.parametrize(
    ("form", "ids"),
    [
        ("|NAME -20.5 -3.25 DIGITS\n|", "579"),
        ("|DIGITS -20,5 dBm\n|", "012"),
        ("|[2024-05-01 12:00:0NAME] rssi=-2NAME bits=0bDIGITS ok\n|", "012"),
        ("time;id;bits;power\n|171456480100000NAME;NAME;DIGITS;2NAME\n|", "579"),
    ],
)
def test_a_word_of_digits_is_found_among_the_values_of_a_log(write, form, ids):
    path = write(book_text(form, "579"))
    assert_book(path, ids, flat="rows")
    assert np.array_equal(load_table(path, PLAN, entry=ids[0], flat="columns"), [F.T])
    with pytest.raises(InputError, match="It looks flat"):
        load_table(path, PLAN, entry=ids[0])


def test_a_log_may_be_a_workbook_or_have_a_word_for_each_board(tmp_path, write):
    book = openpyxl.Workbook()
    for table in BOOK:
        book.active.append([-20.5, digits(table), -3])
    book.save(tmp_path / "t.xlsx")
    assert_book(tmp_path / "t.xlsx", "012", flat="rows")
    path = write(f"-20.5 {digits(F)} {digits(1 - F)} -3")
    two = Plan([Mount("native")] * 2, [LAYOUT] * 2)
    assert np.array_equal(load_table(path, two, flat="rows"), [F, 1 - F])
    with pytest.raises(InputError, match="line 1: 2 tables for 1 board"):
        load_table(path, PLAN, flat="rows")


@pytest.mark.parametrize("damaged", [digits(F)[1:], digits(F) + "0", "7" + digits(F)[1:]])
def test_a_damaged_word_in_a_log_is_not_skipped(write, damaged):
    with pytest.raises(InputError, match="line 2: its digits are not the states of 16 cells"):
        load_codebook(write(f"-1 -2 {digits(F)}\n-1 -3 {damaged}\n"), PLAN, flat="rows")


def test_a_row_of_a_log_that_lost_its_word_is_mentioned(write, caplog):
    assert len(load_codebook(write(f"-1;-2;{digits(F)}\n-1;-3;n/a\n"), PLAN, flat="rows")) == 1
    assert "line 2 has columns as the entries do" in caplog.text


def test_such_a_word_in_the_title_of_a_grid_is_no_table(write):
    text = f"made from {digits(1 - F)} today\n" + "\n".join(digits(row, ",") for row in F)
    assert np.array_equal(load_table(write(text), PLAN), [F])


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (F.astype(str).tolist(), {}),
        ([[1, "1", " 1.0", "0"], *F[1:].tolist()], {}),
        ([digits(row, ", ") for row in F], {}),
        ([digits(row, " ") for row in F], {}),
        ([[f"{-180.0 * cell}" for cell in row] for row in F], {"unit": "deg"}),
        (list(digits(F)), {"flat": "rows"}),
        (digits(F), {"flat": "rows"}),
        (digits(F, ","), {"flat": "rows"}),
    ],
)
def test_json_may_quote_its_numbers(write, table, options):
    for document in table, [{"id": 1, "table": table}], {"7": table}:
        path = write(json.dumps(document), "t.json")
        assert np.array_equal(load_table(path, PLAN, **options), [F]), document


def test_json_may_have_a_trailing_comma_or_an_entry_twice(write):
    path = write(f'{{"7": "{as_hex(F)}", "9": "0x0000", "7": "{as_hex(F)}",}}', "t.json")
    assert np.array_equal(load_table(path, PLAN, entry=7), [F])


def test_a_comment_in_json_is_named_as_the_cause(write):
    with pytest.raises(InputError, match=r"line 2, column 1: .*no comments"):
        load_table(write(f'[\n// mine\n"{as_hex(F)}"]', "t.json"), PLAN)


def test_hex_patterns_of_decimal_digits_stay_patterns_in_json(write):
    entries = load_codebook(write('["8000", "1e10"]', "t.json"), PLAN)
    assert [as_hex(one.tables[0]) for one in entries] == ["0x8000", "0x1E10"]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ([{"id": 1, "matrix": F.tolist()}], "found the keys id, matrix.* hex, pattern, table"),
        ([["1", "1", "on", "0"], *F[1:].tolist()], "row 1, column 3: .*on.* is not a number"),
        ([["off", "on", "on", "on"]] * 4, "row 1, column 1: .*off.* is not a number"),
    ],
)
def test_json_that_is_no_table_is_refused_with_the_cause(write, document, message):
    with pytest.raises(InputError, match=message):
        load_table(write(json.dumps(document), "t.json"), PLAN)
