import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from irs_hw import InputError, Layout, Mount, Plan, load_codebook, load_table, save_table

DATA = Path(__file__).parents[2] / "data"
ONE, TWO = Plan.offline(["opensourceris"]), Plan.offline(["opensourceris"] * 2)
SMALL = Plan([Mount("native")], [Layout(2, 3, 2, 0.01, 0.01)])

F = np.zeros((16, 16), int)
F[1:14, 2:4] = F[1:3, 2:12] = F[6:8, 2:9] = 1
F_HEX = "0x00003FF03FF03000300030003F803F8030003000300030003000300000000000"


@pytest.fixture
def load(tmp_path):
    def run(content, plan=SMALL, name="t.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return [table.tolist() for table in load_table(tmp_path / name, plan, **options)]

    return run


def csv(table):
    return "".join(",".join(map(str, row)) + "\n" for row in table)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("letter-f.csv", {}),
        ("letter-f.hex", {}),
        ("letter-f-matlab.txt", {}),
        ("letter-f-excel-degrees.csv", {"unit": "deg"}),
        ("codebook.json", {"entry": 7}),
    ],
)
def test_files_as_labs_keep_them_give_the_letter_f(name, options):
    assert np.array_equal(load_table(DATA / "tables" / name, ONE, **options), [F])


def test_logged_commands_give_each_board_its_own_table():
    assert np.array_equal(load_table(DATA / "tables/two-boards.txt", TWO, entry=2), [F, 1 - F])


@pytest.mark.parametrize(
    ("name", "entry", "message"),
    [
        ("letter-f-excel-degrees.csv", None, "line 3, column 1: 0.5 .* `unit="),
        ("codebook.json", None, "`entry=`. Its entries are 1, 7"),
        ("codebook.json", 2, "no entry '2'. Its entries are 1, 7"),
        ("two-boards.txt", 2, "2 tables for 1 board"),
    ],
)
def test_nothing_is_guessed(name, entry, message):
    with pytest.raises(InputError, match=message):
        load_table(DATA / "tables" / name, ONE, entry=entry)


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n0;1;2\n3;0;1\n",
        '"0","1","2"\n"3","0","1"',
        "0,0 1,0 2,0\n3,0 0,0 1,0\n",
        "0, 1, 2,\n\n3, 0, 1,\n,,,\n",
        ",0,1,2\n,3,0,1\n",
        "Rows,2\nSaved,2024-05-01 12:00\nPattern 0xCCCC\n\na,b,c\n0,1,2\n3,0,1\n",
        "# 0 1 2\n0 1 2\n3 0 1\n",
        ",0,1,2\n0,0,1,2\n1,3,0,1\n",
        "1,2,3\n1,0,1,2\n2,3,0,1\n",
        "row\tA\tB\tC\nR1\t0\t1\t2\nR2\t3\t0\t1\n",
        "```csv\n0,1,2\n3,0,1\n```\n",
        "[[0, 1, 2], [3, 0, 1]]",
    ],
)
def test_what_people_put_around_a_grid_changes_nothing(load, text):
    assert load(text) == [[[0, 1, 2], [3, 0, 1]]]


@given(
    table=arrays(np.uint8, (2, 3), elements=st.integers(0, 3)),
    separator=st.sampled_from([",", ";", "\t", "  ", ", "]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    form=st.sampled_from(["{:d}", "{:.1f}", "{:.7e}"]),
    unit=st.sampled_from([None, "deg"]),
    switches=st.tuples(*[st.booleans()] * 5),
)
def test_any_way_of_saving_a_grid_gives_it_back(
    load, table, separator, end, encoding, form, unit, switches
):
    title, index_row, index_column, trailing, decimal_comma = switches
    rows = [[form.format(int(cell) * (90 if unit else 1)) for cell in row] for row in table]
    if decimal_comma and "," not in separator:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if index_column:
        rows = [[str(number), *row] for number, row in enumerate(rows)]
    if index_row:
        rows.insert(0, [""] * index_column + ["1", "2", "3"])
    lines = ["Zustände für Messung 4"] * title
    lines += [separator.join(row) + separator * trailing for row in rows]
    assert load(end.join(lines).encode(encoding), unit=unit) == [table.tolist()]


@given(
    content=st.binary(max_size=60)
    | st.lists(
        st.sampled_from([*'013,;\t \n\n"[]{}:#!-.e', "0x", "0xABCD", "sep=", '"HEX"', "null", "é"]),
        max_size=30,
    ).map("".join),
    name=st.sampled_from(["t.csv", "t.csv", "t.hex", "t.json", "t.npy", "t.npz", "t.mat"]),
)
def test_any_file_gives_a_valid_table_or_an_input_error(load, content, name):
    try:
        tables = load(content, name=name)
    except InputError:
        return
    assert np.shape(tables) == (1, 2, 3)
    assert np.max(tables) <= 3


@given(
    row=st.integers(0, 15),
    column=st.integers(0, 15),
    junk=st.sampled_from(["", "NaN", "#N/A", "inf", "1e999", "2", "-1", "0.5", "256", "x 1"]),
)
def test_a_bad_cell_is_named_by_line_and_column(load, row, column, junk):
    cells = F.astype(object)
    cells[row, column] = junk
    with pytest.raises(InputError, match=f"line {row + 2}, column {column + 1}:"):
        load("A title\n" + csv(cells), ONE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n2,3\n0,1\n", "3 x 2, but native has 2 x 3 .* Transpose"),
        ("0,1,2,3,0,1\n", "order of its cells"),
        ("0,1,2\n3,0,1,1\n", "line 2, column 4"),
        ("3,0,1\n0,1,2\n3,0,1\n", "3 x 3"),
        ("2,0,1,2\n1,3,0,1\n", "2 x 4"),
        ("a,b,c\n", "no grid"),
        (" \n", "is empty"),
        (b"PK\x03\x04\x14\0\x06\0\x08", "is a ZIP archive, but what is needed here is a table"),
        ("0xABCDEF", "24 one-bit cells, but native has 6 2-bit cells"),
    ],
)
def test_a_wrong_table_is_refused_with_the_cause(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_an_index_row_never_passes_for_phases(load):
    with pytest.raises(InputError, match="first row counts up"):
        load(csv([range(16), *(180 * F[:15])]), ONE, unit="deg")


def test_phases_become_the_nearest_state(load):
    assert load("-44,46,179\n-91,350,600", unit="deg") == [[[0, 1, 2], [3, 0, 3]]]
    assert load("0,1.6,3.1\n-1.5,6.2,7.8", unit="rad") == [[[0, 1, 2], [3, 0, 1]]]


def test_phases_follow_measured_states_whatever_their_magnitude(load):
    states = np.array([1, 0.1 * np.exp(1j * np.radians(92))])
    plan = Plan([Mount("native", states=states)], [Layout(1, 4, 1, 0.01, 0.01)])
    assert load("45,47,225,227", plan, unit="deg") == [[[0, 1, 1, 0]]]


def test_radians_given_as_degrees_are_pointed_out(load, caplog):
    load("0,1.6,3.1\n0,0,0", unit="deg")
    assert "radians" in caplog.text


def test_saved_tables_of_unlike_boards_load_as_they_were(tmp_path):
    plan = Plan.offline(["opensourceris", "native"])
    tables = [F, np.random.default_rng(1).integers(4, size=(20, 80))]
    save_table(tmp_path / "t.csv", tables)
    assert all(map(np.array_equal, load_table(tmp_path / "t.csv", plan), tables))


def test_the_saved_form_of_two_boards_opens():
    assert np.array_equal(load_table(DATA / "formats/two-boards.csv", TWO), [F, 1 - F])


def test_one_table_goes_to_every_board(load):
    assert load(csv(F), TWO) == [F.tolist()] * 2


def test_a_terminal_log_gives_its_commands_and_not_the_answers(tmp_path):
    log = f"[12:00:01] !{F_HEX}\n#OK\n?Pattern\n#0X{'0' * 64}\n# !{F_HEX}\n!0x{'f' * 64}\n"
    (tmp_path / "t.log").write_text(log)
    found = [(one.id, one.tables[0].sum()) for one in load_codebook(tmp_path / "t.log", ONE)]
    assert found == [("0", F.sum()), ("1", 256)]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (F_HEX[:-1], "line 2, column 1: 63 hex digits"),
        (F_HEX[:4] + "G" + F_HEX[5:], "'G', digit 3"),
    ],
)
def test_a_fault_in_any_entry_refuses_the_whole_file(load, second, message):
    with pytest.raises(InputError, match=message):
        load(f"{F_HEX}\n{second}\n", ONE, entry=0)


def test_an_id_that_two_entries_share_chooses_only_if_their_tables_are_equal(load):
    zeros = "0x" + "0" * 64
    assert np.array_equal(load(f"{F_HEX} [5]\n{zeros} [9]\n5: {F_HEX}\n", ONE, entry=5), [F])
    with pytest.raises(InputError, match="2 entries called '5', whose tables differ"):
        load(f"{F_HEX} [5]\n5: {zeros}\n", ONE, entry=5)


def test_a_unit_is_refused_for_a_pattern(load):
    with pytest.raises(InputError, match="Drop `unit=`"):
        load(F_HEX, ONE, unit="deg")


@pytest.mark.parametrize(
    "document",
    [
        {"0": F_HEX[::-1][:64], "1": F_HEX},
        [F_HEX[::-1][:64], F_HEX[2:]],
        [{"id": 1, "table": F.tolist()}],
        {"entries": [{"Id": "1", "hex": [F_HEX, F_HEX]}]},
    ],
)
def test_json_codebooks_may_be_lists_or_keyed(load, document):
    assert load(json.dumps(document), TWO, "t.json", entry=1) == [F.tolist()] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1,\n"b"}', "line 2, column 4"),
        ('{"a": "0x00", "a": "0x01"}', "appears twice"),
        ("[[0, 1, 2], [3, null, 1]]", "row 2, column 2: 'null'"),
        ("[[0, 1, 2], [3, NaN, 1]]", "row 2, column 2: nan"),
        ("[[0, 1, 2], [3]]", "row 2"),
        ("[" * 100_000, "t.json"),
    ],
    ids=range(6),
)
def test_bad_json_is_refused_with_its_place(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text, name="t.json")


def test_a_text_file_past_the_limit_is_refused(load):
    with pytest.raises(InputError, match="limit of 16 MB"):
        load(b"0," * (8 << 20) + b"0")
