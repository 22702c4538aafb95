import json
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from irs_hw import InputError, Layout, Mount, Plan, load_codebook, load_table

DATA = Path(__file__).parents[2] / "data/tables"
F = np.array([[1, 1, 1, 0], [1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 0, 0]])
WIDE = np.array([[0, 1, 2], [3, 3, 1]])


def plan(rows=4, columns=4, bits=1, boards=1):
    return Plan([Mount("native")] * boards, [Layout(rows, columns, bits, 0.01, 0.01)] * boards)


@pytest.fixture
def write(tmp_path):
    def run(text, name="t.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return run


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "name", ["table.xlsx", "table-c-array.h", "table-bit-rows.txt", "table-octave.mat"]
)
def test_ordinary_files_give_the_letter_f(name):
    assert np.array_equal(load_table(DATA / name, plan()), [F])


@pytest.mark.parametrize(
    "text",
    [
        str(F),
        repr(F.astype(np.uint8)),
        str(F.astype(float)),
        repr(F.astype(bool)),
        str(np.exp(1j * np.pi * F)),
        f"tensor({F.tolist()})",
        f"import numpy as np\nT = np.array({F.tolist()}, dtype=int)\n",
        "\n".join(map(str, F.tolist())),
        "T = [1 1 1 0; 1 0 0 0; 1 1 0 0; 1 0 0 0];",
        "% 4 x 4\nT = [1 1 1 0\n     1 0 0 0\n     1 1 0 0\n     1 0 0 0];",
        "T =\n\n   1   1   1   0\n   1   0   0   0\n   1   1   0   0\n   1   0   0   0\n",
        "#define N 4\n/* rev 2\n{9} */ static const int t[N][N] PROGMEM = { // 1 = on\n"
        "{1u,1u,1u,0u},{0x01,0x00,0x00,0x00},{HIGH,HIGH,LOW,LOW},{true,0,0,0},};\n"
        "int pins[] = {2,3};",
        "States in [0, 2)\n1,1,1,0\n1,0,0,0\n1,1,0,0\n1,0,0,0",
        "uint8_t t[4][4] = {1,1,1,0,1,0,0,0,1,1,0,0,1,0,0,0};",
        "uint8_t t[16] = {\n1,1,1,0,\n1,0,0,0,\n1,1,0,0,\n1,0,0,0\n};",
        "byte t[] = {0b1110, 0b1000, B1100, 0b1000};",
        "uint8_t t[] = {0xE8, 0xC8};",
        "rows = ['1110', '1000', '1100', '1000']",
        "Bits [0-1]\n0b1110\n0b1000\n0b1100\n0b1000",
        "0: 11 10\n1: 10 00\n2: 11 00\n3: 10 00",
        str([list(row) for row in F]),
        json.dumps(["1110", "1000", "1100", "1000"]),
        "\n".join(",".join(map(str, row)) for row in (F > 0).tolist()),
        "# saved\n" + "\n".join(" ".join(f"({v:.3e})" for v in row) for row in (1 - 2 * F + 0j)),
        "\n".join(";".join("-1+1e-16i" if cell else "1+0i" for cell in row) for row in F),
        "True delays\n1110\n1000\n1100\n1000",
        f"pins = 2 * [1 2];\nT = uint8({F.tolist()});\nif T == 1, end",
        "byte t[] __attribute__((aligned(4))) = {(uint8_t)0xE8, 0xC8};\n"
        "void loop() { for (;;) { write(t[0]); } }",
        "row,bits\nA,1110\nB,1000\nC,1100\nD,1000",
    ],
    ids=lambda text: text[:20],
)
def test_a_table_as_programs_spell_it(write, text):
    assert np.array_equal(load_table(write(text), plan()), [F])


@pytest.mark.parametrize("shape", [(16, 16), (20, 80), (32, 32), (3, 64)])
def test_wide_tables_as_bit_rows_and_as_numpy_wraps_them(write, shape):
    table = np.random.default_rng(0).integers(2, size=shape)
    bits = ["".join(map(str, row)) for row in table]
    words = [f"0x{int(row, 2):0{shape[1] // 4}X}" for row in bits]
    for text in (
        "\n".join(bits),
        np.array2string(table, threshold=9999),
        f"t[] = {{{', '.join(words)}}};",
    ):
        assert np.array_equal(load_table(write(text), plan(*shape)), [table])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(np.zeros((40, 40), int)), "line 1, column 9: NumPy left values out"),
        ("t = {{1,1,1,0},\n{1,0,0},{1,1,0,0},{1,0,0,0}};", "line 2, column 2: a row"),
        ("t = {{1,1,1,0},{1,0,0,ON},{1,1,0,0},{1,0,0,0}};", "'ON' is not a number"),
        ("t = {{1,1,1,0},{1,0,0,0},{1,1", "cut off"),
        (f"a = {F.tolist()}\nb = {F.tolist()}", r"a \(4 x 4\), b \(4 x 4\).*`variable=`"),
        ("t[16] = {1,1,1,0,1,0,0,0,1,1,0,0,1,0,0,0};", "`flat="),
        ("1110\n100\n1100\n1000", "line 2"),
        ("T =\n   1.0e+03 *\n" + "  1 1 0 1\n" * 4, "line 2.*common factor"),
    ],
    ids=range(8),
)
def test_a_spelling_that_is_not_whole_or_not_clear_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        load_table(write(text), plan())


@pytest.mark.parametrize(
    "code",
    [
        "T = @';",
        "T = ~@;",
        "T = flipud(@);",
        "T = 180 * @;",
        "T = np.array(@, dtype=int).T",
        "T = 1 - np.array(@)",
        "T = np.array(@)[::-1]",
        "T = @;\nT(1, 4) = 1;",
        "T = np.array(@)\nT ^= 1",
        "T[] = {\n#if 0\n@,\n#endif\n@};",
    ],
)
def test_values_that_code_works_on_are_not_taken_for_the_table(write, code):
    with pytest.raises(InputError, match="code works on the values"):
        load_table(write(code.replace("@", str(F.tolist()))), plan())


@given(
    pieces=st.lists(
        st.sampled_from([*"01[[]]{{}},,; \n=:'", "t", "0xE8", "110", "[2][3]", "-1", "1j", "id"]),
        max_size=25,
    ),
    flat=st.sampled_from([None, "rows"]),
)
def test_any_brackets_give_a_valid_table_or_an_input_error(write, pieces, flat):
    try:
        entries = load_codebook(write("".join(pieces)), plan(1, 2), flat=flat)
    except InputError:
        return
    assert all(np.shape(one.tables) == (1, 1, 2) and np.max(one.tables) < 2 for one in entries)


def test_plain_hdf5_and_matlab_ascii_are_not_transposed(tmp_path):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file["bench/table"] = F
    np.savetxt(tmp_path / "ascii.mat", F)
    for name in "t.h5", "ascii.mat":
        assert np.array_equal(load_table(tmp_path / name, plan()), [F])


def test_a_struct_is_searched_only_if_no_plain_array_fits(tmp_path):
    path = tmp_path / "t.mat"
    savemat(path, {"ris": {"table": F, "title": "x"}, "frequency": 5e9})
    assert np.array_equal(load_table(path, plan()), [F])
    savemat(path, {"ris": {"table": F}, "plain": 1 - F})
    assert np.array_equal(load_table(path, plan()), [1 - F])
    assert np.array_equal(load_table(path, plan(), variable="ris.table"), [F])


def test_cells_are_entries_even_where_a_stack_would_fit_both_ways(tmp_path):
    cells = np.empty(4, object)
    cells[:] = [0 * F, F, 0 * F, 1 - F]
    savemat(tmp_path / "t.mat", {"book": cells})
    assert np.array_equal(load_table(tmp_path / "t.mat", plan(), entry=1), [F])


def test_sheets_are_entries_and_one_without_a_table_is_named(tmp_path, caplog):
    framed = [["A title"], [], [None, None, 1, 2, 3, 4]]
    framed += [[None, number, *row] for number, row in enumerate(F.tolist(), start=1)]
    path = workbook(tmp_path / "t.xlsx", left=framed, notes=[["GHz", 5.5]], right=(1 - F).tolist())
    assert [one.id for one in load_codebook(path, plan())] == ["left", "right"]
    assert "the sheet 'notes' is left out" in caplog.text
    assert np.array_equal(load_table(path, plan(), entry="left"), [F])
    assert np.array_equal(load_table(path, plan(), variable="right"), [1 - F])


def test_a_formula_without_a_saved_value_is_no_state(tmp_path):
    path = workbook(tmp_path / "t.xlsx", s=[[0, 1, 2], [3, "=A2", 1]])
    with pytest.raises(InputError, match="sheet 's', line 2, column 2: the cell is empty"):
        load_table(path, plan(2, 3, 2))


def test_a_flat_codebook_is_named_as_such():
    with pytest.raises(InputError, match=r"looks flat.*`flat='rows\|columns'`"):
        load_table(DATA / "flat-codebook.csv", plan(), entry=0)
    assert np.array_equal(load_table(DATA / "flat-codebook.csv", plan(), entry=0, flat="rows"), [F])


@pytest.mark.parametrize(("flat", "order"), [("rows", "C"), ("columns", "F")])
def test_flat_codebooks_in_every_form(tmp_path, write, flat, order):
    book = np.array([(3 - WIDE).ravel(order), WIDE.ravel(order)])
    lines = [",".join(map(str, row)) for row in book]
    np.save(tmp_path / "t.npy", book)
    savemat(tmp_path / "t.mat", {"book": book.T, "frequency": 5e9})
    paths = [
        tmp_path / "t.npy",
        tmp_path / "t.mat",
        workbook(tmp_path / "t.xlsx", s=book.tolist()),
        write("\n".join(lines), "t.csv"),
        write("\n".join(lines).replace(",", ""), "digits.txt"),
        write(f",0,1,2,3,4,5\n0,{lines[0]}\n1,{lines[1]}", "frame.csv"),
        write(f"id,a,b,c,d,e,f\n3,{lines[0]}\n1,{lines[1]}", "ids.csv"),
        write(json.dumps(book.tolist()), "t.json"),
        write(json.dumps({"5": book[0].tolist(), "1": book[1].tolist()}), "keyed.json"),
        write(f"int book[2][6] = {{{{{lines[0]}}}, {{{lines[1]}}}}};", "t.h"),
    ]
    for path in paths:
        assert np.array_equal(load_table(path, plan(2, 3, 2), entry=1, flat=flat), [WIDE]), path
        with pytest.raises(InputError, match="`flat="):
            load_table(path, plan(2, 3, 2), entry=1)


@pytest.mark.parametrize(
    ("heading", "column", "ids"),
    [
        ("", (7, 9), ["7", "9"]),
        ("", (-50, -51), ["0", "1"]),
        ("snr_db", (20, 21), ["0", "1"]),
        ("id", (-30, 30), ["-30", "30"]),
        ("name", ("left", "right"), ["left", "right"]),
    ],
)
def test_a_power_in_front_of_a_flat_table_is_no_id(write, heading, column, ids):
    text = f"{heading},a,b,c,d,e,f\n" + "".join(f"{one},0,1,2,3,3,1\n" for one in column)
    assert [one.id for one in load_codebook(write(text), plan(2, 3, 2), flat="rows")] == ids


def test_flat_tables_in_columns_have_their_headings_as_ids(write):
    path = write("beam 1,beam 0\n" + "".join(f"0,{cell}\n" for cell in F.flat))
    assert np.array_equal(load_table(path, plan(), flat="rows", entry="beam 0"), [F])


def test_an_array_of_indices_names_the_entries_and_one_of_text_is_mentioned(tmp_path, caplog):
    np.savez(path := tmp_path / "t.npz", book=[F, 1 - F], index=[1, 0])
    assert np.array_equal(load_table(path, plan(), entry=1), [F])
    np.savez(path, book=[F, 1 - F], ids=["1", "0"])
    assert np.array_equal(load_table(path, plan(), entry=0), [F])
    assert "ids is not numbers" in caplog.text


def test_a_row_that_lost_its_pattern_is_mentioned(write, caplog):
    assert len(load_codebook(write("0xE8C8;-50\nn/a;-51\n0x1737;-52"), plan())) == 2
    assert "line 2 has columns as the entries do, but no pattern" in caplog.text


@pytest.mark.parametrize("count", [3, 5])
def test_a_count_of_states_that_is_no_power_of_two(tmp_path, write, count):
    def board(states):
        layout = Layout(2, 2, (states - 1).bit_length(), 0.01, 0.01, states=states)
        return Plan([Mount("native")], [layout])

    table = np.array([[0, 1], [count - 1, 1]])
    np.savetxt(path := tmp_path / "t.csv", (table - 0.4) * 360 / count)
    assert np.array_equal(load_table(path, board(count), unit="deg"), [table])
    np.savetxt(path, table + 1)
    assert np.array_equal(load_table(path, board(count), first_state=1), [table])
    with pytest.raises(InputError, match=rf"not a state of this board \(0 to {count - 1}\)"):
        load_table(path, board(count))
    with pytest.raises(InputError, match=f"4 cells of {count} states"):
        load_table(write("0x6", "t.hex"), board(count))

    states = table.reshape(1, 1, 4)
    reflection = np.exp(2j * np.pi * states / count)
    np.savez(path := tmp_path / "s.npz", association=[[0]], states=states, reflection=reflection)
    assert np.array_equal(load_table(path, board(count)), [table])
    with pytest.raises(InputError, match="solved for fewer states"):
        load_table(path, board(count + 1))


def test_a_flat_row_may_hold_every_board_in_turn(write):
    path = write(",".join(map(str, [*WIDE.flat, *(3 - WIDE).flat])))
    assert np.array_equal(load_table(path, plan(2, 3, 2, boards=2), flat="rows"), [WIDE, 3 - WIDE])


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("0,1,2,3,3,1\n0,9,2,3,3,1", None, "line 2, column 2: 9 is not a state"),
        ("0,90,0,0,0,0,-50\n180,0,0,0,0,0,-51", "deg", "one value more than the 6 cells"),
        ("0,1,2\n3,3,1", None, "a whole table of 6 cells"),
    ],
)
def test_a_wrong_flat_codebook_is_refused_with_its_place(write, text, unit, message):
    with pytest.raises(InputError, match=message):
        load_codebook(write(text), plan(2, 3, 2), flat="columns", unit=unit)


def test_a_grid_far_too_long_is_refused_before_its_end(write):
    with pytest.raises(InputError, match="up to line 10005"):
        load_table(write("0,1\n" * 500_000), plan())


def test_the_command_takes_each_way_of_reading(irs, tmp_path):
    table = np.random.default_rng(0).integers(2, size=(16, 16))
    np.savetxt(tmp_path / "t.csv", 1 + table.reshape(1, -1, order="F"), "%d", ",")
    command = "flash", "t.csv", "--board=opensourceris", "--dry-run", "--json"
    assert "--flat rows|columns" in irs(*command, status=2).stderr
    shown = irs(*command, "--flat=columns", "--first-state=1").stdout
    assert json.loads(shown)["tables"] == [table.tolist()]
